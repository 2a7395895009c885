"""SINRs after `propagate`, with MMSE or given combiners, and the gradient of any function of them.

A caller sets `users[k].slope` to dJ/dγ_k between the two calls.
"""

from typing import Any

import numpy as np

from farenv.kernel.algebra import (
    adjoint_product,
    inverse_factor,
    lower_gram,
    power,
    product,
    product_adjoint,
    scaled,
)
from farenv.kernel.compiling import compiled
from farenv.kernel.propagation import D_A, D_G, D_H, FIRST_FREE, SCRATCH, A, G, H, backpropagate, propagate
from farenv.model.arrays import Array

WHITENER, WHITE, GRAM, ERROR, OMEGA, OUTPUT, LEAK, D_OMEGA = range(FIRST_FREE, FIRST_FREE + 8)


@compiled
def mmse_sinrs(link: Any, users: Array, w: Array) -> None:
    """γ_k = 1/E_kk - 1, with E = (I + A^H C^-1 A)^-1 and C the noise covariance."""
    count = link.users
    lower_gram(w, SCRATCH, H, link.bs, link.relay_in)
    inverse_factor(w, WHITENER, SCRATCH, link.bs, link.relay_noise_w, link.noise_w)
    for k in range(count):
        for n in range(link.bs):
            total = 0j
            for i in range(n + 1):
                total += w[WHITENER, n, i] * w[A, i, k]
            w[WHITE, k, n] = total.conjugate()
    lower_gram(w, GRAM, WHITE, count, link.bs)
    inverse_factor(w, SCRATCH, GRAM, count, 1.0, 1.0)
    for i in range(count):
        for j in range(i + 1):
            total = 0j
            for k in range(i, count):
                total += w[SCRATCH, k, i].conjugate() * w[SCRATCH, k, j]
            w[ERROR, i, j] = total
            w[ERROR, j, i] = total.conjugate()
    for k in range(count):
        error = w[ERROR, k, k].real
        captured = 1 - error
        if captured < 1e-4:  # (E Gram)_kk is the same number without the cancellation
            captured = 0.0
            for j in range(count):
                entry = w[GRAM, j, k] if j >= k else w[GRAM, k, j].conjugate()
                captured += (w[ERROR, k, j] * entry).real
        users[k].error = error
        users[k].sinr = max(captured, 0.0) / error


@compiled
def mmse_gradient(link: Any, users: Array, x: Array, w: Array, by_power: float, gradient: Array) -> None:
    """dJ/dx with the combiners re-derived as x moves; `by_power` is dJ/d(total power in W)."""
    count = link.users
    for n in range(link.bs):  # C^-1 A
        for k in range(count):
            total = 0j
            for i in range(n, link.bs):
                total += w[WHITENER, i, n] * w[WHITE, k, i]
            w[SCRATCH, n, k] = total.conjugate()
    product(w, OMEGA, SCRATCH, ERROR, link.bs, count, count)
    adjoint_product(w, LEAK, H, OMEGA, link.relay_in, link.bs, count)
    # With Ω = C^-1 A E and weights c: D_A = Ω c E, and dJ = -tr(Ω c Ω^H dC) for the noise.
    product(w, OUTPUT, G, ERROR, link.relay_in, count, count)
    by_noise = 0.0
    for k in range(count):
        weight = users[k].slope / users[k].error ** 2
        for n in range(link.bs):
            by_noise -= weight * power(w[OMEGA, n, k])
        for q in range(link.relay_in):
            w[OUTPUT, q, k] = scaled(w[OUTPUT, q, k] - scaled(w[LEAK, q, k], link.relay_noise_w), weight)
            w[LEAK, q, k] = scaled(w[LEAK, q, k], weight)
    product(w, D_G, LEAK, ERROR, link.relay_in, count, count)
    product_adjoint(w, D_H, OMEGA, OUTPUT, link.bs, count, link.relay_in)
    backpropagate(link, users, x, w, by_noise * link.noise_w, by_power, gradient)


@compiled
def given_sinrs(link: Any, users: Array, w: Array) -> None:
    """γ_k with the combiners in OMEGA; `users[k].error` takes the interference plus noise."""
    adjoint_product(w, OUTPUT, OMEGA, A, link.users, link.bs, link.users)
    adjoint_product(w, LEAK, H, OMEGA, link.relay_in, link.bs, link.users)
    for k in range(link.users):
        unwanted = 1e-150  # a zero combiner hears nothing
        for n in range(link.bs):
            unwanted += link.noise_w * power(w[OMEGA, n, k])
        for q in range(link.relay_in):
            unwanted += link.relay_noise_w * power(w[LEAK, q, k])
        for i in range(link.users):
            unwanted += power(w[OUTPUT, k, i]) if i != k else 0.0
        users[k].error = unwanted
        users[k].sinr = power(w[OUTPUT, k, k]) / unwanted


@compiled
def given_gradient(link: Any, users: Array, x: Array, w: Array, by_power: float, gradient: Array) -> None:
    """dJ/dx with the combiners held, and D_OMEGA."""
    count = link.users
    by_noise = 0.0
    for k in range(count):
        by_signal = users[k].slope / users[k].error
        by_unwanted = -by_signal * users[k].sinr
        for i in range(count):
            w[OUTPUT, k, i] = scaled(w[OUTPUT, k, i], by_signal if i == k else by_unwanted)
        for q in range(link.relay_in):
            w[LEAK, q, k] = scaled(w[LEAK, q, k], by_unwanted * link.relay_noise_w)
        for n in range(link.bs):
            by_noise += by_unwanted * power(w[OMEGA, n, k])
            total = scaled(w[OMEGA, n, k], by_unwanted * link.noise_w)
            for i in range(count):
                total += w[A, n, i] * w[OUTPUT, k, i].conjugate()
            for q in range(link.relay_in):
                total += w[H, n, q] * w[LEAK, q, k]
            w[D_OMEGA, n, k] = total
    product(w, D_A, OMEGA, OUTPUT, link.bs, count, count)
    adjoint_product(w, D_G, H, D_A, link.relay_in, link.bs, count)
    product_adjoint(w, D_H, D_A, G, link.bs, count, link.relay_in)
    product_adjoint(w, SCRATCH, OMEGA, LEAK, link.bs, count, link.relay_in)
    for n in range(link.bs):
        for q in range(link.relay_in):
            w[D_H, n, q] += w[SCRATCH, n, q]
    backpropagate(link, users, x, w, by_noise * link.noise_w, by_power, gradient)


@compiled
def rates_and_jacobian(links: Array, users: Array, nlos: Array, x: Array, w: Array) -> tuple[Array, Array]:
    """MMSE rates r_k in nat/s/Hz, [K], and dr_k/dx, [K, n], for the one draw in `links` [1]."""
    link = links[0]
    propagate(link, users, nlos, x, w)
    mmse_sinrs(link, users, w)
    rates, jacobian = np.empty(link.users), np.empty((link.users, len(x)))
    for k in range(link.users):
        rates[k] = np.log1p(users[k].sinr)
        for i in range(link.users):
            users[i].slope = users[k].error if i == k else 0.0
        mmse_gradient(link, users, x, w, 0.0, jacobian[k])
    return rates, jacobian
