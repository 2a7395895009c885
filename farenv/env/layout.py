"""Which number is which in an action and an observation."""

from math import log

import numpy as np
from gymnasium.spaces import Box

from farenv.env.measuring import hop_lengths
from farenv.env.options import EnvOptions
from farenv.kernel.stepping.floors import FLOOR_FEATURES
from farenv.kernel.stepping.observing import (
    EPISODE_FEATURES,
    LIMIT,
    POWER_FEATURES,
    USER_FEATURES,
    VARIABLE_FEATURES,
)
from farenv.model.arrays import Array
from farenv.model.draws import Draws, user_fields
from farenv.model.parts import design_parts
from farenv.model.paths import Hop, bs_hop, user_hop, wave_vectors
from farenv.model.scenario import Scenario

POWER_RANGE_DB = (80.0, 200.0)  # by version
POWER_MOVE_DB = 6.0
COMBINER_STEPS = ("residual_step", "mixed_step")
COMBINER_GAINS = ("residual_gain", "mixed_gain")
_VARIABLE_FEATURES = {
    "guided": VARIABLE_FEATURES,
    "channel": ("position",),
    "paths": tuple(name for name in VARIABLE_FEATURES if "gradient" not in name),
}
_NATS_PER_DB = log(10) / 10


class Layout:
    """Named slices of the action (`action`) and of the observation (`observation`)."""

    corner = -1.0  # what `position` shows for an antenna at its region's corner (0, 0)

    def __init__(self, scenario: Scenario, options: EnvOptions) -> None:
        if options.positions_from == "corner":
            self.corner = 0.0
        users, relay_in, relay_out, bs = scenario.sizes
        self.action = design_parts(scenario).slices()
        self.num_variables = self.action["power_w"].stop
        combiner_size = 0 if options.combiner == "mmse" else 2 * bs * users
        if combiner_size:
            self.action["combiners"] = slice(self.num_variables, self.num_variables + combiner_size)

        guided = options.observation == "guided"
        lengths = dict.fromkeys(_VARIABLE_FEATURES[options.observation], self.num_variables)
        lengths |= dict.fromkeys(
            USER_FEATURES + (POWER_FEATURES if options.version else FLOOR_FEATURES * guided), users
        )
        if combiner_size:
            lengths["combiners"] = combiner_size
        if guided and options.combiner == "raw":
            lengths["combiner_gradient"] = combiner_size
        lengths |= dict.fromkeys(EPISODE_FEATURES, 1)
        if options.combiner == "learned":
            lengths["combiner_reach"] = users
            if guided:
                lengths |= dict.fromkeys(COMBINER_STEPS, combiner_size) | dict.fromkeys(COMBINER_GAINS, users)
        if options.observation == "paths":
            lengths |= hop_lengths(scenario)
        elif not guided:
            user_paths, bs_paths = scenario.path_counts
            bs_entries, bs_link = (bs * relay_out, 5) if scenario.has_relay else (0, 0)
            scattered = 6 * (users * user_paths + bs_paths) or 2 * (relay_in * users + bs_entries)
            lengths["draw"] = 7 * users + bs_link + scattered
        ends = np.cumsum(list(lengths.values())).tolist()
        self.observation = {
            name: slice(end - n, end) for (name, n), end in zip(lengths.items(), ends, strict=True)
        }
        self.action_size, self.observation_size = self.num_variables + combiner_size, ends[-1]

    def shift_positions(self, position: Array) -> None:
        """Make a `position` slice [..., n] that points from the centres point from where the options say."""
        position[..., self.action["user_antennas_m"].start : self.action["power_w"].start] += 1 + self.corner

    def spaces(self) -> tuple[Box, Box]:
        """New observation and action spaces."""
        return Box(-LIMIT, LIMIT, (self.observation_size,)), Box(-1.0, 1.0, (self.action_size,))


def combiners_as_numbers(combiners: Array) -> Array:
    """Complex combiners [B, N, K] as actions and observations hold them, [B, user · antenna · re/im]."""
    return combiners.swapaxes(1, 2).copy().view(float).reshape(len(combiners), -1)


def combiners_from_numbers(numbers: Array, users: int) -> Array:
    """The inverse of `combiners_as_numbers`."""
    return np.array(numbers, float, order="C").view(complex).reshape(len(numbers), users, -1).swapaxes(1, 2)


def move_limits(scenario: Scenario, version: int = 0) -> Array:
    """Rows of lowest x, highest x and the largest move of one step, [3, n]."""
    parts = design_parts(scenario)
    low, high = parts.box(-POWER_RANGE_DB[version] * _NATS_PER_DB)
    reach = np.full(parts.size, POWER_MOVE_DB * _NATS_PER_DB)
    for part in parts:
        reach[part.at] = part.move_m
    return np.stack([low, high, reach])


def _path_features(scenario: Scenario, hop: Hop) -> list[Array]:
    """The scattered paths: gains over their root mean square, and directions (x, z) at both ends."""
    gains = hop.gains[..., 1:]
    gains = gains / (np.sqrt(np.mean(np.abs(gains) ** 2, axis=(1, 2), keepdims=True)) + 1e-150)
    ends = (hop.departures_per_m, hop.arrivals_per_m)
    return [gains.real, gains.imag, *(vectors[:, :, 1:] / scenario.wavenumber_per_m for vectors in ends)]


def draw_features(scenario: Scenario, draws: Draws) -> Array:
    """The draw as the `channel` observation shows it, scaled to about ±1, [D, length]."""
    angles = [draws.user_aod_rad, getattr(draws, user_fields(scenario)[0])]
    shadowing, frozen, hops = [np.log(draws.user_shadowing + 1e-30)], [draws.user_nlos], [user_hop]
    if scenario.has_relay:
        angles += [draws.relay_aod_rad, draws.bs_aoa_rad]
        shadowing.append(np.log(draws.bs_shadowing))
        frozen.append(draws.bs_nlos)
        hops.append(bs_hop)
    if scenario.has_paths:
        scattered = [part for hop in hops for part in _path_features(scenario, hop(scenario, draws))]
    else:
        scattered = [part for matrix in frozen for part in (matrix.real, matrix.imag)]
    spread_m = max(scenario.user_rectangle_m or (scenario.user_radius_m,)) + 1
    parts = [
        (draws.user_xy_m - scenario.user_center_m) / spread_m,
        *shadowing,
        *(wave_vectors(scenario, angle) / scenario.wavenumber_per_m for angle in angles),
        *scattered,
    ]
    return np.clip(np.concatenate([p.reshape(len(draws), -1) for p in parts], axis=1), -LIMIT, LIMIT)
