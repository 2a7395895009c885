"""What the methods reached in one scenario, draw by draw."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from farenv.model.arrays import Array
from farenv.model.designs import Designs
from farenv.model.draws import Draws
from farenv.model.scenario import Scenario
from farenv.model.scoring import score


@dataclass(frozen=True, eq=False)
class Outcome:
    """One method on D draws."""

    ee_mbit_per_j: Array  # [D], 0 where infeasible
    feasible: Array  # [D]
    seconds: Array  # [D]
    relay: str
    solver_failures: int
    history_mbit_per_j: list[list[float]]  # for each draw, or empty

    @classmethod
    def of(cls, scenario: Scenario, draws: Draws, designs: Designs) -> "Outcome":
        """The designs, scored afresh."""
        scores = score(scenario, draws, designs)
        return cls(
            scores.counted_ee_mbit_per_j,
            scores.feasible,
            np.asarray(designs.seconds),
            designs.relay,
            (designs.status or ()).count("solver failure"),
            [history.tolist() for history in designs.history_mbit_per_j or ()],
        )


@dataclass(frozen=True, eq=False)
class Point:
    """All methods in one scenario. A method that failed is in `errors` instead of `outcomes`."""

    values: dict[str, Any]  # of the varied keys
    scenario: Scenario
    bound_mbit_per_j: Array  # [D], for the FAR; 0 where provably infeasible
    provably_infeasible: Array  # [D]
    outcomes: dict[str, Outcome] = field(default_factory=dict)
    errors: dict[str, str] = field(default_factory=dict)
