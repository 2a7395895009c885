"""Features for power control when users outnumber the S spatial streams. They follow from the rates.

With f_k = γ_k / (1 + γ_k), any receiver has Σ f_k < S. The best designs give L streams to one user
each, and hold the other users at their floors in the remaining S - L. Raising the held users' powers
together moves their F = Σ f_k along a logistic curve, whose Newton step to the floors' F* is

    level = ln(F* / F) + ln(D / D*),     D = S - Σ_all f_k,     D* = D - (F* - F).
"""

import math
from typing import Any

import numpy as np

from farenv.kernel.compiling import compiled
from farenv.model.arrays import Array

FLOOR_FEATURES = ("held", "floor_load", "floor_balance", "floor_level", "floor_excess")
HELD, LOAD, BALANCE, LEVEL, EXCESS = range(5)
_LARGEST_LOG = 2.0


@compiled
def _log_ratio(top: float, bottom: float) -> float:
    ratio = max(top, 1e-12) / max(bottom, 1e-9)
    return min(max(math.log(ratio), -_LARGEST_LOG), _LARGEST_LOG)


@compiled
def observe_floors(link: Any, users: Array, log_powers: Array, out: Array) -> None:
    """Write `out` [feature, K], given ln(p / Pmax) [K]. Only held users get values other than 0."""
    out[:] = 0.0
    streams = min(link.relay_in, link.relay_out, link.bs)
    if link.users <= streams:
        return
    rates, wanted, slack = np.empty(link.users), 0.0, float(streams)
    for k in range(link.users):
        rates[k] = users[k].rate
        wanted -= math.expm1(-users[k].min_rate)
        slack += math.expm1(-rates[k])
    # The fastest users go free, for as long as the others' floors fit into the streams that are left.
    order, free = np.argsort(-rates), 0
    while free < streams:
        rest = max(wanted + math.expm1(-users[order[free]].min_rate), 0.0)
        if free > 0 and rest > streams - free - 1:
            break
        wanted, free = rest, free + 1
    held, reached, mean_gap = order[free:], 0.0, 0.0
    for k in held:
        reached -= math.expm1(-rates[k])
        out[BALANCE, k] = _log_ratio(users[k].min_sinr, math.expm1(rates[k]))
        mean_gap += out[BALANCE, k] / len(held)
    level, excess = _log_ratio(wanted, reached) + _log_ratio(slack, slack - wanted + reached), 0.0
    for k in held:
        out[BALANCE, k] -= mean_gap
        excess = max(excess, log_powers[k] + out[BALANCE, k] + level)
    for k in held:
        out[HELD, k], out[LEVEL, k], out[EXCESS, k] = 1.0, level, min(excess, _LARGEST_LOG)
        out[LOAD, k] = min(wanted / max(streams - free, 1e-9), 1.0)
