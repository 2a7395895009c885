"""What the baselines share: random layouts, how a layout is judged, and its power control."""

import itertools
import time
from collections.abc import Callable, Collection

import numpy as np

from classical.starts import no_worse_than
from farenv.kernel.physics.evaluator import Evaluator
from farenv.kernel.physics.spacing import Spacer
from farenv.kernel.search.local import LOWEST_POWER, climb
from farenv.model.arrays import Array
from farenv.model.channel import with_mmse
from farenv.model.designs import Designs
from farenv.model.draws import Draws
from farenv.model.objectives import Performance, Utility
from farenv.model.packing import pack_designs, powers_w, unpack_designs
from farenv.model.parts import design_parts
from farenv.model.scenario import Scenario
from farenv.model.scoring import RATE_TOLERANCE
from farenv.model.starts import starting_designs

MISS_PRICE = 3.0  # nats of rate that a search gives up for each nat by which a minimum rate is missed
_POWER_STARTS = 8
_EVERY_SUBSET_UP_TO = 5  # users
_POWER_EVALUATIONS = 1500  # tight minimum rates can take this many; most climbs end after a few dozen
_QUIET = -6.0  # ln(p / Pmax) at which a user starts that is only to meet its minimum rate
_DRAWS_AT_ONCE = 256


class Layouts:
    """The design vectors x [B, n] of a scenario, of which the fields in `held` do not move."""

    def __init__(self, scenario: Scenario, held: Collection[str]) -> None:
        self.scenario, self.parts = scenario, design_parts(scenario)
        self.held, self.powers = self.parts.mask(held), self.parts.powers
        self.spacer = Spacer(scenario)
        self.min_rates = np.log1p(scenario.min_sinrs)  # nat/s/Hz

    def box(self, start: Array) -> tuple[Array, Array]:
        """Limits [n] for layouts around `start` [n]. Far apart, the regions would lose Θ's rank."""
        (low, high), origins = self.parts.box(0.0), self.parts.origins
        reach_m = self.scenario.region_size_m / 2
        low[origins] = np.maximum(start[origins] - reach_m, 0)
        high[origins] = np.minimum(start[origins] + reach_m, high[origins])
        fixed = self.held.copy()
        fixed[self.powers] = True
        return np.where(fixed, start, low), np.where(fixed, start, high)

    def scatter(self, start: Array, count: int, rng: np.random.Generator) -> Array:
        """`start` [n] and then random well-spaced layouts in its box, [count, n]."""
        low, high = self.box(start)
        targets = np.vstack([start, rng.uniform(low, high, (count - 1, len(start)))])
        return self.spacer.move(np.tile(start, (count, 1)), targets, low, high)

    def promise(self, rates: Array, x: Array) -> tuple[Array, Array]:
        """What layouts promise once power control has followed, [B], and its slopes by the rates [B, K].

        For a sum of rates it is the objective, less a mild price on missed minimum rates. Otherwise it
        is the result of one step that scales each power by its user's target over its SINR.
        """
        scenario, objective, power_w = self.scenario, self.scenario.goal, powers_w(self.scenario, x)
        missed = np.maximum(self.min_rates - rates, 0)
        price, by_price = MISS_PRICE * missed.sum(axis=1), MISS_PRICE * (missed > 0)
        if objective.utility == Utility.WEIGHTED_SUM:
            paid_w = power_w.sum(axis=1) * objective.pays_transmit_power
            share = scenario.circuit_power_w / (scenario.circuit_power_w + paid_w)
            return (rates @ scenario.weights - price) * share, (scenario.weights + by_price) * share[:, None]
        sinr = np.expm1(rates) + 1e-100
        needed_w = power_w / sinr * (1 if objective.utility == Utility.MINIMUM else scenario.min_sinrs)
        total_w = needed_w.sum(axis=1) + 1e-100
        by_saving = needed_w / total_w[:, None] * (1 + sinr) / sinr  # of -ln(total)
        if objective.utility == Utility.NOTHING:
            return -np.log(total_w), by_saving
        common_sinr = power_w.sum(axis=1) / total_w
        by_log_sinr = common_sinr / (1 + common_sinr)
        return np.log1p(common_sinr) - price, by_saving * by_log_sinr[:, None] + by_price

    def fitness_on(self, draw: Draws) -> Callable[[Array], Array]:
        """A function that gives the `promise` [B] of layouts x on one draw."""
        evaluator = Evaluator(self.scenario, draw)
        return lambda x: self.promise(evaluator.rates(x), x)[0]

    def missed(self, rates: Array) -> Array:
        """By how much the rates [B, K] miss the minimum rates in all, [B], in nat/s/Hz."""
        return np.asarray(np.maximum(self.min_rates * (1 - RATE_TOLERANCE / 2) - rates, 0).sum(axis=1))

    def within_power_limits(self, log_powers: Array) -> Array:
        """The log powers [B, K] within their box. A downlink's are lowered together to their shared limit."""
        if self.held[self.powers].any():
            return log_powers
        log_powers = np.clip(log_powers, LOWEST_POWER, 0)
        if not self.scenario.link_kind.is_downlink:
            return log_powers
        return np.asarray(log_powers - np.log(np.maximum(np.exp(log_powers).sum(axis=1, keepdims=True), 1)))

    def merit(self, draws: Draws, x: Array) -> Array:
        """The objective [B], from 0 for the worst, where the minimum rates hold; elsewhere minus the miss."""
        scenario, objective = self.scenario, self.scenario.goal
        rates, transmit_w = Evaluator(scenario, draws).rates(x), powers_w(scenario, x).sum(axis=1)
        missed = self.missed(rates)

        def value(rates: Array, transmit_w: Array) -> Array:
            rates_bps, total_w = (
                rates * scenario.bandwidth_hz / np.log(2),
                transmit_w + scenario.circuit_power_w,
            )
            return objective.sign * objective.value(
                Performance(rates_bps, scenario.weights, transmit_w, total_w)
            )

        worst = value(0 * rates[:1], np.array([scenario.max_total_power_w]))
        return np.where(missed > 0, -missed, np.maximum(value(rates, transmit_w) - worst, 0))

    def best_of(self, draw: Draws, x: Array) -> Array:
        """The row [n] of x with the highest merit on one draw."""
        return np.asarray(x[self.merit(draw, x).argmax()])

    def adjust_powers(self, draws: Draws, x: Array) -> Array:
        """x with locally optimal powers under the minimum rates; one draw for each row, or one for all."""
        if self.held[self.powers].any():
            return x
        return climb(self.scenario, draws, x, self.parts.names, _POWER_EVALUATIONS)

    def power_starts(self, x: Array, thorough: bool = False) -> Array:
        """x [n] with its own powers, at full power, and with some users served fully and the rest barely.

        Returns [S, n]. With `thorough`, every choice among a few users is there, and more choices among many.
        """
        users, streams = self.scenario.num_users, self.scenario.streams
        if thorough and users <= _EVERY_SUBSET_UP_TO:
            served = np.array(list(itertools.product((False, True), repeat=users)))[1:-1]
        else:
            count, fewer = (4 * _POWER_STARTS - 2, streams) if thorough else (_POWER_STARTS - 2, 2)
            ranks = np.random.default_rng(0).random((count, users)).argsort(axis=1)
            served = ranks < np.maximum(streams - np.arange(count) % fewer, 1)[:, None]
        starts = np.tile(x, (len(served) + 2, 1))
        starts[1:, self.powers] = np.vstack([np.zeros(users), np.where(served, 0, _QUIET)])
        return np.where(self.held, x, starts)

    def control_powers(self, draws: Draws, x: Array, thorough: bool = False) -> Array:
        """x [D, n] with the best powers found on each draw: whom to serve fully is a discrete choice."""
        starts = np.stack([self.power_starts(row, thorough) for row in x])
        copies = draws[np.repeat(np.arange(len(x)), starts.shape[1])]
        found = self.adjust_powers(copies, starts.reshape(-1, x.shape[1]))
        best = self.merit(copies, found).reshape(len(x), -1).argmax(axis=1)
        return np.asarray(found.reshape(starts.shape)[np.arange(len(x)), best])

    def solve(self, draws: Draws, start: Designs | None, place: Callable[[Draws, Array], Array]) -> Designs:
        """For each draw, `place(draw, starting x)`, and then `finish`."""
        began = time.perf_counter()
        starts = pack_designs(self.scenario, starting_designs(self.scenario, draws, start))
        x = np.array([place(draw, row) for draw, row in zip(draws, starts, strict=True)])
        return self.finish(draws, start, x).timed(began)

    def finish(self, draws: Draws, start: Designs | None, x: Array) -> Designs:
        """The designs of x [D, n] with power control and MMSE beamformers; no worse than a given `start`."""
        for first in range(0, len(x), _DRAWS_AT_ONCE):
            rows = slice(first, first + _DRAWS_AT_ONCE)
            x[rows] = self.control_powers(draws[rows], x[rows], thorough=True)
        designs = with_mmse(self.scenario, draws, unpack_designs(self.scenario, draws, x))
        return designs if start is None else no_worse_than(self.scenario, draws, start, designs)
