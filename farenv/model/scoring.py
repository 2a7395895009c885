"""The one function behind every reported number."""

from dataclasses import dataclass

import numpy as np

from farenv.model.arrays import Array, Batch, adjoint
from farenv.model.channel import Channel, build_channel, portions, unit_columns
from farenv.model.designs import ANTENNA_FIELDS, ORIGIN_FIELDS, Designs
from farenv.model.draws import Draws
from farenv.model.grids import TOLERANCE_M, smallest_gap
from farenv.model.loading import accepts_scenario_names
from farenv.model.relays import describe_relay
from farenv.model.scenario import Scenario

RATE_TOLERANCE = 1e-6
TOLERANCE_W = 1e-9


@dataclass(frozen=True, eq=False, repr=False)
class Scores(Batch):
    """How D designs fare on their draws.

    Attributes:
        ee_mbit_per_j: The energy efficiency, whether the design is feasible or not, [D].
        rates_bps: B log2(1 + γ_k), [D, K].
        sinr: γ_k, linear, [D, K].
        total_power_w: Transmit and circuit power, [D].
        feasible: Whether every limit and rate floor holds, bool [D].
        broken: For each design, the fields that are out of their limits, or "rate".
    """

    ee_mbit_per_j: Array
    rates_bps: Array
    sinr: Array
    total_power_w: Array
    feasible: Array
    broken: tuple[tuple[str, ...], ...]

    def __repr__(self) -> str:
        mean = f"{self.counted_ee_mbit_per_j.mean():.4g}" if len(self) else "-"
        return f"<Scores D={len(self)}: mean EE {mean} Mbit/J, {self.feasible.sum()} feasible>"

    @property
    def counted_ee_mbit_per_j(self) -> Array:
        """The EE that enters a mean: 0 for an infeasible design, [D]."""
        return np.where(self.feasible, self.ee_mbit_per_j, 0.0)


@accepts_scenario_names
def score(scenario: Scenario, draws: Draws, designs: Designs) -> Scores:
    """Score each design on its draw, with the combiners that it holds.

        γ_k = p_k β0 β_k |ω_k^H H h_k|²
              / (σr² ‖ω_k‖² + β0 σu² ‖ω_k^H H‖² + Σ_{i≠k} p_i β0 β_i |ω_k^H H h_i|²)
        EE  = B Σ log2(1 + γ_k) / (Σ p_k + P_B + P_F)

    Args:
        scenario: The system and its limits.
        draws: D true channels.
        designs: D designs.

    Returns:
        The EE, the rates and the feasibility of each design.
    """
    draws.check(scenario)
    designs.check(scenario, len(draws))
    return Scores.join(
        [_score(scenario, draws[rows], designs[rows]) for rows in portions(scenario, len(draws))]
    )


def combined_gains(channel: Channel, combiners: Array) -> tuple[Array, Array]:
    """Gain per watt from user i to output k, [D, K, K], and each output's noise, [D, K]."""
    users, relay_noise = channel.at_bs()
    listening = adjoint(unit_columns(combiners))
    return np.abs(listening @ users) ** 2, 1 + np.sum(np.abs(listening @ relay_noise) ** 2, axis=-1)


def relay_transmit_power_w(channel: Channel, power_w: Array) -> Array:
    """Σ_k p_k β_k ‖Θ h_k‖² + σu² ‖Θ‖_F², [D]."""
    forwarded = np.sum(np.abs(channel.wall @ channel.user) ** 2, axis=1)
    noise_w = channel.relay_noise_w * np.sum(np.abs(channel.wall) ** 2, axis=(1, 2))
    return np.asarray(np.sum(power_w * channel.user_gain * forwarded, axis=-1) + noise_w)


def _score(scenario: Scenario, draws: Draws, designs: Designs) -> Scores:
    channel = build_channel(scenario, draws, designs)
    power_w = np.maximum(designs.power_w, 0)  # a negative power is reported as broken below
    gains, noise = combined_gains(channel, designs.combiners)
    received = gains * power_w[:, None, :]
    own = np.eye(scenario.num_users, dtype=bool)
    sinr = received[:, own] / (noise + np.where(own, 0, received).sum(axis=-1))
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
    return Scores(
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
    for name in ORIGIN_FIELDS:
        broken[name] = _outside(getattr(designs, name), scenario.origin_limits_m, TOLERANCE_M)
    for name in ANTENNA_FIELDS:
        broken[name] = _outside(getattr(designs, name), scenario.region_size_m, TOLERANCE_M)
        if name != "user_antennas_m":  # each user has a region of its own
            broken[name] |= smallest_gap(getattr(designs, name)) < scenario.min_spacing_m - TOLERANCE_M
    broken["power_w"] = _outside(designs.power_w, scenario.max_powers_w, TOLERANCE_W)
    return broken
