"""A plain numpy environment, as the yardstick for the compiled one's speed.

It moves, keeps spacing, derives MMSE rates and observes the gradient of the sum rate. It leaves out
the combiner action, the penalty's gradient and the memory features, which only makes it faster.
"""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.spaces import Box

from farenv.env.layout import move_limits
from farenv.kernel.packing import pack_designs, unpack_designs, variable_slices
from farenv.model.arrays import Array
from farenv.model.channel import build_channel, wall_offsets_m, wave_vectors
from farenv.model.designs import ANTENNA_FIELDS
from farenv.model.draws import Draws, draw_from
from farenv.model.grids import smallest_gap
from farenv.model.scenario import Scenario
from farenv.model.starts import common_layout


def rates_and_gradient(scenario: Scenario, draw: Draws, x: Array) -> tuple[Array, Array]:
    """MMSE rates [K] in nat/s/Hz, and the gradient of their sum [n] at fixed path loss."""
    design = unpack_designs(scenario, draw, x[None])
    channel = build_channel(scenario, draw, design)
    amplitude = np.sqrt(design.power_w[0] * channel.user_gain[0])
    users, wall, bs = channel.user[0] * amplitude, channel.wall[0], channel.bs[0]
    through = bs @ wall
    heard = through @ users
    noise = (
        channel.bs_noise_w / channel.bs_gain[0] * np.eye(len(bs))
        + channel.relay_noise_w * through @ through.conj().T
    )
    white = np.linalg.solve(noise, heard)
    errors = np.linalg.inv(np.eye(scenario.num_users) + heard.conj().T @ white)
    by_heard = white @ errors / errors.diagonal().real @ errors
    by_users = through.conj().T @ by_heard
    by_through = by_heard @ (users - channel.relay_noise_w * through.conj().T @ white).conj().T
    user_turns = 2 * np.imag(by_users * (channel.user_los[0] * amplitude).conj())
    bs_turns = 2 * np.imag(by_through @ wall.conj().T * channel.bs_los[0].conj())
    offsets_m = wall_offsets_m(design)[0]
    slants = offsets_m / np.sqrt(np.sum(offsets_m**2, axis=-1, keepdims=True) + scenario.wall_width_m**2)
    pushes = (
        2
        * scenario.wall_wavenumber_per_m
        * np.imag(bs.conj().T @ by_through * wall.conj())[..., None]
        * slants
    )
    parts = [
        pushes.sum(axis=(0, 1)),
        -pushes.sum(axis=(0, 1)),
        -user_turns.sum(axis=0)[:, None] * wave_vectors(scenario, draw.user_aod_rad[0]),
        pushes.sum(axis=0) + user_turns @ wave_vectors(scenario, draw.relay_aoa_rad[0]),
        -pushes.sum(axis=1) - bs_turns.sum(axis=0)[:, None] * wave_vectors(scenario, draw.relay_aod_rad[0]),
        bs_turns.sum(axis=1)[:, None] * wave_vectors(scenario, draw.bs_aoa_rad[0]),
        np.real(by_users.conj() * users).sum(axis=0),
    ]
    return -np.log(errors.diagonal().real), np.concatenate([part.ravel() for part in parts])


class NumpyEnv(gymnasium.Env[Array, Array]):
    """32 steps in the default scenario."""

    def __init__(self) -> None:
        self.scenario = Scenario()
        self.limits, self.where = move_limits(self.scenario), variable_slices(self.scenario)
        self.start = pack_designs(self.scenario, common_layout(self.scenario, 1))[0]
        self.action_space = Box(-1, 1, self.start.shape)
        self.observation_space = Box(-np.inf, np.inf, (2 * len(self.start) + self.scenario.num_users + 1,))

    def _observe(self) -> Array:
        rates, gradient = rates_and_gradient(self.scenario, self.draw, self.x)
        self.value = rates.sum() * self.scenario.mbit_per_j_per_nat
        return np.concatenate([self.x, np.arcsinh(gradient), rates, [self.steps_left]], dtype=np.float32)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        """Begin an episode."""
        super().reset(seed=seed)
        self.draw, self.x, self.steps_left = draw_from(self.scenario, [self.np_random]), self.start, 32
        return self._observe(), {}

    def step(self, action: Array) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        """Move; an array that would break its spacing stays."""
        x, before = np.clip(self.x + action * self.limits[2], *self.limits[:2]), self.value
        for where in (self.where[name] for name in ANTENNA_FIELDS[1:]):
            if smallest_gap(x[where].reshape(-1, 2)) < self.scenario.min_spacing_m:
                x[where] = self.x[where]
        self.x, self.steps_left = x, self.steps_left - 1
        return self._observe(), self.value - before, self.steps_left == 0, False, {}
