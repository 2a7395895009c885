"""The batched form of an environment, and of `FluidRelay-v0`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from farenv.env.actions import checked_actions
from farenv.env.host import METADATA, Host
from farenv.env.options import warn_of_other_version
from farenv.env.resetting import reset_episodes
from farenv.errors import InputError
from farenv.model.arrays import Array
from farenv.model.designs import Designs
from farenv.model.draws import Draws
from farenv.model.loading import ScenarioLike


class BatchedEnv(Host, VectorEnv[Array, Array, Array]):
    """Gymnasium's vector interface to `num_envs` episodes, stepped by one compiled call on one core.

    `reset(seed=s)` gives copy i the draws of a single environment seeded s + i. The step after a
    copy's last one resets it (next-step autoreset). All copies end together, unless
    `reset(options={"reset_mask": mask})` has begun some of them anew.
    """

    def __init__(
        self, num_envs: int, scenario: ScenarioLike, render_mode: str | None, options: dict[str, Any]
    ) -> None:
        self.metadata = {**METADATA, "autoreset_mode": AutoresetMode.NEXT_STEP}
        self._set_up(scenario, render_mode, options, num_envs)
        self.num_envs = int(num_envs)
        self.single_observation_space, self.single_action_space = self.layout.spaces()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._generators: list[np.random.Generator] = []
        self._observations: Array | None = None

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        """Begin all episodes, or those of `options["reset_mask"]`, a bool array [num_envs].

        A given `draw` or `design` holds one entry for each copy, or for each one that is reset.
        """
        options = dict(options or {})
        mask = self._checked_mask(options.pop("reset_mask", None))
        self._seed(seed, mask)
        for name, batch in options.items():
            if isinstance(batch, Draws | Designs) and len(batch) == self.num_envs:
                options[name] = batch[mask]
        return self._begin(mask, options), self._info(mask)

    def _checked_mask(self, mask: Any) -> Array:
        if mask is None:
            return np.ones(self.num_envs, bool)
        mask = np.asarray(mask)
        if mask.shape != (self.num_envs,) or mask.dtype != bool or not mask.any():
            raise InputError(f"reset_mask must be {self.num_envs} booleans, of which at least one is true")
        if self._observations is None and not mask.all():
            raise InputError("the first reset() must begin every copy, so it takes no reset_mask")
        return np.asarray(mask)

    def _seed(self, seed: Any, mask: Array) -> None:
        if seed is None:
            seeds: list[Any] = [None] * self.num_envs
        else:
            seeds = list(seed if np.ndim(seed) else range(seed, seed + self.num_envs))
        if len(seeds) != self.num_envs:
            raise InputError(f"{self.num_envs} environments need as many seeds, not {len(seeds)}")
        if seeds[0] is not None:
            super().reset(seed=int(seeds[0]))
        self._generators = self._generators or self.np_random.spawn(self.num_envs)
        for row in np.flatnonzero(mask):
            if seeds[row] is not None:
                self._generators[row] = np.random.default_rng(seeds[row])

    def _begin(self, mask: Array, options: dict[str, Any] | None) -> Array:
        if self._observations is None or mask.all():
            self._observations = reset_episodes(self._episodes, self._generators, options)
        else:
            rows = np.flatnonzero(mask)
            begun = self._make_episodes(len(rows), self._options)
            self._observations[rows] = reset_episodes(begun, [self._generators[row] for row in rows], options)
            self._episodes.adopt(rows, begun)
        return self._observations.copy()

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        """Apply one action to each copy."""
        ended = self._episodes.ended
        if self._observations is not None and ended.all():
            checked_actions(actions, (self.num_envs, self.layout.action_size))
            rewards = np.zeros(self.num_envs)
        else:
            self._observations, rewards = self._episodes.step(actions)
            rewards[ended] = 0
        assert self._observations is not None
        observations = self._begin(ended, None) if ended.any() else self._observations.copy()
        truncated = np.zeros(self.num_envs, bool)
        return observations, rewards, self._episodes.ended, truncated, self._info(~truncated)

    def _info(self, mask: Array) -> dict[str, Any]:
        info: dict[str, Any] = self._episodes.info()
        return info | {f"_{name}": mask.copy() for name in info}

    @property
    def draws(self) -> Draws:
        """The channels in play."""
        draws: Draws = self._episodes.draws
        return draws

    def designs(self, best: bool = False) -> Designs:
        """The designs in play, or each episode's best so far."""
        designs: Designs = self._episodes.designs(best)
        return designs

    def render(self) -> Any:
        """One RGB picture for each copy."""
        return None if self.render_mode is None else self._pictures()


class FluidRelayVectorEnv(BatchedEnv):
    """`num_envs` copies of `FluidRelayEnv`, which specifies each; `BatchedEnv` says how they reset."""

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioLike = "default",
        render_mode: str | None = None,
        **options: Any,
    ) -> None:
        super().__init__(num_envs, scenario, render_mode, options)


def make_v0(num_envs: int = 1, **options: Any) -> FluidRelayVectorEnv:
    """What `gymnasium.make_vec("FluidRelay-v0")` calls."""
    env = FluidRelayVectorEnv(num_envs, **options)
    warn_of_other_version(options, 0, env.options.version)
    return env


def make_v1(num_envs: int = 1, **options: Any) -> FluidRelayVectorEnv:
    """What `gymnasium.make_vec("FluidRelay-v1")` calls."""
    options.setdefault("version", 1)
    env = FluidRelayVectorEnv(num_envs, **options)
    warn_of_other_version(options, 1, env.options.version)
    return env
