"""The power control of `FluidRelay-v1`, which holds the rate floors, and the gradient along it.

With x = ln(p / Pmax) and the levels w that the agent asks for, it finds x, s ≥ 0 and t ≥ 0 with

    x_k = max(w_k - s, the level at which ln γ_k = ln γmin_k - t),        x_k ≤ 0.

The back-off s is the least that lets every boosted user reach its floor within its power limit. The
shortfall t is above 0 only if no powers at all meet the floors, and is then shared equally.

Newton's method solves this. With the MMSE error matrix E, the Jacobian J_kj = d ln γ_k / dx_j is 1 for
j = k and -|E_kj|² / (γ_k E_kk²) otherwise. It is diagonally dominant, so each linearised problem is
solved by exchanging x_k and ln γ_k in J for one violated floor after another, and none is ever released.
"""

from farenv.kernel.lanes.compiling import inner, traced
from farenv.kernel.lanes.functions import (
    clip,
    lanes_of,
    log,
    maximum,
    no_lanes,
    part,
    power,
    tiny,
    where,
    zero,
)
from farenv.kernel.lanes.values import Mask, Real, Reals, Table
from farenv.kernel.physics.link import Link, Work
from farenv.kernel.physics.propagation import propagate
from farenv.kernel.physics.receivers import mmse_sinrs
from farenv.kernel.stepping.episode import Control

ITERATIONS = 30
TOLERANCE = 3e-7  # in x; a SINR is then within twice that of its floor, which counts as met
LARGEST_BACK_OFF = 40.0
_LOWEST = -200.0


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
def _solve_boosted(control: Control, asked: Reals, x: Reals) -> None:
    """Set s, t and the outputs for the users boosted so far: their change of x, and the others' of ln γ."""
    users, table = len(x), control.table
    for i in range(users):
        control.outputs[i] = control.by_back_off[i] = control.by_shortfall[i] = 0.0
        for j in range(users):
            boosted = control.boosted[j]
            control.outputs[i] += table[i, j] * where(boosted > 0.0, control.deficits[j], asked[j] - x[j])
            control.by_back_off[i] += table[i, j] * (1.0 - boosted)
            control.by_shortfall[i] += table[i, j] * boosted
    control.limiting = zero(x) - 1.0
    for stage in range(2):  # first back off, and then, if that is not enough, fall short
        slopes = control.by_shortfall if stage else control.by_back_off
        amount = zero(x)
        for i in range(users):
            needed = control.boosted[i] * (x[i] + control.outputs[i]) / maximum(slopes[i], 1e-30)
            more = needed > amount
            if stage:
                more &= control.back_off >= LARGEST_BACK_OFF
            amount, control.limiting = where(more, needed, amount), where(more, float(i), control.limiting)
        if stage:
            control.shortfall = amount
        else:
            amount = control.back_off = clip(amount, 0.0, LARGEST_BACK_OFF)
        for i in range(users):
            control.outputs[i] -= amount * slopes[i]


@inner
def _newton_step(link: Link, work: Work, control: Control, asked: Reals, x: Reals) -> None:
    """Solve the problem linearised at x, whose SINRs `work` holds."""
    for k in range(link.users):
        sinr = work.sinr[k] + tiny(x)
        scale = -1.0 / (sinr * power(work.errors[k, k]))
        for j in range(link.users):
            control.table[k, j] = power(work.errors[k, j]) * scale
        control.table[k, k], control.boosted[k] = 1.0, 0.0
        control.deficits[k] = where(link.min_sinr[k] > 0.0, log(link.min_sinr[k] / sinr + tiny(x)), -1e9)
    grown = True
    while grown:
        _solve_boosted(control, asked, x)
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
    """Set the levels in `design`, which `work` has evaluated, and evaluate it anew.

    `asked` holds the levels w [K]. Returns whether any lane needed control; only then does `control`
    describe the solution, as `follow_floors` needs.
    """
    x, active = part(design, link.power_at, link.users), no_lanes(link)
    for k in range(link.users):
        active |= (work.sinr[k] < link.min_sinr[k]) | (abs(x[k] - asked[k]) > 0.0)
    if not lanes_of(active):
        return False
    for iteration in range(ITERATIONS + 1):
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
            level = where(granted, asked[k], clip(x[k] + _damped(control.outputs[k]), _LOWEST, 0.0))
            x[k] = where(unsettled, level, x[k])
        propagate(link, work, design)
        mmse_sinrs(link, work)
    return True


@inner
def follow_floors(link: Link, work: Work, control: Control, by_power_w: Real) -> None:
    """Add each floor's multiplier to `work.by_sinr`, so that the gradient is taken with the floors held.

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
            limiting_row[j] += where(abs(control.limiting - k) < 0.5, table[k, j], 0.0)
        # The limiting user stays at its limit, so s or t follows, and moves the inputs that it belongs to.
        follows = where(short, control.boosted[j], 1.0 - control.boosted[j])
        own = where(short, work.by_sinr[j] * work.sinr[j], by_power_w * work.power_w[j])
        surplus += follows * (total[j] + own)
        leverage += follows * limiting_row[j]
    for j in range(users):
        price = total[j] - surplus / leverage * limiting_row[j]
        total[j] = work.by_sinr[j] * work.sinr[j] + price
        work.by_sinr[j] = where(
            control.boosted[j] > 0.0, -price / (work.sinr[j] + tiny(link)), work.by_sinr[j]
        )
