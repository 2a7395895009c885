"""A batch of episodes: the simulation under the single and the batched environment."""

from dataclasses import replace
from math import log
from typing import Any

import numpy as np

from farenv.env.layout import Layout, draw_features, move_limits
from farenv.env.options import CHOICES, EnvOptions
from farenv.env.whitening import combiners_from_offsets, offsets_from_combiners
from farenv.errors import InputError
from farenv.kernel.observing import MEMORY_ROWS
from farenv.kernel.packing import new_workspace, pack_designs, pack_draws, unpack_designs
from farenv.kernel.records import BEST, NOW, RULES, STATE
from farenv.kernel.stepping import advance
from farenv.model.arrays import Array
from farenv.model.channel import build_channel, unit_columns, with_mmse
from farenv.model.designs import Designs
from farenv.model.draws import Draws, check_count
from farenv.model.scenario import Scenario
from farenv.model.starts import common_layout, starting_designs


class Episodes:
    """`count` episodes that begin and end together."""

    def __init__(self, scenario: Scenario, options: EnvOptions, count: int) -> None:
        self.scenario, self.options = scenario, options
        self.count = check_count(scenario, count, "the number of environments")
        self.layout = Layout(scenario, options)
        self.limits = move_limits(scenario)
        self.steps_left = 0
        self._draws: Draws | None = None
        self._rules = np.zeros(1, RULES)
        self._rules[0] = (
            options.control == "absolute",
            CHOICES["combiner"].index(options.combiner),
            options.observation == "guided",
            options.horizon,
            options.rate_penalty,
        )
        self._grid_x = pack_designs(scenario, common_layout(scenario, 1))
        self._xs = np.zeros((count, 2, self.layout.num_variables))
        self._combiners = np.zeros((count, 2, scenario.num_bs_antennas, scenario.num_users), complex)
        self._states = np.zeros(count, STATE)
        self._memory = np.zeros((count, MEMORY_ROWS, self.layout.num_variables))
        self._work = new_workspace(scenario)
        self._draw_features: Array | None = None
        self._mbit_per_j = scenario.mbit_per_j_per_nat
        self._bps = scenario.bandwidth_hz / log(2)

    @property
    def draws(self) -> Draws:
        """The channels in play."""
        if self._draws is None:
            raise InputError("no episode has begun: call reset() first")
        return self._draws

    def begin(self, draws: Draws, start: Designs | None = None) -> Array:
        """Start all episodes, from `start` or from the common grids. Returns observations."""
        scenario, combiner = self.scenario, self.options.combiner
        if len(draws) != self.count:
            raise InputError(f"{self.count} environment(s) need as many draws, not {len(draws)}")
        self._combiners[:] = 0
        if start is None and combiner != "raw":
            self._xs[:, NOW] = self._grid_x
        else:
            start = starting_designs(scenario, draws, start)
            self._xs[:, NOW] = pack_designs(scenario, start)
            if combiner == "raw":
                self._combiners[:, NOW] = unit_columns(start.combiners)
            elif combiner == "whitened":
                channel = build_channel(scenario, draws, start)
                power_w = np.maximum(start.power_w, 0)
                self._combiners[:, NOW] = offsets_from_combiners(channel, power_w, start.combiners)
        self._draws, self._packed = draws, pack_draws(scenario, draws)
        if "draw" in self.layout.observation:
            self._draw_features = draw_features(scenario, draws)
        self._states["step"], self._memory[:] = -1, 0
        self.steps_left = self.options.horizon
        return self._advance(np.zeros((self.count, self.layout.action_size)))

    def step(self, actions: Any) -> tuple[Array, Array]:
        """Apply actions [count, size]. Returns observations and rewards in Mbit/J."""
        if self.steps_left == 0:
            raise InputError("no episode is in play: call reset() first")
        observations = self._advance(checked_actions(actions, (self.count, self.layout.action_size)))
        self.steps_left -= 1
        return observations, self._states["reward"] * self._mbit_per_j

    def _advance(self, actions: Array) -> Array:
        observations = np.empty((self.count, self.layout.observation_size), np.float32)
        if self._draw_features is not None:
            observations[:, self.layout.observation["draw"]] = self._draw_features
        advance(
            self._rules,
            self.limits,
            *self._packed,
            self._xs,
            self._combiners,
            self._states,
            self._memory,
            self._work,
            actions,
            observations,
        )
        return observations

    def info(self) -> dict[str, Array]:
        """New arrays of physical values, each with a leading axis of `count`."""
        rates_bps = self._packed.users["rate"] * self._bps
        return {
            "ee_mbit_per_j": self._states["ee"] * self._mbit_per_j,
            "score_mbit_per_j": self._states["score"] * self._mbit_per_j,
            "feasible": self._states["feasible"] > 0,
            "rates_bps": rates_bps,
            "sum_rate_bps": rates_bps.sum(axis=1),
            "power_w": self._packed.users["power_w"].copy(),
            "total_power_w": self._packed.links["total_power_w"].copy(),
        }

    def ever_feasible(self) -> Array:
        """Which episodes have met all rate floors at some step, [count]."""
        return self._states["best_feasible"] > 0

    def best_scores(self) -> Array:
        """The score of each episode's best design in Mbit/J, [count]."""
        return self._states["best_score"] * self._mbit_per_j

    def variables(self) -> Array:
        """The designs in play as vectors x, [count, n]."""
        return self._xs[:, NOW].copy()

    def designs(self, best: bool = False) -> Designs:
        """The designs in play, or each episode's best so far: feasible first, then by score."""
        which, draws = BEST if best else NOW, self.draws
        designs = unpack_designs(self.scenario, draws, self._xs[:, which])
        held = self._combiners[:, which].copy()
        if self.options.combiner == "raw":
            return replace(designs, combiners=held)
        if not held.any():
            return with_mmse(self.scenario, draws, designs)
        channel = build_channel(self.scenario, draws, designs)
        return replace(designs, combiners=combiners_from_offsets(channel, designs.power_w, held))


def checked_actions(actions: Any, shape: tuple[int, ...]) -> Array:
    """`actions` as float64, refused unless they are finite real numbers of this shape."""
    try:
        array = np.asarray(actions)
    except ValueError:
        raise InputError(f"an action must have shape {shape}, not rows of unequal length") from None
    if array.shape != shape:
        raise InputError(f"an action must have shape {shape}, not {array.shape}")
    if array.dtype.kind not in "fiu" or not np.isfinite(array).all():
        raise InputError("an action must hold finite real numbers: no NaN, infinity or complex value")
    return np.array(array, dtype=np.float64, order="C")
