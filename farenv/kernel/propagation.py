"""From the design vector x to the received matrix A = H0 Θ G, and derivatives back again.

G holds √(p_k β_k) h_k. Path gain β0 and a relay's gain are folded into the BS noise
`link.noise_w`. A matrix named D_X holds the derivative in the sense dJ = 2 Re tr(D_X^H dX).
"""

import math
from typing import Any

from farenv.kernel.algebra import adjoint_product, phasor, power, product, product_adjoint, scaled
from farenv.kernel.compiling import compiled
from farenv.kernel.packing import USER_AT
from farenv.model.arrays import Array

G_LOS, G, THETA, H0_LOS, H0, H, A, SLANT, D_G, D_H, D_A, SCRATCH = range(12)
FIRST_FREE = 12


@compiled
def _user_distance_m2(user: Any, x: Array) -> float:
    return (user.x_m - x[0]) ** 2 + user.depth_m**2 + x[1] ** 2


@compiled
def _bs_distance_m2(link: Any, x: Array) -> float:
    return x[2] ** 2 + link.wall_distance_m**2 + x[3] ** 2


@compiled
def propagate(link: Any, users: Array, nlos: Array, x: Array, w: Array) -> None:
    """Fill G, Θ, H0, H and A, each user's power, and the link's noise and total power."""
    link.total_power_w = link.circuit_power_w
    for k in range(link.users):
        user = users[k]
        root = math.exp(0.5 * x[link.power_at + k])
        user.power_w = user.max_power_w * root * root
        link.total_power_w += user.power_w
        loss = math.exp(-0.25 * link.exponent * math.log(_user_distance_m2(user, x)))
        user.amplitude = math.sqrt(user.max_power_w * user.shadowing) * loss
        amplitude = user.amplitude * root
        departure = user.out_kx * x[USER_AT + 2 * k] + user.out_kz * x[USER_AT + 2 * k + 1]
        for q in range(link.relay_in):
            arrival = user.in_kx * x[link.in_at + 2 * q] + user.in_kz * x[link.in_at + 2 * q + 1]
            los = scaled(phasor(arrival - departure), amplitude * link.user_los)
            w[G_LOS, q, k] = los
            w[G, q, k] = los + scaled(nlos[q, k], amplitude)

    for p in range(link.relay_out):
        out_x, out_z = x[link.out_at + 2 * p], x[link.out_at + 2 * p + 1]
        w[SCRATCH, 0, p] = scaled(phasor(-link.out_kx * out_x - link.out_kz * out_z), link.bs_los)
        for q in range(link.relay_in):
            if link.diagonal:
                w[THETA, p, q] = phasor(x[link.phase_at + p]) if p == q else 0j
                continue
            dx = x[2] + out_x - x[0] - x[link.in_at + 2 * q]
            dz = x[3] + out_z - x[1] - x[link.in_at + 2 * q + 1]
            path_m = math.sqrt(dx * dx + dz * dz + link.wall_width_m**2)
            w[THETA, p, q] = phasor(-link.wall_wavenumber * path_m)
            w[SLANT, p, q] = scaled(complex(dx, dz), link.wall_wavenumber / path_m)
    for n in range(link.bs):
        turn = phasor(link.bs_kx * x[link.bs_at + 2 * n] + link.bs_kz * x[link.bs_at + 2 * n + 1])
        for p in range(link.relay_out):
            w[H0_LOS, n, p] = turn * w[SCRATCH, 0, p]
            w[H0, n, p] = w[H0_LOS, n, p] + nlos[link.relay_in + n, p]
    product(w, H, H0, THETA, link.bs, link.relay_out, link.relay_in)
    product(w, A, H, G, link.bs, link.relay_in, link.users)

    loss = math.exp(0.5 * link.exponent * math.log(_bs_distance_m2(link, x)))
    link.noise_w = link.bs_noise_w * loss / (link.shadowing * link.amplitude**2)
    if link.max_relay_power_w > 0:
        link.relay_input_w = 1e-100 + link.diagonal * link.relay_noise_w
        for q in range(link.diagonal):
            for k in range(link.users):
                link.relay_input_w += power(w[G, q, k])
        link.relay_power_w = link.max_relay_power_w * math.exp(x[link.phase_at + link.diagonal])
        link.noise_w *= link.relay_input_w / link.relay_power_w
        link.total_power_w += link.relay_power_w


@compiled
def _turning(derivative: complex, value: complex) -> float:
    """dJ/dφ when `value` turns by exp(jφ)."""
    return 2 * (derivative.imag * value.real - derivative.real * value.imag)


@compiled
def backpropagate(
    link: Any, users: Array, x: Array, w: Array, by_log_noise: float, by_power: float, gradient: Array
) -> None:
    """dJ/dx from D_G, D_H, dJ/d ln(link.noise_w) and dJ/d(total power in W)."""
    for i in range(len(gradient)):
        gradient[i] = 0.0
    if link.max_relay_power_w > 0:
        gradient[link.phase_at + link.diagonal] = by_power * link.relay_power_w - by_log_noise
        for q in range(link.diagonal):
            for k in range(link.users):
                w[D_G, q, k] += scaled(w[G, q, k], by_log_noise / link.relay_input_w)
    pull = by_log_noise * link.exponent / _bs_distance_m2(link, x)
    gradient[2], gradient[3] = pull * x[2], pull * x[3]

    for k in range(link.users):
        user = users[k]
        by_level, by_departure = 0.0, 0.0
        for q in range(link.relay_in):
            by_level += (w[D_G, q, k].conjugate() * w[G, q, k]).real
            turn = _turning(w[D_G, q, k], w[G_LOS, q, k])
            by_departure -= turn
            gradient[link.in_at + 2 * q] += turn * user.in_kx
            gradient[link.in_at + 2 * q + 1] += turn * user.in_kz
        gradient[USER_AT + 2 * k] = by_departure * user.out_kx
        gradient[USER_AT + 2 * k + 1] = by_departure * user.out_kz
        gradient[link.power_at + k] = by_level + by_power * user.power_w
        pull = by_level * link.exponent / _user_distance_m2(user, x)
        gradient[0] += pull * (user.x_m - x[0])
        gradient[1] -= pull * x[1]

    product_adjoint(w, SCRATCH, D_H, THETA, link.bs, link.relay_in, link.relay_out)
    for n in range(link.bs):
        for p in range(link.relay_out):
            turn = _turning(w[SCRATCH, n, p], w[H0_LOS, n, p])
            gradient[link.bs_at + 2 * n] += turn * link.bs_kx
            gradient[link.bs_at + 2 * n + 1] += turn * link.bs_kz
            gradient[link.out_at + 2 * p] -= turn * link.out_kx
            gradient[link.out_at + 2 * p + 1] -= turn * link.out_kz

    adjoint_product(w, SCRATCH, H0, D_H, link.relay_out, link.bs, link.relay_in)
    if link.diagonal:
        for p in range(link.diagonal):
            gradient[link.phase_at + p] = _turning(w[SCRATCH, p, p], w[THETA, p, p])
        return
    apart = 0j
    for p in range(link.relay_out):
        for q in range(link.relay_in):
            push = scaled(w[SLANT, p, q], _turning(w[SCRATCH, p, q], w[THETA, p, q]))
            apart += push
            gradient[link.in_at + 2 * q] += push.real
            gradient[link.in_at + 2 * q + 1] += push.imag
            gradient[link.out_at + 2 * p] -= push.real
            gradient[link.out_at + 2 * p + 1] -= push.imag
    gradient[0] += apart.real
    gradient[1] += apart.imag
    gradient[2] -= apart.real
    gradient[3] -= apart.imag
