"""`paper`'s step over powers and combiners together.

With y = 1/p, the interference p |z|² = |z|²/y and the power spent 1/y are exactly convex, and the
signal has the tangent |z|²/y ≥ 2 Re z - y once z and y are divided by their present values. The
paper's split ((τ + υ)/2)² ≤ 2 Re z_k - y_k then bounds the SINR's ratio τ_k, as in `fixed_combiners.problem`.

For given y this convex problem has its best combiners in closed form. They point as the MMSE ones
do, which gives υ_k = z_k² / a_k with a_k = y_k γ_k(y) / γ_k(now), and their lengths solve a cubic:

    τ_k(y) = 2 √(2 z_k - y_k) - z_k² / a_k,     z_k² (2 z_k - y_k) = a_k².

What is left is a smooth concave problem in the K values y, which SLSQP solves.
"""

from functools import lru_cache

import numpy as np
from scipy.optimize import minimize

from classical.alternating.convex import SolverFailure, least_ratios
from classical.alternating.iterate import Iterate
from farenv.model.arrays import Array

_SILENT_SINR = 1e-9  # a user below this has no signal to keep, and keeps its power
_RANGE = 1e4  # the most that one step multiplies or divides a power by


class JointStep:
    """The problem in y at one iterate."""

    def __init__(self, iterate: Iterate) -> None:
        self.iterate, self._powers = iterate, iterate.where["power_w"]
        sinr = np.expm1(iterate.rates)
        self.heard = np.flatnonzero(sinr > _SILENT_SINR)
        self._sinr, self._min_sinr = sinr[self.heard], iterate.min_sinrs[self.heard]
        self._power_w = iterate.power_w()[self.heard]
        self._ratios = lru_cache(1)(self._sinr_ratios)  # the objective and the minimum rates ask in turn

    def design(self, y: Array) -> Array:
        """The design vector whose powers are the present ones over y."""
        x = self.iterate.x.copy()
        x[self._powers][self.heard] -= np.log(y)
        return x

    def _sinr_ratios(self, *values: float) -> tuple[Array, Array]:
        """τ and dτ/dy."""
        y, own = np.array(values), np.eye(len(values))
        rates, jacobian = self.iterate.mmse_rates(self.design(y))
        sinr, by_power = (
            np.expm1(rates[self.heard]),
            jacobian[:, self._powers][np.ix_(self.heard, self.heard)],
        )
        a = np.maximum(y * sinr / self._sinr, 1e-12)
        cardano = np.cbrt(y**3 / 216 + a**2 / 4 + a / 2 * np.sqrt(a**2 / 4 + y**3 / 108))
        z = y / 6 + cardano + y**2 / (36 * cardano)
        log_a_slopes = (own - (1 + 1 / np.maximum(sinr, 1e-100))[:, None] * by_power) / y
        return 2 * a / z - z**2 / a, (z**2 / a)[:, None] * log_a_slopes - own * z / a

    def solve(self, price: float) -> tuple[Array, float]:
        """The y that maximises the sum rate's bound less `price` · Σ p, and that bound's gain in nats."""
        share, least = self._sinr / (1 + self._sinr), least_ratios(self._sinr, self._min_sinr)

        def loss(y: Array) -> tuple[float, Array]:
            ratios, slopes = self._ratios(*y)
            growth, cost = np.maximum(1 + share * (ratios - 1), 1e-9), price * self._power_w / y
            return cost.sum() - np.log(growth).sum(), -cost / y - (share / growth) @ slopes

        result = minimize(
            loss,
            np.ones(len(share)),
            jac=True,
            method="SLSQP",
            bounds=[(max(y, 1 / _RANGE), _RANGE) for y in np.exp(self.iterate.x[self._powers][self.heard])],
            constraints={
                "type": "ineq",
                "fun": lambda y: self._ratios(*y)[0] - least,
                "jac": lambda y: self._ratios(*y)[1],
            },
            options={"ftol": 1e-10, "maxiter": 200},
        )
        if not np.isfinite([*result.x, result.fun]).all():
            raise SolverFailure(result.message)
        return result.x, float(np.sum(price * self._power_w / result.x) - result.fun)


def step_jointly(iterate: Iterate, tolerance: float) -> None:
    """One SCA step: Dinkelbach's method on the surrogate's ratio f/g, until f - s g ≤ tolerance · f."""
    step, ratio, x = JointStep(iterate), iterate.value, iterate.x
    if not len(step.heard):
        iterate.offer_with_mmse(x)
        return
    for _ in range(10):
        y, gain = step.solve(ratio)
        x, rate = step.design(y), iterate.rates.sum() + gain
        spent_w = iterate.power_w(x).sum()
        ratio, before = rate / (spent_w + iterate.scenario.circuit_power_w), ratio
        # As g ≥ Pc, this bounds the maximum of f - s g at the new ratio without another solve.
        if not (ratio - before) * spent_w > tolerance * rate:
            break
    iterate.offer_with_mmse(x)
