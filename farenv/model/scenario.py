"""The fixed parameters of the system, with their defaults, units and limits."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from farenv.errors import InputError, unknown
from farenv.model.arrays import Array
from farenv.model.grids import TOLERANCE_M, densest_layout
from farenv.model.units import dbm_to_w, parse_quantity

SPEED_OF_LIGHT_M_PER_S = 299792458.0
VACUUM_PERMITTIVITY_F_PER_M = 8.8541878128e-12
MAX_SIZE = 256
ARRAYS = ("relay_in", "relay_out", "bs")


class Key(NamedTuple):
    """How a scenario key is read. `form` is scalar, count, per user or pair."""

    default: object
    kind: str
    low: float
    high: float
    form: str = "scalar"


_COUNT = Key(4, "number", 1, MAX_SIZE, "count")
_RICIAN = Key(3 + math.sqrt(12), "ratio", 0, math.inf)
# In order of resolution: a value may be typed in terms of the wavelength or bandwidth before it.
KEYS = {
    "num_users": _COUNT,
    "num_relay_in_antennas": _COUNT,
    "num_relay_out_antennas": _COUNT,
    "num_bs_antennas": _COUNT,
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
}
SAMPLING_KEYS = ("shadowing_shape", "user_center_m", "user_radius_m", "user_rectangle_m")
# Written to files only when set, so that other readers of the format meet no key they lack.
_OPTIONAL_KEYS = [key for key in KEYS if key.startswith(("ris_", "af_", "user_rectangle"))]


def canonical_key(typed: object) -> str:
    """A key as the formats spell it, whatever its case, padding or separators."""
    return "_".join(str(typed).lower().replace("-", " ").split())


def _read(key: Key, value: Any, resolved: dict[str, Any]) -> Any:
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

    if isinstance(value, np.ndarray):
        value = value.tolist()
    is_list = isinstance(value, list | tuple)
    if value is None and key.default is None:
        return None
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


@dataclass(frozen=True, init=False)
class Scenario:
    """Everything that is neither random nor decided; docs/model.md explains each key.

    `Scenario(num_users=8, bandwidth_hz="20 MHz")`: a missing key takes its default, text may
    carry a unit, and the attributes hold plain numbers in the unit that ends their name.
    """

    num_users: int
    num_relay_in_antennas: int
    num_relay_out_antennas: int
    num_bs_antennas: int
    wavelength_m: float
    bandwidth_hz: float
    max_power_dbm: float | tuple[float, ...]
    min_rate_bps: float | tuple[float, ...]
    relay_noise_dbm: float
    bs_noise_dbm: float
    user_rician_factor: float
    bs_rician_factor: float
    path_loss_exponent: float
    wall_length_m: float
    wall_width_m: float
    wall_height_m: float
    wall_distance_m: float
    region_size_m: float
    min_spacing_m: float
    bs_power_dbm: float
    relay_power_dbm: float
    relative_permittivity: float
    conductivity_s_per_m: float
    shadowing_shape: float
    user_center_m: tuple[float, float]
    user_radius_m: float
    user_rectangle_m: tuple[float, float] | None
    ris_transmission: float
    ris_element_power_dbm: float
    af_antenna_power_dbm: float
    af_max_power_dbm: float

    def __init__(self, /, **values: Any) -> None:
        for name in values.keys() - KEYS.keys():
            raise unknown("scenario key", name, KEYS)
        resolved: dict[str, Any] = {}
        for name, key in KEYS.items():
            try:
                resolved[name] = _read(key, values.get(name, key.default), resolved)
            except InputError as error:
                raise InputError(f"{name}: {error}") from None
        vars(self).update(resolved, _typed=values)
        self._check_geometry()

    def replace(self, /, **changes: Any) -> "Scenario":
        """A copy with other values. Whatever was given per hertz or in wavelengths follows them."""
        return Scenario(**(vars(self)["_typed"] | changes))

    def to_dict(self) -> dict[str, Any]:
        """The resolved values as strict JSON types; an infinity becomes the text "inf"."""

        def plain(value: Any) -> Any:
            if isinstance(value, tuple):
                return [plain(item) for item in value]
            return value if math.isfinite(value) else str(value)

        return {
            name: plain(getattr(self, name))
            for name, key in KEYS.items()
            if name not in _OPTIONAL_KEYS or getattr(self, name) != key.default
        }

    def differences(self, other: "Scenario", keys: Iterable[str] = KEYS) -> list[str]:
        """Those of `keys` whose values differ between the two scenarios."""
        return [key for key in keys if getattr(self, key) != getattr(other, key)]

    def _check_geometry(self) -> None:
        if self.region_size_m > min(self.wall_length_m, self.wall_height_m) + TOLERANCE_M / 2:
            raise InputError(
                f"region_size_m: a region of {self.region_size_m:g} m is larger than the wall "
                f"({self.wall_length_m:g} m long, {self.wall_height_m:g} m high)"
            )
        for array, count in zip(ARRAYS, self.sizes[1:], strict=True):
            gap = densest_layout(count)[1]
            if count > 1 and gap * self.region_size_m < self.min_spacing_m - TOLERANCE_M / 2:
                raise InputError(
                    f"num_{array}_antennas: {count} antennas {self.min_spacing_m:g} m apart do not "
                    f"fit a region of {self.region_size_m:g} m on a square or staggered grid; "
                    f"region_size_m must be at least {self.min_spacing_m / gap:.10g}"
                )
        reach_m = self.user_rectangle_m[1] / 2 if self.user_rectangle_m else self.user_radius_m
        if self.user_center_m[1] - reach_m <= self.wall_far_side_m:
            raise InputError(
                f"user_center_m: users would stand as near as y = {self.user_center_m[1] - reach_m:g} m, "
                f"on the wrong side of the wall; they must be beyond y = {self.wall_far_side_m:g} m"
            )

    @property
    def sizes(self) -> tuple[int, int, int, int]:
        """(K, Mu, Mb, N)."""
        return (
            self.num_users,
            self.num_relay_in_antennas,
            self.num_relay_out_antennas,
            self.num_bs_antennas,
        )

    @property
    def wall_far_side_m(self) -> float:
        """Y0 + W: the y of the face towards the users."""
        return self.wall_distance_m + self.wall_width_m

    @property
    def origin_limits_m(self) -> Array:
        """Largest (x, z) of a reference point: (L - C, H - C)."""
        return np.maximum(np.array([self.wall_length_m, self.wall_height_m]) - self.region_size_m, 0)

    @cached_property
    def max_powers_w(self) -> Array:
        """Each user's power limit, [K], read-only."""
        return np.broadcast_to([dbm_to_w(p) for p in np.ravel(self.max_power_dbm)], self.num_users)

    @cached_property
    def min_rates_bps(self) -> Array:
        """Each user's rate floor, [K], read-only."""
        return np.broadcast_to(self.min_rate_bps, self.num_users)

    @property
    def min_sinrs(self) -> Array:
        """γmin = 2^(Rmin/B) - 1, [K]; capped far beyond any reachable SINR so that it stays finite."""
        return np.expm1(np.minimum(self.min_rates_bps / self.bandwidth_hz, 300) * math.log(2))

    @property
    def relay_noise_w(self) -> float:
        """σu²."""
        return dbm_to_w(self.relay_noise_dbm)

    @property
    def bs_noise_w(self) -> float:
        """σr²."""
        return dbm_to_w(self.bs_noise_dbm)

    @property
    def circuit_power_w(self) -> float:
        """Pc = P_B + P_F."""
        return dbm_to_w(self.bs_power_dbm) + dbm_to_w(self.relay_power_dbm)

    @property
    def mbit_per_j_per_nat(self) -> float:
        """B / (Pc ln 2): the EE that one nat/s/Hz is worth when transmit power is negligible."""
        return self.bandwidth_hz / (1e6 * self.circuit_power_w * math.log(2))

    @property
    def wavenumber_per_m(self) -> float:
        """k0 = 2π/λ."""
        return 2 * math.pi / self.wavelength_m

    @property
    def wall_wavenumber_per_m(self) -> float:
        """k_m = k0 √(ε_r / cos δ) cos(δ/2), with tan δ = σ / (k0 c ε0 ε_r)."""
        loss_tangent = self.conductivity_s_per_m / (
            self.wavenumber_per_m
            * SPEED_OF_LIGHT_M_PER_S
            * VACUUM_PERMITTIVITY_F_PER_M
            * self.relative_permittivity
        )
        return self.wavenumber_per_m * math.sqrt(
            self.relative_permittivity * (1 + math.hypot(1, loss_tangent)) / 2
        )


def rician_weights(factor: float) -> tuple[float, float]:
    """Amplitudes of the LoS and NLoS parts: √(K/(K+1)) and √(1/(K+1))."""
    if math.isinf(factor):
        return 1.0, 0.0
    return math.sqrt(factor / (factor + 1)), math.sqrt(1 / (factor + 1))
