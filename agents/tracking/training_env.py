"""The tracking environment as training sees it."""

from typing import Any

import numpy as np

from agents.tasks.task import DrawSource
from agents.vec_env import LockstepVecEnv
from farenv.env.tracking.episodes import TrackingEpisodes
from farenv.env.tracking.layout import TrackingOptions
from farenv.kernel.stepping.tracking import tracking_start
from farenv.model.arrays import Array
from farenv.model.designs import Designs
from farenv.model.draws import Draws
from farenv.model.scenario import Scenario

SHARING = 4  # copies on each draw


def begin_shared(episodes: TrackingEpisodes, draws: Draws, start: Designs | None, rows: Array) -> Array:
    """Begin episode i on draw `rows[i]`, finding each draw's start only once. Returns observations."""
    start = tracking_start(episodes.scenario, draws) if start is None else start
    return episodes.begin(draws[rows], start[rows])


class TrackingVecEnv(LockstepVecEnv):
    """Copies that share draws, each rewarded for what it earns beyond the others on its draw.

    The fading of a block moves its reward far more than an action does. What the others earn does not
    depend on a copy's actions, so taking it off removes the luck and leaves the best policy as it is.
    PPO then scales advantages draw by draw, or the few draws with outages would drown all others.
    """

    def __init__(
        self, num_envs: int, scenario: Scenario, options: TrackingOptions, source: DrawSource
    ) -> None:
        self._episodes, self._source = TrackingEpisodes(scenario, options, num_envs), source
        self._draw_of = np.arange(num_envs) % max(num_envs // SHARING, 1)
        self._rng, self._earned = np.random.default_rng(), np.zeros(num_envs)
        # To nat/s/Hz per spatial stream in one block, in which all scenarios look alike.
        self._scale = scenario.num_blocks / (scenario.mbit_per_j_per_nat * min(scenario.sizes))
        super().__init__(num_envs, self._episodes.layout)
        self.rows = [np.flatnonzero(self._draw_of == draw) for draw in np.unique(self._draw_of)]

    def _begin(self, seed: int | None) -> Array:
        if seed is not None:
            self._rng = np.random.default_rng(seed)
        draws, start = self._source(self._episodes.scenario, self._rng, int(self._draw_of.max()) + 1)
        return begin_shared(self._episodes, draws, start, self._draw_of)

    def _advance(self, actions: Array) -> tuple[Array, Array, bool, list[dict[str, Any]]]:
        observations, self._earned = self._episodes.step(actions)
        sizes = np.bincount(self._draw_of)[self._draw_of]
        others = (np.bincount(self._draw_of, self._earned)[self._draw_of] - self._earned) / np.maximum(
            sizes - 1, 1
        )
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        return observations, (self._earned - others) * self._scale, self._episodes.steps_left == 0, infos

    def shown_rewards(self, rewards: Array) -> Array:
        """The environment's own rewards of the last step in Mbit/J, which add up to the EE."""
        return self._earned
