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
from train.learning.run_spec import RunSpec
from train.learning.validation import EE, SELECTION, Figures
from train.studies.tables import csv_text

RATIO = "held_out/ratio_to_benchmark"
RETURN = "rollout/ep_rew_mean"
SPEED = "time/fps"
# The charts of the "Custom Scalars" tab. Every method logs the same tags, so each chart has them all.
_LAYOUT = {
    "Learned and optimised": {
        "EE on held-out draws (Mbit/J)": ["Multiline", [EE]],
        "EE over that of the benchmark": ["Multiline", [RATIO]],
        "EE that selects the checkpoint (Mbit/J)": ["Multiline", [SELECTION]],
    },
    "Training": {"Episode return": ["Multiline", [RETURN]], "Steps a second": ["Multiline", [SPEED]]},
}
_SCENARIO_HPARAMS = ("num_users", "max_power_dbm", "min_rate_bps")  # averaged, where users have their own


def sortable_settings(spec: RunSpec) -> dict[str, str | float]:
    """The run's hparams. TensorBoard sorts one only if it is a number in every run, or in none."""
    values = asdict(spec.config) | {"environment": spec.task.env_id, "channel": spec.scenario.channel}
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
        self._config, self._folder = spec.config, folder
        # TensorBoard reads files in the order of their names, which tell the time only to the second.
        while any(folder.glob(f"tensorboard/*/events.out.tfevents.{int(time.time())}.*")):
            time.sleep(0.05)
        self._own = self._writer(self._config.algorithm, first_step)
        self._baselines: dict[str, SummaryWriter] = {}
        self._rows_drawn: dict[str, int] = {}
        self._own.add_custom_scalars(_LAYOUT)
        self._add_settings(spec)

    def _writer(self, name: str, first_step: int) -> SummaryWriter:
        # A baseline may be named by a path, of which Windows would refuse some characters.
        return SummaryWriter(
            str(self._folder / "tensorboard" / re.sub(r"[^\w+-]", "_", name)), purge_step=first_step
        )

    def _add_settings(self, spec: RunSpec) -> None:
        # `add_hparams` would open a run of its own, apart from the curves.
        assert self._own.file_writer is not None
        for summary in hparams(sortable_settings(spec), dict.fromkeys((EE, RATIO, SELECTION, SPEED), 0.0)):
            self._own.file_writer.add_summary(summary)

    def log(self, step: int, figures: Mapping[str, float], picture: Array) -> None:
        """One point of each of the policy's curves, and its picture."""
        self._own.add_image("held_out/layout", picture, step, dataformats="HWC")
        for tag, value in figures.items():
            self._own.add_scalar(tag, value, step)
        self._own.flush()

    def draw_baselines(self, curve: Sequence[Figures], baselines: Mapping[str, Figures | None]) -> None:
        """Extend the baselines that are known over the whole curve, and write curve.csv."""
        benchmark = baselines[self._config.benchmark]

        def ratio(row: Figures) -> float:
            if benchmark is None:
                return math.nan
            return row[EE] / benchmark[EE] if benchmark[EE] > 0 else 0.0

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
        known = {f"level/{name}": figures[EE] if figures else math.nan for name, figures in baselines.items()}
        rows = [
            {name: row.get(name, math.nan) for name in curve[-1]} | {RATIO: ratio(row)} | known
            for row in curve
        ]
        write_atomically(self._folder / "curve.csv", csv_text(rows))

    def close(self) -> None:
        """Finish the files."""
        for writer in (self._own, *self._baselines.values()):
            writer.close()
