"""Any task's environment as training sees it: scaled rewards, and optionally many scenarios at once."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from agents.learning.mix import TrainingScenarios
from agents.networks.tokens import ABSENT
from agents.tasks.task import Task
from agents.vec_env import BatchVecEnv
from farenv.env.layout import COMBINER_STEPS
from farenv.kernel.stepping.observing import VARIABLE_FEATURES
from farenv.model.arrays import Array
from farenv.model.designs import Designs
from farenv.model.draws import Draws, draw_from
from farenv.model.scenario import Scenario

# (scenario, generator, count) -> training draws, and the designs to begin at (None: the usual start).
DrawSource = Callable[[Scenario, np.random.Generator, int], tuple[Draws, Designs | None]]
_MIXED_AT_ONCE = 8  # scenarios in one rollout


def fresh_draws(scenario: Scenario, rng: np.random.Generator, count: int) -> tuple[Draws, None]:
    """The `DrawSource` that samples new draws."""
    return draw_from(scenario, [rng] * count), None


def embedding(small: Any, large: Any) -> tuple[Array, Array]:
    """Where the entries of a `small` layout's observation and action lie in those of a `large` one."""

    def leading(parts: dict[str, slice], within: dict[str, slice]) -> dict[str, Array]:
        places = {}
        for name, part in parts.items():
            offsets = np.arange(part.stop - part.start)
            if name in ("combiners", *COMBINER_STEPS):  # these have a row of 2N numbers for each user
                row, wide_row = (len(np.r_[each.action["bs_antennas_m"]]) for each in (small, large))
                offsets = offsets // row * wide_row + offsets % row
            places[name] = within[name].start + offsets
        return places

    actions = np.concatenate(list(leading(small.action, large.action).values()))
    observations = leading(small.observation, large.observation)
    for name in observations.keys() & set(VARIABLE_FEATURES):
        observations[name] = large.observation[name].start + actions[: small.action["power_w"].stop]
    return np.concatenate(list(observations.values())), actions


def widened(values: Array, places: Array, length: int, fill: float) -> Array:
    """`values` at these `places` of a last axis of this `length`, and `fill` elsewhere."""
    if len(places) == length:
        return values
    result = np.full((*values.shape[:-1], length), fill, np.float32)
    result[..., places] = values
    return result


class _Batch(NamedTuple):
    """The episodes of one scenario, and where their entries lie in the shared layout."""

    episodes: Any
    scale_rewards: Callable[[Array], Array]
    observed: Array
    acted: Array


class TrainingVecEnv(BatchVecEnv):
    """Episodes that all end together. They form batches, each of which gets a scenario at every reset.

    All have the layout of the largest scenario; smaller ones' observations are padded with ABSENT.
    `copies_a_draw` episodes play the same draw. What the others earn does not depend on one's own actions,
    so judging each against them removes the luck of the draw and leaves the best policy as it is.

    Attributes:
        comparable_rows: Groups of copies within which PPO scales its advantages: those of one draw if
            they share it, and else of one scenario. Otherwise a few groups would drown the others.
        pay_best: Whether rewards are those of `gains_of_best`.
        shares_draws: Whether copies share draws.
        unscaled_rewards: The environment's own rewards of the last step.
    """

    def __init__(
        self,
        num_envs: int,
        task: Task,
        scenarios: TrainingScenarios,
        options: Any,
        source: DrawSource = fresh_draws,
        *,
        copies_a_draw: int = 1,
        pay_best: bool = False,
    ) -> None:
        super().__init__(num_envs, task.layout(scenarios.largest(), options))
        self.task, self.scenarios, self.options, self._source = task, scenarios, options, source
        self.horizon = task.horizon(scenarios.base, options)
        self.unscaled_rewards = np.zeros(num_envs)
        self.pay_best, self._rng = pay_best, np.random.default_rng()
        self._rows = np.array_split(
            np.arange(num_envs), min(_MIXED_AT_ONCE if scenarios.mixed else 1, num_envs)
        )
        self._draw_of = [np.arange(len(rows)) % max(len(rows) // copies_a_draw, 1) for rows in self._rows]
        self.comparable_rows, self.shares_draws = self._rows, copies_a_draw > 1
        if self.shares_draws:
            batches = zip(self._rows, self._draw_of, strict=True)
            self.comparable_rows = [rows[of == draw] for rows, of in batches for draw in np.unique(of)]

    def reset(self) -> Array:
        """Begin all episodes, with the seed of the last `seed()` call if it is still unused."""
        if (seed := self._take_seed()) is not None:
            self._rng = np.random.default_rng(seed)
        return self._begin()

    def _begin(self) -> Array:
        scenarios = [self.scenarios.sample(self._rng) for _ in self._rows]
        self._batches, parts = [], []
        self._below_best = np.zeros(self.num_envs, np.float32)
        for scenario, draw_of in zip(scenarios, self._draw_of, strict=True):
            draws, start = self._source(scenario, self._rng, int(draw_of.max()) + 1)
            episodes, observations = self.task.begin(scenario, self.options, draws, draw_of, start)
            places = embedding(episodes.layout, self.layout)
            self._batches.append(_Batch(episodes, self.task.reward_scaler(episodes), *places))
            parts.append(observations)
        return self._joined(parts)

    def _joined(self, parts: list[Array]) -> Array:
        pairs, length = zip(parts, self._batches, strict=True), self.layout.observation_size
        return np.concatenate([widened(part, batch.observed, length, ABSENT) for part, batch in pairs])

    def step_wait(self) -> VecEnvStepReturn:
        """Step all episodes, and after their last step begin new ones."""
        parts, rewards = [], np.zeros(self.num_envs, np.float32)
        for batch, rows, draw_of in zip(self._batches, self._rows, self._draw_of, strict=True):
            seen, earned = batch.episodes.step(self._actions[rows][:, batch.acted])
            parts.append(seen)
            self.unscaled_rewards[rows] = earned
            if self.task.relative_rewards:
                earned = earned - _mean_of_others(earned, draw_of)
            rewards[rows] = batch.scale_rewards(earned)
        if self.pay_best:
            rewards, self._below_best = gains_of_best(rewards, self._below_best)
        observations, ended = self._joined(parts), self._batches[0].episodes.steps_left == 0
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        if ended:
            infos = [{"terminal_observation": last, "TimeLimit.truncated": False} for last in observations]
            observations = self._begin()
        return observations, rewards, np.full(self.num_envs, ended), infos


def gains_of_best(gains: Array, below_best: Array) -> tuple[Array, Array]:
    """By how much these gains raise the best score so far, and how far below it each score then lies."""
    return np.maximum(gains - below_best, 0), np.maximum(below_best - gains, 0)


def _mean_of_others(values: Array, draw_of: Array) -> Array:
    """For each copy, the mean value of the other copies on its draw, or 0 if it is alone."""
    others = np.bincount(draw_of)[draw_of] - 1
    return np.asarray((np.bincount(draw_of, values)[draw_of] - values) / np.maximum(others, 1))
