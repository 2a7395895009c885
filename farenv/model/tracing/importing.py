"""Draws from the paths that a ray tracer or a measurement gives."""

from typing import Any

import numpy as np

from farenv.errors import InputError, unknown, whole_number
from farenv.model.arrays import Array
from farenv.model.draws import BS_PATH_FIELDS, USER_PATH_FIELDS, Draws, check_count
from farenv.model.keys import MAX_PATHS
from farenv.model.loading import accepts_scenario_names
from farenv.model.paths import wave_vectors
from farenv.model.scattering import TRACED
from farenv.model.scenario import Scenario

CONVENTIONS = ("zenith", "elevation")
_PARTS = ("gains", "departures_rad", "arrivals_rad")


@accepts_scenario_names
def draws_from_paths(
    scenario: Scenario,
    *,
    user_gains: Any,
    user_departures_rad: Any,
    user_arrivals_rad: Any,
    bs_gains: Any,
    bs_departures_rad: Any,
    bs_arrivals_rad: Any,
    angles: str = "zenith",
    max_paths: int | None = None,
) -> tuple[Scenario, Draws]:
    """Turn ray-traced or measured paths into draws, with the scenario that they belong to.

    Trace the uplink between single isotropic antennas at the centres of the regions, with z
    upward and the wall's face parallel to the x-z plane. For antennas moved by r and s from the
    centres, a link's channel is then

        Σ_l gain_l exp(j 2π/λ (arrival_l·r + departure_l·s))

    where both unit vectors point away from their antenna, as ray tracers give them. Each argument
    is an array or nested lists, and the number of paths L may differ from link to link.

    Args:
        scenario: Gives the wavelength, antennas, regions, powers and noise.
        user_gains: Complex amplitudes from each user to FAR-U, with path loss and the phase of
            the delay, [D, K, L].
        user_departures_rad: Their (vertical angle, azimuth) at the user, [D, K, L, 2].
        user_arrivals_rad: The same at FAR-U, [D, K, L, 2].
        bs_gains: Complex amplitudes from FAR-B to the BS, [D, L].
        bs_departures_rad: Their angles at FAR-B, [D, L, 2].
        bs_arrivals_rad: Their angles at the BS, [D, L, 2].
        angles: "zenith" if the vertical angle runs down from +z, as in Sionna RT, or "elevation"
            if it runs up from the ground, as in QuaDRiGa. The azimuth turns from +x to +y.
        max_paths: Keep only this many of each link's strongest paths. By default all are kept.

    Returns:
        The scenario and the D draws. The scenario has K users, no path loss, shadowing or line of
            sight of its own, and a wall of one region's size, so that the regions stay in place.
    """
    if angles not in CONVENTIONS:
        raise unknown("convention of angles", angles, CONVENTIONS)
    keep = None if max_paths is None else whole_number("max_paths", max_paths, 1, MAX_PATHS)
    users = _padded("user", (user_gains, user_departures_rad, user_arrivals_rad), 2, keep)
    bs = _padded("bs", (bs_gains, bs_departures_rad, bs_arrivals_rad), 1, keep)
    count, num_users, user_paths = users[0].shape
    if len(bs[0]) != count:
        raise InputError(f"user_gains holds {count} draw(s), but bs_gains {len(bs[0])}")
    scenario = scenario.replace(
        num_users=num_users,
        channel="multipath",
        scattering=TRACED,
        num_user_paths=user_paths,
        num_bs_paths=bs[0].shape[1],
        user_rician_factor=0,
        bs_rician_factor=0,
        path_loss_exponent=0,
        reference_gain_db=0,
        shadowing_shape="inf",
        **dict.fromkeys(("region_size_m", "wall_length_m", "wall_height_m"), scenario.region_size_m),
    )
    check_count(scenario, count)
    users, bs = (_in_model_form(scenario, hop, angles) for hop in (users, bs))
    paths: dict[str, Any] = dict(zip(USER_PATH_FIELDS + BS_PATH_FIELDS, users + bs, strict=True))
    draws = Draws(
        user_xy_m=np.tile(scenario.user_center_m, (count, num_users, 1)),
        user_shadowing=np.ones((count, num_users)),
        bs_shadowing=np.ones(count),
        # The lines of sight have no weight; they point along the strongest paths.
        user_aod_rad=users[1][..., 0, :],
        relay_aoa_rad=users[2][..., 0, :],
        relay_aod_rad=bs[1][..., 0, :],
        bs_aoa_rad=bs[2][..., 0, :],
        user_nlos=np.zeros((count, scenario.num_relay_in_antennas, num_users), complex),
        bs_nlos=np.zeros((count, scenario.num_bs_antennas, scenario.num_relay_out_antennas), complex),
        **paths,
    )
    draws.check(scenario)
    return scenario, draws


def _padded(hop: str, parts: tuple[Any, Any, Any], depth: int, keep: int | None) -> list[Array]:
    """Gains [..., L] and both angles [..., L, 2], strongest first, from lists nested `depth` deep."""
    names = [f"{hop}_{part}" for part in _PARTS]
    shape, links = _flatten(names[0], parts[0], depth)
    lists = [links]
    for name, part in zip(names[1:], parts[1:], strict=True):
        other_shape, links = _flatten(name, part, depth)
        if other_shape != shape:
            raise InputError(f"{name} holds {list(other_shape)} links, but {names[0]} {list(shape)}")
        lists.append(links)
    places = ("".join(f"[{i}]" for i in index) for index in np.ndindex(shape))
    read = [_link(names, place, link, keep) for place, *link in zip(places, *lists, strict=True)]
    longest = max(1, *(len(link[0]) for link in read))
    if longest > MAX_PATHS:
        raise InputError(f"{names[0]}: a link has {longest} paths; pass max_paths, at most {MAX_PATHS}")
    padded = [np.zeros((len(read), longest), complex), *np.zeros((2, len(read), longest, 2))]
    for row, link in enumerate(read):
        for array, values in zip(padded, link, strict=True):
            array[row, : len(values)] = values
    return [array.reshape(*shape, *array.shape[1:]) for array in padded]


def _flatten(name: str, nested: Any, depth: int) -> tuple[tuple[int, ...], list[Any]]:
    """The lengths of the first `depth` levels of nested lists, and the items below them."""
    shape: tuple[int, ...] = ()
    items = [nested]
    for level in ("draws", "users")[:depth]:
        try:
            lengths = {len(item) for item in items}
        except TypeError:
            raise InputError(f"{name} needs an axis over the {level}") from None
        if len(lengths) > 1 or 0 in lengths:
            raise InputError(f"{name} needs one number of {level}, above 0, but has {sorted(lengths)}")
        shape, items = (*shape, *lengths), [inner for item in items for inner in item]
    return shape, items


def _link(names: list[str], place: str, link: list[Any], keep: int | None) -> list[Array]:
    """One link's paths, strongest first, without those of no gain, which ray tracers pad with."""
    arrays: list[Array] = []
    for name, values, kinds in zip(names, link, ("iufc", "iuf", "iuf"), strict=True):
        form = f"[{len(arrays[0])}, 2], a pair of real angles for each gain" if arrays else "[L]"
        wrong = InputError(f"{name}{place} must be numbers of shape {form}; the first axis is over draws")
        try:
            array = np.asarray(values)
        except ValueError:
            raise wrong from None
        array = array.reshape(0, 2) if arrays and array.size == 0 else array
        if array.dtype.kind not in kinds or array.shape != ((len(arrays[0]), 2) if arrays else (array.size,)):
            raise wrong
        arrays.append(array)
    strongest = np.argsort(-np.abs(arrays[0]), kind="stable")
    chosen = strongest[arrays[0][strongest] != 0]
    for name, array in zip(names, arrays, strict=True):
        if not np.isfinite(array[chosen]).all():
            raise InputError(f"{name}{place} holds NaN or infinity")
        if name.endswith("_rad") and np.any(np.abs(array[chosen]) > 2 * np.pi + 1e-6):
            raise InputError(f"{name}{place} holds angles beyond 2π; give radians, not degrees")
    return [array[chosen[:keep]] for array in arrays]


def _in_model_form(scenario: Scenario, paths: list[Array], convention: str) -> list[Array]:
    """The paths in the model's angles, with their phases referred to the regions' corners."""
    gains, departures_rad, arrivals_rad = paths
    # The model's departure enters with the opposite sign, so its direction is reversed.
    aod_rad = _model_angles(-_directions(departures_rad, convention))
    aoa_rad = _model_angles(_directions(arrivals_rad, convention))
    turn_per_m = np.sum(wave_vectors(scenario, aoa_rad) - wave_vectors(scenario, aod_rad), axis=-1)
    return [gains * np.exp(-0.5j * scenario.region_size_m * turn_per_m), aod_rad, aoa_rad]


def _directions(angles_rad: Array, convention: str) -> Array:
    """Unit vectors (x, y, z), [3, ...], of a ray tracer's angles [..., 2]."""
    vertical, azimuth = np.moveaxis(angles_rad, -1, 0)
    zenith = vertical if convention == "zenith" else np.pi / 2 - vertical
    return np.stack([np.sin(zenith) * np.cos(azimuth), np.sin(zenith) * np.sin(azimuth), np.cos(zenith)])


def _model_angles(directions: Array) -> Array:
    """(θ, φ), [..., 2], that stand for the directions (sinθ cosφ, cosθ, sinθ sinφ), [3, ...]."""
    x, y, z = directions
    return np.stack([np.arctan2(np.hypot(x, z), y), np.arctan2(z, x) % (2 * np.pi)], axis=-1)
