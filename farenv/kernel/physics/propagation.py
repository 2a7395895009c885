"""From the design vector x to the matrices G and H of y = H (G s + n_u) + n_r, and derivatives back again.

Everything at the BS is in units of its noise amplitude, so n_r has unit variance.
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
    pair,
    phasor,
    points,
    power,
    sqrt,
    tiny,
    zero,
)
from farenv.kernel.lanes.values import Points, Real, Reals
from farenv.kernel.physics.link import HopWork, Link, Paths, Work
from farenv.model.packing import USER_AT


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
def _user_distance_m2(x: Reals, user_x_m: Real, depth_m: Real) -> Real:
    return power(pair(x[0] - user_x_m, x[1])) + depth_m * depth_m


@traced
def _bs_distance_m2(x: Reals, depth_m: float) -> Real:
    return power(pair(x[2], x[3])) + Real.spread(x, depth_m) * depth_m


@inner
def propagate(link: Link, work: Work, x: Reals) -> None:
    """Fill in G, Θ and H, each user's power, and the total power."""
    work.total_power_w = zero(link) + link.circuit_power_w
    for k in range(link.users):
        root = exp(0.5 * x[link.power_at + k])
        work.power_w[k] = link.max_power_w[k] * root * root
        work.total_power_w += work.power_w[k]
        loss = exp(-0.25 * link.exponent * log(_user_distance_m2(x, link.user_x_m[k], link.user_depth_m[k])))
        work.full_power_amplitude[k] = sqrt(link.user_strength_w[k]) * loss
        work.user.amplitudes[k] = work.full_power_amplitude[k] * root
    u, b = points(x, link.in_at, link.relay_in), points(x, link.out_at, link.relay_out)
    _hop(link.user_paths, work.user, points(x, USER_AT, link.users), u)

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
def backpropagate(link: Link, work: Work, x: Reals, by_power_w: Real, gradient: Reals) -> None:
    """dJ/dx from `user.by_matrix`, `by_through` and dJ/d(total power in W)."""
    for i in range(len(gradient)):
        gradient[i] = 0.0
    product(work.bs.by_matrix, work.by_through, adjoint(work.wall))
    product(work.by_wall, adjoint(work.bs.matrix), work.by_through)
    by_inner, by_outer = (
        points(gradient, link.in_at, link.relay_in),
        points(gradient, link.out_at, link.relay_out),
    )
    by_bs, by_users = points(gradient, link.bs_at, link.bs), points(gradient, USER_AT, link.users)

    _hop_gradient(link.bs_paths, work.bs, points(x, link.bs_at, link.bs), by_outer, by_bs)
    by_bs_gain = zero(link)
    for p in range(link.relay_out):
        by_bs_gain += _by_log_gain(work.bs, p)
    by_outer_origin = pair(x[2], x[3]) * (
        -link.exponent * by_bs_gain / _bs_distance_m2(x, link.wall_distance_m)
    )
    if link.max_relay_power_w > 0:
        gradient[link.phase_at + link.diagonal] = by_power_w * work.relay_power_w + by_bs_gain
        for q in range(link.diagonal):
            for k in range(link.users):
                work.user.by_matrix[q, k] -= work.user.matrix[q, k] * (by_bs_gain / work.relay_input_w)

    _hop_gradient(link.user_paths, work.user, points(x, link.in_at, link.relay_in), by_users, by_inner)
    by_inner_origin = pair(zero(link), 0.0)
    for k in range(link.users):
        by_level = _by_log_gain(work.user, k)
        gradient[link.power_at + k] = by_level + by_power_w * work.power_w[k]
        pull = link.exponent * by_level / _user_distance_m2(x, link.user_x_m[k], link.user_depth_m[k])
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
    by_origins = points(gradient, 0, 2)
    by_origins[0], by_origins[1] = by_inner_origin, by_outer_origin
