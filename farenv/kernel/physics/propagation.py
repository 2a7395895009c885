"""From the design vector x to the matrices G and H of y = H (G s + n_u) + n_r, and derivatives back again.

Everything at the BS is in units of its noise amplitude, so n_r has unit variance. Without a relay, H = I.
"""

import math

from farenv.kernel.lanes.algebra import product
from farenv.kernel.lanes.compiling import inner, traced
from farenv.kernel.lanes.functions import (
    add_product,
    adjoint,
    conj,
    cross,
    dot,
    exp,
    log,
    maximum,
    pair,
    phasor,
    points,
    power,
    sqrt,
    tiny,
    where,
    zero,
)
from farenv.kernel.lanes.values import Complex, Points, Real, Reals
from farenv.kernel.physics.link import HopWork, Link, Paths, Work


@inner
def _arrive(paths: Paths, hop: HopWork, group: int, first: int, receivers: Points) -> None:
    for path in range(paths.gains.columns):
        for m in range(len(receivers)):
            hop.seen[first + path, m] = phasor(dot(paths.arrivals[group, path], receivers[m]))


@inner
def _hop(paths: Paths, hop: HopWork, senders: Points, receivers: Points) -> None:
    """matrix[m,k] = amplitude_k (frozen[m,k] + Σ_l gain_l ρ(r_m; arrival_l) conj(ρ(s_k; departure_l)))."""
    count = paths.gains.columns
    for k in range(len(senders)):
        group = k if k < len(paths.gains) else 0  # users have paths of their own; an array shares them
        first = group * count if len(hop.seen) > count else 0
        if group == k:
            _arrive(paths, hop, group, first, receivers)
        for path in range(count):
            turn = conj(phasor(dot(paths.departures[group, path], senders[k])))
            hop.sent[k, path] = paths.gains[group, path] * hop.amplitudes[k] * turn
        for m in range(len(receivers)):
            total = paths.frozen[m, k] * hop.amplitudes[k]
            for path in range(count):
                total = add_product(total, hop.sent[k, path], hop.seen[first + path, m])
            hop.matrix[m, k] = total


@inner
def _hop_gradient(
    paths: Paths, hop: HopWork, receivers: Points, by_senders: Points, by_receivers: Points
) -> None:
    """Add the derivatives by the antennas' positions that `hop.by_matrix` implies."""
    count = paths.gains.columns
    for k in range(len(by_senders)):
        group = k if k < len(paths.gains) else 0
        first = group * count if len(hop.seen) > count else 0
        if len(hop.seen) < len(paths.gains) * count:
            _arrive(paths, hop, group, first, receivers)
        for path in range(count):
            sent, arrival = hop.sent[k, path] * (4 * math.pi), paths.arrivals[group, path]
            total = zero(paths)
            for m in range(len(receivers)):
                by_turns = cross(sent * hop.seen[first + path, m], hop.by_matrix[m, k])
                by_receivers[m] += arrival * by_turns
                total += by_turns
            by_senders[k] -= paths.departures[group, path] * total


@inner
def _by_log_gain(hop: HopWork, k: int) -> Real:
    """dJ/d ln(amplitude_k²)."""
    total = zero(hop)
    for m in range(hop.matrix.rows):
        total += dot(hop.by_matrix[m, k], hop.matrix[m, k])
    return total


@traced
def _user_distance_m2(origin_m: Complex, user_x_m: Real, depth_m: Real) -> Real:
    return power(pair(origin_m.real - user_x_m, origin_m.imag)) + depth_m * depth_m


@traced
def _bs_distance_m2(x: Reals, depth_m: float) -> Real:
    return power(pair(x[2], x[3])) + Real.spread(x, depth_m) * depth_m


@inner
def _propagate_users(link: Link, work: Work, x: Reals) -> None:
    """Fill in G, each user's power, the total power and the objective's cost."""
    excess = zero(link)
    if link.shares_power:
        asked = tiny(link)
        for k in range(link.users):
            asked += exp(x[link.power_at + k])
        work.log_power_sum = log(asked)
        excess = maximum(work.log_power_sum, 0.0)
    origin_m = pair(x[0], x[1]) * float(link.has_relay)
    work.total_power_w, work.cost_w = zero(link) + link.circuit_power_w, tiny(link) + link.fixed_cost_w
    for k in range(link.users):
        root = exp(0.5 * (x[link.power_at + k] - excess))
        work.power_w[k] = link.max_power_w[k] * root * root
        work.total_power_w += work.power_w[k]
        work.cost_w += work.power_w[k] * link.power_price
        distance_m2 = _user_distance_m2(origin_m, link.user_x_m[k], link.user_depth_m[k])
        loss = exp(-0.25 * link.exponent * log(distance_m2))
        work.full_power_amplitude[k] = sqrt(link.user_strength_w[k]) * loss
        work.user.amplitudes[k] = work.full_power_amplitude[k] * root
    _hop(
        link.user_paths, work.user, points(x, link.user_at, link.users), points(x, link.in_at, link.relay_in)
    )


@inner
def _propagate_relay(link: Link, work: Work, x: Reals) -> None:
    """Fill in Θ and H, and add what an amplifying relay spends."""
    u, b = points(x, link.in_at, link.relay_in), points(x, link.out_at, link.relay_out)
    loss = exp(-0.5 * link.exponent * log(_bs_distance_m2(x, link.wall_distance_m)))
    work.bs_gain_per_w = link.bs_strength_per_w * loss
    if link.max_relay_power_w > 0:
        work.relay_input_w = tiny(x) + link.diagonal * link.relay_noise_w
        for q in range(link.diagonal):
            for k in range(link.users):
                work.relay_input_w += power(work.user.matrix[q, k])
        work.relay_power_w = link.max_relay_power_w * exp(x[link.phase_at + link.diagonal])
        work.bs_gain_per_w *= work.relay_power_w / work.relay_input_w
        work.total_power_w += work.relay_power_w
        work.cost_w += work.relay_power_w * link.power_price
    amplitude = sqrt(work.bs_gain_per_w)
    for p in range(link.relay_out):
        work.bs.amplitudes[p] = amplitude
    _hop(link.bs_paths, work.bs, b, points(x, link.bs_at, link.bs))

    for p in range(link.diagonal):
        work.wall[p, p] = phasor(x[link.phase_at + p] * (0.5 / math.pi))
    apart_m = pair(x[2] - x[0], x[3] - x[1])
    for p in range(0 if link.diagonal else link.relay_out):
        for q in range(link.relay_in):
            offset_m = apart_m + b[p] - u[q]
            path_m = sqrt(power(offset_m) + link.wall_width_m * link.wall_width_m)
            work.wall[p, q] = conj(phasor(link.wall_turns_per_m * path_m))
            work.slant[p, q] = offset_m * (2 * math.pi * link.wall_turns_per_m / path_m)
    product(work.through, work.bs.matrix, work.wall)


@inner
def propagate(link: Link, work: Work, x: Reals) -> None:
    """Fill in G and H, each user's power, the total power and the objective's cost."""
    _propagate_users(link, work, x)
    if link.has_relay:
        _propagate_relay(link, work, x)


@inner
def _backpropagate_bs_hop(link: Link, work: Work, x: Reals, by_power_w: Real, gradient: Reals) -> None:
    product(work.bs.by_matrix, work.by_through, adjoint(work.wall))
    product(work.by_wall, adjoint(work.bs.matrix), work.by_through)
    by_outer, by_bs = points(gradient, link.out_at, link.relay_out), points(gradient, link.bs_at, link.bs)
    _hop_gradient(link.bs_paths, work.bs, points(x, link.bs_at, link.bs), by_outer, by_bs)
    by_bs_gain = zero(link)
    for p in range(link.relay_out):
        by_bs_gain += _by_log_gain(work.bs, p)
    pull = -link.exponent * by_bs_gain / _bs_distance_m2(x, link.wall_distance_m)
    points(gradient, 0, 2)[1] = pair(x[2], x[3]) * pull
    if link.max_relay_power_w > 0:
        gradient[link.phase_at + link.diagonal] = by_power_w * work.relay_power_w + by_bs_gain
        for q in range(link.diagonal):
            for k in range(link.users):
                work.user.by_matrix[q, k] -= work.user.matrix[q, k] * (by_bs_gain / work.relay_input_w)


@inner
def _backpropagate_wall(link: Link, work: Work, x: Reals, gradient: Reals) -> None:
    """Add the derivatives by all that the wall sees, and by o_u through the users' path loss."""
    by_inner = points(gradient, link.in_at, link.relay_in)
    by_outer, by_origins = points(gradient, link.out_at, link.relay_out), points(gradient, 0, 2)
    by_inner_origin, by_outer_origin = pair(zero(link), 0.0), by_origins[1]
    for k in range(link.users):
        distance_m2 = _user_distance_m2(pair(x[0], x[1]), link.user_x_m[k], link.user_depth_m[k])
        pull = link.exponent * gradient[link.power_at + k] / distance_m2
        by_inner_origin += pair(link.user_x_m[k] - x[0], -x[1]) * pull
    for p in range(link.diagonal):
        gradient[link.phase_at + p] = 2.0 * cross(work.wall[p, p], work.by_wall[p, p])
    for p in range(0 if link.diagonal else link.relay_out):
        for q in range(link.relay_in):
            push = work.slant[p, q] * (2.0 * cross(work.wall[p, q], work.by_wall[p, q]))
            by_inner[q] += push
            by_outer[p] -= push
            by_inner_origin += push
            by_outer_origin -= push
    by_origins[0], by_origins[1] = by_inner_origin, by_outer_origin


@inner
def backpropagate(link: Link, work: Work, x: Reals, by_power_w: Real, gradient: Reals) -> None:
    """dJ/dx from `user.by_matrix`, `by_through` and dJ/d(total power in W).

    At a shared power limit, one user's gain is the others' loss. If J would rather spend less, the
    powers get the slope that they have below the limit, which leads back there.
    """
    for i in range(len(gradient)):
        gradient[i] = 0.0
    if link.has_relay:
        _backpropagate_bs_hop(link, work, x, by_power_w, gradient)
    by_users, by_inner = (
        points(gradient, link.user_at, link.users),
        points(gradient, link.in_at, link.relay_in),
    )
    _hop_gradient(link.user_paths, work.user, points(x, link.in_at, link.relay_in), by_users, by_inner)
    for k in range(link.users):
        gradient[link.power_at + k] = _by_log_gain(work.user, k)
    if link.has_relay:
        _backpropagate_wall(link, work, x, gradient)
    work.by_log_power_sum = zero(link)
    for k in range(link.users):
        gradient[link.power_at + k] += by_power_w * work.power_w[k]
        work.by_log_power_sum += gradient[link.power_at + k]
    if link.shares_power:
        at_limit = (work.log_power_sum > -1e-6) & (work.by_log_power_sum > 0.0)
        price_per_w = where(at_limit, work.by_log_power_sum / (link.max_power_w[0] + tiny(link)), 0.0)
        for k in range(link.users):
            gradient[link.power_at + k] -= price_per_w * work.power_w[k]
