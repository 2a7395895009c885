"""The one function behind every reported number."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from farenv.model.arrays import ABSENT, Array, Batch
from farenv.model.channel import Channel, build_channel, combined_gains, portions, sinrs
from farenv.model.designs import Designs
from farenv.model.draws import Draws
from farenv.model.grids import TOLERANCE_M, smallest_gap
from farenv.model.loading import accepts_scenario_names
from farenv.model.objectives import EE, Objective, Performance
from farenv.model.parts import design_parts
from farenv.model.relays import describe_relay
from farenv.model.scenario import Scenario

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
        counted = self.counted_value[~np.isnan(self.counted_value)]
        mean = f"{self.objective.label} {f'{counted.mean():.4g}' if len(counted) else '-'}"
        return f"<Scores D={len(self)}: mean {mean} {self.objective.unit}, {self.feasible.sum()} feasible>"

    @property
    def counted_value(self) -> Array:
        """The value that enters a mean, [D]. An infeasible design has 0, or NaN where it is left out."""
        return np.where(self.feasible, self.value, self.objective.infeasible_value)

    @property
    def counted_ee_mbit_per_j(self) -> Array:
        """The EE that enters a mean: 0 for an infeasible design, [D]."""
        return np.where(self.feasible, self.ee_mbit_per_j, 0.0)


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
        The objective's value, the EE, the rates and the feasibility of each design.
    """
    draws.check(scenario)
    designs.check(scenario, len(draws))
    return Scores.join(
        [_score(scenario, draws[rows], designs[rows]) for rows in portions(scenario, len(draws))]
    )


def relay_transmit_power_w(channel: Channel, power_w: Array) -> Array:
    """Σ_k p_k β_k ‖Θ h_k‖² + σu² ‖Θ‖_F², [D]."""
    forwarded = np.sum(np.abs(channel.wall @ channel.user) ** 2, axis=1)
    noise_w = channel.relay_noise_w * np.sum(np.abs(channel.wall) ** 2, axis=(1, 2))
    return np.asarray(np.sum(power_w * channel.user_gain * forwarded, axis=-1) + noise_w)


def _score(scenario: Scenario, draws: Draws, designs: Designs) -> Scores:
    channel = build_channel(scenario, draws, designs)
    power_w = np.maximum(designs.power_w, 0)  # a negative power is reported as broken below
    link = scenario.link_kind
    gains, noise = combined_gains(channel, getattr(designs, link.beamformer_field))
    sinr = sinrs(gains.swapaxes(1, 2) if link.is_downlink else gains, noise, power_w)
    rates_bps = scenario.bandwidth_hz * np.log1p(sinr) / np.log(2)

    relay = describe_relay(scenario, designs.relay)
    total_power_w = power_w.sum(axis=-1) + relay.circuit_power_w
    broken = {"rate": np.any(rates_bps < scenario.min_rates_bps * (1 - RATE_TOLERANCE), axis=-1)}
    broken |= broken_limits(scenario, designs)
    if relay.max_transmit_power_w > 0:
        transmit_w = relay_transmit_power_w(channel, power_w)
        total_power_w = total_power_w + transmit_w
        broken["relay_gains"] = transmit_w > relay.max_transmit_power_w + TOLERANCE_W
    elif designs.relay_gains is not None:
        broken["relay_gains"] = _outside(np.abs(designs.relay_gains), relay.amplitude, 1e-9)

    flags = np.stack(list(broken.values()), axis=-1)
    objective = scenario.goal
    return Scores(
        value=objective.value(Performance(rates_bps, scenario.weights, power_w.sum(axis=-1), total_power_w)),
        objective=objective,
        ee_mbit_per_j=rates_bps.sum(axis=-1) / total_power_w / 1e6,
        rates_bps=rates_bps,
        sinr=sinr,
        total_power_w=total_power_w,
        feasible=np.asarray(~flags.any(axis=-1)),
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
