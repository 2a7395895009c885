"""Bounds on the gains of both hops that hold wherever the antennas stand.

Products are formed as sums of logarithms, since they leave floating-point range at large sizes.
"""

from typing import NamedTuple

import numpy as np

from farenv.errors import InputError
from farenv.model.arrays import Array
from farenv.model.channel import bs_path_gain, user_path_gains
from farenv.model.draws import Draws
from farenv.model.paths import Hop, bs_hop, user_hop
from farenv.model.scenario import Scenario
from farenv.model.scoring import RATE_TOLERANCE


class Gains(NamedTuple):
    """The most that D draws can give."""

    users: Array  # c_k ≥ β_k ‖h_k‖², [D, K]
    log_modes: Array  # ln E_j, [D, streams]: E_j bounds the product of the j best gains over noise
    streams: Array  # r ≥ the rank of the whole channel, [D]


def log(values: Array) -> Array:
    """The natural logarithm, with -inf for 0."""
    with np.errstate(divide="ignore"):
        return np.log(values)


def log_symmetric_sums(values: Array, order: int) -> Array:
    """ln e_j of the n largest of `values` [D, K], for n = 0..K and j = 0..order: [D, K + 1, order + 1]."""
    logs = log(np.sort(values, axis=1)[:, ::-1])
    table = np.full((len(values), values.shape[1] + 1, order + 1), -np.inf)
    table[:, :, 0] = 0
    for n in range(values.shape[1]):
        table[:, n + 1, 1:] = np.logaddexp(table[:, n, 1:], table[:, n, :-1] + logs[:, n, None])
    return table


def least_rates(scenario: Scenario) -> Array:
    """The minimum rates [K] in nat/s/Hz as a feasible design must meet them, with the model's tolerance."""
    return np.asarray(np.log1p(scenario.min_sinrs) * (1 - RATE_TOLERANCE))


def _envelope(hop: Hop) -> Array:
    """F ≥ |matrix| entry by entry, [D, M, S]: all paths in phase with the frozen part."""
    return np.asarray(np.abs(hop.frozen) + np.abs(hop.gains).sum(axis=-1)[:, None])


def _log_singular_products(hop: Hop, count: int) -> Array:
    """ln g_j for j = 1..count, [D, count]: g_j bounds the product of H0's j largest singular values.

    It is the least of three bounds. The first is that of docs/bound.md. Entry by entry |H0| ≤ F, so g_1 may
    be ‖F‖_2, and g_j may be (‖F‖_F² / j)^(j/2). For j = N = Mb, the determinant's summands of one path are
    v_l^H adj(A) u_l, and total at most |det A| Σ |b_l| Σ |A^-1|.
    """
    (rows, columns), order = hop.frozen.shape[1:], np.arange(1, count + 1)
    left, singular, right = np.linalg.svd(hop.frozen, full_matrices=False)
    frozen = np.cumsum(np.pad(log(singular[:, :count]), ((0, 0), (1, 0))), axis=1)
    paths = log_symmetric_sums(np.abs(hop.gains[:, 0]) * np.sqrt(rows * columns), count)[:, -1]
    log_g = np.empty((len(hop), count))
    for j in order:
        terms = paths[:, : j + 1] + frozen[:, j::-1]  # i paths with j - i modes of the frozen part
        if j == rows == columns:  # the terms of one path are known better
            regular = singular[:, -1] > 1e-9 * singular[:, 0]
            inverse = left[regular] / singular[regular, None, :] @ right[regular]  # (A^-1)^H
            weight = np.abs(hop.gains[regular, 0]).sum(axis=1) * np.abs(inverse).sum(axis=(1, 2))
            terms[regular, 1] = np.minimum(terms[regular, 1], frozen[regular, j] + log(weight))
        log_g[:, j - 1] = np.logaddexp.reduce(terms, axis=1)
    envelope = _envelope(hop)
    log_g = np.minimum(log_g, order / 2 * log(np.sum(envelope**2, axis=(1, 2))[:, None] / order))
    log_g[:, 0] = np.minimum(log_g[:, 0], log(np.linalg.norm(envelope, 2, axis=(1, 2))))
    return log_g


def best_gains(scenario: Scenario, draws: Draws) -> Gains:
    """The bounds of these draws, with each region at its nearest admissible place."""
    if not scenario.has_relay:
        raise InputError(f'the bounds cover only link = "relay"; `fast` covers the {scenario.link}')
    nearest_m = np.zeros(draws.user_xy_m.shape)
    nearest_m[..., 0] = np.clip(draws.user_xy_m[..., 0], 0, scenario.origin_limits_m[0])
    fading = np.sum(_envelope(user_hop(scenario, draws)) ** 2, axis=1)

    hop, most = bs_hop(scenario, draws), scenario.streams
    order, wall_entries = (
        np.arange(1, most + 1),
        scenario.num_relay_in_antennas * scenario.num_relay_out_antennas,
    )
    log_x = np.log(wall_entries / order) + 2 / order * _log_singular_products(hop, most)
    bs_noise_w = scenario.bs_noise_w / bs_path_gain(scenario, draws, np.zeros((len(draws), 2)))
    log_noise = np.logaddexp(np.log(bs_noise_w)[:, None], log(np.array(scenario.relay_noise_w)) + log_x)
    paths = np.clip(np.count_nonzero(hop.gains[:, 0], axis=1), 1, most)
    return Gains(
        users=user_path_gains(scenario, draws, nearest_m) * fading,
        log_modes=order * (log_x - log_noise),
        streams=np.where(hop.frozen.any(axis=(1, 2)), most, paths),
    )
