"""What tables and figures say about an objective: its name, unit and direction."""

import math
from typing import NamedTuple

import numpy as np

from farenv.model.objectives import EE, OBJECTIVES, Objective
from farenv.model.scenario import Scenario


class Quantity(NamedTuple):
    """All that a study needs of an objective. It is stored, so that opening a study runs no user's code."""

    label: str
    unit: str
    sign: int = 1  # -1 if lower is better
    infeasible_value: float = 0.0  # NaN leaves an infeasible design out of a mean

    @classmethod
    def of(cls, objective: Objective) -> "Quantity":
        """The description of an objective."""
        return cls(objective.label, objective.unit, objective.sign, objective.infeasible_value)

    @property
    def title(self) -> str:
        """Such as "EE (Mbit/J)"."""
        return f"{self.label} ({self.unit})" if self.unit else self.label

    @property
    def skips_infeasible(self) -> bool:
        """Whether a mean is over the feasible draws only."""
        return math.isnan(self.infeasible_value)

    @property
    def has_ratios(self) -> bool:
        """Whether a ratio of two means makes sense; in decibels the difference is the ratio."""
        return not self.unit.startswith("dB")


BUILT_IN = {name: Quantity.of(objective) for name, objective in OBJECTIVES.items()}


def objective_quantity(scenario: Scenario) -> Quantity:
    """The scenario's objective, named as weighted where the users' rates are."""
    quantity = Quantity.of(scenario.goal)
    if quantity in (BUILT_IN[EE.name], BUILT_IN["sum-rate"]) and np.any(scenario.weights != 1):
        return quantity._replace(label=f"weighted {quantity.label}")
    return quantity
