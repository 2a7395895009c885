"""SINRs after `propagate`, with MMSE or given combiners, and the gradient of any function J of them.

A caller sets `work.by_sinr` to dJ/dγ_k between the two calls.
"""

from farenv.kernel.lanes.algebra import product, whiten
from farenv.kernel.lanes.compiling import inner
from farenv.kernel.lanes.functions import adjoint, power, tiny, zero
from farenv.kernel.lanes.values import Real, Reals
from farenv.kernel.physics.link import Link, Work
from farenv.kernel.physics.propagation import backpropagate


@inner
def mmse_sinrs(link: Link, work: Work) -> None:
    """γ_k = 1/E_kk - 1, with E = (I + W^H W)^-1 and W = (I + σu² H H^H)^(-1/2) H G.

    As E = E (I + W^H W) E, also γ_k = (Σ_{i≠k} |E_ki|² + ‖(W E)_k‖²) / E_kk², which has no cancellation.
    """
    if link.has_relay:
        whiten(work.through, work.whitener, link.relay_noise_w)
    product(work.heard, adjoint(work.user.matrix), adjoint(work.through))
    whiten(work.heard, work.factor, 1.0)
    product(work.errors, adjoint(work.factor), work.factor)
    product(work.filters, adjoint(work.factor), work.heard)
    for k in range(link.users):
        total = zero(link)
        for n in range(link.bs):
            total += power(work.filters[k, n])
        for i in range(link.users):
            if i != k:
                total += power(work.errors[k, i])
        work.sinr[k] = total / power(work.errors[k, k])


@inner
def _output_gradient(link: Link, work: Work, x: Reals, by_power_w: Real, gradient: Reals) -> None:
    """dJ/dx from the derivatives by the outputs Ω^H H G and by each user's interference plus noise."""
    product(work.by_leak, work.outputs, adjoint(work.user.matrix))
    for k in range(link.users):
        by_noise = work.by_interference[k] * link.relay_noise_w
        for q in range(link.relay_in):
            work.by_leak[k, q] += work.leak[k, q] * by_noise
    product(work.user.by_matrix, adjoint(work.leak), work.outputs)
    if link.has_relay:
        product(work.by_through, adjoint(work.combiners), work.by_leak)
    backpropagate(link, work, x, by_power_w, gradient)


@inner
def mmse_gradient(link: Link, work: Work, x: Reals, by_power_w: Real, gradient: Reals) -> None:
    """dJ/dx with the combiners re-derived as x moves; `by_power_w` is dJ/d(total power in W)."""
    product(work.combiners, work.filters, work.whitener)
    product(work.leak, work.filters, work.through)
    for k in range(link.users):
        weight = work.by_sinr[k] / power(work.errors[k, k])
        work.by_interference[k] = -weight
        for i in range(link.users):
            work.outputs[k, i] = work.errors[k, i] * weight
    _output_gradient(link, work, x, by_power_w, gradient)


@inner
def given_sinrs(link: Link, work: Work) -> None:
    """γ_k with the combiners Ω^H in `work.combiners`."""
    product(work.leak, work.combiners, work.through)
    product(work.outputs, work.leak, work.user.matrix)
    for k in range(link.users):
        disturbance = tiny(work)  # a zero combiner hears nothing
        for n in range(link.bs):
            disturbance += power(work.combiners[k, n])
        for q in range(link.relay_in):
            disturbance += link.relay_noise_w * power(work.leak[k, q])
        for i in range(link.users):
            if i != k:
                disturbance += power(work.outputs[k, i])
        work.interference_plus_noise[k] = disturbance
        work.sinr[k] = power(work.outputs[k, k]) / disturbance


@inner
def given_gradient(link: Link, work: Work, x: Reals, by_power_w: Real, gradient: Reals) -> None:
    """dJ/dx with the combiners fixed, and `work.by_combiners`."""
    for k in range(link.users):
        by_signal = work.by_sinr[k] / work.interference_plus_noise[k]
        work.by_interference[k] = -by_signal * work.sinr[k]
        for i in range(link.users):
            work.outputs[k, i] *= by_signal if i == k else work.by_interference[k]
    _output_gradient(link, work, x, by_power_w, gradient)
    product(work.by_combiners, work.by_leak, adjoint(work.through))
    for k in range(link.users):
        for n in range(link.bs):
            work.by_combiners[k, n] += work.combiners[k, n] * work.by_interference[k]
