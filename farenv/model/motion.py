"""Walking users, and what it costs to move an antenna after them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from farenv.model.arrays import Array
from farenv.model.draws import Draws
from farenv.model.loading import accepts_scenario_names
from farenv.model.scenario import Scenario
from farenv.model.scoring import RATE_TOLERANCE

MAX_INSTANTS = 64
WALK_PER_INSTANT_WAVELENGTHS = 0.1  # over so short a walk the channel hardly changes


def _ground_directions(angles_rad: Array) -> Array:
    """g(θ, φ) = (sinθ cosφ, cosθ), the (x, y) part of a direction, [..., 2]."""
    elevation, azimuth = angles_rad[..., 0], angles_rad[..., 1]
    return np.stack([np.sin(elevation) * np.cos(azimuth), np.cos(elevation)], axis=-1)


def doppler_rad_per_s(scenario: Scenario, draws: Draws) -> Array:
    """How fast each scattered path of each user turns against that user's line of sight.

    ω_kl = -2π/λ · velocity_k · (g(user_path_aod_kl) - g(user_aod_k)), with g(θ, φ) = (sinθ cosφ, cosθ).

    Args:
        scenario: Gives the wavelength.
        draws: D draws; users without a velocity stand.

    Returns:
        ω in rad/s, [D, K, Lu]; Lu is 0 for draws without paths.
    """
    if draws.user_path_aod_rad is None:
        return np.zeros((len(draws), scenario.num_users, 0))
    if draws.user_velocity_m_per_s is None:
        return np.zeros(draws.user_path_aod_rad.shape[:-1])
    turn = _ground_directions(draws.user_path_aod_rad) - _ground_directions(draws.user_aod_rad)[:, :, None]
    return np.asarray(-scenario.wavenumber_per_m * np.sum(draws.user_velocity_m_per_s[:, :, None] * turn, -1))


@accepts_scenario_names
def advance_draws(scenario: Scenario, draws: Draws, seconds: float | Array) -> Draws:
    """The draws after the users have walked for a time: a_kl(t) = a_kl exp(j ω_kl t).

    Only the users' path gains change; the walk is too short to change angles or path loss.

    Args:
        scenario: Gives the wavelength.
        draws: D draws at t = 0.
        seconds: t, one value or one for each draw [D].

    Returns:
        The D draws at t.
    """
    if draws.user_path_gains is None:
        return draws
    phases = doppler_rad_per_s(scenario, draws) * np.reshape(seconds, (-1, 1, 1))
    return replace(draws, user_path_gains=draws.user_path_gains * np.exp(1j * phases))


def instants_at_speed(scenario: Scenario, speed_m_per_s: float | Array) -> Array:
    """J = ceil(speed · T / (0.1 λ)), from 1 to 64: over how many instants a block's rates are averaged."""
    walk_wavelengths = np.multiply(speed_m_per_s, scenario.block_s / scenario.wavelength_m)
    # A rounding error in the speed must not add an instant.
    instants = np.ceil(walk_wavelengths / WALK_PER_INSTANT_WAVELENGTHS - 1e-9)
    return np.asarray(np.clip(instants, 1, MAX_INSTANTS), int)


def count_instants(scenario: Scenario, draws: Draws) -> Array:
    """J of each draw, from the speed of its fastest user, [D]."""
    if draws.user_velocity_m_per_s is None:
        return np.ones(len(draws), int)
    return instants_at_speed(scenario, np.linalg.norm(draws.user_velocity_m_per_s, axis=-1).max(axis=-1))


def numbers_per_channel(scenario: Scenario) -> int:
    """A measure of the memory that one channel takes: its paths, and the entries of its largest matrix."""
    user_paths, bs_paths = scenario.path_counts
    return scenario.num_users * user_paths + bs_paths + max(scenario.sizes) ** 2


class Accounts(NamedTuple):
    """What blocks deliver and cost; the arrays have the blocks' own shape [...]."""

    rates_bps: Array  # [..., K], R_k (T - τ)/T, or 0 in an outage
    bits: Array
    joules: Array
    moved_m: Array  # Σ_i d_i
    outage: Array  # bool


def block_accounts(
    scenario: Scenario, rates_bps: Array, total_power_w: Array, distances_m: Array
) -> Accounts:
    """Bits and joules of blocks in which the antennas first move, all at once, and the users then send.

        τ = max_i d_i / v        bits = (T - τ) Σ_k R_k        joules = T P + e Σ_i d_i

    A block in which some R_k (T - τ)/T is below the minimum rate is an outage, and counts no bits.

    Args:
        scenario: Gives T, v, e and the minimum rates.
        rates_bps: R_k while the users send, [..., K].
        total_power_w: P, transmit and circuit power, [...].
        distances_m: d_i for each of the A antennas, [..., A].

    Returns:
        The accounts of each block.
    """
    rates_bps = rates_bps * sending_share(scenario, distances_m)[..., None]
    outage = np.any(rates_bps < scenario.min_rates_bps * (1 - RATE_TOLERANCE), axis=-1)
    rates_bps[outage] = 0
    moved_m = distances_m.sum(axis=-1)
    return Accounts(
        rates_bps=rates_bps,
        bits=scenario.block_s * rates_bps.sum(axis=-1),
        joules=scenario.block_s * total_power_w + scenario.antenna_energy_j_per_m * moved_m,
        moved_m=moved_m,
        outage=outage,
    )


def sending_share(scenario: Scenario, distances_m: Array) -> Array:
    """(T - τ)/T, the share of a block that is left for sending after moves of `distances_m` [..., A]."""
    return np.asarray(np.maximum(1 - distances_m.max(axis=-1) / reach_m(scenario), 0))


def reach_m(scenario: Scenario) -> float:
    """v T: how far an antenna gets in a whole block, in m."""
    return scenario.antenna_speed_m_per_s * scenario.block_s


def move_prices_per_m(scenario: Scenario) -> tuple[float, float]:
    """The share of a block's EE that a metre costs, to first order and at negligible transmit power.

    Args:
        scenario: Gives T, v, e and the circuit power Pc.

    Returns:
        e / (T Pc), paid on every antenna's move, and 1 / (v T), paid on the longest move alone.
    """
    block_j = scenario.block_s * scenario.circuit_power_w
    return scenario.antenna_energy_j_per_m / block_j, 1 / reach_m(scenario)
