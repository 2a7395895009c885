"""The environment as training sees it: scaled rewards, and optionally many scenarios at once."""

from collections.abc import Callable
from typing import Any

import numpy as np

from agents.networks.tokens import ABSENT
from agents.vec_env import LockstepVecEnv
from farenv.env.episodes import Episodes
from farenv.env.layout import Layout
from farenv.env.options import EnvOptions
from farenv.kernel.observing import VARIABLE_FEATURES
from farenv.model.arrays import Array
from farenv.model.designs import Designs
from farenv.model.draws import Draws, draw_from
from farenv.model.scenario import Scenario

MIX_GROUPS = 16
INFEASIBLE_COST = 1.0


def reward_scale(scenario: Scenario) -> float:
    """From Mbit/J to nat/s/Hz per spatial stream, in which all scenarios look alike."""
    return 1 / (scenario.mbit_per_j_per_nat * min(scenario.sizes))


def training_rewards(episodes: Episodes, rewards_mbit_per_j: Array) -> Array:
    """Scaled rewards; the last step also pays for an episode that never met the rate floors."""
    rewards = rewards_mbit_per_j * reward_scale(episodes.scenario)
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
    """Episodes of `scenario`, on fresh draws or on a pool of `starts`.

    With `vary`, each reset gives every group of copies a new scenario no larger than `scenario`,
    and pads its observations with ABSENT.
    """

    def __init__(
        self,
        num_envs: int,
        scenario: Scenario,
        options: EnvOptions,
        *,
        vary: Callable[[np.random.Generator], Scenario] | None = None,
        starts: tuple[Draws, Designs] | None = None,
    ) -> None:
        self.options, self._vary, self._starts = options, vary, starts
        self.rows = np.array_split(np.arange(num_envs), min(MIX_GROUPS, num_envs) if vary else 1)
        self._groups = [Episodes(scenario, options, num_envs)]
        self._rng = np.random.default_rng()
        super().__init__(num_envs, self._groups[0].layout)

    def _begin(self, seed: int | None) -> Array:
        if seed is not None:
            self._rng = np.random.default_rng(seed)
        if self._vary is not None:
            self._groups = [Episodes(self._vary(self._rng), self.options, len(rows)) for rows in self.rows]
        self._places = [embedding(group.layout, self.layout) for group in self._groups]
        if self._starts is not None:
            chosen = self._rng.integers(len(self._starts[0]), size=self.num_envs)
            return self._groups[0].begin(self._starts[0][chosen], self._starts[1][chosen])
        return self._gather([g.begin(draw_from(g.scenario, [self._rng] * g.count)) for g in self._groups])

    def _gather(self, parts: list[Array]) -> Array:
        if self._vary is None:
            return parts[0]
        observations = np.full((self.num_envs, self.layout.observation_size), ABSENT, np.float32)
        for rows, (columns, _), part in zip(self.rows, self._places, parts, strict=True):
            observations[rows[0] : rows[-1] + 1, columns] = part
        return observations

    def _advance(self, actions: Array) -> tuple[Array, Array, bool, list[dict[str, Any]]]:
        parts, rewards = [], []
        for group, rows, (_, columns) in zip(self._groups, self.rows, self._places, strict=True):
            observations, gains = group.step(actions[rows[0] : rows[-1] + 1, columns])
            parts.append(observations)
            rewards.append(training_rewards(group, gains))
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        return self._gather(parts), np.concatenate(rewards), self._groups[0].steps_left == 0, infos
