"""What `pso`, `selection` and `static` share: how a layout is judged, its power control and its combiners."""

import time
from collections.abc import Callable, Collection

import numpy as np

from classical.starts import no_worse_than
from farenv.kernel.physics.evaluator import Evaluator
from farenv.kernel.physics.spacing import Spacer
from farenv.kernel.search.local import climb
from farenv.model.arrays import Array
from farenv.model.channel import with_mmse
from farenv.model.designs import ANTENNA_FIELDS, ORIGIN_FIELDS, Designs
from farenv.model.draws import Draws
from farenv.model.packing import held_entries, pack_designs, unpack_designs, variable_limits, variable_slices
from farenv.model.scenario import Scenario
from farenv.model.scoring import RATE_TOLERANCE
from farenv.model.starts import starting_designs

FLOOR_PRICE = 3.0  # nats of sum rate that a search gives up for each nat by which a floor is missed
_POWER_STARTS = 8
_POWER_EVALUATIONS = 1500  # tight floors can take this many; most climbs end after a few dozen
_QUIET = -6.0  # ln(p / Pmax) at which a user starts that is only to meet its floor


class Layouts:
    """The design vectors x [B, n] of a scenario, of which the fields in `held` do not move."""

    def __init__(self, scenario: Scenario, held: Collection[str]) -> None:
        self.scenario, self.where, self.held = (
            scenario,
            variable_slices(scenario),
            held_entries(scenario, held),
        )
        self.powers, self.spacer = self.where["power_w"], Spacer(scenario)
        self.floors = np.log1p(scenario.min_sinrs)

    def box(self, start: Array) -> tuple[Array, Array]:
        """Limits [n] for layouts around `start` [n]. Far apart, the regions would lose Θ's rank."""
        low, high = variable_limits(self.scenario, 0.0)
        reach_m = self.scenario.region_size_m / 2
        low[:4], high[:4] = np.maximum(start[:4] - reach_m, 0), np.minimum(start[:4] + reach_m, high[:4])
        fixed = self.held.copy()
        fixed[self.powers] = True
        return np.where(fixed, start, low), np.where(fixed, start, high)

    def scatter(self, start: Array, count: int, rng: np.random.Generator) -> Array:
        """`start` [n] and then random well-spaced layouts in its box, [count, n]."""
        low, high = self.box(start)
        targets = np.vstack([start, rng.uniform(low, high, (count - 1, len(start)))])
        return self.spacer.move(np.tile(start, (count, 1)), targets, low, high)

    def circuit_shares(self, x: Array) -> Array:
        """Pc over the total power, [B]: what turns a sum rate into a multiple of EE."""
        circuit_w = self.scenario.circuit_power_w
        return np.asarray(
            circuit_w / (circuit_w + (np.exp(x[:, self.powers]) * self.scenario.max_powers_w).sum(1))
        )

    def fitness(self, evaluator: Evaluator, x: Array) -> Array:
        """A multiple of EE [B], with a mild price on missed floors, which power control can still repair."""
        rates = evaluator.rates(x)
        missed = np.maximum(self.floors - rates, 0).sum(axis=1)
        return np.asarray((rates.sum(axis=1) - FLOOR_PRICE * missed) * self.circuit_shares(x))

    def merit(self, draws: Draws, x: Array) -> Array:
        """A multiple of EE [B] where the floors hold; elsewhere negative, and ordered by the miss."""
        rates = Evaluator(self.scenario, draws).rates(x)
        missed = np.maximum(self.floors * (1 - RATE_TOLERANCE / 2) - rates, 0).sum(axis=1)
        return np.where(missed > 0, -missed, rates.sum(axis=1) * self.circuit_shares(x))

    def best_of(self, draw: Draws, x: Array) -> Array:
        """The row [n] of x with the highest merit on one draw."""
        return np.asarray(x[self.merit(draw, x).argmax()])

    def adjust_powers(self, draws: Draws, x: Array) -> Array:
        """x with powers that maximise EE locally under the floors; one draw for each row, or for all."""
        if self.held[self.powers].any():
            return x
        return climb(self.scenario, draws, x, ORIGIN_FIELDS + ANTENNA_FIELDS, _POWER_EVALUATIONS)

    def power_starts(self, x: Array) -> Array:
        """x [n] with its own powers, at full power, and with some users loud and the rest quiet: [S, n]."""
        users, streams = self.scenario.num_users, min(self.scenario.sizes)
        ranks = np.random.default_rng(0).random((_POWER_STARTS - 2, users)).argsort(axis=1)
        loud = ranks < np.maximum(streams - np.arange(len(ranks)) % 2, 1)[:, None]
        starts = np.tile(x, (_POWER_STARTS, 1))
        starts[1:, self.powers] = np.vstack([np.zeros(users), np.where(loud, 0, _QUIET)])
        return np.where(self.held, x, starts)

    def control_powers(self, draw: Draws, x: Array) -> Array:
        """x [n] with the best powers found on one draw: which users are loud is a discrete choice."""
        return self.best_of(draw, self.adjust_powers(draw, self.power_starts(x)))

    def solve(self, draws: Draws, start: Designs | None, place: Callable[[Draws, Array], Array]) -> Designs:
        """For each draw, `place(draw, starting x)` with power control and MMSE combiners.

        The result is no worse than a feasible `start`, if one is given.
        """
        scenario = self.scenario
        starts = pack_designs(scenario, starting_designs(scenario, draws, start))
        self.control_powers(draws[0], self.scatter(starts[0], 1, np.random.default_rng(0))[0])  # compiles
        began = time.perf_counter()
        x = np.array(
            [self.control_powers(draw, place(draw, x)) for draw, x in zip(draws, starts, strict=True)]
        )
        designs = with_mmse(scenario, draws, unpack_designs(scenario, draws, x)).timed(began)
        return designs if start is None else no_worse_than(scenario, draws, start, designs)
