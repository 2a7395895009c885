"""An upper bound on the EE of every feasible FAR design for a draw; docs/bound.md has the proof.

Products are formed as sums of logarithms, since they leave floating-point range at large sizes.
"""

import numpy as np

from farenv.model.arrays import Array
from farenv.model.channel import bs_path_gain, portions, user_path_gains
from farenv.model.draws import Draws
from farenv.model.scenario import Scenario, rician_weights
from farenv.model.scoring import RATE_TOLERANCE

_POWER_GRID = 400


def _log(values: Array) -> Array:
    with np.errstate(divide="ignore"):
        return np.log(values)


def _user_strengths(scenario: Scenario, draws: Draws) -> Array:
    """c_k ≥ β_k ‖h_k‖², [D, K]."""
    los, nlos = rician_weights(scenario.user_rician_factor)
    nearest_m = np.zeros(draws.user_xy_m.shape)
    nearest_m[..., 0] = np.clip(draws.user_xy_m[..., 0], 0, scenario.origin_limits_m[0])
    return np.asarray(
        user_path_gains(scenario, draws, nearest_m)
        * np.sum((los + nlos * np.abs(draws.user_nlos)) ** 2, axis=1)
    )


def _log_mode_gains(scenario: Scenario, draws: Draws) -> Array:
    """ln E_j for j = 1..r, [D, r]: E_j bounds the product of the j best gains over noise."""
    _, relay_in, relay_out, bs = scenario.sizes
    los, nlos = rician_weights(scenario.bs_rician_factor)
    order = np.arange(1, min(scenario.sizes) + 1)
    scattered = nlos * draws.bs_nlos
    left, singular, right = np.linalg.svd(scattered, full_matrices=False)
    logs = _log(singular[:, : len(order)])
    before = np.cumsum(np.pad(logs[:, :-1], ((0, 0), (1, 0))), axis=1)
    log_g = np.log(los * np.sqrt(bs * relay_out) + singular[:, : len(order)] + 1e-300) + before
    envelope = los + np.abs(scattered)
    log_g = np.minimum(log_g, order / 2 * _log(np.sum(envelope**2, axis=(1, 2))[:, None] / order))
    log_g[:, 0] = np.minimum(log_g[:, 0], _log(np.linalg.norm(envelope, 2, axis=(1, 2))))
    if len(order) == bs == relay_out:
        regular = singular[:, -1] > 1e-9 * singular[:, 0]
        inverse = left[regular] / singular[regular, None, :] @ right[regular]  # (A^-1)^H
        determinant = logs[regular].sum(axis=1) + np.log1p(los * np.abs(inverse).sum(axis=(1, 2)))
        log_g[regular, -1] = np.minimum(log_g[regular, -1], determinant)
    log_x = np.log(relay_in * relay_out / order) + 2 / order * log_g
    bs_noise_w = scenario.bs_noise_w / bs_path_gain(scenario, draws, np.zeros((len(draws), 2)))
    log_relay_noise = _log(np.array(scenario.relay_noise_w))
    return np.asarray(order * (log_x - np.logaddexp(np.log(bs_noise_w)[:, None], log_relay_noise + log_x)))


def _log_symmetric_sums(values: Array, order: int) -> Array:
    """ln e_j of the n largest values, for n = 0..K and j = 1..order: [D, K + 1, order]."""
    logs = _log(np.sort(values, axis=1)[:, ::-1])
    table = np.full((len(values), values.shape[1] + 1, order + 1), -np.inf)
    table[:, :, 0] = 0
    for n in range(values.shape[1]):
        table[:, n + 1, 1:] = np.logaddexp(table[:, n, 1:], table[:, n, :-1] + logs[:, n, None])
    return table[:, :, 1:]


def _min_sinrs(scenario: Scenario) -> Array:
    """The floors as a feasible design must meet them, with the model's tolerance."""
    return np.expm1(np.log1p(scenario.min_sinrs) * (1 - RATE_TOLERANCE))


def _weak_user_rates(scenario: Scenario) -> Array:
    """The most that all but the n best users can add, in nat/s/Hz, for n = 0..K; inf if unknown."""
    users, streams = scenario.num_users, min(scenario.sizes)
    worst_error = 1 / (1 + _min_sinrs(scenario).min())
    rates = np.append(np.full(users, np.inf), 0.0)
    for n in range(users):
        m = np.arange(n + 1, users + 1)
        error = (users - streams - (users - m) * worst_error) / m
        if error[0] > 0:
            rates[n] = max(np.max(-(m - n) * np.log(error) - (users - m) * np.log(worst_error)), 0)
    return rates


def _bound(scenario: Scenario, draws: Draws) -> Array:
    modes, strengths = _log_mode_gains(scenario, draws), _user_strengths(scenario, draws)
    order, weak = np.arange(1, modes.shape[1] + 1), _weak_user_rates(scenario)
    at_limit = _log_symmetric_sums(strengths * scenario.max_powers_w, len(order))
    per_watt = _log_symmetric_sums(strengths, len(order))
    totals_w = scenario.max_powers_w.sum() * np.append(0, np.geomspace(1e-6, 1, _POWER_GRID))
    shared = order * _log(totals_w[1:, None] / order)
    rate = np.full((len(draws), _POWER_GRID), np.inf)
    for n in np.flatnonzero(np.isfinite(weak)):
        terms = modes[:, None] + np.minimum(at_limit[:, n, None], per_watt[:, n, None] + shared)
        rate = np.minimum(rate, np.logaddexp(0, np.logaddexp.reduce(terms, axis=-1)) + weak[n])
    thrift = scenario.circuit_power_w / (scenario.circuit_power_w + totals_w[:-1])
    return np.asarray(scenario.mbit_per_j_per_nat * np.max(rate * thrift, axis=1))


def upper_bound_mbit_per_j(scenario: Scenario, draws: Draws) -> Array:
    """For each draw [D], an EE that no feasible FAR design exceeds."""
    draws.check(scenario)
    return np.concatenate([_bound(scenario, draws[rows]) for rows in portions(scenario, len(draws))])


def _needed_streams(scenario: Scenario) -> float:
    floors = _min_sinrs(scenario)
    return float(np.sum(floors / (1 + floors)))


def _best_sinrs(scenario: Scenario, draws: Draws) -> Array:
    """Pmax c_k E_1: more than user k could reach alone, [D, K]."""
    return np.asarray(
        scenario.max_powers_w
        * _user_strengths(scenario, draws)
        * np.exp(_log_mode_gains(scenario, draws)[:, :1])
    )


def _overloaded(scenario: Scenario) -> bool:
    # With K ≤ r the sum reaches r only by rounding.
    return scenario.num_users > min(scenario.sizes) and _needed_streams(scenario) >= min(scenario.sizes)


def provably_infeasible(scenario: Scenario, draws: Draws) -> Array:
    """For each draw [D], whether it is proven that no FAR design meets the rate floors."""
    draws.check(scenario)
    return np.asarray(
        _overloaded(scenario) | np.any(_best_sinrs(scenario, draws) < _min_sinrs(scenario), axis=1)
    )


def infeasibility_reason(scenario: Scenario, draws: Draws) -> str | None:
    """Why no design can meet the rate floors, if that is proven for at least half of the draws."""
    proven = np.flatnonzero(provably_infeasible(scenario, draws))
    if 2 * len(proven) < len(draws):
        return None
    if _overloaded(scenario):
        return (
            f"the rate floors provably cannot be met: {scenario.num_users} users at min_rate_bps need "
            f"{_needed_streams(scenario):.2f} spatial streams, and the arrays give fewer than "
            f"{min(scenario.sizes)}. Lower min_rate_bps or num_users, or add antennas"
        )
    best = _best_sinrs(scenario, draws[proven[:1]])[0]
    user = np.argmax(best < _min_sinrs(scenario))
    reach_bps = scenario.bandwidth_hz * np.log2(1 + best[user])
    reason = (
        f"the rate floor provably cannot be met in {len(proven)} of {len(draws)} draw(s): in draw "
        f"{proven[0]}, user {user + 1} alone could reach at most {reach_bps:,.0f} bit/s of the "
        f"{scenario.min_rates_bps[user]:,.0f} required. Lower min_rate_bps or the noise, or raise "
        "max_power_dbm"
    )
    if scenario.relay_noise_dbm > -50:
        reason += (
            f". The relay noise is {scenario.relay_noise_dbm:.4g} dBm in band; the paper's table prints "
            "-90 dBm/Hz, but its figures need -90 dBm (relay_noise_dbm=-90)"
        )
    return reason
