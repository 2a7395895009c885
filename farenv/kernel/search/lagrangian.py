"""The augmented Lagrangian that a local climb ascends.

    L = w ln(utility / cost) - Σ_c (max(λ_c - ρ g_c, 0)² - λ_c²) / (2ρ)

The limits g_c ≥ 0 are ln(γ_k / γmin_k) for each user, and gap / spacing - 1 for each pair of antennas in
an array, both less a margin. In the logarithm, tolerances mean the same at any scale of the objective; the
weight w makes a change of L about a change of the sum rate in nat/s/Hz at ordinary SNR.

A minimum of rates has kinks. Its logarithm is therefore replaced by a bound t, with the further limits
ln r_k - t ≥ 0, and L is maximised over t in each evaluation. The multipliers λ are in that order: minimum
rates, any bounds, spacings.
"""

from farenv.kernel.lanes.compiling import inner, record, traced
from farenv.kernel.lanes.functions import (
    lanes_of,
    log,
    log1p,
    maximum,
    minimum,
    no_lanes,
    points,
    power,
    sqrt,
    tiny,
    where,
    zero,
)
from farenv.kernel.lanes.records import Record
from farenv.kernel.lanes.values import Mask, Real, Reals
from farenv.kernel.physics.link import Link, Work
from farenv.kernel.physics.objective import MINIMUM, rate_utility
from farenv.kernel.physics.propagation import propagate
from farenv.kernel.physics.receivers import mmse_gradient, mmse_sinrs
from farenv.kernel.physics.spacing import SLACK_M, array_span

NATS_PER_STREAM = 7.0
_BOUND_STIFFER = 8.0  # than a minimum rate, whose limit is in ln γ, and so moves more


@record
class Trial(Record):
    """A design vector with its multipliers, and what `judge` finds there."""

    margin: float
    x: Reals
    low: Reals  # a variable with low == high is held
    high: Reals
    multipliers: Reals  # λ
    rate_stiffness: Real  # ρ
    spacing_stiffness: Real
    gradient: Reals  # dL/dx
    forces: Reals  # max(λ - ρ g, 0): the next multipliers
    objective: Real  # the first term of L
    lagrangian: Real
    priced: Real  # the objective less what removing the violations would cost, to first order
    violation: Real  # the largest -g
    shortfall: Real  # Σ_k max(ln(γmin_k / γ_k), 0)


@traced
def _charge(trial: Trial, index: int, room: Real, stiffness: Real) -> Real:
    """Enter one limit g = `room` in the trial's sums, and return its force."""
    multiplier = trial.multipliers[index]
    force = trial.forces[index] = maximum(multiplier - stiffness * room, 0.0)
    trial.lagrangian -= 0.5 * (force * force - multiplier * multiplier) / stiffness
    trial.violation = maximum(-room, trial.violation)
    trial.priced += force * minimum(room, 0.0)
    return force


@inner
def _charge_spacing(link: Link, trial: Trial) -> Mask:
    spacing_m, crowded = link.min_spacing_m, no_lanes(link)
    if spacing_m <= 0:
        return crowded
    index = link.users * (2 if link.utility == MINIMUM else 1) - 1
    aim_m, least_m = spacing_m * (1 + trial.margin), max(spacing_m - SLACK_M, 0.0)
    for array in range(link.arrays):
        at, count = array_span(link, array)
        places, pushes = points(trial.x, at, count), points(trial.gradient, at, count)
        movable = (trial.low[at] < trial.high[at]) | (trial.low[at + 1] < trial.high[at + 1])
        for i in range(count):
            for j in range(i):
                index += 1
                apart_m = places[i] - places[j]
                active = movable & ((trial.multipliers[index] > 0.0) | (power(apart_m) < aim_m * aim_m))
                if not lanes_of(active):
                    trial.forces[index] = 0.0
                    continue
                gap_m = sqrt(power(apart_m)) + tiny(link)
                crowded |= active & (gap_m < least_m)
                room = where(active, (gap_m - aim_m) * (1 / spacing_m), 1e6)
                push = apart_m * (_charge(trial, index, room, trial.spacing_stiffness) / (gap_m * spacing_m))
                pushes[i] += push
                pushes[j] -= push
    return crowded


@inner
def _charge_bound(link: Link, work: Work, trial: Trial, weight: float, log_lowest: Real) -> None:
    """Put the best bound t in the place of ln min_k r_k, and set `work.by_sinr` for it.

    At that t the forces of its limits add up to the weight w. Newton's method finds it in K steps.
    """
    stiffness, bound = trial.rate_stiffness * _BOUND_STIFFER, log_lowest + 1e3
    for k in range(link.users):
        work.by_sinr[k] = log(work.rates[k] + tiny(link)) - trial.multipliers[link.users + k] / stiffness
    for _ in range(link.users):
        total, count = weight / stiffness, tiny(link)
        for k in range(link.users):
            pulls = work.by_sinr[k] <= bound
            total += where(pulls, work.by_sinr[k], 0.0)
            count += pulls
        bound = total / count
    trial.lagrangian += weight * (bound - log_lowest)
    trial.priced += weight * (bound - log_lowest)
    for k in range(link.users):
        rate = work.rates[k] + tiny(link)
        force = _charge(trial, link.users + k, log(rate) - bound, stiffness)
        work.by_sinr[k] = force / (rate * (1.0 + work.sinr[k]))


@inner
def judge(link: Link, work: Work, trial: Trial) -> Mask:
    """Fill in the trial's results. Returns the lanes in which an array that may move breaks its spacing."""
    propagate(link, work, trial.x)
    mmse_sinrs(link, work)
    for k in range(link.users):
        work.rates[k] = log1p(work.sinr[k])
    utility, weight = rate_utility(link, work), NATS_PER_STREAM * link.streams
    trial.objective = trial.lagrangian = trial.priced = weight * log(utility / work.cost_w)
    trial.violation = trial.shortfall = zero(link)
    for k in range(link.users):
        work.by_sinr[k] = weight * work.by_rate[k] / (utility * (1.0 + work.sinr[k]))
    if link.utility == MINIMUM:
        _charge_bound(link, work, trial, weight, log(utility))
    for k in range(link.users):
        # In ln γ a minimum rate pulls on a nearly silent user as hard as on a strong one.
        sinr = work.sinr[k] + tiny(link)
        room = where(link.min_sinr[k] > 0.0, log(sinr / link.min_sinr[k]), 1e6)
        trial.shortfall += maximum(-room, 0.0)
        work.by_sinr[k] += _charge(trial, k, room - trial.margin, trial.rate_stiffness) / sinr
    mmse_gradient(link, work, trial.x, -weight * link.power_price / work.cost_w, trial.gradient)
    if link.shares_power:  # beyond the limit L is flat, so a climb that would spend less steps back to it
        excess = where(work.by_log_power_sum < 0.0, maximum(work.log_power_sum, 0.0), 0.0)
        for k in range(link.users):
            trial.x[link.power_at + k] -= excess
    return _charge_spacing(link, trial)
