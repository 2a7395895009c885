"""Draws and designs in the flat form that compiled code reads.

A design is one vector x: o_u, o_b, T, U, B, R as (x, z) pairs in m, then ln(p_k / Pmax_k).
A baseline relay appends its phases in rad and ln(P_r / its limit).
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from farenv.model.arrays import Array
from farenv.model.channel import build_channel, wave_vectors
from farenv.model.designs import ANTENNA_FIELDS, ORIGIN_FIELDS, Designs
from farenv.model.draws import Draws
from farenv.model.relays import FAR, describe_relay
from farenv.model.scenario import Scenario, rician_weights
from farenv.model.scoring import relay_transmit_power_w

SILENT = -300.0  # ln(p / Pmax) that stands for no power
USER_AT = 4  # where T begins in x
WORK_MATRICES = 20


def record_type(integers: str, floats: str) -> np.dtype[np.void]:
    """A record with the named int64 and float64 fields."""
    fields = [(name, "i8") for name in integers.split()] + [(name, "f8") for name in floats.split()]
    return np.dtype(fields, align=True)


# The last line of each is written by the kernel.
LINK = record_type(
    "users relay_in relay_out bs in_at out_at bs_at power_at phase_at diagonal",
    "wall_wavenumber wall_width_m wall_distance_m exponent user_los bs_los min_spacing_m "
    "relay_noise_w bs_noise_w circuit_power_w amplitude max_relay_power_w "
    "shadowing out_kx out_kz bs_kx bs_kz "
    "noise_w relay_input_w relay_power_w total_power_w",
)
USER = record_type(
    "",
    "x_m depth_m shadowing out_kx out_kz in_kx in_kz max_power_w min_sinr min_rate "
    "power_w amplitude error sinr slope rate",
)


class Packed(NamedTuple):
    """D draws. Compiled functions take one entry of each array."""

    links: Array  # LINK [D]
    users: Array  # USER [D, K]
    nlos: Array  # complex [D, Mu + N, max(K, Mb)]: the weighted NLoS parts of h and then of H0


def variable_slices(scenario: Scenario) -> dict[str, slice]:
    """Where each design field lies in x."""
    lengths = [2, 2, *(2 * size for size in scenario.sizes), scenario.num_users]
    ends = np.cumsum(lengths).tolist()
    names = (*ORIGIN_FIELDS, *ANTENNA_FIELDS, "power_w")
    return {name: slice(end - n, end) for name, n, end in zip(names, lengths, ends, strict=True)}


def variable_limits(scenario: Scenario, lowest_power: float) -> tuple[Array, Array]:
    """The box on x, with `lowest_power` as the least ln(p / Pmax)."""
    powers = variable_slices(scenario)["power_w"]
    low, high = np.zeros(powers.stop), np.full(powers.stop, scenario.region_size_m)
    high[:USER_AT] = np.tile(scenario.origin_limits_m, 2)
    low[powers], high[powers] = lowest_power, 0.0
    return low, high


def new_workspace(scenario: Scenario) -> Array:
    """Scratch matrices for one thread."""
    side = max(scenario.sizes)
    return np.zeros((WORK_MATRICES, side, side), complex)


def pack_draws(scenario: Scenario, draws: Draws, relay_name: str = FAR) -> Packed:
    """The scenario and draws as records."""
    count, relay_in, relay_out, bs = scenario.sizes
    relay, where = describe_relay(scenario, relay_name), variable_slices(scenario)
    user_los, user_nlos = rician_weights(scenario.user_rician_factor)
    bs_los, bs_nlos = rician_weights(scenario.bs_rician_factor)
    links, users = np.zeros(len(draws), LINK), np.zeros((len(draws), count), USER)
    link_values = {
        "users": count,
        "relay_in": relay_in,
        "relay_out": relay_out,
        "bs": bs,
        "in_at": where["relay_in_antennas_m"].start,
        "out_at": where["relay_out_antennas_m"].start,
        "bs_at": where["bs_antennas_m"].start,
        "power_at": where["power_w"].start,
        "phase_at": where["power_w"].stop,
        "diagonal": 0 if relay_name == FAR else min(relay_in, relay_out),
        "wall_wavenumber": scenario.wall_wavenumber_per_m,
        "wall_width_m": scenario.wall_width_m,
        "wall_distance_m": scenario.wall_distance_m,
        "exponent": scenario.path_loss_exponent,
        "user_los": user_los,
        "bs_los": bs_los,
        "min_spacing_m": scenario.min_spacing_m,
        "relay_noise_w": relay.noise_w,
        "bs_noise_w": scenario.bs_noise_w,
        "circuit_power_w": relay.circuit_power_w,
        "amplitude": relay.amplitude,
        "max_relay_power_w": relay.max_transmit_power_w,
        "shadowing": draws.bs_shadowing,
    }
    for name, value in link_values.items():
        links[name] = value
    users["x_m"] = draws.user_xy_m[..., 0]
    users["depth_m"] = draws.user_xy_m[..., 1] - scenario.wall_far_side_m
    users["shadowing"] = draws.user_shadowing
    users["max_power_w"] = scenario.max_powers_w
    users["min_sinr"] = scenario.min_sinrs
    users["min_rate"] = np.log1p(scenario.min_sinrs)
    for records, side, angles_rad in (
        (links, "out", draws.relay_aod_rad),
        (links, "bs", draws.bs_aoa_rad),
        (users, "out", draws.user_aod_rad),
        (users, "in", draws.relay_aoa_rad),
    ):
        vectors = wave_vectors(scenario, angles_rad)
        records[f"{side}_kx"], records[f"{side}_kz"] = vectors[..., 0], vectors[..., 1]
    nlos = np.zeros((len(draws), relay_in + bs, max(count, relay_out)), complex)
    nlos[:, :relay_in, :count] = user_nlos * draws.user_nlos
    nlos[:, relay_in:, :relay_out] = bs_nlos * draws.bs_nlos
    return Packed(links, users, nlos)


def pack_designs(scenario: Scenario, designs: Designs) -> Array:
    """x for each FAR design, [D, n]."""
    places = [getattr(designs, name).reshape(len(designs), -1) for name in ORIGIN_FIELDS + ANTENNA_FIELDS]
    limit_w = scenario.max_powers_w
    share = np.divide(designs.power_w, limit_w, out=np.ones(designs.power_w.shape), where=limit_w > 0)
    return np.concatenate([*places, np.log(np.clip(share, np.exp(SILENT), 1))], axis=1)


def unpack_designs(scenario: Scenario, draws: Draws, x: Array, relay_name: str = FAR) -> Designs:
    """The designs that x [D, n] stands for; combiners are zero."""
    where = variable_slices(scenario)
    values = {name: x[:, where[name]].copy() for name in ORIGIN_FIELDS}
    values |= {name: x[:, where[name]].reshape(len(x), -1, 2).copy() for name in ANTENNA_FIELDS}
    levels = x[:, where["power_w"]]
    values["power_w"] = np.where(levels > SILENT, np.exp(levels), 0) * scenario.max_powers_w
    values["combiners"] = np.zeros((len(x), scenario.num_bs_antennas, scenario.num_users), complex)
    designs = Designs(*values.values())
    if relay_name == FAR:
        return designs
    relay = describe_relay(scenario, relay_name)
    gains = relay.amplitude * np.exp(1j * x[:, where["power_w"].stop : -1])
    designs = replace(designs, relay=relay_name, relay_gains=gains)
    if relay.max_transmit_power_w == 0:
        return designs
    input_w = relay_transmit_power_w(build_channel(scenario, draws, designs), designs.power_w)
    gain = np.sqrt(relay.max_transmit_power_w * np.exp(x[:, -1]) / np.maximum(input_w, 1e-100))
    return replace(designs, relay_gains=gains * gain[:, None])
