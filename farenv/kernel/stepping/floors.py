"""Features for power control when users outnumber the S spatial streams. They follow from the rates.

With f_k = γ_k / (1 + γ_k), any receiver has Σ f_k < S. The best designs give L streams to one user
each, and hold the other users at their floors in the remaining S - L. Raising the held users' powers
together moves their F = Σ f_k along a logistic curve, whose Newton step to the floors' F* is

    level = ln(F* / F) + ln(D / D*),     D = S - Σ_all f_k,     D* = D - (F* - F).

The features are 0 for free users, and for all when K ≤ S. For a user held at its minimum rate (its floor):

    held            1. The fastest users go free while the others' floors fit into the streams that are left
    floor_load      the share of those streams that the floors need
    floor_balance   ln(γmin / γ), less its mean over the held users
    floor_level     the Newton step above
    floor_excess    by how much, in ln p, balance plus level would pass a power limit
"""

from farenv.kernel.lanes.compiling import inner, traced
from farenv.kernel.lanes.functions import clip, exp, log, maximum, minimum, no_lanes, part, where, zero
from farenv.kernel.lanes.values import Real, Reals
from farenv.kernel.physics.link import Link, Work
from farenv.kernel.stepping.episode import Step

FLOOR_FEATURES = ("held", "floor_load", "floor_balance", "floor_level", "floor_excess")
HELD, LOAD, BALANCE, LEVEL, EXCESS = range(5)
_LARGEST_LOG = 2.0


@traced
def _log_ratio(top: Real, bottom: Real) -> Real:
    return clip(log(maximum(top, 1e-12) / maximum(bottom, 1e-9)), -_LARGEST_LOG, _LARGEST_LOG)


@traced
def _stream_share(sinr: Real) -> Real:
    return sinr / (1.0 + sinr)


@inner
def _free_users(link: Link, work: Work, step: Step, streams: int) -> tuple[Real, Real]:
    """Rank the users by rate. Returns how many of the fastest go free, and the others' F*."""
    wanted = zero(link)
    for k in range(link.users):
        wanted += _stream_share(link.min_sinr[k])
        step.ranks[k] = 0.0
        for i in range(link.users):
            step.ranks[k] += work.rates[i] >= work.rates[k] if i < k else work.rates[i] > work.rates[k]
    free = zero(link)
    full = no_lanes(link)
    for rank in range(streams):
        rest = wanted
        for k in range(link.users):
            rest -= where(abs(step.ranks[k] - rank) < 0.5, _stream_share(link.min_sinr[k]), 0.0)
        if rank > 0:  # the others' floors must fit into the streams that are left
            full |= rest > streams - rank - 1
        wanted, free = where(full, wanted, maximum(rest, 0.0)), free + ~full
    return free, wanted


@inner
def observe_floors(link: Link, work: Work, step: Step, log_powers: Reals, out: Reals) -> None:
    """Write `out` [feature, K], given ln(p / Pmax) [K]. Only held users get values other than 0."""
    users, streams = link.users, link.streams
    if users <= streams:
        return
    held, balance = part(out, HELD * users, users), part(out, BALANCE * users, users)
    free, wanted = _free_users(link, work, step, streams)
    slack = zero(link) + streams
    reached = zero(link)
    mean_gap = zero(link)
    for k in range(users):
        sinr = exp(work.rates[k]) - 1.0
        held[k], balance[k] = step.ranks[k] >= free, _log_ratio(link.min_sinr[k], sinr)
        slack -= _stream_share(sinr)
        reached += held[k] * _stream_share(sinr)
        mean_gap += held[k] * balance[k] / (users - free)
    level = _log_ratio(wanted, reached) + _log_ratio(slack, slack - wanted + reached)
    excess = zero(link)
    for k in range(users):
        balance[k] = held[k] * (balance[k] - mean_gap)
        excess = maximum(held[k] * (log_powers[k] + balance[k] + level), excess)
    for k in range(users):
        out[LOAD * users + k] = held[k] * minimum(wanted / maximum(streams - free, 1e-9), 1.0)
        out[LEVEL * users + k] = held[k] * level
        out[EXCESS * users + k] = held[k] * minimum(excess, _LARGEST_LOG)
