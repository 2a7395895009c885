"""Designs in the flat form that optimisers and compiled code work on.

`farenv.model.parts` defines the vector x. A baseline relay appends its phases in rad and ln(P_r / its limit).
"""

from dataclasses import replace

import numpy as np

from farenv.model.arrays import Array
from farenv.model.channel import build_channel
from farenv.model.designs import Designs, designs_with
from farenv.model.draws import Draws
from farenv.model.parts import design_parts
from farenv.model.relays import FAR, describe_relay
from farenv.model.scenario import Scenario
from farenv.model.scoring import relay_transmit_power_w
from farenv.model.tensors import like, namespace

SILENT = -300.0  # ln(p / Pmax) that stands for no power


def pack_designs(scenario: Scenario, designs: Designs) -> Array:
    """x for each design, [D, n]. On the downlink its powers stand in for those of the dual uplink."""
    places = [getattr(designs, name).reshape(len(designs), -1) for name in design_parts(scenario).names]
    limit_w = scenario.max_powers_w
    share = np.divide(designs.power_w, limit_w, out=np.ones(designs.power_w.shape), where=limit_w > 0)
    return np.concatenate([*places, np.log(np.clip(share, np.exp(SILENT), 1))], axis=1)


def powers_w(scenario: Scenario, x: Array) -> Array:
    """The powers [D, K] that x [D, n] stands for; on the downlink, those of the dual uplink."""
    xp, log_powers = namespace(x), x[:, design_parts(scenario).powers]
    shares = xp.where(log_powers > SILENT, xp.exp(log_powers), 0)
    if scenario.link_kind.is_downlink:
        shares = shares / shares.sum(axis=1, keepdims=True).clip(min=1)
    return shares * like(x, scenario.max_powers_w)


def designs_at(scenario: Scenario, x: Array) -> Designs:
    """The positions and powers that x [D, n] stands for, with zero beamformers. x may be a tensor."""
    positions_m = {part.name: x[:, part.at].reshape(len(x), *part.shape) for part in design_parts(scenario)}
    return designs_with(scenario, positions_m, powers_w(scenario, x))


def unpack_designs(scenario: Scenario, draws: Draws, x: Array, relay_name: str = FAR) -> Designs:
    """The designs that x [D, n] stands for, once `with_mmse` has set their beamformers."""
    parts, designs = design_parts(scenario), designs_at(scenario, x.copy())
    if relay_name == FAR:
        return designs
    relay = describe_relay(scenario, relay_name)
    gains = relay.amplitude * np.exp(1j * x[:, parts.size : -1])
    designs = replace(designs, relay=relay_name, relay_gains=gains)
    if relay.max_transmit_power_w == 0:
        return designs
    input_w = relay_transmit_power_w(build_channel(scenario, draws, designs), designs.power_w)
    gain = np.sqrt(relay.max_transmit_power_w * np.exp(x[:, -1]) / np.maximum(input_w, 1e-100))
    return replace(designs, relay_gains=gains * gain[:, None])


def count_variables(scenario: Scenario, relay: str = FAR) -> int:
    """The length n of x."""
    return design_parts(scenario).size + (0 if relay == FAR else min(scenario.sizes[1:3]) + 1)
