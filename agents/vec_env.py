"""The batched environment in the form that stable-baselines3 expects."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from farenv.env.layout import Layout
from farenv.env.vector import FluidRelayVectorEnv
from farenv.files.scenarios import ScenarioLike
from farenv.model.arrays import Array


class LockstepVecEnv(VecEnv):
    """SB3's interface for episodes that end together: they reset in their last step."""

    def __init__(self, num_envs: int, layout: Layout, render_mode: str | None = None) -> None:
        self.layout, self.render_mode = layout, render_mode
        super().__init__(num_envs, *layout.spaces())

    @abstractmethod
    def _begin(self, seed: int | None) -> Array:
        """Start all episodes and return their observations."""

    @abstractmethod
    def _advance(self, actions: Array) -> tuple[Array, Array, bool, list[dict[str, Any]]]:
        """Observations, rewards, whether the episodes ended, and an info for each."""

    def reset(self) -> Array:
        """Begin all episodes, with the seed of the last `seed()` call if it is still unused."""
        observations = self._begin(self._seeds[0])
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_async(self, actions: Array) -> None:
        """Hold the actions for `step_wait`."""
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        """Step all episodes."""
        observations, rewards, ended, infos = self._advance(self._actions)
        if ended:
            for info, observation in zip(infos, observations, strict=True):
                info.update({"terminal_observation": observation, "TimeLimit.truncated": False})
            observations = self._begin(None)
        return observations, rewards.astype(np.float32), np.full(self.num_envs, ended), infos

    def close(self) -> None:
        """There is nothing to release."""

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        """The batch's attribute, once for each index."""
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        """Set an attribute of the whole batch."""
        setattr(self, attr_name, value)

    def env_method(self, method_name: str, *args: Any, indices: Any = None, **kwargs: Any) -> list[Any]:
        """The result of one call on the batch, once for each index."""
        result = getattr(self, method_name)(*args, **kwargs)
        return [result for _ in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: Any, indices: Any = None) -> list[bool]:
        """No copy has Gymnasium wrappers."""
        return [False for _ in self._get_indices(indices)]


class FluidRelayVecEnv(LockstepVecEnv):
    """`num_envs` copies of `FluidRelay-v0` on one core, for any SB3 algorithm."""

    def __init__(self, num_envs: int, scenario: ScenarioLike = "default", **options: Any) -> None:
        self.batch = FluidRelayVectorEnv(num_envs, scenario, **options)
        super().__init__(num_envs, self.batch.layout, self.batch.render_mode)

    def _begin(self, seed: int | None) -> Array:
        observations, info = self.batch.reset(seed=seed, options=self._options[0])
        self.reset_infos = self._split(info)
        return observations

    def _advance(self, actions: Array) -> tuple[Array, Array, bool, list[dict[str, Any]]]:
        observations, rewards, terminated, _, info = self.batch.step(actions)
        return observations, rewards, bool(terminated[0]), self._split(info)

    @staticmethod
    def _split(info: dict[str, Array]) -> list[dict[str, Any]]:
        columns = {k: v.tolist() if v.ndim == 1 else v for k, v in info.items() if not k.startswith("_")}
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]

    def get_images(self) -> Sequence[Array | None]:
        """One picture for each copy."""
        return self.batch.render() or [None] * self.num_envs
