"""One Dinkelbach step of power control on a gain matrix.

With T_k = 1 + Σ_i G_ki p_i and I_k the same without user k, the rate is ln T_k - ln I_k. Taking
the tangent of ln I_k gives a concave lower bound that is tight at the present powers, and the step
maximises that bound less price · Σ p. The minimum SINRs are linear and exact.
"""

import cvxpy as cp
import numpy as np

from classical.alternating.convex import SINR_SURPLUS, Subproblem, built_once
from farenv.model.arrays import Array


class PowerStep(Subproblem):
    """The convex problem over K powers, each in a unit of its own."""

    def __init__(self, users: int) -> None:
        super().__init__()
        self.power = cp.Variable(users)
        total = self.parameter("noise", users) + self.parameter("gains", users, users) @ self.power
        constraints = [
            self.power >= 0,
            self.power <= self.parameter("limit", users),
            self.parameter("margins", users, users) @ self.power >= self.parameter("needed", users),
        ]
        self.maximise(cp.sum(cp.log(total)) - self.parameter("cost", users) @ self.power, constraints)


power_problem = built_once(PowerStep)


def power_values(
    gains: Array, power: Array, limit: Array, min_sinr: Array, price: float
) -> tuple[dict[str, Array], Array]:
    """The parameters of `PowerStep`, and each power's unit."""
    own = np.diag(gains)
    cross = gains - np.diag(own)
    interference_plus_noise = 1 + cross @ power
    total = interference_plus_noise + own * power
    # A silent user's unit is the power at which it would begin to be heard.
    unit = np.clip(
        1 / np.max(gains / interference_plus_noise[:, None] + 1e-100, axis=0), power, np.maximum(limit, power)
    )
    target = np.minimum(min_sinr * (1 + SINR_SURPLUS), own * power / interference_plus_noise)
    row = np.maximum(own * unit, 1e-100)
    return {
        "noise": 1 / total,
        "gains": gains * unit / total[:, None],
        "cost": (cross.T @ (1 / interference_plus_noise) + price) * unit,
        "limit": np.minimum(limit / np.maximum(unit, 1e-100), 1e3),
        "margins": (np.diag(own) - target[:, None] * cross) * unit / row[:, None],
        "needed": target / row,
    }, unit


def step_powers(gains: Array, power: Array, limit: Array, min_sinr: Array, price: float) -> Array:
    """The next powers [K], for gains [K, K] over unit noise and a `price` in nats per unit of power."""
    problem, (values, unit) = power_problem(len(power)), power_values(gains, power, limit, min_sinr, price)
    return np.clip(problem.solve(**values).of(problem.power) * unit, 0, limit)
