"""The keys of a scenario: their defaults, units and limits, and how typed values are read."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from farenv.documents import canonical_key
from farenv.errors import InputError, unknown
from farenv.model.links import LINKS
from farenv.model.own_objectives import read_objective
from farenv.model.scattering import read_law
from farenv.units import SPEED_OF_LIGHT_M_PER_S, parse_quantity

MAX_SIZE = 256
MAX_PATHS = 512
CHOICES = {"channel": ("paper", "multipath"), "link": tuple(LINKS)}
# These keys may name a function of the user's.
_FUNCTION_READERS = {"law": read_law, "objective": read_objective}


class Key(NamedTuple):
    """How a scenario key is read. `form` is scalar, count, per user, pair, region or name."""

    default: object
    kind: str
    low: float = -math.inf
    high: float = math.inf
    form: str = "scalar"


_COUNT = Key(4, "number", 1, MAX_SIZE, "count")
_PATHS = Key(5, "number", 1, MAX_PATHS, "count")
_RICIAN = Key(3 + math.sqrt(12), "ratio", 0, math.inf)
# In order of resolution: a value may be typed in terms of the wavelength or bandwidth before it.
KEYS = {
    "num_users": _COUNT,
    "num_relay_in_antennas": _COUNT,
    "num_relay_out_antennas": _COUNT,
    "num_bs_antennas": _COUNT,
    "carrier_hz": Key(None, "frequency", 3e5, 2.99e13),
    "wavelength_m": Key(0.3, "length", 1e-5, 1e3),
    "bandwidth_hz": Key(1e7, "frequency", 1, 1e12),
    "max_power_dbm": Key(5, "power", -math.inf, 90, "per user"),
    "min_rate_bps": Key(1e6, "rate", 0, 1e15, "per user"),
    "relay_noise_dbm": Key(-90, "noise", -math.inf, 60),
    "bs_noise_dbm": Key("-174 dBm/Hz", "noise", -250, 60),
    "user_rician_factor": _RICIAN,
    "bs_rician_factor": _RICIAN,
    "path_loss_exponent": Key(2.6, "number", 0, 10),
    "wall_length_m": Key(10, "length", 1e-6, 1e5),
    "wall_width_m": Key(0.3, "length", 1e-6, 1e3),
    "wall_height_m": Key(5, "length", 1e-6, 1e5),
    "wall_distance_m": Key(50, "length", 1e-3, 1e6),
    "region_size_m": Key("3 wavelengths", "length", 0, 1e5),
    "min_spacing_m": Key("0.5 wavelengths", "length", 0, 1e5),
    "bs_power_dbm": Key(39, "power", -60, 90),
    "relay_power_dbm": Key(30, "power", -math.inf, 90),
    "relative_permittivity": Key(4, "number", 1e-3, 1e4),
    "conductivity_s_per_m": Key(1e-14, "conductivity", 0, 1e8),
    "shadowing_shape": Key(4, "number", 0.1, math.inf),
    "user_center_m": Key((5, 100), "length", -1e6, 1e6, "pair"),
    "user_radius_m": Key(10, "length", 0, 1e6),
    "user_rectangle_m": Key(None, "length", 0, 1e6, "pair"),
    "ris_transmission": Key(0.9, "ratio", 1e-9, 1),
    "ris_element_power_dbm": Key(5, "power", -math.inf, 90),
    "af_antenna_power_dbm": Key(20, "power", -math.inf, 90),
    "af_max_power_dbm": Key(30, "power", -150, 90),
    "channel": Key("paper", "channel", form="name"),
    "num_user_paths": _PATHS,
    "num_bs_paths": _PATHS,
    "scattering": Key("isotropic", "law", form="name"),
    "reference_gain_db": Key(0, "gain", -200, 100),
    "csi_gain_error": Key(0, "ratio", 0, 100),
    "csi_angle_error_rad": Key(0, "angle", 0, 2 * math.pi),
    "user_speed_m_per_s": Key(0, "speed", 0, 1e3),
    "block_s": Key(0.05, "time", 1e-6, 1e3),
    "num_blocks": Key(64, "number", 1, 100_000, "count"),
    "antenna_speed_m_per_s": Key(2.9, "speed", 1e-6, 1e6),
    "antenna_energy_j_per_m": Key(0.69, "energy per length", 0, 1e6),
    "link": Key("relay", "link", form="name"),
    "objective": Key("ee", "objective", form="name"),
    "rate_weights": Key(1, "number", 0, 1e6, "per user"),
    "wall_loss_db": Key(0, "gain", 0, 300),
    "user_noise_dbm": Key("-174 dBm/Hz", "noise", -250, 60),
    "user_region_m": Key(None, "length", 0, 1e5, "region"),
    "bs_region_m": Key(None, "length", 0, 1e5, "region"),
}
PATH_KEYS = ("channel", "num_user_paths", "num_bs_paths", "scattering")
# These shape the draws and nothing else, so they cannot act on draws that are already made.
SAMPLING_KEYS = (
    "shadowing_shape",
    "user_center_m",
    "user_radius_m",
    "user_rectangle_m",
    *PATH_KEYS,
    "user_speed_m_per_s",
)
# What each of these keys follows when it is typed per hertz, in wavelengths or as "free space".
FOLLOWERS = {
    "relay_noise_dbm": "bandwidth_hz",
    "bs_noise_dbm": "bandwidth_hz",
    "user_noise_dbm": "bandwidth_hz",
    "region_size_m": "wavelength_m",
    "user_region_m": "wavelength_m",
    "bs_region_m": "wavelength_m",
    "min_spacing_m": "wavelength_m",
    "reference_gain_db": "wavelength_m",
}
_NAMES = list(KEYS)
# Written to files only when set, so that other readers of the format meet no key they lack.
OPTIONAL_KEYS = _NAMES[_NAMES.index("user_rectangle_m") :]
VERSION_2_KEYS = _NAMES[_NAMES.index("channel") : _NAMES.index("link")]
VERSION_3_KEYS = _NAMES[_NAMES.index("link") :]
_WAVE_KEYS = {"carrier_hz", "wavelength_m"}


def override(values: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """`values` with `changes`. A new carrier replaces the wavelength, and the other way round."""
    replaced = _WAVE_KEYS if any(changes.get(name) is not None for name in _WAVE_KEYS) else set()
    return {name: value for name, value in values.items() if name not in replaced} | dict(changes)


def resolve(values: Mapping[str, Any]) -> dict[str, Any]:
    """Every key's value in the unit that ends its name, from `values` as typed or from the defaults."""
    for name in values.keys() - KEYS.keys():
        raise unknown("scenario key", name, KEYS)
    if all(values.get(name) is not None for name in _WAVE_KEYS):
        raise InputError("carrier_hz and wavelength_m say the same thing; give one of them")
    resolved: dict[str, Any] = {}
    for name, key in KEYS.items():
        value = values.get(name, key.default)
        if name == "wavelength_m" and resolved["carrier_hz"]:
            value = SPEED_OF_LIGHT_M_PER_S / resolved["carrier_hz"]
        try:
            resolved[name] = _read(key, value, resolved)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
    resolved["carrier_hz"] = resolved["carrier_hz"] or SPEED_OF_LIGHT_M_PER_S / resolved["wavelength_m"]
    return resolved


def is_default(name: str, resolved: Mapping[str, Any]) -> bool:
    """Whether a key has the value that it would take at this bandwidth and wavelength if it were left out."""
    return bool(resolved[name] == _read(KEYS[name], KEYS[name].default, resolved))


def _read_choice(kind: str, value: object) -> str:
    for choice in CHOICES[kind]:
        if canonical_key(value) == canonical_key(choice):
            return choice
    raise unknown(kind, value, CHOICES[kind])


def _read(key: Key, value: Any, resolved: Mapping[str, Any]) -> Any:
    def number(item: object) -> float:
        result = parse_quantity(
            item,
            key.kind,
            wavelength_m=resolved.get("wavelength_m"),
            bandwidth_hz=resolved.get("bandwidth_hz"),
        )
        if result < 0 <= key.low:
            raise InputError(f"cannot be negative, but is {result:g}")
        if not key.low <= result <= key.high:
            raise InputError(f"must be between {key.low:g} and {key.high:g}, not {result:g}")
        return result

    if key.form == "name":
        return _read_choice(key.kind, value) if key.kind in CHOICES else _FUNCTION_READERS[key.kind](value)
    if isinstance(value, np.ndarray):
        value = value.tolist()
    is_list = isinstance(value, list | tuple)
    if value is None and key.default is None:
        return None
    if key.form == "region":
        if is_list and len(value) != 2:
            raise InputError(f"needs one length or [width, height], not {value!r}")
        return tuple(map(number, value if is_list else (value, value)))
    if key.form == "pair":
        if not is_list or len(value) != 2:
            raise InputError(f"needs two numbers [x, y], not {value!r}")
        return tuple(map(number, value))
    if key.form == "per user" and is_list:
        if len(value) not in (1, resolved["num_users"]):
            raise InputError(f"has {len(value)} values, but num_users is {resolved['num_users']}")
        return tuple(map(number, value)) if len(value) > 1 else number(value[0])
    result = number(value)
    if key.form == "count" and not result.is_integer():
        raise InputError(f"must be a whole number, not {result:g}")
    return int(result) if key.form == "count" else result
