"""The batched environments in the form that stable-baselines3 expects: a copy resets in its last step."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, cast

import gymnasium
import numpy as np
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from agents.unset import Unset
from farenv.errors import InputError
from farenv.model.arrays import Array
from farenv.model.designs import Designs
from farenv.model.draws import Draws
from farenv.model.loading import ScenarioLike

_NO_SCENARIO = Unset("default")


class _Copy:
    """One copy of a batch, as `get_attr`, `set_attr` and `env_method` reach it.

    What it does not have itself, it shares with the batch.
    """

    def __init__(self, owner: "BatchVecEnv", row: int) -> None:
        self._owner, self._row = owner, row

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._owner, name)

    @property
    def unwrapped(self) -> "_Copy":
        return self

    def get_wrapper_attr(self, name: str) -> Any:
        return getattr(self, name)


class BatchVecEnv(VecEnv):
    """SB3's access to single copies, for a batch that is stepped as one."""

    def __init__(self, num_envs: int, layout: Any, copy_class: type[_Copy] = _Copy) -> None:
        self.layout, self.render_mode = layout, vars(self).get("render_mode")
        self._copies = [copy_class(self, row) for row in range(num_envs)]
        self._next_seed: int | None = None
        super().__init__(num_envs, *layout.spaces())

    def _chosen(self, indices: VecEnvIndices) -> list[_Copy]:
        return self._copies if indices is None else [self._copies[row] for row in np.r_[indices].astype(int)]

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        """Seed the next `reset`; copy i gets `seed` + i."""
        seeds = super().seed(seed)
        self._next_seed = seeds[0]
        return seeds

    def _take_seed(self) -> int | None:
        seed, self._next_seed = self._next_seed, None
        return seed

    def step_async(self, actions: Array) -> None:
        """Hold the actions for `step_wait`."""
        self._actions = actions

    def close(self) -> None:
        """There is nothing to release."""

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """The attribute of each chosen copy."""
        return [getattr(each, attr_name) for each in self._chosen(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """Give each chosen copy an attribute. Those that shape the simulation cannot change."""
        if attr_name in ("scenario", "options", "layout", "draw"):
            raise InputError(
                f"{attr_name} cannot be set: make a new environment, or give draws to set_options"
            )
        for each in self._chosen(indices):
            setattr(each, attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        """The result of calling a method of each chosen copy."""
        return [getattr(each, method_name)(*args, **kwargs) for each in self._chosen(indices)]

    def env_is_wrapped(self, wrapper_class: Any, indices: VecEnvIndices = None) -> list[bool]:
        """No copy has Gymnasium wrappers."""
        return [False for _ in self._chosen(indices)]


class _RelayCopy(_Copy):
    """Has what a single environment has."""

    _owner: "FluidRelayVecEnv"

    @property
    def draw(self) -> Draws:
        draws: Draws = self._owner.batch.draws
        return draws[self._row]

    def design(self, best: bool = False) -> Designs:
        designs: Designs = self._owner.batch.designs(best)
        return designs[self._row]

    def render(self) -> Array | None:
        return self._owner.get_images()[self._row]

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        owner = self._owner
        observations = owner._reset_rows([self._row], [seed] * owner.num_envs, options or {})
        return observations[self._row], owner.reset_infos[self._row]


def _split(info: dict[str, Array]) -> list[dict[str, Any]]:
    columns = {k: v.tolist() if v.ndim == 1 else v for k, v in info.items() if not k.startswith("_")}
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


class FluidRelayVecEnv(BatchVecEnv):
    """Copies of an environment, stepped by one compiled call on one core, for any SB3 algorithm.

    It behaves as SB3's `DummyVecEnv` over single environments would. `get_attr` and `env_method` reach
    each copy's `draw`, `design`, `reset` and `render`, and the `scenario`, `options` and `layout`.

    Args:
        num_envs: The number of copies.
        scenario: The scenario, its name or its file. If none is given, it is the environment's own:
            "default", or "moving" for tracking.
        env_id: "FluidRelay-v0", "FluidRelay-v1" or "FluidRelayTracking-v0".
        **options: That environment's.
    """

    def __init__(
        self,
        num_envs: int,
        scenario: ScenarioLike = _NO_SCENARIO,
        *,
        env_id: str = "FluidRelay-v0",
        **options: Any,
    ) -> None:
        if not isinstance(scenario, Unset):
            options["scenario"] = scenario
        self.batch = cast(Any, gymnasium.make_vec(env_id, num_envs, **options))
        self.scenario, self.options = self.batch.scenario, self.batch.options
        self.render_mode, self.spec = self.batch.render_mode, self.batch.spec
        super().__init__(self.batch.num_envs, self.batch.layout, _RelayCopy)
        self.metadata = dict(self.batch.metadata)
        self.set_options()

    def set_options(self, options: list[dict[str, Any]] | dict[str, Any] | None = None) -> None:
        """Options for the next `reset`.

        Args:
            options: A list with a dict for each copy, or one dict. In that, a `draw` or `design`
                holds one entry for each copy, or one for all.
        """

        def own(value: Any, row: int) -> Any:
            if not isinstance(value, Draws | Designs) or len(value) == 1:
                return value
            if len(value) != self.num_envs:
                raise InputError(
                    f"{self.num_envs} environments need as many draws or designs, not {len(value)}"
                )
            return value[row]

        if options is None or isinstance(options, Mapping):
            options = [{k: own(v, row) for k, v in (options or {}).items()} for row in range(self.num_envs)]
        if len(options) != self.num_envs:
            raise InputError(
                f"{self.num_envs} environments need as many dicts of options, not {len(options)}"
            )
        self._next_options = [{k: v for k, v in (each or {}).items() if v is not None} for each in options]

    def reset(self) -> Array:
        """Begin all episodes, with the seed and the options that were last set, if they are still unused."""
        seed, wishes = self._take_seed(), self._next_options
        self.set_options()
        alike = defaultdict(list)  # copies that were given the same kinds of options reset together
        for row, wish in enumerate(wishes):
            alike[frozenset(wish)].append(row)
        if len(alike) > 1:  # a first reset must begin every copy
            observations = self._reset_rows(range(self.num_envs), seed, {})
            alike.pop(frozenset(), None)
        for names, rows in alike.items():
            observations = self._reset_rows(
                rows, seed, {k: _joined([wishes[row][k] for row in rows]) for k in names}
            )
        return observations

    def _reset_rows(self, rows: Sequence[int], seed: Any, options: dict[str, Any]) -> Array:
        mask = np.isin(np.arange(self.num_envs), rows)
        observations, info = self.batch.reset(seed=seed, options=options | {"reset_mask": mask})
        self.reset_infos = [
            new if hit else old for new, old, hit in zip(_split(info), self.reset_infos, mask, strict=True)
        ]
        return np.asarray(observations)

    def step_wait(self) -> VecEnvStepReturn:
        """Step all episodes."""
        observations, rewards, terminated, truncated, info = self.batch.step(self._actions)
        infos, ended = _split(info), terminated | truncated
        if len(rows := np.flatnonzero(ended).tolist()):
            for row in rows:
                infos[row] |= {
                    "terminal_observation": observations[row],
                    "TimeLimit.truncated": not terminated[row],
                }
            observations = self._reset_rows(rows, None, {})
        return observations, rewards.astype(np.float32), ended, infos

    def get_images(self) -> Sequence[Array | None]:
        """One picture for each copy."""
        return self.batch.render() or [None] * self.num_envs


def _joined(values: list[Any]) -> Any:
    """One batch of the copies' draws or designs; the environment refuses anything else by name."""
    return type(values[0]).join(values) if all(isinstance(v, Draws | Designs) for v in values) else values[0]
