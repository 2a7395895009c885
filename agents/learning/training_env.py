"""The environment as training sees it: scaled rewards, and optionally many scenarios at once."""

from collections.abc import Callable
from typing import Any

import numpy as np

from agents.networks.tokens import ABSENT
from agents.tasks.task import DrawSource
from agents.vec_env import LockstepVecEnv
from farenv.env.episodes import Episodes
from farenv.env.layout import Layout
from farenv.env.options import EnvOptions
from farenv.kernel.stepping.observing import VARIABLE_FEATURES
from farenv.model.arrays import Array
from farenv.model.scenario import Scenario

INFEASIBLE_COST = 1.0
_RELATIVE_SCALE = 6.0  # brings the usual doubling of EE to a return of about 3


class TrainingRewards:
    """The rewards of episodes that have just begun, on a scale on which all scenarios look alike.

    In `FluidRelay-v0` that is nat/s/Hz for each stream. In `FluidRelay-v1`, whose scenarios span many
    decades of EE, it is the change in asinh(score / first EE): nearly the logarithm, but of either sign.
    """

    def __init__(self, episodes: Episodes) -> None:
        info, scenario = episodes.info(), episodes.scenario
        self._episodes, self._score_mbit_per_j = episodes, info["score_mbit_per_j"]
        self._first_ee_mbit_per_j = np.maximum(info["ee_mbit_per_j"], 1e-100)
        self._stream_mbit_per_j = scenario.mbit_per_j_per_nat * min(scenario.sizes)

    def _worth(self) -> Array:
        if self._episodes.options.version == 0:
            return np.asarray(self._score_mbit_per_j / self._stream_mbit_per_j)
        return np.asarray(_RELATIVE_SCALE * np.arcsinh(self._score_mbit_per_j / self._first_ee_mbit_per_j))

    def __call__(self, rewards_mbit_per_j: Array) -> Array:
        """A step's scaled rewards; the last one also pays for an episode that never met the rate floors."""
        before = self._worth()
        self._score_mbit_per_j = self._score_mbit_per_j + rewards_mbit_per_j
        rewards, episodes = self._worth() - before, self._episodes
        return rewards - INFEASIBLE_COST * ~episodes.ever_feasible() if episodes.steps_left == 0 else rewards


def embedding(small: Layout, large: Layout) -> tuple[Array, Array]:
    """Where the entries of a `small` observation and action lie in `large` ones."""

    def leading(parts: dict[str, slice], within: dict[str, slice]) -> dict[str, Array]:
        return {name: within[name].start + np.arange(part.stop - part.start) for name, part in parts.items()}

    actions = np.concatenate(list(leading(small.action, large.action).values()))
    observations = leading(small.observation, large.observation)
    for name in observations.keys() & set(VARIABLE_FEATURES):
        observations[name] = large.observation[name].start + actions[: small.num_variables]
    return np.concatenate(list(observations.values())), actions


class TrainingVecEnv(LockstepVecEnv):
    """Episodes with scaled rewards, in groups that each get a scenario from `vary` at every reset.

    Args:
        num_envs: The number of copies.
        largest: A scenario whose layout all share; smaller ones' observations are padded with ABSENT.
        options: The environment's.
        source: Gives the draws, and any starting designs.
        vary: From a generator to a scenario no larger than `largest`.
        groups: The number of groups.
    """

    def __init__(
        self,
        num_envs: int,
        largest: Scenario,
        options: EnvOptions,
        source: DrawSource,
        vary: Callable[[np.random.Generator], Scenario],
        groups: int = 1,
    ) -> None:
        super().__init__(num_envs, Layout(largest, options))
        self.options, self._source, self._vary = options, source, vary
        self.rows = np.array_split(np.arange(num_envs), min(groups, num_envs))
        self._rng = np.random.default_rng()
        self._gains_mbit_per_j: list[Array] = []

    def _begin(self, seed: int | None) -> Array:
        if seed is not None:
            self._rng = np.random.default_rng(seed)
        self._groups = [Episodes(self._vary(self._rng), self.options, len(rows)) for rows in self.rows]
        self._places = [embedding(group.layout, self.layout) for group in self._groups]
        parts = [group.begin(*self._source(group.scenario, self._rng, group.count)) for group in self._groups]
        self._rewards = [TrainingRewards(group) for group in self._groups]
        return self._gather(parts)

    def shown_rewards(self, rewards: Array) -> Array:
        """The environment's own rewards of the last step, in Mbit/J."""
        return np.concatenate(self._gains_mbit_per_j)

    def _gather(self, parts: list[Array]) -> Array:
        if parts[0].shape == (self.num_envs, self.layout.observation_size):
            return parts[0]
        observations = np.full((self.num_envs, self.layout.observation_size), ABSENT, np.float32)
        for rows, (columns, _), part in zip(self.rows, self._places, parts, strict=True):
            observations[rows[0] : rows[-1] + 1, columns] = part
        return observations

    def _advance(self, actions: Array) -> tuple[Array, Array, bool, list[dict[str, Any]]]:
        parts, rewards, self._gains_mbit_per_j = [], [], []
        for group, rows, (_, columns), scaled in zip(
            self._groups, self.rows, self._places, self._rewards, strict=True
        ):
            observations, gains = group.step(actions[rows[0] : rows[-1] + 1, columns])
            parts.append(observations)
            rewards.append(scaled(gains))
            self._gains_mbit_per_j.append(gains)
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        return self._gather(parts), np.concatenate(rewards), self._groups[0].steps_left == 0, infos
