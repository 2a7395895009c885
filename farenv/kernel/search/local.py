"""Local optimisation of batches of design vectors, with MMSE combiners."""

import math
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from farenv.kernel.lanes.compiling import compiled, record
from farenv.kernel.lanes.functions import lanes_of, where
from farenv.kernel.lanes.records import Blocks, Record
from farenv.kernel.lanes.values import Real, Reals
from farenv.kernel.physics.link import Link, Links, Work
from farenv.kernel.physics.spacing import Spacer
from farenv.kernel.search.ascent import Climb, ascend, begin_climbs
from farenv.kernel.search.lagrangian import judge
from farenv.model.arrays import Array
from farenv.model.draws import Draws
from farenv.model.objectives import Utility
from farenv.model.packing import count_variables
from farenv.model.parts import design_parts
from farenv.model.relays import FAR
from farenv.model.scenario import Scenario

LOWEST_POWER = -40.0  # ln(p / Pmax)
INFEASIBLE = -1e4  # a design that misses a minimum rate has this merit, less its shortfall
_ROWS_AT_ONCE, _NUMBERS_AT_ONCE = 64, 2**22


class Precision(NamedTuple):
    """How exactly a climb converges: the settings of `Climb`, its margin, and its pairs of L-BFGS memory."""

    tolerance: float
    accepted_violation: float
    first_rate_stiffness: float
    first_spacing_stiffness: float
    stiffening: float
    round_length: int
    max_rounds: int
    patience: float
    margin: float
    memory: int


# It converges onto the limits from their safe side, so that it meets valid designs.
FINE = Precision(
    tolerance=1e-6,
    accepted_violation=2e-4,
    first_rate_stiffness=30.0,
    first_spacing_stiffness=200.0,
    stiffening=1.5,
    round_length=20,
    max_rounds=200,
    patience=0.0,
    margin=2e-4,
    memory=8,
)


@record
class _Best(Record):
    """The best trial that kept its spacing exactly."""

    x: Reals
    merit: Real


@compiled
def _converge(
    links: Array, works: Array, climbs: Array, bests: Array, evaluations: int, stiffer: float
) -> None:
    work = Work(works, 0)
    for block in range(len(climbs)):
        link, climb, best = Link(links, block), Climb(climbs, block), _Best(bests, block)
        trial = climb.trial
        begin_climbs(climb, climb.running > 0.0)
        trial.rate_stiffness *= stiffer
        for count in range(evaluations):
            if not lanes_of(climb.running > 0.0):
                break
            crowded = judge(link, work, trial)
            merit = where(trial.shortfall > 0.0, INFEASIBLE - trial.shortfall, trial.objective)
            better = (merit > best.merit) & ~crowded & (climb.running > 0.0)
            best.merit = where(better, merit, best.merit)
            for i in range(len(best.x)):
                best.x[i] = where(better, trial.x[i], best.x[i])
            ascend(climb, count)


class Space:
    """The variables of a scenario and relay: their box, their scale, and which of them are `held`."""

    def __init__(self, scenario: Scenario, relay: str = FAR, held: Collection[str] = ()) -> None:
        self.scenario, self.relay, self.size = scenario, relay, count_variables(scenario, relay)
        self.parts = parts = design_parts(scenario)
        self.rate_limits = scenario.num_users * (2 if scenario.goal.utility == Utility.MINIMUM else 1)
        self.num_limits = self.rate_limits + sum(math.comb(p.count, 2) for p in parts if p.keeps_spacing)
        self.low, self.high = parts.box(LOWEST_POWER)
        self.held = np.zeros(self.size, bool)
        self.held[: parts.size] = parts.mask(held)
        self.scale = np.ones(self.size)
        self.scale[parts.powers] = 2.0
        for part in parts:
            self.scale[part.at] = part.scale_m
        if phases := max(self.size - len(self.low) - 1, 0):  # and then the amplifier's level
            self.low = np.concatenate([self.low, np.full(phases, -1e3), [LOWEST_POWER]])
            self.high = np.concatenate([self.high, np.full(phases, 1e3), [0.0]])
            self.scale[parts.origins] = 0.2 * scenario.wall_distance_m  # they act on path loss alone

    def box(self, x: Array) -> tuple[Array, Array]:
        """The lowest and highest values [B, n] for climbs that begin at x [B, n]."""
        return np.where(self.held, x, self.low), np.where(self.held, x, self.high)

    def draws_at_once(self, climbs_each: int = 1) -> int:
        """How many draws to take together: enough to fill the lanes, in bounded memory."""
        side, paths = max(self.scenario.sizes), max(self.scenario.path_counts)
        return max(min(_ROWS_AT_ONCE, _NUMBERS_AT_ONCE // (8 * side * (side + paths))) // climbs_each, 1)

    def trial_shapes(self, margin: float) -> dict[str, Any]:
        """The fields of a `Trial` record, for `Blocks`."""
        vectors = dict.fromkeys(("x", "low", "high", "gradient"), self.size)
        return vectors | {"multipliers": self.num_limits, "forces": self.num_limits, "margin": margin}

    def new_climbs(self, count: int | None, precision: Precision, dtype: Any = np.float64) -> Blocks:
        """`Climb` records with no goal; the caller sets the trial and its box."""
        settings = precision._asdict()
        memory, margin = settings.pop("memory"), settings.pop("margin")
        climbs = Blocks(
            Climb,
            count,
            dtype,
            trial=self.trial_shapes(margin),
            **dict.fromkeys(("scale", "x", "slope", "direction"), self.size),
            **dict.fromkeys(("moves", "changes"), (memory, self.size)),
            **dict.fromkeys(("weights", "amounts"), memory),
            **settings,
        )
        climbs["scale"], climbs["goal"] = self.scale, -np.inf
        return climbs


class LocalSearch:
    """A climb on each of `draws`, within the box of the well-spaced vectors `start` [D, n]."""

    def __init__(self, space: Space, draws: Draws, start: Array, precision: Precision = FINE) -> None:
        self.space, self._start = space, start
        self.cut_off = np.zeros(len(draws), bool)
        self.low, self.high = space.box(start)
        self.links = Links(space.scenario, len(draws), space.relay).load(draws)
        self._work = self.links.new_work()
        self.climbs = space.new_climbs(len(draws), precision)
        self.climbs["trial.low"], self.climbs["trial.high"] = self.low, self.high
        self.best = Blocks(_Best, len(draws), x=space.size)
        self.best["x"], self.best["merit"] = start, -np.inf

    def run(self, x: Array, evaluations: int, rows: Array | bool = True, stiffer: float = 1.0) -> None:
        """Climb from x [D, n] in these rows, with minimum rates `stiffer` than at first; update `best`."""
        self.climbs["trial.x"] = np.minimum(np.maximum(x, self.low), self.high)
        self.climbs["running"] = rows
        _converge(
            self.links.memory, self._work.memory, self.climbs.memory, self.best.memory, evaluations, stiffer
        )

    def converge(self, x: Array, evaluations: int) -> Array:
        """The best valid vectors [D, n] met on the way from x; where minimum rates are missed, the nearest.

        A climb that stays short of a limit has its arrays spaced and fixed, and goes on with the rest.
        `cut_off` then tells which climbs had not converged within `evaluations`.
        """
        self.run(x, evaluations)
        self.cut_off = self.climbs["running"] > 0
        if (short := (self.climbs["violation"] >= FINE.margin) | self.cut_off).any():
            x = Spacer(self.space.scenario).move(
                self._start, self.climbs["x"], self.low, self.high, 1e-6, 2000
            )
            arrays = self.space.parts.arrays
            self.low[:, arrays] = self.high[:, arrays] = x[:, arrays]
            self.climbs["trial.low"], self.climbs["trial.high"] = self.low, self.high
            multipliers = self.climbs["trial.multipliers"]
            multipliers[:, self.space.rate_limits :] = 0
            self.climbs["trial.multipliers"] = multipliers
            self.run(x, evaluations // 2, short, stiffer=30.0)
        return self.best["x"]


def climb(
    scenario: Scenario, draws: Draws, x: Array, held: Collection[str] = (), steps: int = 200, relay: str = FAR
) -> Array:
    """One local climb of the objective for each row, under the minimum rates and the spacing.

    Args:
        scenario: The system.
        draws: One for each row, or one for all.
        x: Well-spaced design vectors [B, n], as `farenv.model.parts` defines them.
        held: Design fields that keep their values. With all positions held, this is power control.
        steps: The most evaluations of a climb; half as many again may go into meeting the limits.
        relay: What sits in the wall.

    Returns:
        Vectors [B, n], none worse than its start. Each depends on its own row alone.
    """
    space, parts = Space(scenario, relay, held), []
    for rows in np.array_split(np.arange(len(x)), math.ceil(len(x) / space.draws_at_once())):
        parts.append(LocalSearch(space, draws[rows % len(draws)], x[rows]).converge(x[rows], steps))
    return np.concatenate(parts)
