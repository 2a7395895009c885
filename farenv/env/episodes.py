"""A batch of episodes: what the single and the batched environment, training and policies all play."""

from dataclasses import replace
from math import log
from typing import Any

import numpy as np

from farenv.env.actions import checked_actions
from farenv.env.layout import Layout, draw_features, move_limits
from farenv.env.options import EnvOptions
from farenv.env.simulation import Simulation
from farenv.env.whitening import combiners_from_offsets, offsets_from_combiners
from farenv.errors import InputError
from farenv.kernel.episode import REPORT
from farenv.kernel.packing import pack_designs, unpack_designs
from farenv.model.arrays import Array
from farenv.model.channel import build_channel, portions, unit_columns, with_mmse
from farenv.model.designs import Designs
from farenv.model.draws import Draws, check_count
from farenv.model.estimates import estimate_draws
from farenv.model.scenario import Scenario
from farenv.model.starts import common_layout, starting_designs

_EE, _SCORE, _REWARD, _FEASIBLE, _TOTAL_POWER, _SUM_RATE = range(len(REPORT))


class Episodes:
    """`count` episodes, each with a draw of its own.

    With estimation errors the same actions drive two simulations. The one on the estimate gives the
    observations and chooses the best design; the one on the true channel gives rewards and infos.
    Combiners are then MMSE, and their part of the action is ignored.
    """

    def __init__(self, scenario: Scenario, options: EnvOptions, count: int) -> None:
        self.scenario, self.options = scenario, options
        self.count = check_count(scenario, count, "the number of environments")
        self.layout = Layout(scenario, options)
        self.limits = move_limits(scenario)
        self.steps_left = 0  # of the copy that has most
        self._lag = np.zeros(count, int)  # how many fewer each copy has
        self._draws: Draws | None = None
        self._draw_features: Array | None = None
        self._common_x = pack_designs(scenario, common_layout(scenario, 1))
        self._combiner = "mmse" if scenario.has_csi_errors else options.combiner
        self._simulations = [
            Simulation(scenario, replace(options, combiner=self._combiner), self.layout, count)
            for _ in range(1 + scenario.has_csi_errors)
        ]
        self._seen, self._true = self._simulations[0], self._simulations[-1]
        users, bps = scenario.num_users, scenario.bandwidth_hz / log(2)
        self._units = np.array([*[scenario.mbit_per_j_per_nat] * 3, 1, 1, *[bps] * (1 + users), *[1] * users])

    @property
    def draws(self) -> Draws:
        """The true channels in play."""
        if self._draws is None:
            raise InputError("no episode has begun: call reset() first")
        return self._draws

    @property
    def ended(self) -> Array:
        """Which episodes have taken all their steps, [count]."""
        return self._lag >= self.steps_left

    def begin(self, draws: Draws, start: Designs | None = None) -> Array:
        """Start all episodes, from `start` or from the common grids. Returns observations."""
        scenario, x, combiners = self.scenario, self._common_x, None
        if len(draws) != self.count:
            raise InputError(f"{self.count} environment(s) need as many draws, not {len(draws)}")
        if start is not None or self._combiner == "raw":
            start = starting_designs(scenario, draws, start)
            x, combiners = pack_designs(scenario, start), self._combiner_actions(draws, start)
        estimate = estimate_draws(scenario, draws)
        self._draws, self.steps_left, self._lag[:] = draws, self.options.horizon, 0
        if "draw" in self.layout.observation:
            self._draw_features = draw_features(scenario, estimate)
        if self._true is not self._seen:
            self._true.begin(draws, x)
        return self._completed(self._seen.begin(estimate, x, combiners))

    def _combiner_actions(self, draws: Draws, designs: Designs) -> Array | None:
        if self._combiner != "whitened":
            return unit_columns(designs.combiners) if self._combiner == "raw" else None
        return np.concatenate(
            [
                offsets_from_combiners(
                    build_channel(self.scenario, draws[rows], designs[rows]),
                    np.maximum(designs.power_w[rows], 0),
                    designs.combiners[rows],
                )
                for rows in portions(self.scenario, self.count)
            ]
        )

    def step(self, actions: Any) -> tuple[Array, Array]:
        """Apply actions [count, size]. Returns observations and rewards in Mbit/J."""
        if self.steps_left == 0:
            raise InputError("no episode is in play: call reset() first")
        checked = checked_actions(actions, (self.count, self.layout.action_size))
        if self._true is not self._seen:
            self._true.step(checked)
        observations = self._completed(self._seen.step(checked))
        self.steps_left -= 1
        return observations, self._true.report[:, _REWARD] * self._units[_REWARD]

    def _completed(self, observations: Array) -> Array:
        if self._draw_features is not None:
            observations[:, self.layout.observation["draw"]] = self._draw_features
        return observations

    def adopt(self, rows: Array, other: "Episodes") -> None:
        """Put the episodes of `other`, which have just begun, into these rows."""
        for own, new in zip(self._simulations, other._simulations, strict=True):
            own.adopt(rows, new)
        order = np.arange(self.count)
        order[rows] = self.count + np.arange(len(rows))
        self._draws = Draws.join([self.draws, other.draws])[order]
        if self._draw_features is not None:
            self._draw_features[rows] = other._draw_features
        self._lag += other.steps_left - self.steps_left
        self.steps_left, self._lag[rows] = other.steps_left, 0

    def info(self) -> dict[str, Array]:
        """New arrays of physical values on the true channel, each with a leading axis of `count`."""
        report, users = self._true.report * self._units, self.scenario.num_users
        return {
            "ee_mbit_per_j": report[:, _EE],
            "score_mbit_per_j": report[:, _SCORE],
            "feasible": report[:, _FEASIBLE] > 0,
            "rates_bps": report[:, -2 * users : -users],
            "sum_rate_bps": report[:, _SUM_RATE],
            "power_w": report[:, -users:],
            "total_power_w": report[:, _TOTAL_POWER],
        }

    def ever_feasible(self) -> Array:
        """Which episodes have truly met all rate floors at some step, [count]."""
        return self._true.state["best_feasible"] > 0

    def best_scores(self) -> Array:
        """The best true score of each episode in Mbit/J, feasible ones first, [count]."""
        return self._true.state["best_score"] * self.scenario.mbit_per_j_per_nat

    def variables(self) -> Array:
        """The designs in play as vectors x, [count, n]."""
        return self._seen.state["x"]

    def designs(self, best: bool = False) -> Designs:
        """The designs in play, or each episode's best as the agent sees it: feasible first, then by score."""
        prefix, draws, scenario = "best_" if best else "", self.draws, self.scenario
        designs = unpack_designs(scenario, draws, self._seen.state[f"{prefix}x"])
        chosen = self._seen.state[f"{prefix}combiners"]
        chosen = chosen.view(complex).reshape(self.count, scenario.num_users, -1).swapaxes(1, 2)
        if self._combiner == "raw":
            return replace(designs, combiners=chosen.copy())
        if not chosen.any():
            return with_mmse(scenario, draws, designs)
        parts = [
            combiners_from_offsets(
                build_channel(scenario, draws[rows], designs[rows]), designs.power_w[rows], chosen[rows]
            )
            for rows in portions(scenario, self.count)
        ]
        return replace(designs, combiners=np.concatenate(parts))
