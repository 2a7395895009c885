"""A batched numpy environment, as the yardstick for the compiled one's speed.

It does the work of `observation="channel"` with `combiner="mmse"` on the model's own channel: it moves,
keeps spacing, derives MMSE rates, and observes them with the design and the draw.
"""

from typing import Any

import numpy as np
from gymnasium.spaces import Box
from gymnasium.vector import VectorEnv

from farenv.env.layout import draw_features, move_limits
from farenv.model.arrays import Array, adjoint
from farenv.model.channel import build_channel
from farenv.model.designs import ANTENNA_FIELDS
from farenv.model.draws import Draws, draw_from
from farenv.model.grids import smallest_gap
from farenv.model.packing import pack_designs, unpack_designs, variable_slices
from farenv.model.scenario import Scenario
from farenv.model.starts import common_layout

HORIZON = 32


def mmse_rates(scenario: Scenario, draws: Draws, x: Array) -> Array:
    """Rates [D, K] in nat/s/Hz by the quickest way in numpy, which is exact enough at ordinary SNR."""
    designs = unpack_designs(scenario, draws, x)
    users, relay_noise = build_channel(scenario, draws, designs).at_bs()
    heard = users * np.sqrt(designs.power_w)[:, None]
    covariance = (
        np.eye(scenario.num_bs_antennas) + relay_noise @ adjoint(relay_noise) + heard @ adjoint(heard)
    )
    return np.asarray(-np.log1p(-np.sum(heard.conj() * np.linalg.solve(covariance, heard), axis=1).real))


class NumpyEnv(VectorEnv[Array, Array, Array]):
    """`num_envs` episodes in the default scenario."""

    def __init__(self, num_envs: int) -> None:
        self.num_envs, self.scenario = num_envs, Scenario()
        self.limits, self.where = move_limits(self.scenario), variable_slices(self.scenario)
        self.start = pack_designs(self.scenario, common_layout(self.scenario, num_envs))
        self.action_space = Box(-1, 1, self.start.shape)

    def _observe(self) -> Array:
        rates = mmse_rates(self.scenario, self.draws, self.x)
        self.value = rates.sum(axis=1) * self.scenario.mbit_per_j_per_nat
        return np.hstack([self.x, rates, self.features], dtype=np.float32)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        """Begin all episodes."""
        super().reset(seed=seed)
        self.draws = draw_from(self.scenario, [self.np_random] * self.num_envs)
        self.features, self.x, self.steps_left = draw_features(self.scenario, self.draws), self.start, HORIZON
        return self._observe(), {}

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        """Move; an array that would break its spacing stays."""
        never = np.zeros(self.num_envs, bool)
        if self.steps_left == 0:
            return self.reset()[0], np.zeros(self.num_envs), never, never, {}
        x, before = np.clip(self.x + actions * self.limits[2], *self.limits[:2]), self.value
        for where in (self.where[name] for name in ANTENNA_FIELDS[1:]):
            stays = smallest_gap(x[:, where].reshape(len(x), -1, 2)) < self.scenario.min_spacing_m
            x[stays, where] = self.x[stays, where]
        self.x, self.steps_left = x, self.steps_left - 1
        return self._observe(), self.value - before, never | (self.steps_left == 0), never, {}
