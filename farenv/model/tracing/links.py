"""Reading a ray tracer's arrays or nested lists into the paths of each link, without their padding."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from farenv.errors import InputError
from farenv.model.arrays import Array

ANGLE_PARTS = ("departures_rad", "arrivals_rad")
_OPTIONAL = ("delays_s", "mask")
# For each part of a hop: the numpy kinds that it may have, and its shape after the axis over the paths.
_FORMS = {
    "gains": ("iufc", ()),
    "departures_rad": ("iuf", (2,)),
    "arrivals_rad": ("iuf", (2,)),
    "delays_s": ("iuf", ()),
    "mask": ("biuf", ()),
}


@dataclass(frozen=True)
class TracedHop:
    """The paths of one hop in the tracer's own convention, strongest first and padded with zeros.

    Attributes:
        name: "user" or "bs", as the hop's arguments begin.
        gains: Complex [D, K, L] for the users' hop, and [D, L] for the BS's.
        departures_rad: (vertical angle, azimuth), [..., L, 2].
        arrivals_rad: The same at the receiver.
        delays_s: [..., L], or None if they were not given.
    """

    name: str
    gains: Array
    departures_rad: Array
    arrivals_rad: Array
    delays_s: Array | None = None

    def strongest(self, count: int) -> "TracedHop":
        """The hop with at most `count` paths on each link."""
        return TracedHop(
            self.name,
            self.gains[..., :count],
            self.departures_rad[..., :count, :],
            self.arrivals_rad[..., :count, :],
            None if self.delays_s is None else self.delays_s[..., :count],
        )


def place_text(index: Any) -> str:
    """A link's index as it would be typed, such as "[3][0]"."""
    return "".join(f"[{i}]" for i in index)


def read_hop(name: str, axes: tuple[str, ...], **parts: Any) -> TracedHop:
    """The hop that a user's arguments describe.

    Args:
        name: "user" or "bs", for messages.
        axes: What the levels of nesting above a link count, such as ("draws", "users").
        **parts: The gains, both angles, the delays and the mask; the last two may be None.
    """
    parts = {part: values for part, values in parts.items() if values is not None or part not in _OPTIONAL}
    for part in ANGLE_PARTS:
        _refuse_angle_tuple(f"{name}_{part}", parts[part], parts["gains"])
    shape, _ = _flatten(f"{name}_gains", parts["gains"], axes)
    given = {}
    for part, values in parts.items():
        part_shape, given[part] = _flatten(f"{name}_{part}", values, axes)
        if part_shape != shape:
            raise InputError(f"{name}_{part} holds {list(part_shape)} links, but {name}_gains {list(shape)}")
    links = [
        _read_link(name, place_text(index), {part: given[part][row] for part in given})
        for row, index in enumerate(np.ndindex(shape))
    ]
    longest = max(1, *(len(link["gains"]) for link in links))
    arrays = {}
    for part in links[0]:
        array = np.zeros((*shape, longest, *_FORMS[part][1]), complex if part == "gains" else float)
        for index, link in zip(np.ndindex(shape), links, strict=True):
            array[index][: len(link[part])] = link[part]
        arrays[part] = array
    return TracedHop(name, **arrays)


def _flatten(name: str, nested: Any, axes: tuple[str, ...]) -> tuple[tuple[int, ...], list[Any]]:
    """The lengths of the outer levels of nested lists, and the items below them."""
    shape: tuple[int, ...] = ()
    items = [nested]
    for axis in axes:
        try:
            lengths = {len(item) for item in items}
        except TypeError:
            raise InputError(f"{name} needs an axis over the {axis}") from None
        if len(lengths) > 1 or 0 in lengths:
            raise InputError(f"{name} needs one number of {axis}, above 0, but has {sorted(lengths)}")
        shape, items = (*shape, *lengths), [inner for item in items for inner in item]
    return shape, items


def _refuse_angle_tuple(name: str, angles: Any, gains: Any) -> None:
    """Refuse (all θ, all φ). With two paths it has the shape of two pairs, and would be read as those."""
    if not isinstance(angles, tuple) or len(angles) != 2 or all(isinstance(each, tuple) for each in angles):
        return
    try:
        is_one_angle_each = np.shape(angles[0]) == np.shape(angles[1]) == np.shape(gains)
    except ValueError:  # links of unequal length, which no array of one angle could describe
        return
    if is_one_angle_each:
        raise InputError(
            f"{name} looks like a tuple (θ, φ) of two arrays, which is ambiguous for two paths. Give one "
            "array with a pair for each path: np.stack([theta, phi], axis=-1), or np.array(pairs)"
        )


def _read_link(hop: str, place: str, given: Mapping[str, Any]) -> dict[str, Array]:
    """The gains, angles and any delays of one link's real paths, strongest first."""
    arrays: dict[str, Array] = {}
    for part, values in given.items():
        name = f"{hop}_{part}{place}"
        if part in ANGLE_PARTS:
            _refuse_angle_tuple(name, values, arrays["gains"])
        arrays[part] = _read_array(name, part, values, len(arrays["gains"]) if arrays else None)
    is_path = ~_padding(f"{hop}_gains{place}", arrays)
    if "mask" in arrays:
        mask = arrays.pop("mask")
        if not np.isin(mask, (0, 1)).all():
            raise InputError(f"{hop}_mask{place} must be True for a path and False for padding")
        is_path &= mask.astype(bool)
    order = np.argsort(-np.abs(arrays["gains"]), kind="stable")
    paths = {part: array[order[is_path[order]]] for part, array in arrays.items()}
    for part, array in paths.items():
        if not np.isfinite(array).all():
            hint = "; gains are linear amplitudes, not dB" if part == "gains" else ", where the gain is not 0"
            raise InputError(f"{hop}_{part}{place} holds NaN or infinity{hint}")
    return paths


def _read_array(name: str, part: str, values: Any, count: int | None) -> Array:
    """One part of a link with `count` paths. The gains are read first, and may have any number."""
    kinds, tail = _FORMS[part]
    form = (
        f"[{count}, 2], a pair of real angles for each gain"
        if tail
        else f"[{'L' if count is None else count}]"
    )
    wrong = InputError(f"{name} must be numbers of shape {form}; the first axis is over draws")
    try:
        array = np.asarray(values)
    except ValueError:
        raise wrong from None
    if array.size == 0:
        array = np.zeros((0, *tail))
    if array.dtype.kind not in kinds or array.shape != (array.size if count is None else count, *tail):
        raise wrong
    if np.ma.is_masked(values):
        return np.asarray(
            np.where(np.ma.getmaskarray(values), 0 if part in ("gains", "mask") else np.nan, array)
        )
    return array


def _padding(name: str, link: Mapping[str, Array]) -> Array:
    """Which of a link's entries only fill its arrays up, [L]. Tracers mark these with 0, NaN or -1."""
    gains = link["gains"]
    angles_rad = np.concatenate([link[part] for part in ANGLE_PARTS], axis=-1)
    has_no_direction = np.all((angles_rad == -1) | np.isnan(angles_rad), axis=-1)
    # A link without any path is padded throughout. NaN gains beside real directions are a failed calculation.
    has_real_angles = ~has_no_direction & angles_rad.any(axis=-1)
    if gains.size and "mask" not in link and np.isnan(gains).all() and has_real_angles.all():
        raise InputError(
            f"{name} holds NaN for every path, though each has angles; give a blocked link gains of 0"
        )
    is_padding = (gains == 0) | np.isnan(gains) | ((gains == -1) & has_no_direction)
    if "delays_s" in link:
        is_padding |= link["delays_s"] == -1
    return np.asarray(is_padding)
