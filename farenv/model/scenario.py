"""The fixed parameters of the system, and what follows from them."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from farenv.errors import InputError
from farenv.model.arrays import Array
from farenv.model.grids import TOLERANCE_M, densest_layout
from farenv.model.keys import KEYS, OPTIONAL_KEYS, PATH_KEYS, resolve
from farenv.model.scattering import TRACED
from farenv.model.traced_keys import apply_changes
from farenv.units import SPEED_OF_LIGHT_M_PER_S, dbm_to_w

VACUUM_PERMITTIVITY_F_PER_M = 8.8541878128e-12
ARRAYS = ("relay_in", "relay_out", "bs")


@dataclass(frozen=True, init=False, repr=False)
class Scenario:
    """Everything that is neither random nor decided. The manual's model page explains each key.

    A scenario cannot be changed; `replace` makes another. Its attributes hold plain numbers in
    the unit that ends their name.

    Args:
        **values: Scenario keys, as in `Scenario(num_users=8, bandwidth_hz="20 MHz")`. A missing
            key takes its default, and text may carry a unit.

    Raises:
        InputError: A key is unknown, a value is out of its limits, or the geometry is impossible.
    """

    num_users: int
    num_relay_in_antennas: int
    num_relay_out_antennas: int
    num_bs_antennas: int
    carrier_hz: float = field(compare=False)  # c / λ, whichever of the two was given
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
    channel: str
    num_user_paths: int
    num_bs_paths: int
    scattering: str
    reference_gain_db: float
    csi_gain_error: float
    csi_angle_error_rad: float
    user_speed_m_per_s: float
    block_s: float
    num_blocks: int
    antenna_speed_m_per_s: float
    antenna_energy_j_per_m: float

    def __init__(self, /, **values: Any) -> None:
        vars(self).update(resolve(values), _typed=values)
        self._check_geometry()
        if self.has_motion and not self.has_paths:
            raise InputError('user_speed_m_per_s: users can move only with channel = "multipath"')

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A pickle from an earlier release lacks the keys that came after it.
        vars(self).update(state if KEYS.keys() <= state.keys() else resolve(state["_typed"]) | state)

    def __repr__(self) -> str:
        # The few values that make this scenario again. Caches rely on unequal ones printing differently.
        shown: dict[str, Any] = {}
        implied = resolve(shown)
        for name in KEYS:
            if name != "carrier_hz" and getattr(self, name) != implied[name]:
                shown[name] = getattr(self, name)
                implied = resolve(shown)
        return f"Scenario({', '.join(f'{name}={value!r}' for name, value in shown.items())})"

    def replace(self, /, **changes: Any) -> "Scenario":
        """A copy with other values.

        Args:
            **changes: Scenario keys. Whatever was given per hertz, in wavelengths or as
                "free space" follows a new bandwidth or wavelength. For traced paths, the wall
                follows a new region size.

        Raises:
            InputError: As for a new scenario, or the paths were traced and a change contradicts them:
                another carrier, a Rician factor, a path loss, or a wall that is larger than a region.
        """
        return Scenario(**apply_changes(typed_values(self), changes))

    def to_dict(self) -> dict[str, Any]:
        """The resolved values as strict JSON types, from which `Scenario(**values)` makes an equal scenario.

        An infinity becomes the text "inf", and optional keys at their defaults are left out.
        """

        def plain(value: Any) -> Any:
            if isinstance(value, tuple):
                return [plain(item) for item in value]
            return str(value) if isinstance(value, str) or not math.isfinite(value) else value

        unset = {name for name in OPTIONAL_KEYS if getattr(self, name) == KEYS[name].default}
        left_out = {"carrier_hz"} | unset.difference(PATH_KEYS if self.has_paths else ())
        return {name: plain(getattr(self, name)) for name in KEYS if name not in left_out}

    def differences(self, other: "Scenario", keys: Iterable[str] | None = None) -> list[str]:
        """The keys whose values differ between two scenarios.

        Args:
            other: The scenario to compare with.
            keys: The keys to look at. By default all, with `wavelength_m` standing for `carrier_hz`.
        """
        keys = [key for key in KEYS if key != "carrier_hz"] if keys is None else keys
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
    def streams(self) -> int:
        """S, the most users that can be told apart: the least of K and the sizes of the link's arrays."""
        return min(self.sizes)

    @property
    def has_paths(self) -> bool:
        """Whether the scattered part of the channel is a sum of paths."""
        return self.channel == "multipath"

    @property
    def has_csi_errors(self) -> bool:
        """Whether methods see an estimate of the channel, and not the channel itself."""
        return self.csi_gain_error > 0 or self.csi_angle_error_rad > 0

    @property
    def has_motion(self) -> bool:
        """Whether the users move."""
        return self.user_speed_m_per_s > 0

    @property
    def has_absolute_gains(self) -> bool:
        """Whether the paths' gains are the whole channel, as traced or measured ones are."""
        factors = (self.path_loss_exponent, self.user_rician_factor, self.bs_rician_factor)
        in_that_form = not any(factors) and not self.origin_limits_m.any()
        return self.has_paths and (in_that_form or self.scattering == TRACED)

    @property
    def path_counts(self) -> tuple[int, int]:
        """(Lu, Lb), the scattered paths of each hop; (0, 0) on the paper's channel."""
        return (self.num_user_paths, self.num_bs_paths) if self.has_paths else (0, 0)

    @property
    def reference_gain(self) -> float:
        """G, the linear power gain of each hop at 1 m."""
        return float(10 ** (self.reference_gain_db / 10))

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
        """Each user's minimum rate, [K], read-only."""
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


def typed_values(scenario: Scenario) -> Mapping[str, Any]:
    """The keys that were given to a scenario, as they were typed; the others took their defaults."""
    values: Mapping[str, Any] = vars(scenario)["_typed"]
    return values


def rician_weights(factor: float) -> tuple[float, float]:
    """Amplitudes of the LoS and NLoS parts: √(K/(K+1)) and √(1/(K+1))."""
    if math.isinf(factor):
        return 1.0, 0.0
    return math.sqrt(factor / (factor + 1)), math.sqrt(1 / (factor + 1))
