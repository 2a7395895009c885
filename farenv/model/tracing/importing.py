"""Draws from the paths that a ray tracer or a measurement gives."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from farenv.documents import canonical_mapping
from farenv.errors import InputError, unknown, whole_number
from farenv.model.arrays import Array
from farenv.model.draws import VELOCITY_FIELD, Draws, check_count, draw_shapes
from farenv.model.keys import MAX_PATHS
from farenv.model.loading import ScenarioLike, load_scenario
from farenv.model.scattering import TRACED
from farenv.model.scenario import Scenario
from farenv.model.traced_keys import wall_keys, zero_keys
from farenv.model.tracing import slips
from farenv.model.tracing.hops import HopFields, hops_of, refer_phases, region_centres_m
from farenv.model.tracing.links import TracedHop, read_hop


def draws_from_paths(
    scenario: ScenarioLike,
    *,
    user_gains: Any,
    user_departures_rad: Any,
    user_arrivals_rad: Any,
    bs_gains: Any = None,
    bs_departures_rad: Any = None,
    bs_arrivals_rad: Any = None,
    angles: str = "zenith",
    max_paths: int | None = None,
    user_mask: Any = None,
    bs_mask: Any = None,
    user_delays_s: Any = None,
    bs_delays_s: Any = None,
    user_velocity_m_per_s: Any = None,
) -> tuple[Scenario, Draws]:
    """Turn ray-traced or measured paths into draws, with the scenario that they belong to.

    Trace the uplink between single isotropic antennas at the centres of the regions, with z
    upward and the wall's face parallel to the x-z plane. For antennas moved by r and s from the
    centres, a link's channel is then

        Σ_l gain_l exp(j 2π/λ (arrival_l·r + departure_l·s))

    where both unit vectors point away from their antenna, as ray tracers give them. Each argument
    is an array or nested lists, and the number of paths L may differ from link to link. Padding is
    left out: a gain of 0 or NaN, a gain and angles of -1, a delay of -1, or a masked entry.

    A link without a relay has only the `user_*` arguments, for the paths from each user to the BS.
    The same paths serve the downlink.

    Args:
        scenario: Gives the tracer's carrier, and the link, antennas, regions, powers and noise.
        user_gains: Complex amplitudes from each user to FAR-U or the BS, with path loss and the
            phase of the delay, [D, K, L].
        user_departures_rad: Their (vertical angle, azimuth) at the user, [D, K, L, 2].
        user_arrivals_rad: The same at FAR-U or the BS, [D, K, L, 2].
        bs_gains: Complex amplitudes from FAR-B to the BS, [D, L].
        bs_departures_rad: Their angles at FAR-B, [D, L, 2].
        bs_arrivals_rad: Their angles at the BS, [D, L, 2].
        angles: "zenith" if the vertical angle runs down from +z, as in Sionna RT, or "elevation"
            if it runs up from the ground, as in QuaDRiGa. The azimuth turns from +x to +y.
        max_paths: Keep only this many of each link's strongest paths. By default all are kept.
            A warning gives the share of the power that is dropped.
        user_mask: True for a path and False for padding, [D, K, L].
        bs_mask: The same for the BS's hop, [D, L].
        user_delays_s: The paths' delays, [D, K, L]. The channel stays flat; they only give a warning
            if their spread is not small against 1/B.
        bs_delays_s: The same for the BS's hop, [D, L].
        user_velocity_m_per_s: Each user's (x, y) or (x, y, 0), [D, K, 2 or 3]; without the first
            axis, the same in every draw. The scenario's `user_speed_m_per_s` becomes the largest speed.

    Returns:
        The scenario and the D draws. The scenario has K users, no path loss, shadowing or line of
            sight of its own, and any wall has one region's size, so that the regions stay in place.

    Raises:
        InputError: The shapes disagree, or the values show a slip such as gains in dB or angles in degrees.
    """
    given = _given_scenario(scenario)
    if angles not in slips.CONVENTIONS:
        raise unknown("convention of angles", angles, slips.CONVENTIONS)
    if max_paths is not None:
        max_paths = whole_number("max_paths", max_paths, 1, MAX_PATHS)
    users = read_hop(
        "user",
        ("draws", "users"),
        gains=user_gains,
        departures_rad=user_departures_rad,
        arrivals_rad=user_arrivals_rad,
        delays_s=user_delays_s,
        mask=user_mask,
    )
    count, num_users = users.gains.shape[:2]
    to_bs = _read_bs_hop(
        given,
        count,
        gains=bs_gains,
        departures_rad=bs_departures_rad,
        arrivals_rad=bs_arrivals_rad,
        delays_s=bs_delays_s,
        mask=bs_mask,
    )
    whole_hops = [users] if to_bs is None else [users, to_bs]
    hops = [_checked(hop, angles, max_paths) for hop in whole_hops]
    slips.warn_of_delay_spread(given, whole_hops)
    velocities = _read_velocities(user_velocity_m_per_s, count, num_users)

    changes: dict[str, Any] = {f"num_{hop.name}_paths": hop.gains.shape[-1] for hop in hops}
    changes |= dict.fromkeys(zero_keys(vars(given)), 0)
    if given.has_relay:
        changes |= dict.fromkeys(("region_size_m", *wall_keys(vars(given))), given.region_size_m)
    traced = given.replace(
        num_users=num_users,
        channel="multipath",
        scattering=TRACED,
        shadowing_shape="inf",
        user_speed_m_per_s=_speed_m_per_s(given, velocities),
        **changes,
    )
    slips.warn_of_scenario(given, traced)
    check_count(traced, count)
    # Without path loss, where the users stand plays no part.
    values: dict[str, Any] = {"user_xy_m": np.tile(traced.user_center_m, (count, num_users, 1))}
    for fields, hop in zip(hops_of(traced), hops, strict=True):
        values |= _draw_fields(traced, fields, hop, angles)
    draws = Draws(**values, user_velocity_m_per_s=velocities)
    draws.check(traced)
    return traced, draws


def _given_scenario(source: ScenarioLike) -> Scenario:
    """As `load_scenario`, without its warning about the path loss, which traced gains already hold."""
    if isinstance(source, Mapping):
        return Scenario(**canonical_mapping(source.items()))
    return source if isinstance(source, Scenario) else load_scenario(source)


def _read_bs_hop(scenario: Scenario, count: int, **parts: Any) -> TracedHop | None:
    """The hop from FAR-B to the BS, for `count` draws; None on a link without a relay."""
    given = [f"bs_{part}" for part, values in parts.items() if values is not None]
    if not scenario.has_relay:
        if given:
            raise InputError(
                f'{", ".join(given)}: link = "{scenario.link}" has no relay; give the paths from each user '
                "to the BS as user_gains, user_departures_rad and user_arrivals_rad"
            )
        return None
    if missing := [
        name for name in ("bs_gains", "bs_departures_rad", "bs_arrivals_rad") if name not in given
    ]:
        raise InputError(
            f"the relay's hop to the BS needs {', '.join(missing)}; "
            'for paths that reach the BS directly, give a scenario with link = "uplink" or "downlink"'
        )
    hop = read_hop("bs", ("draws",), **parts)
    if len(hop.gains) != count:
        raise InputError(f"user_gains holds {count} draw(s), but bs_gains {len(hop.gains)}")
    return hop


def _checked(hop: TracedHop, convention: str, max_paths: int | None) -> TracedHop:
    """The hop's strongest paths, once its values have shown no slip."""
    slips.check_gains(hop)
    slips.check_angles(hop, convention)
    if max_paths is not None:
        slips.warn_of_dropped_power(hop, max_paths)
        return hop.strongest(max_paths)
    if (longest := hop.gains.shape[-1]) > MAX_PATHS:
        raise InputError(f"{hop.name}_gains: a link has {longest} paths; pass max_paths, at most {MAX_PATHS}")
    return hop


def _read_velocities(values: Any, count: int, num_users: int) -> Array | None:
    """The users' (x, y) velocities, [D, K, 2]; None if none were given."""
    if values is None:
        return None
    wrong = InputError(
        f"{VELOCITY_FIELD} must be finite real numbers of shape [{count}, {num_users}, 2 or 3]"
    )
    try:
        array = np.asarray(values)
    except ValueError:
        raise wrong from None
    has_shape = array.shape[:-1] in ((count, num_users), (num_users,)) and array.shape[-1] in (2, 3)
    if not (has_shape and array.dtype.kind in "iuf" and np.isfinite(array).all()):
        raise wrong
    if array[..., 2:].any():
        raise InputError(f"{VELOCITY_FIELD}: users move on the ground, so the z of a velocity must be 0")
    return np.broadcast_to(array[..., :2], (count, num_users, 2)).astype(float)


def _speed_m_per_s(given: Scenario, velocities: Array | None) -> float:
    """The largest of the users' speeds. The scenario's own is kept where it differs only by rounding."""
    if velocities is None:
        if given.has_motion:
            raise InputError(f"the scenario's users move, so pass their velocities as {VELOCITY_FIELD}")
        return 0.0
    largest = float(np.linalg.norm(velocities, axis=-1).max())
    return (
        given.user_speed_m_per_s if math.isclose(largest, given.user_speed_m_per_s, rel_tol=1e-6) else largest
    )


def _draw_fields(scenario: Scenario, fields: HopFields, hop: TracedHop, convention: str) -> dict[str, Array]:
    """One hop's fields of `Draws`: its paths in the model's angles, with phases at the regions' corners."""
    # The model's departure enters with the opposite sign, so its direction is reversed.
    aod_rad = _model_angles(-_directions(hop.departures_rad, convention))
    aoa_rad = _model_angles(_directions(hop.arrivals_rad, convention))
    gains = refer_phases(scenario, hop.gains, aod_rad, aoa_rad, region_centres_m(scenario, fields))
    values = dict(zip(fields.paths, (gains, aod_rad, aoa_rad), strict=True))
    # The line of sight has no weight; it points along the strongest path.
    values |= zip(fields.line_of_sight, (aod_rad[..., 0, :], aoa_rad[..., 0, :]), strict=True)
    values[fields.shadowing] = np.ones(gains.shape[:-1])
    values[fields.frozen] = np.zeros((len(gains), *draw_shapes(scenario)[fields.frozen]), complex)
    return values


def _directions(angles_rad: Array, convention: str) -> Array:
    """Unit vectors (x, y, z), [3, ...], of a ray tracer's angles [..., 2]."""
    vertical, azimuth = np.moveaxis(angles_rad, -1, 0)
    zenith = vertical if convention == "zenith" else np.pi / 2 - vertical
    return np.stack([np.sin(zenith) * np.cos(azimuth), np.sin(zenith) * np.sin(azimuth), np.cos(zenith)])


def _model_angles(directions: Array) -> Array:
    """(θ, φ), [..., 2], that stand for the directions (sinθ cosφ, cosθ, sinθ sinφ), [3, ...]."""
    x, y, z = directions
    return np.stack([np.arctan2(np.hypot(x, z), y), np.arctan2(z, x) % (2 * np.pi)], axis=-1)
