"""`sca`'s position step: one antenna moves, and Ω is re-derived for the design that results.

By the envelope theorem the MMSE rates r_k have the gradients g_k of fixed combiners. The step
maximises Σ_k g_k·Δ - L ‖Δ‖²/2 subject to r_k + g_k·Δ ≥ the minimum rate. The true rates, not this model,
decide whether a step is taken; L follows the curvature that they show.

Where minimum rates bind, two coordinates cannot keep several rates at once and single moves jam. So the
powers' logarithms join Δ, a step that misses a minimum rate is projected back onto it, and a sweep ends
with the same step for all antennas together. While the iterate itself misses a minimum rate, the step
raises the worst rate instead of their sum.
"""

from functools import partial

import cvxpy as cp
import numpy as np

from classical.alternating.antenna_moves import Antenna, antennas, count_cuts, cut_constraint, cut_values
from classical.alternating.convex import Subproblem, built_once
from classical.alternating.iterate import Iterate
from farenv.model.arrays import Array

TRIES = 4
PROJECTIONS = 4
BINDING_SURPLUS = 0.3  # a minimum rate binds while it is exceeded by less than this share
MARGIN = 2e-5
JOINT_STEPS = 10
_RELAY_UNIT = 0.4  # paths through the wall turn faster than the others


class MmseStep(Subproblem):
    """The convex problem over Δ: the moves of `moving` antennas, then K changes of log power."""

    def __init__(self, moving: int, users: int, cuts: int) -> None:
        super().__init__()
        # Rows are divided by their minimum rates, so `missing` is the largest share that is missed.
        size = 2 * moving + users
        self.change, missing = cp.Variable(size), cp.Variable()
        surplus = self.parameter("surplus", users) + self.parameter("slopes", users, size) @ self.change
        constraints = [
            surplus + missing >= 0,
            missing >= 0,
            missing <= self.parameter("may_miss"),
            self.change[-users:] <= self.parameter("headroom", users),
            cut_constraint(self, self.change[:-users], cuts),
        ]
        # The objective is divided by L.
        gain = self.parameter("slope", size) @ self.change - cp.sum_squares(self.change) / 2
        self.maximise(gain - self.parameter("price") * missing, constraints)


_problem = built_once(MmseStep)


class MmseMover:
    """Takes position steps on one iterate, and remembers each one's L."""

    def __init__(self, iterate: Iterate) -> None:
        self.iterate, self._all = iterate, antennas(iterate)
        users, cuts = iterate.scenario.num_users, count_cuts(iterate.scenario)
        self.problems = {count: _problem(count, users, cuts) for count in (1, len(self._all)) if count}
        cut_values(iterate.scenario, iterate.x, self._all[:1], np.ones(1))  # compiles
        self._curvatures: dict[tuple[int, ...], float] = {}
        self._min_rates = np.where(iterate.min_rates > 0, iterate.min_rates, np.inf)

    def sweep(self, limit: int, tolerance: float) -> None:
        """Sweep up to `limit` times, until one gains less than the share `tolerance`."""
        self.iterate.converge(self.sweep_once, tolerance, limit)

    def sweep_once(self) -> None:
        """One step of each antenna that may move and, where minimum rates bind, a few of all together."""
        for antenna in self._all:
            self.iterate.attempt(partial(self._step, [antenna]))
        if self._all:
            self.iterate.attempt(self._step_together)

    def _step_together(self) -> None:
        for _ in range(JOINT_STEPS):
            if not (self._binding() and self._step(self._all)):
                return

    def _surplus(self, rates: Array) -> Array:
        return np.where(self.iterate.min_rates > 0, rates / self._min_rates - 1, 1.0)

    def _binding(self) -> bool:
        return bool(self._surplus(self.iterate.rates).min() < BINDING_SURPLUS)

    def directions(self, moving: list[Antenna]) -> tuple[Array, Array]:
        """The entries of x that Δ stands for, and the size of one unit of each."""
        powers = self.iterate.where["power_w"]
        entries = [antenna.at + axis for antenna in moving for axis in (0, 1)]
        turns = np.repeat([_RELAY_UNIT if "relay" in antenna.block else 1.0 for antenna in moving], 2)
        with_powers = np.full(len(self._min_rates), self._binding() and self.iterate.may_move("power_w"))
        units = np.append(turns / self.iterate.scenario.wavenumber_per_m, with_powers)
        return np.array([*entries, *range(powers.start, powers.stop)]), units

    def objective_slope(self, moving: list[Antenna]) -> Array:
        """The gradient over Δ of Σ r - EE · total power, which rises exactly when EE does."""
        iterate, (entries, units) = self.iterate, self.directions(moving)
        slope = iterate.jacobian[:, entries].sum(axis=0)
        slope[2 * len(moving) :] -= iterate.value * iterate.power_w()
        return np.asarray(slope * units)

    def _solve(
        self, moving: list[Antenna], x: Array, slope: Array, price: float, margin: float
    ) -> tuple[Array, Array]:
        """Δ from x, and where it leads. With a `price` the minimum rates are goals; without, limits."""
        iterate, (entries, units) = self.iterate, self.directions(moving)
        problem = self.problems[len(moving)]
        rates, jacobian = (iterate.rates, iterate.jacobian) if x is iterate.x else iterate.mmse_rates(x)
        surplus = self._surplus(rates)
        surplus = surplus - margin if price else np.maximum(surplus - margin, 0)
        shrink = np.maximum(surplus, 1)  # far from its minimum a row is only kept well scaled
        solution = problem.solve(
            surplus=surplus / shrink,
            slopes=jacobian[:, entries] * units / (self._min_rates * shrink)[:, None],
            may_miss=2.0 if price else 1e-9,
            headroom=np.minimum(-x[iterate.where["power_w"]], 10),
            slope=slope,
            price=price,
            **cut_values(iterate.scenario, x, moving, units[: 2 * len(moving) : 2]),
        )
        change, moved = solution.of(problem.change) * (units > 0), x.copy()
        moved[entries] += change * units
        return change, np.clip(moved, iterate.low, iterate.high)

    def _step(self, moving: list[Antenna]) -> bool:
        iterate, slope, key = self.iterate, self.objective_slope(moving), tuple(a.at for a in moving)
        curvature, value, feasible = self._curvatures.get(key, 0.5), iterate.value, iterate.feasible
        for _ in range(TRIES):
            if feasible:
                change, x = self._solve(moving, iterate.x, slope / curvature, 0.0, MARGIN)
                if slope @ change < 1e-7:
                    break
                for _ in range(PROJECTIONS):  # Newton steps back to the minimum rates
                    if iterate.shortfall(iterate.mmse_rates(x)[0]) > 0:
                        x = self._solve(moving, x, 0 * slope, 1e3, MARGIN)[1]
            else:
                change, x = self._solve(moving, iterate.x, 0 * slope, 1 / curvature, 0.02)
            taken = iterate.offer(x)
            total_w = iterate.power_w(x).sum() + iterate.scenario.circuit_power_w
            gain = iterate.tried_rates.sum() - value * total_w
            seen = 2 * (slope @ change - gain) / max(change @ change, 1e-12) if feasible else 0.0
            curvature = float(np.clip(max(seen, curvature * (0.4 if taken else 3)), 1e-4, 1e6))
            self._curvatures[key] = curvature
            if taken:
                return True
        return False
