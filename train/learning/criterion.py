"""What a run is judged by: the scenario's objective, under the names that its curves have."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from farenv.model.arrays import Array
from farenv.model.objectives import Utility
from farenv.model.scenario import Scenario

Figures = dict[str, float]
MERIT = "selection/merit"
MERIT_ERROR = "selection/merit_standard_error"
MIX_MERIT = "selection/mix_ee_mbit_per_j"
_NAMES = {
    "ee": "ee_mbit_per_j",
    "sum-rate": "sum_rate_mbit_per_s",
    "min-rate": "lowest_rate_mbit_per_s",
    "power": "transmit_power_dbm",
}
_INFEASIBLE_DB = 10.0  # an infeasible design counts as if it sent this much more than is allowed
_COLLAPSE_SHARE = 0.1
_COLLAPSE_ERRORS = 3.0
_STRAY_SHARE, _STRAY_CHECKPOINTS = 0.015, 3


class Criterion:
    """The objective of a scenario, as a run reports it.

    Attributes:
        label: Such as "EE" or "weighted sum rate".
        unit: Of its value.
        name: Its name in curves, such as "ee_mbit_per_j".
        held_out: The tag of its mean on the held-out draws.
        selection: The tag of its mean on all validation draws.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, objective = scenario, scenario.goal
        is_weighted = objective.utility == Utility.WEIGHTED_SUM and np.any(scenario.weights != 1)
        self.label = f"weighted {objective.label}" if is_weighted else objective.label
        self.unit = objective.unit
        self.name = ("weighted_" if is_weighted else "") + _NAMES[objective.name]
        self.held_out, self.selection = f"held_out/{self.name}", f"selection/{self.name}"

    def text(self, value: float | None) -> str:
        """A mean with its unit; None stands for that of no feasible design."""
        return "no feasible design" if value is None else f"{value:.2f} {self.unit}"

    def merits(self, values: Array) -> Array:
        """Counted values [D] on a scale on which higher is better and an infeasible design has 0.

        Under `power` that is the saving in dB. The mean power would reward giving up the hardest draws.
        """
        if self._scenario.goal.higher_is_better:
            return values
        limit_dbm = 10 * math.log10(self._scenario.max_total_power_w) + 30
        return np.where(np.isnan(values), 0.0, limit_dbm + _INFEASIBLE_DB - values)

    def ratio(self, value: float, benchmark: float) -> float:
        """value / benchmark; for values in dBm, the ratio of the powers."""
        if self.unit == "dBm":
            return float(10 ** ((value - benchmark) / 10))
        return value / benchmark if benchmark != 0 else 0.0


def mean_figure(tag: str, values: Array) -> Figures:
    """The mean of the values that count, under this tag; nothing if all are left out as NaN."""
    counted = values[~np.isnan(values)]
    return {tag: float(counted.mean())} if len(counted) else {}


def merit(figures: Mapping[str, float]) -> float:
    """What the best checkpoint is chosen by: its mean merit, times that over a mix if there is one."""
    return figures[MERIT] * figures.get(MIX_MERIT, 1.0)


def has_collapsed(figures: Mapping[str, float], best: Mapping[str, float]) -> bool:
    """Whether a checkpoint is over a tenth below the best one, and by more than the draws' luck explains."""
    loss = best[MERIT] - figures[MERIT]
    return loss > max(_COLLAPSE_SHARE * best[MERIT], _COLLAPSE_ERRORS * best.get(MERIT_ERROR, 0.0))


def has_strayed(curve: Sequence[Mapping[str, float]]) -> bool:
    """Whether the last few checkpoints are all a little below the best one.

    A single dip is usual, and heals by itself. One that lasts is a policy that has settled on worse steps.
    """
    merits = [merit(row) for row in curve]
    return max(merits[-_STRAY_CHECKPOINTS:]) < max(merits) - _STRAY_SHARE * abs(max(merits))
