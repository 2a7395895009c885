"""The memory of a batch of episodes on one set of channels, and the compiled step over it."""

from typing import Any

import numpy as np

from farenv.env.layout import Layout, move_limits
from farenv.env.options import CHOICES, EnvOptions
from farenv.kernel.episode import REPORT, Episode, Step
from farenv.kernel.lanes.records import Blocks
from farenv.kernel.link import Links
from farenv.kernel.observing import EPISODE_FEATURES
from farenv.kernel.stepping import advance
from farenv.model.arrays import Array
from farenv.model.draws import Draws
from farenv.model.scenario import Scenario
from farenv.model.scoring import RATE_TOLERANCE


class Simulation:
    """`count` episodes: `state` holds their `Episode` records, and `report` the last step's results."""

    def __init__(self, scenario: Scenario, options: EnvOptions, layout: Layout, count: int) -> None:
        size, users = layout.num_variables, scenario.num_users
        self._links = Links(scenario, count)
        self._work = self._links.new_work()
        self._observation_shape = count, layout.observation_size
        self.report = np.zeros((count, len(REPORT) + 2 * users))
        vectors = ("x", "best_x", "last_gradient", "mean_gradient", "mean_square", "mean_move")
        combiners = 0 if options.combiner == "mmse" else layout.action_size - size
        shapes: dict[str, Any] = dict.fromkeys(vectors, size)
        self.state = Blocks(Episode, count, combiners=combiners, best_combiners=combiners, **shapes)
        shapes = dict.fromkeys(("low", "high", "reach", "before", "gradient"), size)
        self._step = Blocks(
            Step,
            None,
            absolute=options.control == "absolute",
            combiner=CHOICES["combiner"].index(options.combiner),
            guided=options.observation == "guided",
            horizon=options.horizon,
            episode_features_at=layout.observation[EPISODE_FEATURES[0]].start,
            rate_penalty=options.rate_penalty,
            rate_tolerance=RATE_TOLERANCE,
            move=dict.fromkeys(("target", "low", "high"), size),
            action=layout.action_size,
            rates=users,
            ranks=users,
            observation=layout.observation[EPISODE_FEATURES[-1]].stop,
            report=self.report.shape[1],
            **shapes,
        )
        self._step["low"], self._step["high"], self._step["reach"] = move_limits(scenario)
        self._memory = tuple(each.memory for each in (self._links, self._work, self._step, self.state))

    def begin(self, draws: Draws, x: Array, combiners: Array | None = None) -> Array:
        """Start at x [count or 1, n] with complex `combiners` [count, N, K]; returns observations."""
        self._links.load(draws)
        self.state.clear()
        self.state["x"] = x
        if combiners is not None:
            self.state["combiners"] = combiners.swapaxes(1, 2).copy().view(float).reshape(len(combiners), -1)
        return self.step(np.empty((0, 0)))

    def step(self, actions: Array) -> Array:
        """Apply float64 actions [count, size]; returns new observations, with any `draw` part unset."""
        observations = np.empty(self._observation_shape, np.float32)
        advance(*self._memory, actions, observations, self.report)
        return observations

    def adopt(self, rows: Array, other: "Simulation") -> None:
        """Put the episodes of `other` into these rows."""
        self._links.copy_rows(rows, other._links, np.arange(len(rows)))
        self.state.copy_rows(rows, other.state, np.arange(len(rows)))
        self.report[rows] = other.report
