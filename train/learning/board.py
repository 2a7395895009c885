"""A run's curves, in TensorBoard and in curve.csv."""

import math
import re
import time
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path

import numpy as np
from torch.utils.tensorboard import SummaryWriter
from torch.utils.tensorboard.summary import hparams

from farenv.documents import write_atomically
from farenv.model.arrays import Array
from train.learning.criterion import MERIT, MERIT_ERROR, Criterion, Figures
from train.learning.run_spec import RunSpec
from train.studies.tables import csv_text

RATIO = "held_out/ratio_to_benchmark"
RETURN = "rollout/ep_rew_mean"
SPEED = "time/fps"
_SCENARIO_HPARAMS = ("num_users", "max_power_dbm", "min_rate_bps")  # averaged, where users have their own


def _charts(criterion: Criterion) -> dict[str, dict[str, list[object]]]:
    """The "Custom Scalars" tab. Every method logs the same tags, so each chart has them all."""
    label, unit = criterion.label, criterion.unit
    return {
        "Learned and optimised": {
            f"{label} on held-out draws ({unit})": ["Multiline", [criterion.held_out]],
            f"{label} over that of the benchmark": ["Multiline", [RATIO]],
            f"{label} on all validation draws ({unit})": ["Multiline", [criterion.selection]],
        },
        "Training": {"Episode return": ["Multiline", [RETURN]], "Steps a second": ["Multiline", [SPEED]]},
    }


def sortable_settings(spec: RunSpec) -> dict[str, str | float]:
    """The run's hparams. TensorBoard sorts one only if it is a number in every run, or in none."""
    values = asdict(spec.config) | {"environment": spec.task.env_id, "held": ",".join(spec.config.held)}
    values |= {key: getattr(spec.scenario, key) for key in ("link", "objective", "channel")}
    del values["env_version"]
    values["demonstrations"] = spec.config.demonstrations if spec.config.warm_start else 0
    values |= {key: float(np.mean(getattr(spec.scenario, key))) for key in _SCENARIO_HPARAMS}
    return {name: value if isinstance(value, int | float) else str(value) for name, value in values.items()}


class Board:
    """A TensorBoard run for the policy and one for each baseline; equal tags put them on one chart.

    Args:
        spec: The run's.
        folder: The run folder.
        first_step: Points that an interrupted run logged from this step on are purged.
    """

    def __init__(self, spec: RunSpec, folder: Path, first_step: int) -> None:
        self._config, self._folder, self._criterion = spec.config, folder, Criterion(spec.scenario)
        # TensorBoard reads files in the order of their names, which tell the time only to the second.
        while any(folder.glob(f"tensorboard/*/events.out.tfevents.{int(time.time())}.*")):
            time.sleep(0.05)
        self._own = self._writer(self._config.algorithm, first_step)
        self._baselines: dict[str, SummaryWriter] = {}
        self._rows_drawn: dict[str, int] = {}
        self._own.add_custom_scalars(_charts(self._criterion))
        self._add_settings(spec)

    def _writer(self, name: str, first_step: int) -> SummaryWriter:
        # A baseline may be named by a path, of which Windows would refuse some characters.
        return SummaryWriter(
            str(self._folder / "tensorboard" / re.sub(r"[^\w+-]", "_", name)), purge_step=first_step
        )

    def _add_settings(self, spec: RunSpec) -> None:
        # `add_hparams` would open a run of its own, apart from the curves.
        assert self._own.file_writer is not None
        metrics = (self._criterion.held_out, RATIO, self._criterion.selection, SPEED)
        for summary in hparams(sortable_settings(spec), dict.fromkeys(metrics, 0.0)):
            self._own.file_writer.add_summary(summary)

    def log(self, step: int, figures: Mapping[str, float], picture: Array) -> None:
        """One point of each of the policy's curves, and its picture."""
        self._own.add_image("held_out/layout", picture, step, dataformats="HWC")
        for tag, value in figures.items():
            if tag not in (MERIT, MERIT_ERROR):  # they would repeat the objective's chart
                self._own.add_scalar(tag, value, step)
        self._own.flush()

    def draw_baselines(self, curve: Sequence[Figures], baselines: Mapping[str, Figures | None]) -> None:
        """Extend the baselines that are known over the whole curve, and write curve.csv."""
        held_out = self._criterion.held_out
        levels = {name: (figures or {}).get(held_out, math.nan) for name, figures in baselines.items()}

        def ratio(row: Figures) -> float:
            return self._criterion.ratio(row.get(held_out, math.nan), levels[self._config.benchmark])

        for name, figures in baselines.items():
            if figures is None:
                continue
            if name not in self._baselines:
                self._baselines[name] = self._writer(name, 0)
            for row in curve[self._rows_drawn.get(name, 0) :]:
                for tag, value in figures.items():
                    self._baselines[name].add_scalar(tag, value, row["step"])
                if name == self._config.benchmark:
                    self._own.add_scalar(RATIO, ratio(row), row["step"])
            self._rows_drawn[name] = len(curve)
            self._baselines[name].flush()
        self._own.flush()
        known = {f"level/{name}": level for name, level in levels.items()}
        fullest = max(reversed(curve), key=len)  # a row lacks the mean power if no design was feasible
        rows = [
            {name: row.get(name, math.nan) for name in fullest} | {RATIO: ratio(row)} | known for row in curve
        ]
        write_atomically(self._folder / "curve.csv", csv_text(rows))

    def close(self) -> None:
        """Finish the files."""
        for writer in (self._own, *self._baselines.values()):
            writer.close()
