"""The options of the tracking environment, and which number is which in its action and observation."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from itertools import accumulate
from math import hypot, log
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from farenv.env.layout import Layout
from farenv.env.options import CHOICES, EnvOptions
from farenv.errors import unknown
from farenv.kernel.stepping.observing import LIMIT
from farenv.kernel.stepping.tracking_loops import decode
from farenv.model.arrays import Array
from farenv.model.motion import reach_m
from farenv.model.parts import ANTENNA_FIELDS, ORIGIN_FIELDS, design_parts, held_fields
from farenv.model.scenario import Scenario
from farenv.model.tracks import check_tracking

ORIGIN_ENTRIES = 2 * len(ORIGIN_FIELDS)  # an action is a design vector without these, its first entries
DEAD_ZONE = 0.1
POWER_MOVE = 2 * log(10)  # the change of ln p at an action of 1: 20 dB
MOVE_UNIT_WAVELENGTHS = 1 / 32  # in which the observation shows moves
LOOKAHEAD_BLOCKS = (0, 2, 5, 9, 15)
# Each of these has one number for every entry of the action.
MOVE_FEATURES = ("last_move", "mean_move")
GRADIENT_FEATURES = (*(f"gradient_{ahead}" for ahead in LOOKAHEAD_BLOCKS), "mean_gradient")
USER_FEATURES = ("rate", "floor_margin")
EPISODE_FEATURES = ("time_left", "ee", "power", "walk", "energy_price", "time_price")


@dataclass(frozen=True)
class TrackingOptions:
    """The keyword arguments of `FluidRelayTrackingEnv`."""

    observation: str = "guided"
    held: tuple[str, ...] = field(default=(), kw_only=True)

    def __post_init__(self) -> None:
        if self.observation not in CHOICES["observation"]:
            raise unknown("observation", self.observation, CHOICES["observation"])
        object.__setattr__(self, "held", held_fields(self.held))
        if self.observation == "paths":
            warnings.warn(
                "FluidRelayTracking-v0 has no observation 'paths', and shows 'channel' instead", stacklevel=2
            )

    @classmethod
    def named(cls, values: Mapping[str, Any]) -> "TrackingOptions":
        """The options in `values`, with a clear error for a name that is none."""
        known = [each.name for each in fields(cls)]
        for name in values.keys() - set(known):
            raise unknown("environment option", name, known)
        return cls(**values)


class TrackingLayout:
    """Named slices of the action (`action`) and of the observation (`observation`), and the action's scale.

    Attributes:
        sizes: (K, Mu, Mb, N).
        stride_m: The move of an action of length 1: v T, or the longest diagonal of a region if that is less.
    """

    def __init__(self, scenario: Scenario, options: TrackingOptions) -> None:
        check_tracking(scenario, 1)
        self.sizes, users, parts = scenario.sizes, scenario.num_users, design_parts(scenario)
        self.action = {
            name: slice(at.start - ORIGIN_ENTRIES, at.stop - ORIGIN_ENTRIES)
            for name, at in parts.slices().items()
            if name not in ORIGIN_FIELDS
        }
        self.action_size = self.action["power_w"].stop
        self.stride_m = min(reach_m(scenario), max(hypot(*parts[name].box_m) for name in ANTENNA_FIELDS))
        self.stride_wavelengths = max(self.stride_m / scenario.wavelength_m, 1e-30)

        guided = options.observation == "guided"
        lengths = dict.fromkeys(("position", *MOVE_FEATURES), self.action_size)
        if guided:
            lengths |= dict.fromkeys(GRADIENT_FEATURES, self.action_size)
        lengths |= dict.fromkeys(USER_FEATURES, users) | dict.fromkeys(EPISODE_FEATURES, 1)
        if not guided:
            paths = users * scenario.path_counts[0]
            draw = Layout(scenario, EnvOptions(observation="channel")).observation["draw"]
            lengths |= {"gains": 2 * paths, "doppler": paths, "origins": ORIGIN_ENTRIES}
            lengths["draw"] = draw.stop - draw.start
        ends = list(accumulate(lengths.values()))
        self.observation = {
            name: slice(end - n, end) for (name, n), end in zip(lengths.items(), ends, strict=True)
        }
        self.observation_size = ends[-1]

    def spaces(self) -> tuple[Box, Box]:
        """New observation and action spaces."""
        return Box(-LIMIT, LIMIT, (self.observation_size,)), Box(-1.0, 1.0, (self.action_size,))

    def decode(self, actions: Array) -> Array:
        """The changes [D, n] of the design vectors, in m and in ln p, that actions [D, size] ask for.

        An antenna's pair, or a power's entry, of length r gives ((r - 0.1) / 0.9)² of its largest
        change, and none up to r = 0.1. The square spreads the useful moves, a few millimetres,
        over a good part of the box.
        """
        changes = np.zeros((len(actions), ORIGIN_ENTRIES + self.action_size))
        decode(
            np.require(actions, float, ("C", "W")),
            self.sizes[0],
            DEAD_ZONE,
            self.stride_m,
            POWER_MOVE,
            changes,
        )
        return changes

    def encode(self, moves_m: Array, power_changes: Array) -> Array:
        """The actions [..., size] that ask for moves x + jz [..., A] and changes of ln p [..., K].

        One beyond the largest gives the largest in its direction.
        """
        pairs = _encoded(moves_m / max(self.stride_m, 1e-300))
        return np.concatenate([pairs.view(np.float64), _encoded(power_changes / POWER_MOVE)], axis=-1)


def _encoded(shares: Array) -> Array:
    """The inverse of `decode`, for real or complex shares of the largest change."""
    lengths = np.maximum(np.abs(shares), 1e-300)
    return np.ascontiguousarray(
        shares / lengths * (DEAD_ZONE + (1 - DEAD_ZONE) * np.sqrt(np.minimum(lengths, 1)))
    )
