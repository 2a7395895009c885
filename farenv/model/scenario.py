"""The fixed parameters of the system, and what follows from them."""

import logging
import math
import multiprocessing
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from farenv.errors import InputError
from farenv.model.arrays import Array
from farenv.model.grids import TOLERANCE_M, densest_layout
from farenv.model.keys import KEYS, OPTIONAL_KEYS, PATH_KEYS, is_default, resolve
from farenv.model.links import LINKS, LinkKind
from farenv.model.objectives import EE, OBJECTIVES, Objective, Utility
from farenv.model.own_objectives import find_objective
from farenv.model.scattering import TRACED
from farenv.model.traced_keys import apply_changes
from farenv.units import SPEED_OF_LIGHT_M_PER_S, dbm_to_w

VACUUM_PERMITTIVITY_F_PER_M = 8.8541878128e-12
# The antennas whose region may have a size of its own, and the key that gives it.
REGION_KEYS = {"user_antennas_m": "user_region_m", "bs_antennas_m": "bs_region_m"}
_log = logging.getLogger(__name__)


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
    link: str
    objective: str
    rate_weights: float | tuple[float, ...]
    wall_loss_db: float
    user_noise_dbm: float
    user_region_m: tuple[float, float] | None
    bs_region_m: tuple[float, float] | None

    def __init__(self, /, **values: Any) -> None:
        self._take(values)
        self._warn_of_idle(values)

    def _take(self, values: Mapping[str, Any]) -> None:
        vars(self).update(resolve(values), _typed=values)
        self._check_arrays_fit()
        if self.has_relay:
            self._check_wall()
        self._check_combination()

    def _warn_of_idle(self, keys: Iterable[str]) -> None:
        set_keys = [key for key in keys if key in self.idle_keys and not is_default(key, vars(self))]
        warn_of_no_effect(self, set_keys)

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
        changed = without_warnings(apply_changes(typed_values(self), changes))
        changed._warn_of_idle(key for key in changed.idle_keys if key in changes or key not in self.idle_keys)
        return changed

    def to_dict(self) -> dict[str, Any]:
        """The resolved values as strict JSON types, from which `Scenario(**values)` makes an equal scenario.

        An infinity becomes the text "inf", and optional or idle keys at their defaults are left out.
        """

        def plain(value: Any) -> Any:
            if isinstance(value, tuple):
                return [plain(item) for item in value]
            return str(value) if isinstance(value, str) or not math.isfinite(value) else value

        needed = (PATH_KEYS if self.has_paths else ()) + ("user_noise_dbm",)
        optional = set(OPTIONAL_KEYS).difference(needed).union(self.link_kind.idle_keys)
        left_out = {"carrier_hz"} | {name for name in optional if is_default(name, vars(self))}
        return {name: plain(getattr(self, name)) for name in KEYS if name not in left_out}

    def differences(self, other: "Scenario", keys: Iterable[str] | None = None) -> list[str]:
        """The keys whose values differ between two scenarios.

        Args:
            other: The scenario to compare with.
            keys: The keys to look at. By default all, with `wavelength_m` standing for `carrier_hz`.
        """
        keys = [key for key in KEYS if key != "carrier_hz"] if keys is None else keys
        differing = [key for key in keys if getattr(self, key) != getattr(other, key)]
        # The users' noise follows the bandwidth also on links that do not use it.
        return [key for key in differing if not (self._ignores(key) and other._ignores(key))]

    def _ignores(self, key: str) -> bool:
        return key in self.idle_keys and is_default(key, vars(self))

    def require_papers_case(self, what: str, alternative: str = "fast") -> None:
        """Raise InputError unless the link is the relay, and the objective the unweighted EE.

        Args:
            what: The name of whatever covers only that case.
            alternative: What the message offers in its place.
        """
        if not self.has_relay:
            asked = f'link = "{self.link}"'
        elif self.objective != EE.name:
            asked = f'objective = "{self.objective}"'
        elif np.any(self.weights != 1):
            asked = "rate_weights"
        else:
            return
        if self.objective not in OBJECTIVES:
            alternative = "adam, with standing users"
        raise InputError(f"{what} covers only the EE through the relay; for {asked}, use {alternative}")

    def _check_combination(self) -> None:
        if self.has_motion and not self.has_paths:
            raise InputError('user_speed_m_per_s: users can move only with channel = "multipath"')
        if self.has_motion:
            self.require_papers_case("user_speed_m_per_s: tracking", "standing users")
        if self.link_kind.is_downlink and isinstance(self.max_power_dbm, tuple):
            raise InputError("max_power_dbm: on the downlink this is one value, the BS's total power")
        if self.objective == "power" and not self.min_rates_bps.any():
            raise InputError('objective = "power" needs minimum rates to meet; set min_rate_bps above 0')
        if not self.weights.any():
            raise InputError("rate_weights: at least one must be above 0")

    def _check_arrays_fit(self) -> None:
        for name, count in self.antenna_counts.items():
            if name == "user_antennas_m":
                continue
            width_m, height_m = self.region_m(name)
            if densest_layout(count, (width_m, height_m))[1] >= self.min_spacing_m - TOLERANCE_M / 2:
                continue
            key = "bs_region_m" if name == "bs_antennas_m" and self.bs_region_m else "region_size_m"
            if width_m == height_m:
                size = f"{width_m:g} m"
                advice = f"be at least {self.min_spacing_m / densest_layout(count, (1.0, 1.0))[1]:.10g}"
            else:
                size = f"{width_m:g} m by {height_m:g} m"
                advice = f"be larger; a line needs {(count - 1) * self.min_spacing_m:.10g} m"
            raise InputError(
                f"num_{name.removesuffix('_m')}: {count} antennas {self.min_spacing_m:g} m apart do not "
                f"fit a region of {size} on a square or staggered grid; {key} must {advice}"
            )

    def _check_wall(self) -> None:
        if self.region_size_m > min(self.wall_length_m, self.wall_height_m) + TOLERANCE_M / 2:
            raise InputError(
                f"region_size_m: a region of {self.region_size_m:g} m is larger than the wall "
                f"({self.wall_length_m:g} m long, {self.wall_height_m:g} m high)"
            )
        reach_m = self.user_rectangle_m[1] / 2 if self.user_rectangle_m else self.user_radius_m
        if self.user_center_m[1] - reach_m <= self.wall_far_side_m:
            raise InputError(
                f"user_center_m: users would stand as near as y = {self.user_center_m[1] - reach_m:g} m, "
                f"on the wrong side of the wall; they must be beyond y = {self.wall_far_side_m:g} m"
            )

    @property
    def link_kind(self) -> LinkKind:
        """What the key `link` stands for."""
        return LINKS[self.link]

    @property
    def has_relay(self) -> bool:
        """Whether the signal passes the relay in the wall."""
        return self.link_kind.has_relay

    @property
    def goal(self) -> Objective:
        """What the key `objective` stands for, with its label, unit and direction. This runs a named file."""
        return find_objective(self.objective)

    @cached_property
    def idle_keys(self) -> dict[str, str]:
        """The keys that have no effect on this link or under this objective, each with the reason."""
        idle = dict.fromkeys(self.link_kind.idle_keys, f'with link = "{self.link}"')
        # A user's function may read any key.
        if self.objective in OBJECTIVES and self.goal.utility != Utility.WEIGHTED_SUM:
            idle["rate_weights"] = f'with objective = "{self.objective}"'
        if not self.has_relay and self.user_region_m and self.bs_region_m:
            idle["region_size_m"] = "when user_region_m and bs_region_m are both set"
        return idle

    @property
    def antenna_counts(self) -> dict[str, int]:
        """The number of antennas in each field of a design, from the users to the BS."""
        counts = {"user_antennas_m": self.num_users}
        if self.has_relay:
            counts["relay_in_antennas_m"] = self.num_relay_in_antennas
            counts["relay_out_antennas_m"] = self.num_relay_out_antennas
        return counts | {"bs_antennas_m": self.num_bs_antennas}

    def region_m(self, field: str) -> tuple[float, float]:
        """The width and height of the region of some antennas.

        Args:
            field: Their field of `Designs`, such as "bs_antennas_m".
        """
        own_m = getattr(self, REGION_KEYS[field]) if field in REGION_KEYS else None
        return own_m or (self.region_size_m, self.region_size_m)

    @property
    def sizes(self) -> tuple[int, int, int, int]:
        """(K, Mu, Mb, N). Without a relay, the BS's N antennas also stand for Mu and Mb."""
        if not self.has_relay:
            return self.num_users, self.num_bs_antennas, self.num_bs_antennas, self.num_bs_antennas
        return self.num_users, self.num_relay_in_antennas, self.num_relay_out_antennas, self.num_bs_antennas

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
        in_that_form = self.path_loss_exponent == self.user_rician_factor == 0
        if self.has_relay:
            in_that_form &= self.bs_rician_factor == 0 and not self.origin_limits_m.any()
        return self.has_paths and (in_that_form or self.scattering == TRACED)

    @property
    def path_counts(self) -> tuple[int, int]:
        """(Lu, Lb), the scattered paths of each hop; (0, 0) on the paper's channel."""
        if not self.has_paths:
            return 0, 0
        return self.num_user_paths, self.num_bs_paths if self.has_relay else 0

    @property
    def wall_gain(self) -> float:
        """10^(-wall_loss_db/10), the linear power gain of the wall on a link without a relay."""
        return float(10 ** (-self.wall_loss_db / 10))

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

    @property
    def max_total_power_w(self) -> float:
        """The limit on Σ p_k: the BS's on the downlink, and else the sum of the users' limits."""
        return float(self.max_powers_w[0] if self.link_kind.is_downlink else self.max_powers_w.sum())

    @cached_property
    def weights(self) -> Array:
        """w_k, the weight of each user's rate, [K], read-only."""
        return np.broadcast_to(self.rate_weights, self.num_users)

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
    def receiver_noise_w(self) -> float:
        """The noise where the link ends: at each user on the downlink, and else at the BS."""
        return dbm_to_w(self.user_noise_dbm) if self.link_kind.is_downlink else self.bs_noise_w

    @property
    def circuit_power_w(self) -> float:
        """Pc = P_B + P_F, or P_B alone without a relay."""
        return dbm_to_w(self.bs_power_dbm) + (dbm_to_w(self.relay_power_dbm) if self.has_relay else 0.0)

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


def without_warnings(values: Mapping[str, Any]) -> Scenario:
    """`Scenario(**values)`, for callers that only look at it."""
    scenario = Scenario.__new__(Scenario)
    scenario._take(values)
    return scenario


def warn_of_no_effect(scenario: Scenario, keys: Iterable[str]) -> None:
    """Say why each of these idle keys has no effect."""
    by_reason: dict[str, list[str]] = {}
    for key in keys:
        by_reason.setdefault(scenario.idle_keys[key], []).append(key)
    if multiprocessing.parent_process() is None:  # a worker would only repeat it
        for reason, names in by_reason.items():
            _log.warning("%s: no effect %s", ", ".join(names), reason)


def typed_values(scenario: Scenario) -> Mapping[str, Any]:
    """The keys that were given to a scenario, as they were typed; the others took their defaults."""
    values: Mapping[str, Any] = vars(scenario)["_typed"]
    return values


def rician_weights(factor: float) -> tuple[float, float]:
    """Amplitudes of the LoS and NLoS parts: √(K/(K+1)) and √(1/(K+1))."""
    if math.isinf(factor):
        return 1.0, 0.0
    return math.sqrt(factor / (factor + 1)), math.sqrt(1 / (factor + 1))
