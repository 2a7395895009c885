"""The axes of a sweep: their values as people type them ("0,5,10" or "5:5:20 MHz"), and their labels."""

import re
from collections.abc import Iterable
from decimal import Decimal
from typing import Any

from farenv.errors import InputError
from farenv.model.loading import split_values

MAX_POINTS = 10_000
_NUMBER = r"\s*([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,3})?)\s*"
_RANGE = re.compile(rf"{_NUMBER}:(?:{_NUMBER}:)?{_NUMBER}([A-Za-zλ][^:]*)?")
_WITH_UNIT = re.compile(rf"{_NUMBER}((?![eE][+-]?\d)[^\d\s.][^:]*)")
_QUANTITIES = {
    "num_users": "number of users",
    "num_relay_in_antennas": "antennas at the FAR-U",
    "num_relay_out_antennas": "antennas at the FAR-B",
    "num_bs_antennas": "antennas at the BS",
    "num_user_paths": "scattered paths of each user",
    "num_bs_paths": "scattered paths to the BS",
    "num_blocks": "blocks of an episode",
    "max_power_dbm": "power limit",
    "min_rate_bps": "minimum rate",
    "min_spacing_m": "minimum antenna spacing",
    "carrier_hz": "carrier frequency",
    "bs_power_dbm": "BS circuit power",
    "relay_power_dbm": "relay circuit power",
    "user_rician_factor": "Rician factor of the users",
    "bs_rician_factor": "Rician factor of the BS",
    "user_center_m": "centre of the users",
    "user_radius_m": "radius of the users' area",
    "user_rectangle_m": "sides of the users' area",
    "csi_gain_error": "relative variance of the gain error χ",
    "csi_angle_error_rad": "width of the angle error ν",
    "block_s": "block duration",
    "antenna_energy_j_per_m": "energy of moving an antenna",
    "user_region_m": "size of a user's region",
    "bs_region_m": "size of the BS's region",
    "user_noise_dbm": "noise at each user",
    "af_max_power_dbm": "AF power limit",
}
_UNITS = {  # longer endings first
    "_m_per_s": "m/s",
    "_j_per_m": "J/m",
    "_s_per_m": "S/m",
    "_dbm": "dBm",
    "_db": "dB",
    "_bps": "bit/s",
    "_hz": "Hz",
    "_rad": "rad",
    "_m": "m",
    "_s": "s",
}


def _expand(item: Any) -> list[Any]:
    if not (isinstance(item, str) and re.match(rf"{_NUMBER}[^:.]*:", item)):
        return [item]
    match = _RANGE.fullmatch(item)
    if match is None:
        raise InputError(f"{item!r} is not a range; write FIRST:STEP:LAST, with any unit at the end")
    # Decimal, so that 0:0.1:0.3 ends at 0.3 exactly.
    first, step, last = Decimal(match[1]), Decimal(match[2] or 1), Decimal(match[3])
    steps = (last - first) / step if step else Decimal(-1)
    if steps < 1 and first != last:
        raise InputError(
            f"in {item!r} a step of {step} does not lead from {first} to {last}; write FIRST:STEP:LAST"
        )
    if steps >= MAX_POINTS:
        raise InputError(f"{item!r} has more than the {MAX_POINTS:,} points that a sweep may have")
    return [f"{first + place * step} {match[4] or ''}".strip() for place in range(max(int(steps), 0) + 1)]


def axis_values(values: Any) -> list[Any]:
    """One key's values, from a sequence, a single value or text. As in MATLAB, a range includes its end."""
    if isinstance(values, str):
        values = split_values(values)
    return [
        value for item in (values if isinstance(values, Iterable) else [values]) for value in _expand(item)
    ]


def typed_unit(values: list[Any]) -> str:
    """The unit with which all these values were typed, or "" if there is no such unit."""
    matches = [_WITH_UNIT.fullmatch(str(value)) for value in values]
    units = {match[2].strip() if match else "" for match in matches}
    # "1 wavelength" and "2 wavelengths" share a unit.
    return max(units) if len({unit.removesuffix("s") for unit in units}) == 1 else ""


def typed_number(value: str) -> float:
    """The number in a value that has a unit."""
    match = _WITH_UNIT.fullmatch(value)
    assert match is not None
    return float(match[1])


def only_last_has_unit(values: list[Any]) -> bool:
    """Whether these values look like "1,2,4 wavelengths", where the unit is probably meant for all."""
    *others, last = map(str, values)
    bare = [value for value in others if re.fullmatch(_NUMBER, value) and float(value) != 0]
    return bool(bare) and not any(map(_WITH_UNIT.fullmatch, others)) and bool(_WITH_UNIT.fullmatch(last))


def key_quantity(key: str) -> tuple[str, str]:
    """What a scenario key stands for, and its unit: ("power limit", "dBm") for `max_power_dbm`."""
    ending = next(filter(key.endswith, _UNITS), "")
    words = key.removesuffix(ending).split("_")
    plain = " ".join(word.upper() if word in ("bs", "ris", "af") else word for word in words)
    return _QUANTITIES.get(key, plain), _UNITS.get(ending, "")


def axis_label(key: str, unit: str = "") -> str:
    """The label of an axis for a scenario key, such as "bandwidth (Hz)", or in another `unit`."""
    quantity, own_unit = key_quantity(key)
    unit = unit or own_unit
    return f"{quantity} ({unit})" if unit else quantity
