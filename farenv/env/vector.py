"""The batched form of `FluidRelay-v0`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from farenv.env.episodes import Episodes, checked_actions
from farenv.env.options import EnvOptions
from farenv.env.resetting import reset_episodes
from farenv.env.single import METADATA, checked_render_mode
from farenv.errors import InputError
from farenv.files.scenarios import ScenarioLike, load_scenario
from farenv.model.arrays import Array
from farenv.model.designs import Designs
from farenv.model.draws import Draws


class FluidRelayVectorEnv(VectorEnv[Array, Array, Array]):
    """`num_envs` copies of `FluidRelayEnv` stepped by one compiled call on one core.

    `reset(seed=s)` gives copy i the draws of a single environment seeded s + i. All episodes
    end together, and the step after the last one resets them (next-step autoreset).
    """

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioLike = "default",
        render_mode: str | None = None,
        **options: Any,
    ) -> None:
        self.metadata = {**METADATA, "autoreset_mode": AutoresetMode.NEXT_STEP}
        self.scenario = load_scenario(scenario)
        self.render_mode = checked_render_mode(render_mode)
        self._episodes = Episodes(self.scenario, EnvOptions.named(options), num_envs)
        self.num_envs, self.layout = num_envs, self._episodes.layout
        self.single_observation_space, self.single_action_space = self.layout.spaces()
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self._generators: list[np.random.Generator] = []

    def reset(
        self, *, seed: int | Sequence[int] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        """Begin all episodes; a given draw or design holds one entry for each copy."""
        if seed is not None:
            seeds = list(seed) if isinstance(seed, Sequence) else range(seed, seed + self.num_envs)
            if len(seeds) != self.num_envs:
                raise InputError(f"{self.num_envs} environments need as many seeds, not {len(seeds)}")
            super().reset(seed=seeds[0])
            self._generators = [np.random.default_rng(each) for each in seeds]
        elif not self._generators:
            self._generators = self.np_random.spawn(self.num_envs)
        return reset_episodes(self._episodes, self._generators, options), self._info()

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        """Apply one action to each copy."""
        if self._generators and self._episodes.steps_left == 0:
            checked_actions(actions, (self.num_envs, self.layout.action_size))
            observations = reset_episodes(self._episodes, self._generators, None)
            rewards = np.zeros(self.num_envs)
        else:
            observations, rewards = self._episodes.step(actions)
        terminated = np.full(self.num_envs, self._episodes.steps_left == 0)
        return observations, rewards, terminated, np.zeros(self.num_envs, bool), self._info()

    def _info(self) -> dict[str, Any]:
        info = self._episodes.info()
        return info | {f"_{name}": np.ones(self.num_envs, bool) for name in info}

    @property
    def draws(self) -> Draws:
        """The channels in play."""
        return self._episodes.draws

    def designs(self, best: bool = False) -> Designs:
        """The designs in play, or each episode's best so far."""
        return self._episodes.designs(best)

    def render(self) -> Any:
        """One RGB picture for each copy."""
        if self.render_mode is None:
            return None
        from farenv.env.rendering import render_design

        pairs = zip(self.draws, self.designs(), strict=True)
        return tuple(render_design(self.scenario, draw, design) for draw, design in pairs)
