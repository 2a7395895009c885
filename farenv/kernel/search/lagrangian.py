"""The augmented Lagrangian that a local climb ascends.

    L = w ln(Σ_k r_k / total power) - Σ_c (max(λ_c - ρ g_c, 0)² - λ_c²) / (2ρ)

The limits g_c ≥ 0 are ln(γ_k / γmin_k) for each user, then gap / spacing - 1 for each pair of antennas in
an array, both less a margin. In the logarithm, tolerances mean the same at any scale of EE; the weight w
makes a change of L about a change of the sum rate in nat/s/Hz at ordinary SNR.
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
from farenv.kernel.physics.propagation import propagate
from farenv.kernel.physics.receivers import mmse_gradient, mmse_sinrs
from farenv.kernel.physics.spacing import SLACK_M, array_span

NATS_PER_STREAM = 7.0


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
    spacing_m, index, crowded = link.min_spacing_m, link.users - 1, no_lanes(link)
    aim_m, least_m = spacing_m * (1 + trial.margin), max(spacing_m - SLACK_M, 0.0)
    for array in range(3 if spacing_m > 0 else 0):
        at, count = array_span(link, array)
        places, pushes, movable = (
            points(trial.x, at, count),
            points(trial.gradient, at, count),
            trial.low[at] < trial.high[at],
        )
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
def judge(link: Link, work: Work, trial: Trial) -> Mask:
    """Fill in the trial's results. Returns the lanes in which an array that may move breaks its spacing."""
    propagate(link, work, trial.x)
    mmse_sinrs(link, work)
    sum_rate = tiny(link)
    for k in range(link.users):
        sum_rate += log1p(work.sinr[k])
    weight = NATS_PER_STREAM * min(link.users, link.relay_in, link.relay_out, link.bs)
    trial.objective = trial.lagrangian = trial.priced = weight * log(sum_rate / work.total_power_w)
    trial.violation = trial.shortfall = zero(link)
    for k in range(link.users):
        # In ln γ a floor pulls on a nearly silent user as hard as on a loud one.
        sinr = work.sinr[k] + tiny(link)
        room = where(link.min_sinr[k] > 0.0, log(sinr / link.min_sinr[k]), 1e6)
        trial.shortfall += maximum(-room, 0.0)
        force = _charge(trial, k, room - trial.margin, trial.rate_stiffness)
        work.by_sinr[k] = weight / (sum_rate * (1.0 + sinr)) + force / sinr
    mmse_gradient(link, work, trial.x, -weight / work.total_power_w, trial.gradient)
    return _charge_spacing(link, trial)
