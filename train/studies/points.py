"""What the methods reached in one scenario, draw by draw."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from farenv.files.solutions import Solution, score_solution
from farenv.model.arrays import ABSENT, Array
from farenv.model.draws import Draws
from farenv.model.objectives import OBJECTIVES, Performance
from farenv.model.scenario import Scenario
from farenv.model.scoring import RATE_TOLERANCE
from farenv.model.tracks import TrackScores
from train.studies.quantities import BUILT_IN, Quantity

TRACK_MEASURES = ("outage_share", "distance_m", "moving_energy_share")


@dataclass(frozen=True, eq=False)
class Outcome:
    """One method on D draws, or the mean over the S seeds of one training.

    Attributes:
        ee_mbit_per_j: The unweighted EE, [D]; 0 where infeasible.
        feasible: [D]; over seeds, the share of them.
        seconds: CPU time in a batch, [D]; NaN if unknown.
        relay: The kind of relay that was designed.
        solver_failures: The number of draws on which a solver failed.
        history_mbit_per_j: For each draw the EE that the method saw on its way, or empty.
        status: For each draw how the method ended, or empty if it does not say.
        measures: [D] each. For designs `missed_floor_share`, the share of users below their minimum rate;
            for tracks `TRACK_MEASURES`.
        ee_by_seed_mbit_per_j: [S, D], for a mean over seeds.
        curve: (seconds per draw, mean value) with smaller budgets, such as fewer rollouts.
        group: The name of the mean over seeds that this outcome is part of.
        description: How the method was made and played.
        caveat: What a reader should know about it in this scenario.
        value: The objective's value, [D]. Where infeasible it is 0, or NaN if such draws are left out.
        value_by_seed: [S, D], for a mean over seeds.
        rates_bps: Each user's rate, feasible or not, [D, K]; None over seeds, and before format version 3.
        power_w: The power sent by or to each user, likewise; for tracks the mean over the blocks.
        seconds_alone: CPU time for a draw that is solved by itself; NaN if unknown.
        what: What the method is.
        knows: What it is told.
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
    _: KW_ONLY
    value: Array = field(default=ABSENT)
    value_by_seed: Array | None = None
    rates_bps: Array | None = None
    power_w: Array | None = None
    seconds_alone: float = np.nan
    what: str = ""
    knows: str = ""

    def __post_init__(self) -> None:
        if self.value is None:
            vars(self).update(value=self.ee_mbit_per_j, value_by_seed=self.ee_by_seed_mbit_per_j)

    @property
    def sample(self) -> Array:
        """The objective's values that intervals are made from: [S, D] over seeds, or else [D]."""
        return self.value if self.value_by_seed is None else self.value_by_seed

    @property
    def is_tracked(self) -> bool:
        """Whether these are episodes of moving users."""
        return TRACK_MEASURES[0] in self.measures

    @classmethod
    def of(cls, scenario: Scenario, draws: Draws, solution: Solution, **notes: Any) -> "Outcome":
        """The designs or tracks, scored afresh; `notes` are the attributes that scores do not give."""
        scores = score_solution(scenario, draws, solution)
        if isinstance(scores, TrackScores):
            power_w = solution.power_w.mean(axis=1)
            measures = {name: getattr(scores, name) for name in TRACK_MEASURES}
        else:
            power_w = solution.power_w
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
            value=scores.counted_value,
            rates_bps=scores.rates_bps,
            power_w=power_w,
            **notes,
        )

    @classmethod
    def over_seeds(cls, members: Sequence["Outcome"]) -> "Outcome":
        """The mean of outcomes that differ only in the seed of their training."""

        def by_seed(name: str) -> Array:
            return np.array([getattr(member, name) for member in members])

        first = members[0]
        measures = {key: np.mean([each.measures[key] for each in members], axis=0) for key in first.measures}
        return cls(
            ee_mbit_per_j=by_seed("ee_mbit_per_j").mean(axis=0),
            feasible=by_seed("feasible").mean(axis=0),
            seconds=by_seed("seconds").mean(axis=0),
            relay=first.relay,
            solver_failures=int(by_seed("solver_failures").sum()),
            history_mbit_per_j=[],
            measures=measures,
            ee_by_seed_mbit_per_j=by_seed("ee_mbit_per_j"),
            curve=by_seed("curve").mean(axis=0).tolist(),
            description=first.description,
            caveat=first.caveat,
            value=by_seed("value").mean(axis=0),
            value_by_seed=by_seed("value"),
            seconds_alone=float(by_seed("seconds_alone").mean()),
            what=first.what,
            knows=first.knows,
        )


def _values_of(outcome: Outcome, name: str) -> Array:
    """One seed's outage or unweighted built-in objective, [D]; NaN if the study does not hold it."""
    unknown = np.full(len(outcome.feasible), np.nan)
    if name == "outage" and outcome.is_tracked:
        return outcome.measures["outage_share"]
    if name == "outage":
        missed = outcome.measures.get("missed_floor_share")
        return unknown if missed is None else (missed > 0).astype(float)
    if outcome.rates_bps is None or outcome.power_w is None:
        return unknown
    objective, weights = OBJECTIVES[name], np.ones(outcome.rates_bps.shape[1])
    values = objective.value(Performance(outcome.rates_bps, weights, outcome.power_w.sum(axis=1), unknown))
    return np.where(outcome.feasible, values, objective.infeasible_value)


@dataclass(frozen=True, eq=False)
class Point:
    """All methods in one scenario.

    Attributes:
        values: Of the varied keys, in the units that end their names.
        scenario: With those values.
        bound_mbit_per_j: [D]; 0 where provably infeasible, and NaN where the bound does not apply.
        provably_infeasible: [D].
        outcomes: By the method's name.
        errors: Why each of the other methods failed.
        quantity: The objective's label, unit and direction.
        typed: The number and the unit of those values that were typed with a unit.
    """

    values: dict[str, Any]
    scenario: Scenario
    bound_mbit_per_j: Array
    provably_infeasible: Array
    outcomes: dict[str, Outcome] = field(default_factory=dict)
    errors: dict[str, str] = field(default_factory=dict)
    _: KW_ONLY
    quantity: Quantity = BUILT_IN["ee"]
    typed: dict[str, tuple[float, str]] = field(default_factory=dict)

    def sample(self, method: str, name: str = "objective") -> Array:
        """One method's values, counted as in a mean: [S, D] over seeds, or else [D].

        Args:
            method: Its name.
            name: "objective", "ee", "sum-rate", "min-rate", "power" or "outage".
        """
        outcome = self.outcomes[method]
        if name == "objective":
            return outcome.sample
        if name == "ee":
            by_seed = outcome.ee_by_seed_mbit_per_j
            return outcome.ee_mbit_per_j if by_seed is None else by_seed
        seeds = [_values_of(each, name) for each in self.outcomes.values() if each.group == method]
        return np.array(seeds) if seeds else _values_of(outcome, name)


def common_quantity(points: Sequence[Point]) -> Quantity:
    """The points' objective, or a neutral name if the objective itself is varied."""
    titles = {point.quantity.title for point in points}
    return points[0].quantity if len(titles) == 1 else Quantity("objective's value", "")
