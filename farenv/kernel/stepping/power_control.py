"""The power control of `FluidRelay-v1`, which meets the minimum rates, and the gradient along it.

With x = ln(p / Pmax) and the log powers w that the agent asks for, it finds x, s ≥ 0 and t ≥ 0 with

    x_k = max(w_k - s, the log power at which ln γ_k = ln γmin_k - t),        x_k ≤ 0.

The back-off s is the least that lets every boosted user reach its minimum rate within the power limit,
which on a downlink is Σ exp(x_k) ≤ 1. The shortfall t is above 0 only if no powers at all meet the minimum
rates, and is then shared equally.

Under the objective `min-rate`, every user is boosted to one target that is out of reach. Sharing the
shortfall then gives all the same SINR, the highest there is; only a higher minimum rate is met instead.

Newton's method solves this. With the MMSE error matrix E, the Jacobian J_kj = d ln γ_k / dx_j is 1 for
j = k and -|E_kj|² / (γ_k E_kk²) otherwise. It is diagonally dominant, so each linearised problem is
solved by exchanging x_k and ln γ_k in J for one missed target after another, and none is ever released.
"""

from farenv.kernel.lanes.compiling import inner, traced
from farenv.kernel.lanes.functions import (
    clip,
    exp,
    lanes_of,
    log,
    maximum,
    minimum,
    no_lanes,
    part,
    power,
    tiny,
    where,
    zero,
)
from farenv.kernel.lanes.values import Mask, Real, Reals, Table
from farenv.kernel.physics.link import Link, Work
from farenv.kernel.physics.objective import MINIMUM
from farenv.kernel.physics.propagation import propagate
from farenv.kernel.physics.receivers import mmse_sinrs
from farenv.kernel.stepping.episode import Control

ITERATIONS = 30
TOLERANCE = 3e-7  # in x; a SINR is then within twice that of its target, which counts as met
LARGEST_BACK_OFF = 40.0
_LOWEST = -200.0
_OUT_OF_REACH = 3.0  # in ln γ, above the lowest SINR


@traced
def _damped(change: Real) -> Real:
    """Beyond 1 a Newton step grows as its logarithm: in x, an interference-limited SINR levels off."""
    size = 1.0 + log(maximum(abs(change), 1.0))
    return clip(change, -size, size)


@inner
def _exchange(table: Table, pivot: int, lanes: Mask) -> None:
    """In these lanes, swap input and output number `pivot` of the linear map `table`."""
    inverse = 1.0 / maximum(table[pivot, pivot], 1e-9)
    for j in range(table.rows):
        table[pivot, j] = where(lanes, inverse if j == pivot else -table[pivot, j] * inverse, table[pivot, j])
    for i in range(table.rows):
        if i != pivot:
            factor = table[i, pivot]
            table[i, pivot] = where(lanes, 0.0, factor)
            for j in range(table.rows):
                table[i, j] = where(lanes, table[i, j] + factor * table[pivot, j], table[i, j])


@inner
def _least_relief(link: Link, control: Control, asked: Reals, x: Reals, backs_off: bool) -> Real:
    """The least s, or else t, that keeps the linearised power limits. It marks the one that binds."""
    slopes = control.by_back_off if backs_off else control.by_shortfall
    allowed = control.back_off >= (0.0 if backs_off else LARGEST_BACK_OFF)
    amount, excess, leverage = zero(x), zero(x) - 1.0, zero(x) + 1e-30
    for i in range(len(x)):
        boosted = control.boosted[i] > 0.0
        if link.shares_power:
            share = control.limit[i] = exp(x[i])
            excess += share * (1.0 + where(boosted, control.outputs[i], asked[i] - control.back_off - x[i]))
            leverage += share * where(boosted, slopes[i], 1.0 if backs_off else 0.0)
            amount = where(allowed, maximum(excess / leverage, 0.0), 0.0)
        else:
            needed = control.boosted[i] * (x[i] + control.outputs[i]) / maximum(slopes[i], 1e-30)
            more = allowed & (needed > amount)
            amount = where(more, needed, amount)
            for j in range(len(x) if lanes_of(more) else 0):
                control.limit[j] = where(more, 1.0 if i == j else 0.0, control.limit[j])
    return amount


@inner
def _solve_boosted(link: Link, control: Control, asked: Reals, x: Reals) -> None:
    """Set s, t and the outputs for the users boosted so far: their change of x, and the others' of ln γ."""
    users, table = len(x), control.table
    control.back_off = zero(x)
    for i in range(users):
        control.outputs[i] = control.by_back_off[i] = control.by_shortfall[i] = control.limit[i] = 0.0
        for j in range(users):
            boosted = control.boosted[j]
            control.outputs[i] += table[i, j] * where(boosted > 0.0, control.deficits[j], asked[j] - x[j])
            control.by_back_off[i] += table[i, j] * (1.0 - boosted)
            control.by_shortfall[i] += table[i, j] * (boosted * control.yields[j])
    for stage in range(2):  # first back off, and then, if that is not enough, fall short
        amount = _least_relief(link, control, asked, x, stage == 0)
        if stage:
            control.shortfall = amount
        else:
            amount = control.back_off = minimum(amount, LARGEST_BACK_OFF)
        for i in range(users):
            control.outputs[i] -= amount * (control.by_shortfall[i] if stage else control.by_back_off[i])


@inner
def _aim_at_equal_sinrs(link: Link, work: Work, control: Control) -> None:
    """Boost every user. Those whose minimum rate is above the lowest SINR aim at it, unless that is all."""
    lowest, least_minimum = work.sinr[0], link.min_sinr[0]
    for k in range(link.users):
        lowest, least_minimum = minimum(work.sinr[k], lowest), minimum(link.min_sinr[k], least_minimum)
    common = maximum(lowest, least_minimum) + tiny(link)
    for k in range(link.users):
        yields = link.min_sinr[k] <= common
        beyond_reach = log(common / (work.sinr[k] + tiny(link))) + _OUT_OF_REACH
        control.deficits[k] = where(yields, beyond_reach, control.deficits[k])
        control.yields[k], control.boosted[k] = yields, 1.0
        _exchange(control.table, k, ~no_lanes(link))


@inner
def _newton_step(link: Link, work: Work, control: Control, asked: Reals, x: Reals) -> None:
    """Solve the problem linearised at x, whose SINRs `work` holds."""
    for k in range(link.users):
        sinr = work.sinr[k] + tiny(x)
        scale = -1.0 / (sinr * power(work.errors[k, k]))
        for j in range(link.users):
            control.table[k, j] = power(work.errors[k, j]) * scale
        control.table[k, k], control.boosted[k], control.yields[k] = 1.0, 0.0, 1.0
        control.deficits[k] = where(link.min_sinr[k] > 0.0, log(link.min_sinr[k] / sinr + tiny(x)), -1e9)
    if link.utility == MINIMUM:
        _aim_at_equal_sinrs(link, work, control)
    grown = True
    while grown:
        _solve_boosted(link, control, asked, x)
        grown = False
        for k in range(link.users):
            violated = (control.boosted[k] < 1.0) & (
                control.outputs[k] + control.shortfall < control.deficits[k]
            )
            if lanes_of(violated):
                grown, control.boosted[k] = True, where(violated, 1.0, control.boosted[k])
                _exchange(control.table, k, violated)


@inner
def hold_floors(link: Link, work: Work, control: Control, asked: Reals, design: Reals) -> bool:
    """Set the log powers in `design`, which `work` has evaluated, and evaluate it anew.

    `asked` holds the log powers w [K]. Returns whether any lane needed control; only then does `control`
    describe the solution, as `follow_floors` needs.
    """
    x, active = part(design, link.power_at, link.users), no_lanes(link)
    for k in range(link.users):
        active |= (work.sinr[k] < link.min_sinr[k]) | (abs(x[k] - asked[k]) > 0.0)
    if not (lanes_of(active) or link.shares_power or link.utility == MINIMUM):
        return False
    for iteration in range(ITERATIONS + 1):
        for k in range(link.users if link.shares_power else 0):  # as `propagate` has scaled them
            x[k] -= where(work.log_power_sum > 1e-12, work.log_power_sum, 0.0)
        _newton_step(link, work, control, asked, x)
        unsettled = no_lanes(link)
        for k in range(link.users):
            change = where(control.boosted[k] > 0.0, control.outputs[k], asked[k] - control.back_off - x[k])
            unsettled |= abs(change) > TOLERANCE
            control.outputs[k] = change
        # A lane that has settled stays exactly as it is, so that no result depends on the other lanes.
        if iteration == ITERATIONS or not lanes_of(unsettled):
            break
        for k in range(link.users):
            granted = (control.boosted[k] < 1.0) & (control.back_off <= 0.0)
            stepped = where(granted, asked[k], clip(x[k] + _damped(control.outputs[k]), _LOWEST, 0.0))
            x[k] = where(unsettled, stepped, x[k])
        propagate(link, work, design)
        mmse_sinrs(link, work)
    return True


@inner
def follow_floors(link: Link, work: Work, control: Control, by_power_w: Real) -> None:
    """Add each target's multiplier to `work.by_sinr`, so that the gradient is taken with the targets met.

    `control.outputs` then holds, for a boosted user, what the objective gains as its ln γ rises.
    """
    users, table, short = link.users, control.table, control.shortfall > 0.0
    total, limiting_row = control.outputs, control.by_back_off
    surplus, leverage = zero(link), zero(link) + 1e-30
    for j in range(users):
        total[j] = limiting_row[j] = 0.0
        for k in range(users):
            worth = where(
                control.boosted[k] > 0.0, by_power_w * work.power_w[k], work.by_sinr[k] * work.sinr[k]
            )
            total[j] += table[k, j] * worth
            limiting_row[j] += control.limit[k] * where(
                control.boosted[k] > 0.0, table[k, j], 1.0 if j == k else 0.0
            )
        # A limit that binds stays bound, so s or t follows, and moves the inputs that it belongs to.
        follows = where(short, control.boosted[j] * control.yields[j], 1.0 - control.boosted[j])
        own = where(short, work.by_sinr[j] * work.sinr[j], by_power_w * work.power_w[j])
        surplus += follows * (total[j] + own)
        leverage += follows * limiting_row[j]
    surplus = where(short | (control.back_off > 0.0), surplus, 0.0)
    for j in range(users):
        price = total[j] - surplus / leverage * limiting_row[j]
        total[j] = work.by_sinr[j] * work.sinr[j] + price
        work.by_sinr[j] = where(
            control.boosted[j] > 0.0, -price / (work.sinr[j] + tiny(link)), work.by_sinr[j]
        )
