"""A run's curves, in TensorBoard and in curve.csv."""

import math
import re
import time
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path

from torch.utils.tensorboard import SummaryWriter
from torch.utils.tensorboard.summary import hparams

from farenv.documents import write_atomically
from farenv.model.arrays import Array
from farenv.model.scenario import Scenario
from train.learning.run_spec import Request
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
_SCENARIO_HPARAMS = ("channel", "num_users", "max_power_dbm", "min_rate_bps")


class Board:
    """A TensorBoard run for the policy and one for each level; equal tags put them on one chart.

    Args:
        request: The run's.
        folder: The run folder.
        first_step: Points that an interrupted run logged from this step on are purged.
    """

    def __init__(self, request: Request, folder: Path, first_step: int) -> None:
        self._config, self._folder = request.config, folder
        # TensorBoard reads files in the order of their names, which tell the time only to the second.
        while any(folder.glob(f"tensorboard/*/events.out.tfevents.{int(time.time())}.*")):
            time.sleep(0.05)
        self._own = self._writer(self._config.algorithm, first_step)
        self._levels: dict[str, SummaryWriter] = {}
        self._rows_drawn: dict[str, int] = {}
        self._own.add_custom_scalars(_LAYOUT)
        self._add_settings(request.scenario)

    def _writer(self, name: str, first_step: int) -> SummaryWriter:
        # A level may be named by a path, of which Windows would refuse some characters.
        return SummaryWriter(
            str(self._folder / "tensorboard" / re.sub(r"[^\w+-]", "_", name)), purge_step=first_step
        )

    def _add_settings(self, scenario: Scenario) -> None:
        # `add_hparams` would open a run of its own, apart from the curves.
        values = asdict(self._config) | {key: getattr(scenario, key) for key in _SCENARIO_HPARAMS}
        plain = {name: v if isinstance(v, int | float) else str(v) for name, v in values.items()}
        assert self._own.file_writer is not None
        for summary in hparams(plain, dict.fromkeys((EE, RATIO, SELECTION, SPEED), 0.0)):
            self._own.file_writer.add_summary(summary)

    def log(self, step: int, figures: Mapping[str, float], picture: Array) -> None:
        """One point of each of the policy's curves, and its picture."""
        self._own.add_image("held_out/layout", picture, step, dataformats="HWC")
        for tag, value in figures.items():
            self._own.add_scalar(tag, value, step)
        self._own.flush()

    def draw_levels(self, curve: Sequence[Figures], levels: Mapping[str, Figures | None]) -> None:
        """Extend the levels that are known over the whole curve, and write curve.csv."""
        benchmark = levels[self._config.benchmark]

        def ratio(row: Figures) -> float:
            return math.nan if benchmark is None else row[EE] / benchmark[EE] if benchmark[EE] > 0 else 0.0

        for name, figures in levels.items():
            if figures is None:
                continue
            if name not in self._levels:
                self._levels[name] = self._writer(name, 0)
            for row in curve[self._rows_drawn.get(name, 0) :]:
                for tag, value in figures.items():
                    self._levels[name].add_scalar(tag, value, row["step"])
                if name == self._config.benchmark:
                    self._own.add_scalar(RATIO, ratio(row), row["step"])
            self._rows_drawn[name] = len(curve)
            self._levels[name].flush()
        self._own.flush()
        known = {f"level/{name}": figures[EE] if figures else math.nan for name, figures in levels.items()}
        rows = [
            {name: row.get(name, math.nan) for name in curve[-1]} | {RATIO: ratio(row)} | known
            for row in curve
        ]
        write_atomically(self._folder / "curve.csv", csv_text(rows))

    def close(self) -> None:
        """Finish the files."""
        for writer in (self._own, *self._levels.values()):
            writer.close()
