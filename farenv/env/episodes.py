"""A batch of episodes: what the single and the batched environment, training and policies all play."""

from dataclasses import replace
from math import log
from typing import Any

import numpy as np

from farenv.env.actions import checked_actions
from farenv.env.combiners import SINR_MARGIN, LearnedCombiners, with_beamformers
from farenv.env.downlink import TrueDownlink, value_scale
from farenv.env.layout import Layout, combiners_from_numbers, draw_features, move_limits
from farenv.env.measuring import Sounder
from farenv.env.options import EnvOptions
from farenv.env.simulation import Simulation
from farenv.env.start_powers import best_start
from farenv.env.whitening import combiners_from_offsets, offsets_from_combiners
from farenv.errors import InputError
from farenv.kernel.stepping.episode import REPORT
from farenv.model.arrays import Array
from farenv.model.channel import build_channel, portions, unit_columns, with_mmse
from farenv.model.designs import Designs
from farenv.model.draws import Draws, check_count
from farenv.model.estimates import estimate_draws
from farenv.model.objectives import Utility
from farenv.model.packing import pack_designs, unpack_designs
from farenv.model.parts import design_parts
from farenv.model.scenario import Scenario
from farenv.model.starts import common_layout, starting_designs

_EE, _SCORE, _REWARD, _FEASIBLE, _TOTAL_POWER, _SUM_RATE, _VALUE = range(len(REPORT))
_SCORE_UNITS = {"Mbit/J": "mbit_per_j", "Mbit/s": "mbit_per_s", "dBm": "db"}


def check_combiner(scenario: Scenario, options: EnvOptions) -> None:
    """Refuse learned combiners where the model would not use them."""
    if options.combiner == "learned" and scenario.has_csi_errors:
        raise InputError("learned beamformers need an exact channel; with estimation errors use MMSE ones")


class Episodes:
    """`count` episodes, each with a draw of its own.

    One simulation takes the actions and gives the observations. In two cases a second one follows its
    designs, and gives the rewards and infos:

    - With estimation errors the first is on the estimate, and chooses the best design; the second is on
      the true channel. Combiners are then MMSE, and their part of the action is ignored.
    - With learned combiners the first moves the antennas and powers as under MMSE. The second holds the
      agent's combiners, and chooses the best design.

    Args:
        scenario: The scenario.
        options: The environment's.
        count: The number of episodes.
        fixed: Which entries of the design vector keep their first values, [n]; by default none.
    """

    def __init__(
        self, scenario: Scenario, options: EnvOptions, count: int, fixed: Array | None = None
    ) -> None:
        if options.version == 0:
            scenario.require_papers_case("FluidRelay-v0", "FluidRelay-v1")
        check_combiner(scenario, options)
        self.scenario, self.options = scenario, options
        self.count = check_count(scenario, count, "the number of environments")
        self.layout = Layout(scenario, options)
        self.limits = move_limits(scenario, options.version)
        self.steps_left = 0  # of the copy that has most
        self._lag = np.zeros(count, int)  # how many fewer each copy has
        self._draws: Draws | None = None
        self._common_x = pack_designs(scenario, common_layout(scenario, 1))
        self._combiner = "mmse" if scenario.has_csi_errors else options.combiner
        held = design_parts(scenario).mask(options.held)
        fixed = held if fixed is None else held | fixed
        simulated = options
        if options.observation == "paths":  # it takes the memory of past moves from `guided`
            simulated = replace(simulated, observation="guided")
        if options.combiner == "learned":
            simulated = replace(simulated, combiner="mmse")
        self._simulated = self.layout if simulated is options else Layout(scenario, simulated)
        played = replace(simulated, combiner="mmse") if scenario.has_csi_errors else simulated
        self._seen = Simulation(scenario, played, self._simulated, count, fixed)
        self._true: Any = self._seen
        if options.combiner == "learned":
            self._seen.aim_above_minimum_rates(SINR_MARGIN)
            self._true = LearnedCombiners(scenario, options, count, fixed)
        elif scenario.has_csi_errors and scenario.link_kind.is_downlink:
            self._true = TrueDownlink(scenario, options.rate_penalty, count)
        elif scenario.has_csi_errors:
            self._true = Simulation(scenario, played, self._simulated, count, fixed, follows=True)

        # From the report's columns to physical units.
        users, bps = scenario.num_users, scenario.bandwidth_hz / log(2)
        value_unit, self._value_offset = value_scale(scenario)
        units = [scenario.mbit_per_j_per_nat, abs(value_unit), abs(value_unit), 1, 1, bps, value_unit]
        self._units = np.array(units + [bps] * users + [1] * users)
        self._score_key = f"score_{_SCORE_UNITS[scenario.goal.unit]}"
        self._power_key = "dual_power_w" if scenario.link_kind.is_downlink else "power_w"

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

    def begin(self, draws: Draws, start: Designs | None = None, choose_powers: bool = False) -> Array:
        """Start all episodes, from `start` or from the common grids. Returns observations.

        `FluidRelay-v1` scans for good powers at the common grids, and with `choose_powers` at `start` too.
        """
        scenario, x, combiners = self.scenario, self._common_x, None
        if len(draws) != self.count:
            raise InputError(f"{self.count} environment(s) need as many draws, not {len(draws)}")
        if start is not None or self._combiner == "raw":
            start = starting_designs(scenario, draws, start)
            x, combiners = pack_designs(scenario, start), self._combiner_actions(draws, start)
        estimate = self._take(draws)
        self.steps_left, self._lag[:] = self.options.horizon, 0
        self._seen.load(estimate)
        if self._seen.holds_floors and scenario.goal.utility == Utility.NOTHING:
            x = x.copy()  # nobody asks for more than the minimum rate needs
            x[:, self.layout.action["power_w"]] = self.limits[0, self.layout.action["power_w"]]
        elif self._seen.holds_floors and (start is None or choose_powers):
            x = best_start(scenario, estimate, np.broadcast_to(x, (self.count, x.shape[1])), self._judge)
        observations = self._seen.begin(x, combiners)
        if self._true is not self._seen:
            self._true.load(draws)
        if self._combiner == "learned":
            given = None if start is None else getattr(start, scenario.link_kind.beamformer_field)
            self._true.begin(self.variables(), given)
        elif self._true is not self._seen:
            self._true.begin(self.variables())
        return self._completed(observations)

    def _take(self, draws: Draws) -> Draws:
        """Put these draws in play, and return their estimate."""
        self._draws, estimate = draws, estimate_draws(self.scenario, draws)
        if self.options.observation == "channel":
            self._draw_features = draw_features(self.scenario, estimate)
        elif self.options.observation == "paths":
            self._sounder = Sounder(self.scenario, estimate)
        return estimate

    def _judge(self, x: Array) -> tuple[Array, Array, Array]:
        self._seen.begin(x)
        return self._seen.report[:, _SCORE].copy(), self._seen.report[:, _FEASIBLE] > 0, self.variables()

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
        """Apply actions [count, size]. Returns observations, and rewards in the score's unit."""
        if self.steps_left == 0:
            raise InputError("no episode is in play: call reset() first")
        checked = checked_actions(actions, (self.count, self.layout.action_size))
        if self._combiner == "learned":
            self._true.move(checked[:, self.layout.action["combiners"]])
            checked = checked[:, : self.layout.num_variables].copy()
        observations = self._seen.step(checked)
        if self._true is not self._seen:
            self._true.step(self.variables())
        self.steps_left -= 1
        return self._completed(observations), self._true.report[:, _REWARD] * self._units[_REWARD]

    def _completed(self, observations: Array) -> Array:
        """The simulation's observations, with the slices that are made outside it."""
        if self.options.positions_from != "centre":
            self.layout.shift_positions(observations[:, self._simulated.observation["position"]])
        if self.options.observation == "channel":
            observations[:, self._simulated.observation["draw"]] = self._draw_features
        if self._simulated is self.layout:
            return observations
        slices = {name: observations[:, span] for name, span in self._simulated.observation.items()}
        if self.options.observation == "paths":
            slices |= self._sounder.measure(self.variables())
        if self._combiner == "learned":
            slices |= self._true.features
        return np.hstack([slices[name] for name in self.layout.observation], dtype=np.float32)

    def adopt(self, rows: Array, other: "Episodes") -> None:
        """Put the episodes of `other`, which have just begun, into these rows."""
        self._seen.adopt(rows, other._seen)
        if self._true is not self._seen:
            self._true.adopt(rows, other._true)
        order = np.arange(self.count)
        order[rows] = self.count + np.arange(len(rows))
        self._take(Draws.join([self.draws, other.draws])[order])
        self._lag += other.steps_left - self.steps_left
        self.steps_left, self._lag[rows] = other.steps_left, 0

    def info(self) -> dict[str, Array]:
        """New arrays of physical values on the true channel, each with a leading axis of `count`."""
        report, users = self._true.report * self._units, self.scenario.num_users
        return {
            "ee_mbit_per_j": report[:, _EE],
            self._score_key: report[:, _SCORE],
            "value": report[:, _VALUE] + self._value_offset,
            "feasible": report[:, _FEASIBLE] > 0,
            "rates_bps": report[:, -2 * users : -users],
            "sum_rate_bps": report[:, _SUM_RATE],
            self._power_key: report[:, -users:],
            "total_power_w": report[:, _TOTAL_POWER],
        }

    def scores(self) -> Array:
        """The true score of each design in play, [count]: in the objective's unit, or in dB saved."""
        return np.asarray(self._true.report[:, _SCORE] * self._units[_SCORE])

    def mmse_scores(self) -> Array:
        """With learned combiners, the scores that MMSE combiners would have in their place, [count]."""
        return np.asarray(self._seen.report[:, _SCORE] * self._units[_SCORE])

    def ever_feasible(self) -> Array:
        """Which episodes have truly met all minimum rates at some step, [count]."""
        return self._true.state["best_feasible"] > 0

    def best_scores(self) -> Array:
        """The best true score of each episode, feasible ones first, [count]."""
        return self._true.state["best_score"] * self._units[_SCORE]

    def variables(self) -> Array:
        """The designs in play as vectors x, [count, n]."""
        return self._seen.state["design"]

    def designs(self, best: bool = False, rows: Array | slice = slice(None)) -> Designs:
        """These rows' designs in play, or their best as the agent sees it: feasible first, then by score."""
        draws, scenario = self.draws[rows], self.scenario
        state = self._true.state if self._combiner == "learned" else self._seen.state
        designs = unpack_designs(scenario, draws, state["best_x" if best else "design"][rows])
        chosen = state["best_combiners" if best else "combiners"][rows]
        chosen = combiners_from_numbers(chosen, scenario.num_users)
        if self._combiner in ("raw", "learned"):
            return with_beamformers(scenario, draws, designs, chosen.copy())
        if scenario.link_kind.is_downlink:
            return with_mmse(scenario, estimate_draws(scenario, draws), designs)
        if not chosen.any():
            return with_mmse(scenario, draws, designs)
        parts = [
            combiners_from_offsets(
                build_channel(scenario, draws[part], designs[part]), designs.power_w[part], chosen[part]
            )
            for part in portions(scenario, len(draws))
        ]
        return replace(designs, combiners=np.concatenate(parts))
