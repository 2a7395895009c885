"""Proofs that no FAR design meets a draw's minimum rates."""

from typing import NamedTuple

import numpy as np

from classical.bound.gains import best_gains, least_rates
from farenv.model.arrays import Array
from farenv.model.channel import portions
from farenv.model.draws import Draws
from farenv.model.loading import accepts_scenario_names
from farenv.model.scenario import Scenario


class _Evidence(NamedTuple):
    """Both tests, on D draws."""

    streams: Array  # r, [D]
    needed_streams: float  # Σ γmin / (1 + γmin)
    overloaded: Array  # bool [D]
    lone_rates: Array  # ln(1 + Pmax c_k E_1): more than user k could reach alone, [D, K]
    too_weak: Array  # bool [D, K]


def _evidence(scenario: Scenario, draws: Draws) -> _Evidence:
    gains, min_rates = best_gains(scenario, draws), least_rates(scenario)
    needed = float(-np.expm1(-min_rates).sum())
    lone_rates = np.log1p(scenario.max_powers_w * gains.users * np.exp(gains.log_modes[:, :1]))
    return _Evidence(
        streams=gains.streams,
        needed_streams=needed,
        # With K ≤ r the sum reaches r only by rounding.
        overloaded=(np.count_nonzero(min_rates) > gains.streams) & (needed >= gains.streams),
        lone_rates=lone_rates,
        too_weak=lone_rates < min_rates,
    )


@accepts_scenario_names
def provably_infeasible(scenario: Scenario, draws: Draws) -> Array:
    """For each draw, whether it is proven that no FAR design meets the minimum rates.

    That is so if they need more spatial streams than there are, Σ γmin_k / (1 + γmin_k) ≥ r,
    or if some user would miss its minimum rate even alone.

    Args:
        scenario: The system.
        draws: D true channels.

    Returns:
        Booleans [D]. False proves nothing, and is all that a link without a relay gets.
    """
    draws.check(scenario)
    if not scenario.has_relay:
        return np.zeros(len(draws), bool)
    parts = (_evidence(scenario, draws[rows]) for rows in portions(scenario, len(draws)))
    return np.concatenate([part.overloaded | part.too_weak.any(axis=1) for part in parts])


def infeasibility_reason(scenario: Scenario, draws: Draws) -> str | None:
    """Why no design can meet the minimum rates, if that is proven for at least half of the draws."""
    proven = np.flatnonzero(provably_infeasible(scenario, draws))
    if 2 * len(proven) < len(draws):
        return None
    first = _evidence(scenario, draws[proven[:1]])
    if first.overloaded[0]:
        limit, remedy = (
            ("the arrays give", "add antennas")
            if first.streams[0] == scenario.streams
            else ("the paths to the BS give", "add scattering")
        )
        return (
            f"the minimum rates provably cannot be met: {scenario.num_users} users at min_rate_bps need "
            f"{first.needed_streams:.2f} spatial streams, and {limit} fewer than "
            f"{first.streams[0]}. Lower min_rate_bps or num_users, or {remedy}"
        )
    user = np.argmax(first.too_weak[0])
    reach_bps = scenario.bandwidth_hz * first.lone_rates[0, user] / np.log(2)
    reason = (
        f"the minimum rate provably cannot be met in {len(proven)} of {len(draws)} draw(s): in draw "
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
