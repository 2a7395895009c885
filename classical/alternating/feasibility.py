"""The phase before Algorithms 1-4 for a start that misses a minimum rate."""

import numpy as np

from classical.alternating.iterate import Iterate
from classical.alternating.mmse_step import MmseMover

MAX_SWEEPS = 30


def balance_powers(iterate: Iterate) -> None:
    """Iterate p_k ← p_k γmin_k / γ_k, scaled up to the power limits, until the minimum rates hold.

    With MMSE combiners this tends to the powers that maximise the least γ_k / γmin_k.
    """
    powers, min_sinr = iterate.where["power_w"], iterate.min_sinrs
    x = iterate.x.copy()
    x[powers] = np.maximum(x[powers], -30)
    for _ in range(100):
        sinr = np.expm1(iterate.mmse_rates(x)[0])
        # Half steps stop at the first feasible powers, which keeps strong users strong.
        x[powers] += 0.5 * np.log((min_sinr + 1e-12) / (sinr + 1e-100))
        x[powers] = np.maximum(x[powers] - x[powers].max(), -60)
        iterate.offer(x)
        if iterate.feasible:
            return


def reach_minimum_rates(mover: MmseMover) -> None:
    """Raise the worst rate by powers and positions until all minimum rates hold or progress stops."""
    iterate = mover.iterate
    for _ in range(MAX_SWEEPS):
        before = iterate.shortfall(iterate.rates)
        if not iterate.feasible and iterate.may_move("power_w"):
            balance_powers(iterate)
        if iterate.feasible:
            return
        mover.sweep_once()
        if 1 - iterate.shortfall(iterate.rates) <= (1 - before) * (1 + 1e-4):
            return
