"""What the methods reached in one scenario, draw by draw."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from farenv.files.solutions import Solution, score_solution
from farenv.model.arrays import Array
from farenv.model.draws import Draws
from farenv.model.scenario import Scenario
from farenv.model.scoring import RATE_TOLERANCE
from farenv.model.tracks import TrackScores

TRACK_MEASURES = ("outage_share", "distance_m", "moving_energy_share")


@dataclass(frozen=True, eq=False)
class Outcome:
    """One method on D draws, or the mean over the S seeds of one training.

    Attributes:
        ee_mbit_per_j: [D], 0 where infeasible.
        feasible: [D]; over seeds, the share of them.
        seconds: [D], NaN if unknown.
        relay: The kind of relay that was designed.
        solver_failures: The draws on which a solver failed.
        history_mbit_per_j: For each draw the EE that the method saw on its way, or empty.
        status: For each draw how the method ended, or empty if it does not say.
        measures: [D] each. For designs `missed_floor_share`, of the users; for tracks `TRACK_MEASURES`.
        ee_by_seed_mbit_per_j: [S, D], for a mean over seeds.
        curve: (seconds per draw, mean EE in Mbit/J) with smaller budgets, such as fewer rollouts.
        group: The name of the mean over seeds that this outcome is part of.
        description: How the method was made and played.
        caveat: What a reader should know about it in this scenario.
    """

    ee_mbit_per_j: Array
    feasible: Array
    seconds: Array
    relay: str
    solver_failures: int
    history_mbit_per_j: list[list[float]]
    status: list[str] = field(default_factory=list)
    measures: dict[str, Array] = field(default_factory=dict)
    ee_by_seed_mbit_per_j: Array | None = None
    curve: list[list[float]] = field(default_factory=list)
    group: str = ""
    description: str = ""
    caveat: str = ""

    @property
    def sample(self) -> Array:
        """The EE that intervals are made from: [S, D] over seeds, or else [D]."""
        return self.ee_mbit_per_j if self.ee_by_seed_mbit_per_j is None else self.ee_by_seed_mbit_per_j

    @property
    def is_tracked(self) -> bool:
        """Whether these are episodes of moving users."""
        return TRACK_MEASURES[0] in self.measures

    @classmethod
    def of(cls, scenario: Scenario, draws: Draws, solution: Solution, **notes: Any) -> "Outcome":
        """The designs or tracks, scored afresh; `notes` are the last four attributes."""
        scores = score_solution(scenario, draws, solution)
        if isinstance(scores, TrackScores):
            measures = {name: getattr(scores, name) for name in TRACK_MEASURES}
        else:
            missed = scores.rates_bps < scenario.min_rates_bps * (1 - RATE_TOLERANCE)
            measures = {"missed_floor_share": missed.mean(axis=1)}
        status = list(solution.status or ())
        return cls(
            ee_mbit_per_j=scores.counted_ee_mbit_per_j,
            feasible=scores.feasible,
            seconds=np.full(len(draws), np.nan) if solution.seconds is None else solution.seconds,
            relay=solution.relay,
            solver_failures=status.count("solver failure"),
            history_mbit_per_j=[np.asarray(each).tolist() for each in solution.history_mbit_per_j or ()],
            status=status,
            measures=measures,
            **notes,
        )

    @classmethod
    def over_seeds(cls, members: Sequence["Outcome"]) -> "Outcome":
        """The mean of outcomes that differ only in the seed of their training."""
        by_seed, first = np.array([each.ee_mbit_per_j for each in members]), members[0]
        return cls(
            ee_mbit_per_j=by_seed.mean(axis=0),
            feasible=np.mean([each.feasible for each in members], axis=0),
            seconds=np.mean([each.seconds for each in members], axis=0),
            relay=first.relay,
            solver_failures=sum(each.solver_failures for each in members),
            history_mbit_per_j=[],
            measures={
                key: np.mean([each.measures[key] for each in members], axis=0) for key in first.measures
            },
            ee_by_seed_mbit_per_j=by_seed,
            curve=np.mean([each.curve for each in members], axis=0).tolist(),
            description=first.description,
            caveat=first.caveat,
        )


@dataclass(frozen=True, eq=False)
class Point:
    """All methods in one scenario.

    Attributes:
        values: Of the varied keys.
        scenario: With those values.
        bound_mbit_per_j: [D], for the FAR; 0 where provably infeasible, and NaN for tracks.
        provably_infeasible: [D].
        outcomes: By the method's name.
        errors: Why each of the other methods failed.
    """

    values: dict[str, Any]
    scenario: Scenario
    bound_mbit_per_j: Array
    provably_infeasible: Array
    outcomes: dict[str, Outcome] = field(default_factory=dict)
    errors: dict[str, str] = field(default_factory=dict)
