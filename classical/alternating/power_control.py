"""Algorithm 3's power control on a plain gain matrix."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from classical.alternating.convex import SolverFailure
from classical.alternating.iterate import sinrs
from classical.alternating.power_step import step_powers
from farenv.errors import InputError, whole_number
from farenv.model.arrays import Array
from farenv.model.draws import check_seed
from farenv.model.keys import MAX_SIZE
from farenv.model.scoring import RATE_TOLERANCE

TOLERANCE = 1e-7
MAX_ITERATIONS = 200


@dataclass(frozen=True)
class PowerControl:
    """Powers [K], their efficiency in bit/s/Hz per unit of power, and whether the minimum SINRs hold."""

    power: Array
    efficiency: float
    feasible: bool


def _per_user(name: str, value: ArrayLike, users: int) -> Array:
    array = np.asarray(value, dtype=float)
    if array.shape not in ((), (users,)) or not np.all(np.isfinite(array) & (array >= 0)):
        raise InputError(f"{name} must be one finite number, 0 or more, or {users} of them")
    return np.broadcast_to(array, users).copy()


def least_powers(gains: Array, min_sinr: Array) -> Array | None:
    """The least powers that meet the minimum SINRs, or None if no powers do."""
    own = np.diag(gains)
    if np.any((own == 0) & (min_sinr > 0)):
        return None
    needed = min_sinr / np.where(own > 0, own, 1)
    coupling = needed[:, None] * (gains - np.diag(own))
    if np.abs(np.linalg.eigvals(coupling)).max() >= 1:
        return None
    return np.maximum(np.linalg.solve(np.eye(len(own)) - coupling, needed), 0)


def solve_power_control(
    gains: ArrayLike,
    max_power: ArrayLike = 1.0,
    *,
    circuit_power: float = 1.0,
    power_cost: float = 1.0,
    min_sinr: ArrayLike = 0.0,
    restarts: int = 0,
    seed: int = 0,
) -> PowerControl:
    """Maximise Σ log2(1 + γ_k) / (power_cost Σ p_k + circuit_power) over 0 ≤ p ≤ max_power.

    Each start climbs by Dinkelbach's method with SCA, under the minimum SINRs

        γ_k = G_kk p_k / (1 + Σ_{i≠k} G_ki p_i) ≥ min_sinr

    Args:
        gains: G [K, K]: the gain from user i to output k, over unit noise.
        max_power: One limit, or [K], in any unit of power.
        circuit_power: What is spent without sending, in that unit.
        power_cost: What is spent for each unit sent: the amplifiers' inefficiency.
        min_sinr: One least SINR, or [K].
        restarts: Starts after the first, which is full power: each user alone, strongest first,
            and then random powers.
        seed: Of the random powers.

    Returns:
        The best result; full power, flagged as infeasible, if no powers meet the minimum SINRs.
    """
    matrix = np.asarray(gains, dtype=float)
    if (
        matrix.ndim != 2
        or matrix.shape[0] != matrix.shape[1]
        or not np.all(np.isfinite(matrix) & (matrix >= 0))
    ):
        raise InputError("gains must be a square matrix of finite numbers, 0 or more")
    users = whole_number("the number of users", len(matrix), 1, MAX_SIZE)
    limit, min_sinrs = _per_user("max_power", max_power, users), _per_user("min_sinr", min_sinr, users)
    if not (0 < circuit_power < np.inf and 0 <= power_cost < np.inf):
        raise InputError("circuit_power must be positive and power_cost must not be negative")

    def judge(power: Array) -> PowerControl:
        sinr = sinrs(matrix, power)
        efficiency = np.log2(1 + sinr).sum() / (power_cost * power.sum() + circuit_power)
        feasible = bool(np.all(sinr >= min_sinrs * (1 - RATE_TOLERANCE)))
        return PowerControl(power=power, efficiency=float(efficiency), feasible=feasible)

    least = least_powers(matrix, min_sinrs)
    if least is None or np.any(least > limit):
        return judge(limit)

    def climb(power: Array) -> PowerControl:
        if min_sinrs.any():
            for _ in range(50):  # lift the users below their minimum, and keep the others' lead
                power = np.minimum(np.maximum(power, least), limit)
                power *= np.maximum(1.001 * min_sinrs / np.maximum(sinrs(matrix, power), 1e-100), 1)
        power = np.minimum(power, limit)
        while not (best := judge(power)).feasible:
            power = (power + least) / 2 if np.abs(power - least).max() > 1e-12 * least.max() else least
        with suppress(SolverFailure):  # the last good powers stand
            for _ in range(MAX_ITERATIONS):
                price = best.efficiency * np.log(2) * power_cost
                before = best.efficiency
                trial = judge(step_powers(matrix, best.power, limit, min_sinrs, price))
                best = trial if trial.feasible and trial.efficiency > before else best
                if best.efficiency <= before * (1 + TOLERANCE):
                    break
        return best

    alone = np.eye(users)[np.argsort(-np.diag(matrix) * limit)]
    count = whole_number("restarts", restarts, 0, 100_000)
    shares = np.vstack(
        [np.ones(users), alone, np.random.default_rng(check_seed(seed)).random((count, users)) ** 3]
    )
    return max((climb(share * limit) for share in shares[: 1 + count]), key=lambda result: result.efficiency)
