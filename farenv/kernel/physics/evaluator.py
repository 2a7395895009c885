"""MMSE rates and their gradients for batches of design vectors, from Python."""

import numpy as np
from numpy.typing import ArrayLike

from farenv.kernel.lanes.compiling import compiled, record
from farenv.kernel.lanes.functions import lane_count, log1p, where
from farenv.kernel.lanes.records import Blocks, Record
from farenv.kernel.lanes.rows import read_rows, write_rows
from farenv.kernel.lanes.values import Reals
from farenv.kernel.physics.link import Link, Links, Work
from farenv.kernel.physics.propagation import propagate
from farenv.kernel.physics.receivers import mmse_gradient, mmse_sinrs
from farenv.model.arrays import Array
from farenv.model.draws import Draws
from farenv.model.packing import count_variables
from farenv.model.relays import FAR
from farenv.model.scenario import Scenario


@record
class _Query(Record):
    x: Reals
    gradient: Reals
    rates: Reals
    weights: Reals  # [2 K]: on each rate, and added where it misses its minimum rate


@compiled
def _evaluate(
    links: Array, works: Array, queries: Array, xs: Array, weights: Array, rates: Array, gradients: Array
) -> None:
    work, query = Work(works, 0), _Query(queries, 0)
    for block in range((len(xs) - 1) // lane_count(work) + 1):
        link = Link(links, block if block < len(links) else 0)
        read_rows(query.x, xs, block)
        propagate(link, work, query.x)
        mmse_sinrs(link, work)
        for k in range(link.users):
            query.rates[k] = log1p(work.sinr[k])
        write_rows(query.rates, rates, block)
        if len(gradients):
            read_rows(query.weights, weights, block)
            for k in range(link.users):
                extra = where(query.rates[k] < link.min_rate[k], query.weights[link.users + k], 0.0)
                work.by_sinr[k] = (query.weights[k] + extra) / (1.0 + work.sinr[k])
            mmse_gradient(link, work, query.x, 0.0 * work.total_power_w, query.gradient)
            write_rows(query.gradient, gradients, block)


class Evaluator:
    """Judges row i of x [B, n] on draw i, or any number of rows on a single draw. Rates are in nat/s/Hz.

    It holds working memory, so each thread needs its own.
    """

    def __init__(self, scenario: Scenario, draws: Draws, relay: str = FAR) -> None:
        self._users, self._size = scenario.num_users, count_variables(scenario, relay)
        self._links = Links(scenario, len(draws), relay).load(draws)
        self._work = self._links.new_work()
        self._query = Blocks(
            _Query, None, x=self._size, gradient=self._size, rates=self._users, weights=2 * self._users
        )

    def set_user_gains(self, gains: Array) -> None:
        """Replace the users' path gains, given as `Hop.gains` [D, K, paths]."""
        self._links["user_paths.gains"] = gains

    def _run(self, x: Array, weights: Array) -> tuple[Array, Array]:
        if x.shape != (len(x) if self._links.count == 1 else self._links.count, self._size):
            raise ValueError(
                f"x has shape {x.shape} for {self._links.count} draws and {self._size} variables"
            )
        rates, gradients = np.empty((len(x), self._users)), np.empty((len(weights), self._size))
        memory = (self._links.memory, self._work.memory, self._query.memory)
        _evaluate(*memory, np.require(x, float, ("C", "W")), weights, rates, gradients)
        return rates, gradients

    def rates(self, x: Array) -> Array:
        """r_k = ln(1 + γ_k) with MMSE combiners, [B, K]."""
        return self._run(x, np.empty((0, 0)))[0]

    def rates_and_gradient(
        self, x: Array, weights: ArrayLike = 1.0, missed_weights: ArrayLike = 0.0
    ) -> tuple[Array, Array]:
        """The rates [B, K], and the gradient [B, n] of Σ_k w_k r_k.

        w is `weights`, plus `missed_weights` where a rate misses its minimum rate; both broadcast to [B, K].
        """
        both = np.empty((len(x), 2 * self._users))
        both[:, : self._users], both[:, self._users :] = weights, missed_weights
        return self._run(x, both)

    def jacobian(self, x: Array) -> tuple[Array, Array]:
        """The rates [K] and dr_k/dx [K, n] of one vector x [n] on a single draw."""
        rates, gradients = self.rates_and_gradient(x[None].repeat(self._users, axis=0), np.eye(self._users))
        return rates[0], gradients
