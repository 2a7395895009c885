"""The one function behind every reported number."""

import functools
import logging
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from farenv.model.arrays import ABSENT, Array, Batch, of_one_kind
from farenv.model.channel import Channel, build_channel, in_portions
from farenv.model.designs import Designs
from farenv.model.draws import Draws
from farenv.model.grids import TOLERANCE_M, smallest_gap
from farenv.model.loading import accepts_scenario_names
from farenv.model.objectives import EE, Objective, Performance
from farenv.model.parts import design_parts
from farenv.model.relays import describe_relay
from farenv.model.scenario import Scenario
from farenv.model.tensors import as_numpy, like, namespace, squared_magnitude

_log = logging.getLogger(__name__)
RATE_TOLERANCE = 1e-6
TOLERANCE_W = 1e-9


@dataclass(frozen=True, eq=False, repr=False)
class Scores(Batch):
    """How D designs fare on their draws.

    Attributes:
        ee_mbit_per_j: The unweighted energy efficiency, whether the design is feasible or not, [D].
        rates_bps: B log2(1 + γ_k), [D, K].
        sinr: γ_k, linear, [D, K].
        total_power_w: Transmit and circuit power, [D].
        feasible: Whether every limit and minimum rate holds, bool [D].
        broken: For each design, the fields that are out of their limits, or "rate".
        value: The objective's value, whether the design is feasible or not, [D].
        objective: Its label, unit and direction.
    """

    ee_mbit_per_j: Array
    rates_bps: Array
    sinr: Array
    total_power_w: Array
    feasible: Array
    broken: tuple[tuple[str, ...], ...]
    value: Array = field(default=ABSENT, kw_only=True)
    objective: Objective = field(default=EE, kw_only=True)

    def __post_init__(self) -> None:
        if self.value is None:
            vars(self)["value"] = self.ee_mbit_per_j

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"value": state["ee_mbit_per_j"]} | state)  # older pickles have only the EE

    def __repr__(self) -> str:
        counted = as_numpy(self.counted_value)
        counted = counted[~np.isnan(counted)]
        mean = f"{self.objective.label} {f'{counted.mean():.4g}' if len(counted) else '-'}"
        mean = f"{mean} {self.objective.unit}".strip()
        return f"<Scores D={len(self)}: mean {mean}, {int(self.feasible.sum())} feasible>"

    @property
    def counted_value(self) -> Array:
        """The value that enters a mean, [D]. An infeasible design has 0, or NaN where it is left out."""
        return namespace(self.value).where(self.feasible, self.value, self.objective.infeasible_value)

    @property
    def counted_ee_mbit_per_j(self) -> Array:
        """The EE that enters a mean: 0 for an infeasible design, [D]."""
        return namespace(self.value).where(self.feasible, self.ee_mbit_per_j, 0.0)


@accepts_scenario_names
def score(scenario: Scenario, draws: Draws, designs: Designs) -> Scores:
    """Score each design on its draw, with the beamformers that it holds. Through the relay,

        γ_k = p_k β0 β_k |ω_k^H H h_k|²
              / (σr² ‖ω_k‖² + β0 σu² ‖ω_k^H H‖² + Σ_{i≠k} p_i β0 β_i |ω_k^H H h_i|²)
        EE  = B Σ log2(1 + γ_k) / (Σ p_k + P_B + P_F)

    The uplink has β0 H = I and σu = 0. The downlink has, with precoders of length 1,

        γ_k = p_k β_k |h_k^H w_k|² / (σ² + β_k Σ_{i≠k} p_i |h_k^H w_i|²)

    Args:
        scenario: The system and its limits.
        draws: D true channels.
        designs: D designs.

    Returns:
        The objective's value, the EE, the rates and the feasibility of each design. If `designs` holds
            any torch tensors, these are tensors on the same device, with gradients.
    """
    draws.check(scenario)
    designs, objective = of_one_kind(designs), scenario.goal
    designs.to_numpy().check(scenario, len(draws))
    scores = Scores.join(
        [_score(scenario, objective, *some) for some in in_portions(scenario, draws, designs)]
    )
    if objective.function and not scores.feasible.all() and (scores.value < objective.infeasible_value).any():
        _warn_of_flattered_mean(objective.label, objective.infeasible_value)
    return scores


@functools.cache  # so that it is said once
def _warn_of_flattered_mean(label: str, infeasible_value: float) -> None:
    _log.warning(
        "an infeasible design counts as %g in a mean, but %s has lower values; give the function an "
        "attribute infeasible_value that is lower still, or math.nan to leave such designs out",
        infeasible_value,
        label,
    )


def relay_transmit_power_w(channel: Channel, power_w: Array) -> Array:
    """Σ_k p_k β_k ‖Θ h_k‖² + σu² ‖Θ‖_F², [D]."""
    forwarded = squared_magnitude(channel.wall @ channel.user).sum(axis=1)
    noise_w = channel.relay_noise_w * squared_magnitude(channel.wall).sum(axis=(1, 2))
    return (power_w * channel.user_gain * forwarded).sum(axis=-1) + noise_w


def measure(scenario: Scenario, channel: Channel, designs: Designs) -> tuple[Array, Performance]:
    """The SINRs [D, K] of designs on their channel, and what the designs deliver and spend."""
    xp, sinr, relay = namespace(channel.user), channel.sinrs(designs), describe_relay(scenario, designs.relay)
    power_w = xp.where(designs.power_w < 0, 0.0, designs.power_w)  # `score` reports a negative one as broken
    transmit_power_w = power_w.sum(axis=-1)
    total_power_w = transmit_power_w + relay.circuit_power_w
    if relay.max_transmit_power_w > 0:
        total_power_w = total_power_w + relay_transmit_power_w(channel, power_w)
    return sinr, Performance(
        rates_bps=scenario.bandwidth_hz * xp.log1p(sinr) / math.log(2),
        rate_weights=like(sinr, scenario.weights),
        transmit_power_w=transmit_power_w,
        total_power_w=total_power_w,
        causes=(scenario, channel, designs),
    )


def _score(scenario: Scenario, objective: Objective, draws: Draws, designs: Designs) -> Scores:
    channel = build_channel(scenario, draws, designs)
    sinr, performance = measure(scenario, channel, designs)
    rates_bps, total_power_w = performance.rates_bps, performance.total_power_w

    broken = {"rate": (as_numpy(rates_bps) < scenario.min_rates_bps * (1 - RATE_TOLERANCE)).any(axis=-1)}
    plain, relay = designs.to_numpy(), describe_relay(scenario, designs.relay)
    broken |= broken_limits(scenario, plain)
    if relay.max_transmit_power_w > 0:
        transmit_w = relay_transmit_power_w(channel.to_numpy(), np.maximum(plain.power_w, 0))
        broken["relay_gains"] = transmit_w > relay.max_transmit_power_w + TOLERANCE_W
    elif plain.relay_gains is not None:
        broken["relay_gains"] = _outside(np.abs(plain.relay_gains), relay.amplitude, 1e-9)

    flags = np.stack(list(broken.values()), axis=-1)
    return Scores(
        value=objective.value(performance),
        objective=objective,
        ee_mbit_per_j=rates_bps.sum(axis=-1) / total_power_w / 1e6,
        rates_bps=rates_bps,
        sinr=sinr,
        total_power_w=total_power_w,
        feasible=like(sinr, ~flags.any(axis=-1)),
        broken=tuple(tuple(n for n, bad in zip(broken, row, strict=True) if bad) for row in flags),
    )


def _outside(values: Array, limit: Array | float, tolerance: float) -> Array:
    outside = (values < -tolerance) | (values > limit + tolerance)
    return np.asarray(outside.reshape(len(values), -1).any(axis=-1))


def broken_limits(scenario: Scenario, designs: Designs) -> dict[str, Array]:
    """For each design field, which designs [D] break its region, spacing or power limit."""
    broken = {}
    for part in design_parts(scenario):
        points_m = getattr(designs, part.name)
        broken[part.name] = _outside(points_m, np.array(part.box_m), TOLERANCE_M)
        if part.keeps_spacing:
            broken[part.name] |= smallest_gap(points_m) < scenario.min_spacing_m - TOLERANCE_M
    broken["power_w"] = _outside(designs.power_w, scenario.max_powers_w, TOLERANCE_W)
    if scenario.link_kind.is_downlink:
        broken["power_w"] |= designs.power_w.sum(axis=-1) > scenario.max_total_power_w + TOLERANCE_W
    return broken
