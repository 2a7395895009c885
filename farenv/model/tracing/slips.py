"""Mistakes that the values of traced paths give away, and losses that a user should hear of."""

import logging
from collections.abc import Iterable

import numpy as np

from farenv.errors import InputError
from farenv.model.arrays import Array
from farenv.model.keys import KEYS
from farenv.model.scenario import Scenario, typed_values
from farenv.model.traced_keys import wall_keys, zero_keys
from farenv.model.tracing.links import ANGLE_PARTS, TracedHop, place_text

_log = logging.getLogger(__name__)
# The range of the vertical angle in each convention, and the same in words.
CONVENTIONS = {"zenith": (0.0, np.pi, "[0, π]"), "elevation": (-np.pi / 2, np.pi / 2, "[-π/2, π/2]")}
_ROUNDING_RAD = 1e-6  # tracers work in single precision
_LARGEST_GAIN = 10  # normalised gains stay below this, and losses in dB lie above it
_LONGEST_DELAY_S = 0.01  # 3,000 km
_FLAT_SPREAD = 0.1  # the usual rule: a channel is flat while B times its rms delay spread is below this


def check_gains(hop: TracedHop) -> None:
    """Refuse gains in dB, and warn of gains that lack their path loss or their phases."""
    magnitudes = np.abs(hop.gains)
    largest, name = magnitudes.max(), f"{hop.name}_gains"
    if largest > _LARGEST_GAIN:
        raise InputError(
            f"{name}{_worst(magnitudes.max(axis=-1))} has a magnitude of {largest:.3g}, far above 1, "
            "as if in dB; give complex amplitudes, 10 ** (-loss_db / 20) * exp(1j * phase_rad)"
        )
    if largest == 0:
        _log.warning("%s: no link has a path; every entry is padding or masked", name)
    elif largest >= 1:
        _log.warning(
            "%s has a magnitude of %.3g, so a path has no loss. Gains must include the path loss; "
            "if this one is padding, pass %s_mask",
            name,
            largest,
            hop.name,
        )
    if hop.gains.shape[-1] > 1 and not hop.gains.imag.any() and hop.gains.real.min() >= 0:
        _log.warning("%s has no phases, as if it held powers or magnitudes; give complex amplitudes", name)


def check_angles(hop: TracedHop, convention: str) -> None:
    """Refuse angles in degrees, in another convention, or with the azimuth first."""
    is_path = hop.gains != 0
    for part in ANGLE_PARTS:
        name = f"{hop.name}_{part}"
        vertical, azimuth = getattr(hop, part)[is_path].T
        # Azimuths may wind a few times, unless no vertical angle shows that the unit is the radian.
        most_turns = 6 if vertical.any() else 2
        if np.any(np.abs(azimuth) > most_turns * 2 * np.pi + _ROUNDING_RAD):
            raise InputError(
                f"{name} holds azimuths up to {np.abs(azimuth).max():.4g}; give radians, not degrees"
            )
        outside = _outside(vertical, convention)
        if outside.any():
            first = int(np.argmax(outside))
            raise InputError(
                f"{name}{place_text(np.argwhere(is_path)[first, :-1])} has a vertical angle of "
                f"{vertical[first]:.4g}, outside the range {CONVENTIONS[convention][2]} of "
                f'angles="{convention}"; {_remedy(vertical, azimuth, convention)}'
            )


def _outside(vertical_rad: Array, convention: str) -> Array:
    low, high, _ = CONVENTIONS[convention]
    return np.asarray((vertical_rad < low - _ROUNDING_RAD) | (vertical_rad > high + _ROUNDING_RAD))


def _remedy(first: Array, second: Array, convention: str) -> str:
    """The readings under which the two columns of the angles would be valid, as advice."""
    remedies = [f'pass angles="{other}"' for other in CONVENTIONS if not _outside(first, other).any()]
    if fitting := [each for each in CONVENTIONS if not _outside(second, each).any()]:
        also = "" if convention in fitting else f' and pass angles="{fitting[0]}"'
        remedies.append(f"if you gave the azimuth first, swap the two{also}")
    if np.abs(first).max() > 2 * np.pi + _ROUNDING_RAD:
        remedies.append("give radians, not degrees")
    return ", or ".join(remedies) or "each pair is (vertical angle, azimuth), in radians"


def warn_of_dropped_power(hop: TracedHop, max_paths: int) -> None:
    """Say what share of a link's power lies in the paths that `max_paths` drops."""
    dropped = _power_shares(hop)[..., max_paths:].sum(axis=-1)
    if dropped.any():
        _log.warning(
            "max_paths=%d drops %.3g%% of the power of %s_gains%s, and %.3g%% of a link's on average",
            max_paths,
            100 * dropped.max(),
            hop.name,
            _worst(dropped),
            100 * dropped.mean(),
        )


def warn_of_delay_spread(scenario: Scenario, hops: Iterable[TracedHop]) -> None:
    """Warn if the delays differ too much for the flat channel that farenv scores.

    The rms delay spread of a link is the standard deviation of its delays, weighted by the paths'
    powers. A signal passes the hops one after another, so their variances add.
    """
    variance_s2 = np.zeros((1, 1))  # [D, K] once a hop is added
    for hop in hops:
        if hop.delays_s is None:
            continue
        if (longest_s := np.abs(hop.delays_s).max()) > _LONGEST_DELAY_S:
            raise InputError(
                f"{hop.name}_delays_s holds a delay of {longest_s:.3g}; give seconds, not ns or µs"
            )
        shares = _power_shares(hop)
        mean_s = np.sum(shares * hop.delays_s, axis=-1, keepdims=True)
        of_links = np.sum(shares * (hop.delays_s - mean_s) ** 2, axis=-1)
        variance_s2 = variance_s2 + of_links.reshape(len(of_links), -1)
    spread_s = np.sqrt(variance_s2)
    too_wide = spread_s * scenario.bandwidth_hz > _FLAT_SPREAD
    if too_wide.any():
        _log.warning(
            "the rms delay spread reaches %.3g ns, and is not small against 1/B = %.3g ns on %.3g%% of the "
            "links. farenv's channel is flat, so rates hold at the carrier but not over the band; "
            "these paths are flat up to bandwidth_hz=%.2g",
            1e9 * spread_s.max(),
            1e9 / scenario.bandwidth_hz,
            100 * too_wide.mean(),
            _FLAT_SPREAD / spread_s.max(),
        )


def warn_of_scenario(given: Scenario, traced: Scenario) -> None:
    """Warn if the user's scenario has no carrier, or sets keys that the traced paths replace."""
    typed = typed_values(given)
    if typed.get("carrier_hz") is None and typed.get("wavelength_m") is None:
        _log.warning(
            "the scenario gives no carrier, so the paths are taken as traced at %.3g GHz; "
            'give the tracer\'s, as in Scenario(carrier_hz="3.5 GHz")',
            given.carrier_hz / 1e9,
        )
    decided = [*zero_keys(vars(given)), *wall_keys(vars(given)), "user_speed_m_per_s"]
    for key in given.differences(traced, decided):
        if getattr(given, key) != KEYS[key].default:
            _log.warning("%s is %g for these paths, not %g", key, getattr(traced, key), getattr(given, key))


def _power_shares(hop: TracedHop) -> Array:
    """Each path's share of its link's power, [..., L]; zeros on a link without paths."""
    powers = np.abs(hop.gains) ** 2
    totals = powers.sum(axis=-1, keepdims=True)
    return np.asarray(powers / np.where(totals > 0, totals, 1))


def _worst(of_links: Array) -> str:
    """The place of the link with the largest value."""
    return place_text(np.unravel_index(np.argmax(of_links), of_links.shape))
