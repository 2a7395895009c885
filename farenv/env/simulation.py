"""The memory of a batch of episodes on one set of channels, and the compiled step over it."""

from typing import Any

import numpy as np

from farenv.env.layout import Layout, combiners_as_numbers, move_limits
from farenv.env.options import EnvOptions
from farenv.kernel.lanes.records import Blocks
from farenv.kernel.physics.link import Links
from farenv.kernel.stepping.episode import MMSE, RAW, REPORT, WHITENED, Episode, Step
from farenv.kernel.stepping.observing import EPISODE_FEATURES
from farenv.kernel.stepping.step import advance
from farenv.model.arrays import Array
from farenv.model.draws import Draws
from farenv.model.objectives import Utility
from farenv.model.parts import design_parts
from farenv.model.scenario import REGION_KEYS, Scenario
from farenv.model.scoring import RATE_TOLERANCE

_RECEIVERS = {"whitened": WHITENED, "raw": RAW, "learned": RAW, "mmse": MMSE}


def _idle_entries(scenario: Scenario) -> Array:
    """The entries of x [n] that no action can improve.

    They are the coordinates that a line or a point lacks, and the powers where power control is optimal.
    """
    parts = design_parts(scenario)
    idle = np.zeros(parts.size, bool)
    for name, key in REGION_KEYS.items():
        if getattr(scenario, key) is not None:
            idle[parts[name].at] = np.equal(parts[name].box_m * parts[name].count, 0)
    idle[parts.powers] = scenario.goal.utility != Utility.WEIGHTED_SUM
    return idle


class Simulation:
    """`count` episodes: `state` holds their `Episode` records, and `report` the last step's results.

    Args:
        scenario: The scenario.
        options: The environment's.
        layout: Of the actions and observations.
        count: The number of episodes.
        fixed: Which entries of the design vector keep their first values, [n].
        follows: Whether the actions are design vectors, to be scored as they are.
    """

    def __init__(
        self,
        scenario: Scenario,
        options: EnvOptions,
        layout: Layout,
        count: int,
        fixed: Array,
        follows: bool = False,
    ) -> None:
        size, users = layout.num_variables, scenario.num_users
        self.holds_floors = options.version == 1 and not follows and not fixed[layout.action["power_w"]].any()
        self._links = Links(scenario, count)
        self._work = self._links.new_work()
        self._observation_shape = count, layout.observation_size
        self.report = np.zeros((count, len(REPORT) + 2 * users))
        vectors = ("x", "design", "best_x", "last_gradient", "mean_gradient", "mean_square", "mean_move")
        combiners = 0 if options.combiner == "mmse" else layout.action_size - size
        shapes: dict[str, Any] = dict.fromkeys(vectors, size)
        self.state = Blocks(Episode, count, combiners=combiners, best_combiners=combiners, **shapes)
        shapes = dict.fromkeys(("low", "high", "reach", "movable", "before", "gradient"), size)
        per_user = ("boosted", "yields", "deficits", "limit", "outputs", "by_back_off", "by_shortfall")
        self._step = Blocks(
            Step,
            None,
            version=options.version,
            holds_floors=self.holds_floors,
            follows=follows,
            absolute=options.control == "absolute",
            combiner=_RECEIVERS[options.combiner],
            guided="gradient" in layout.observation and not follows,
            horizon=options.horizon,
            episode_features_at=layout.observation[EPISODE_FEATURES[0]].start,
            rate_penalty=options.rate_penalty,
            rate_tolerance=RATE_TOLERANCE,
            move=dict.fromkeys(("target", "low", "high"), size),
            control={"table": (users, users)} | dict.fromkeys(per_user, users),
            action=layout.action_size,
            ranks=users,
            observation=layout.observation[EPISODE_FEATURES[-1]].stop,
            report=self.report.shape[1],
            **shapes,
        )
        self._step["low"], self._step["high"], self._step["reach"] = move_limits(scenario, options.version)
        self._step["movable"] = ~fixed & ~_idle_entries(scenario)
        self._memory = self._links.memory, self._work.memory, self._step.memory, self.state.memory

    def aim_above_minimum_rates(self, sinr_factor: float) -> None:
        """Make the power control and the score take this multiple of each minimum SINR."""
        min_sinrs = sinr_factor * self._links.scenario.min_sinrs
        self._links["min_sinr"], self._links["min_rate"] = min_sinrs, np.log1p(min_sinrs)

    def load(self, draws: Draws) -> None:
        """Take the channels of the next episodes."""
        self._links.load(draws)

    def begin(self, x: Array, combiners: Array | None = None) -> Array:
        """Start at x [count or 1, n] with complex `combiners` [count, N, K]; returns observations."""
        self.state.clear()
        self.state["x"] = x
        if combiners is not None:
            self.state["combiners"] = combiners_as_numbers(combiners)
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
