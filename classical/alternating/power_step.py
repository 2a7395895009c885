"""One Dinkelbach step of power control on a gain matrix.

With T_k = 1 + Σ_i G_ki p_i and I_k the same without user k, the rate is ln T_k - ln I_k. Taking
the tangent of ln I_k gives a concave lower bound that is tight at the present powers, and the step
maximises that bound less price · Σ p. The SINR floors are linear and exact.
"""

import cvxpy as cp
import numpy as np

from classical.alternating.convex import FLOOR_SURPLUS, Subproblem, built_once
from farenv.model.arrays import Array


class PowerStep(Subproblem):
    """The convex problem over K powers, each in a unit of its own."""

    def __init__(self, users: int) -> None:
        super().__init__()
        self.level = cp.Variable(users)
        total = self.parameter("noise", users) + self.parameter("gains", users, users) @ self.level
        constraints = [
            self.level >= 0,
            self.level <= self.parameter("limit", users),
            self.parameter("margins", users, users) @ self.level >= self.parameter("needed", users),
        ]
        self.maximise(cp.sum(cp.log(total)) - self.parameter("cost", users) @ self.level, constraints)


power_problem = built_once(PowerStep)


def power_values(
    gains: Array, power: Array, limit: Array, min_sinr: Array, price: float
) -> tuple[dict[str, Array], Array]:
    """The parameters of `PowerStep`, and each power's unit."""
    own = np.diag(gains)
    cross = gains - np.diag(own)
    unwanted = 1 + cross @ power
    total = unwanted + own * power
    # A silent user's unit is the power at which it would begin to be heard.
    unit = np.clip(1 / np.max(gains / unwanted[:, None] + 1e-100, axis=0), power, np.maximum(limit, power))
    floor = np.minimum(min_sinr * (1 + FLOOR_SURPLUS), own * power / unwanted)
    row = np.maximum(own * unit, 1e-100)
    return {
        "noise": 1 / total,
        "gains": gains * unit / total[:, None],
        "cost": (cross.T @ (1 / unwanted) + price) * unit,
        "limit": np.minimum(limit / np.maximum(unit, 1e-100), 1e3),
        "margins": (np.diag(own) - floor[:, None] * cross) * unit / row[:, None],
        "needed": floor / row,
    }, unit


def step_powers(gains: Array, power: Array, limit: Array, min_sinr: Array, price: float) -> Array:
    """The next powers [K], for gains [K, K] over unit noise and a `price` in nats per unit of power."""
    problem, (values, unit) = power_problem(len(power)), power_values(gains, power, limit, min_sinr, price)
    return np.clip(problem.solve(**values).of(problem.level) * unit, 0, limit)
