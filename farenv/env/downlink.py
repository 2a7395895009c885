"""A downlink's true performance when its precoders and powers were found from an estimate.

The compiled step works on the dual uplink, which equals the downlink only on the channel that it sees.
"""

from math import log

import numpy as np

from farenv.kernel.stepping.episode import REPORT
from farenv.model.arrays import Array
from farenv.model.channel import with_mmse
from farenv.model.draws import Draws
from farenv.model.estimates import estimate_draws
from farenv.model.objectives import Utility
from farenv.model.packing import powers_w, unpack_designs
from farenv.model.scenario import Scenario
from farenv.model.scoring import RATE_TOLERANCE, score


def value_scale(scenario: Scenario) -> tuple[float, float]:
    """(a, b) such that the objective's value is a v + b, for the value v of the compiled step."""
    objective = scenario.goal
    if objective.utility == Utility.NOTHING:
        return -10 / log(10), 10 * np.log10(scenario.max_total_power_w + 1e-150) + 30
    if objective.pays_transmit_power:
        return scenario.mbit_per_j_per_nat, 0.0
    return scenario.bandwidth_hz / (1e6 * log(2)), 0.0


class TrueDownlink:
    """Takes the place of a `Simulation` that follows design vectors, and scores them with `farenv.score`."""

    def __init__(self, scenario: Scenario, rate_penalty: float, count: int) -> None:
        self._scenario, self._rate_penalty = scenario, rate_penalty
        self.report = np.zeros((count, len(REPORT) + 2 * scenario.num_users))
        self.state = {"best_score": np.zeros(count), "best_feasible": np.zeros(count)}

    def load(self, draws: Draws) -> None:
        """Take the true channels of the next episodes."""
        self._draws, self._estimate = draws, estimate_draws(self._scenario, draws)

    def begin(self, x: Array) -> None:
        """Start at x [count, n]."""
        self.state["best_feasible"][:] = -1
        self.step(x)
        self.report[:, REPORT.index("reward")] = 0

    def step(self, x: Array) -> None:
        """Score x [count, n], and write the report as the compiled step does."""
        scenario, estimate = self._scenario, self._estimate
        scores = score(
            scenario, self._draws, with_mmse(scenario, estimate, unpack_designs(scenario, estimate, x))
        )
        scale, offset = value_scale(scenario)
        value, rates = (scores.value - offset) / scale, np.log1p(scores.sinr)
        shares = np.divide(
            rates, np.log1p(scenario.min_sinrs), np.ones_like(rates), where=scenario.min_sinrs > 0
        )
        shortfall = np.where(shares < 1 - RATE_TOLERANCE, 1 - shares, 0).sum(axis=1)
        circuit_share = scenario.circuit_power_w / scores.total_power_w
        is_ratio = scenario.goal.pays_circuit_power and scenario.goal.pays_transmit_power
        points = value - self._rate_penalty * shortfall * (circuit_share if is_ratio else 1)
        columns = {
            "ee": rates.sum(axis=1) * circuit_share,
            "score": points,
            "reward": points - self.report[:, REPORT.index("score")],
            "feasible": scores.feasible,
            "total_power_w": scores.total_power_w,
            "sum_rate": rates.sum(axis=1),
            "value": value,
        }
        self.report[:] = np.column_stack([*(columns[name] for name in REPORT), rates, powers_w(scenario, x)])
        best_score, best_feasible = self.state["best_score"], self.state["best_feasible"]
        better = np.where(
            scores.feasible == best_feasible, points > best_score, scores.feasible > best_feasible
        )
        best_score[better], best_feasible[better] = points[better], scores.feasible[better]

    def adopt(self, rows: Array, other: "TrueDownlink") -> None:
        """Put the episodes of `other` into these rows."""
        order = np.arange(len(self.report))
        order[rows] = len(order) + np.arange(len(rows))
        self.load(Draws.join([self._draws, other._draws])[order])
        self.report[rows] = other.report
        for name, values in self.state.items():
            values[rows] = other.state[name]
