"""Judging layouts by a user's objective, which the compiled kernel does not know. No gradient is needed."""

from collections.abc import Callable, Collection

import numpy as np

from classical.baselines.layouts import MISS_PRICE, Layouts
from farenv.model.arrays import Array
from farenv.model.channel import Propagation, fit_beamformers, portions
from farenv.model.draws import Draws
from farenv.model.packing import designs_at
from farenv.model.scenario import Scenario
from farenv.model.scoring import measure

_FIRST_STEP, _LAST_STEP = 2.0, 0.01  # of a log power
_MAX_ROUNDS, _REPAIRS = 60, 3
_MARGIN = 1e-3  # of ln γ, by which a move aims beyond a minimum rate
_OVERSHOOT = 1.2  # of a lift, since users who are lifted together disturb each other
_INFEASIBLE = -1e200  # for each nat that is missed: below any value of an objective


class OwnLayouts(Layouts):
    """`Layouts` that are judged on the numpy model, with power control by a pattern search."""

    def __init__(self, scenario: Scenario, held: Collection[str]) -> None:
        super().__init__(scenario, held)
        self._objective = scenario.goal

    def _evaluate(self, draws: Draws, x: Array) -> tuple[Array, Array]:
        """The objective [B] and the SINRs [B, K] under MMSE; one draw for each row, or one for all."""
        values, sinrs, owners = [], [], np.arange(len(x)) % len(draws)
        for rows in portions(self.scenario, len(x)):
            designs = designs_at(self.scenario, x[rows])
            channel = Propagation(self.scenario, draws[owners[rows]]).channel(designs)
            sinr, performance = measure(self.scenario, channel, fit_beamformers(channel, designs))
            values.append(self._objective.value(performance))
            sinrs.append(sinr)
        return np.concatenate(values), np.concatenate(sinrs)

    def fitness_on(self, draw: Draws) -> Callable[[Array], Array]:
        """The objective, less a mild price on missed minimum rates, as if it grew with the sum rate."""

        def fitness(x: Array) -> Array:
            values, sinr = self._evaluate(draw, x)
            rates = np.log1p(sinr)
            missed_share = self.missed(rates) / (np.maximum(rates, self.min_rates).sum(axis=1) + 1e-100)
            return np.asarray(values - MISS_PRICE * np.abs(values) * missed_share)

        return fitness

    def merit(self, draws: Draws, x: Array) -> Array:
        """The objective [B] where the minimum rates hold; elsewhere far less, by the size of the miss."""
        return self._merit(*self._evaluate(draws, x))

    def _merit(self, values: Array, sinr: Array) -> Array:
        missed = self.missed(np.log1p(sinr))
        return np.where(missed > 0, _INFEASIBLE * missed, values)

    def adjust_powers(self, draws: Draws, x: Array) -> Array:
        """x with better powers. Each round takes the best of some moves, or else makes the moves shorter."""
        if self.held[self.powers].any():
            return x
        x, owners, steps = x.copy(), np.arange(len(x)) % len(draws), np.full(len(x), _FIRST_STEP)
        values, sinr = self._evaluate(draws, x)
        merit = self._merit(values, sinr)
        for _ in range(_MAX_ROUNDS):
            rows = np.flatnonzero(steps >= _LAST_STEP)
            if len(rows) == 0:
                break
            moves = self._moves(steps[rows], sinr[rows])
            trials = x[rows].repeat(moves.shape[1], axis=0)
            trials[:, self.powers] = self.within_power_limits(trials[:, self.powers] + np.concatenate(moves))
            values, trial_sinr = self._repair(draws[owners[rows].repeat(moves.shape[1])], trials)
            trial_merit = self._merit(values, trial_sinr)
            best = trial_merit.reshape(len(rows), -1).argmax(axis=1) + moves.shape[1] * np.arange(len(rows))
            gains = trial_merit[best] > merit[rows] + 1e-6 * np.abs(merit[rows])
            moved, best = rows[gains], best[gains]
            x[moved], merit[moved], sinr[moved] = trials[best], trial_merit[best], trial_sinr[best]
            steps[rows[~gains]] /= 3
        return x

    def _to_minimum_rates(self, sinr: Array) -> Array:
        """The changes of the log powers [B, K] that would just meet the minimum rates, each on its own."""
        return np.asarray(np.log(self.scenario.min_sinrs + 1e-100) + _MARGIN - np.log(sinr + 1e-100))

    def _repair(self, draws: Draws, x: Array) -> tuple[Array, Array]:
        """As `_evaluate`, once those who miss their minimum rates in x have been lifted towards them.

        This lets the search follow a minimum rate that binds, where every plain move would miss it.
        """
        values, sinr = self._evaluate(draws, x)
        for _ in range(_REPAIRS):
            rows = np.flatnonzero(self.missed(np.log1p(sinr)))
            if len(rows) == 0:
                break
            lift = _OVERSHOOT * np.maximum(self._to_minimum_rates(sinr[rows]), 0)
            x[rows, self.powers] = self.within_power_limits(x[rows, self.powers] + lift)
            values[rows], sinr[rows] = self._evaluate(draws[rows], x[rows])
        return values, sinr

    def _moves(self, steps: Array, sinr: Array) -> Array:
        """Changes of the log powers to try, [B, moves, K].

        One user or all go up or down by a step. Such moves stall where several users limit the objective
        at once, so two more bring all to their minimum rates, and make the SINRs equal.
        """
        users = self.scenario.num_users
        directions = np.vstack([np.eye(users), np.ones(users)])
        stepped = steps[:, None, None] * np.vstack([directions, -directions])
        log_sinr = np.log(sinr + 1e-100)
        to_equal = log_sinr.min(axis=1, keepdims=True) - log_sinr
        return np.hstack([stepped, np.stack([self._to_minimum_rates(sinr), to_equal], axis=1)])


def layouts_for(scenario: Scenario, held: Collection[str]) -> Layouts:
    """The `Layouts` that can judge the scenario's objective."""
    return (Layouts if scenario.goal.function is None else OwnLayouts)(scenario, held)
