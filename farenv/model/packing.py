"""Designs in the flat form that optimisers and compiled code work on.

A design is one vector x: o_u, o_b, T, U, B, R as (x, z) pairs in m, then ln(p_k / Pmax_k).
A baseline relay appends its phases in rad and ln(P_r / its limit).
"""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from farenv.errors import unknown
from farenv.model.arrays import Array
from farenv.model.channel import build_channel
from farenv.model.designs import ANTENNA_FIELDS, ORIGIN_FIELDS, Designs
from farenv.model.draws import Draws
from farenv.model.relays import FAR, describe_relay
from farenv.model.scenario import Scenario
from farenv.model.scoring import relay_transmit_power_w

SILENT = -300.0  # ln(p / Pmax) that stands for no power
USER_AT = 4  # where T begins in x


def variable_slices(scenario: Scenario) -> dict[str, slice]:
    """Where each design field lies in x."""
    lengths = [2, 2, *(2 * size for size in scenario.sizes), scenario.num_users]
    ends = np.cumsum(lengths).tolist()
    names = (*ORIGIN_FIELDS, *ANTENNA_FIELDS, "power_w")
    return {name: slice(end - n, end) for name, n, end in zip(names, lengths, ends, strict=True)}


def held_entries(scenario: Scenario, held: Collection[str]) -> Array:
    """Which entries [n] of the design vector belong to the design fields named in `held`."""
    where = variable_slices(scenario)
    mask = np.zeros(where["power_w"].stop, bool)
    for name in [held] if isinstance(held, str) else held:
        if name not in where:
            raise unknown("design field", name, where)
        mask[where[name]] = True
    return mask


def variable_limits(scenario: Scenario, lowest_power: float) -> tuple[Array, Array]:
    """The box on x, with `lowest_power` as the least ln(p / Pmax)."""
    powers = variable_slices(scenario)["power_w"]
    low, high = np.zeros(powers.stop), np.full(powers.stop, scenario.region_size_m)
    high[:USER_AT] = np.tile(scenario.origin_limits_m, 2)
    low[powers], high[powers] = lowest_power, 0.0
    return low, high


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


def count_variables(scenario: Scenario, relay: str = FAR) -> int:
    """The length n of x."""
    return variable_slices(scenario)["power_w"].stop + (0 if relay == FAR else min(scenario.sizes[1:3]) + 1)
