"""`fast`: compiled joint search over reference points, antennas and powers, with MMSE beamformers."""

import math
import time
from collections.abc import Callable, Collection
from dataclasses import replace

import numpy as np
from joblib import Parallel, delayed

from classical.bound import provably_infeasible
from classical.search.chains import Chains
from classical.starts import no_worse_than
from farenv.errors import unknown
from farenv.kernel.search.local import FINE, LocalSearch, Space
from farenv.model.arrays import Array
from farenv.model.channel import with_mmse
from farenv.model.designs import Designs
from farenv.model.draws import Draws
from farenv.model.estimates import on_estimates
from farenv.model.packing import pack_designs, unpack_designs
from farenv.model.relays import FAR
from farenv.model.scenario import Scenario
from farenv.model.scoring import score
from farenv.model.starts import starting_designs
from farenv.parallel import count_jobs

# (chains, evaluations of value and gradient in each): counted, not timed, so that a seed repeats.
EFFORTS = {"low": (1, 3_000), "default": (1, 12_000), "high": (48, 50_000)}
POLISH_EVALUATIONS = 3000  # only tight minimum rates need so many
_SLIDE_PLACES = 17


class Searcher:
    """The search set up for one scenario and relay; design fields in `held` do not move."""

    def __init__(self, scenario: Scenario, relay: str = FAR, held: Collection[str] = ()) -> None:
        self.scenario, self.relay = scenario, relay
        self.space = Space(scenario, relay, held)

    def stepper(self, draw: Draws, x: Array, iterations: int) -> Callable[[Array], Array]:
        """A map that improves design vectors [n] of one draw by a few L-BFGS iterations."""
        # It aims inside the limits, as a learner's moves are inexact.
        precision = FINE._replace(margin=0.01, first_rate_stiffness=3.0, first_spacing_stiffness=30.0)
        search = LocalSearch(self.space, draw, x[None], precision)

        def step(x: Array) -> Array:
            search.run(x[None], iterations + 2)
            search.climbs["trial.multipliers"] = search.climbs["trial.forces"]
            return np.asarray(search.climbs["x"][0])

        return step

    def solve(
        self, draws: Draws, start: Designs, budget: tuple[int, int], seed: int, jobs: int | None
    ) -> Designs:
        """Search every draw from its start with `budget` = (chains, evaluations), on `jobs` threads.

        With no evaluations there are no restarts: the start alone is climbed.
        """
        workers = min(count_jobs(jobs), len(draws))
        size = min(math.ceil(len(draws) / workers), self.space.draws_at_once(budget[0]))
        parts = [slice(first, first + size) for first in range(0, len(draws), size)]
        with Parallel(workers, backend="threading") as threads:
            return Designs.join(
                threads(delayed(self._solve_part)(draws[rows], start[rows], budget, seed) for rows in parts)
            )

    def _solve_part(self, draws: Draws, start: Designs, budget: tuple[int, int], seed: int) -> Designs:
        began, scenario, size = time.perf_counter(), self.scenario, self.space.size
        x = np.zeros((len(draws), size))
        x[:, : self.space.parts.size] = pack_designs(scenario, start)
        owners, points = self._explore(draws, x, budget, seed)
        polish = LocalSearch(self.space, draws[owners], x[owners])
        polish.climbs["trial.multipliers"] = points[:, size:]
        x = _slid(polish, points[:, :size]) if scenario.has_relay else points[:, :size]
        found = polish.converge(x, POLISH_EVALUATIONS)
        order = np.lexsort([-polish.best["merit"], owners])
        best = order[np.searchsorted(owners, np.arange(len(draws)))]
        designs = with_mmse(scenario, draws, unpack_designs(scenario, draws, found[best], self.relay))
        scores = score(scenario, draws, designs)
        status = np.where(polish.cut_off[best], "evaluation limit", "converged")
        designs = replace(designs, status=tuple(np.where(scores.feasible, status, "infeasible").tolist()))
        if self.relay == FAR:
            designs = no_worse_than(scenario, draws, start, designs, scores)
        return designs.timed(began)

    def _explore(self, draws: Draws, x: Array, budget: tuple[int, int], seed: int) -> tuple[Array, Array]:
        """Points worth polishing, [P, n + limits], and the row of the draw that each belongs to."""
        owners, points, chains = [], [], Chains(self.space, draws)
        hopeless = np.zeros(len(draws), bool)
        if self.relay == FAR and self.scenario.min_rates_bps.any():
            hopeless = provably_infeasible(self.scenario, draws)
        for row, draw in enumerate(draws):
            if hopeless[row] or budget[1] == 0:  # one climb finds a design near the minimum rates
                results = [(0.0, np.pad(x[row], (0, self.space.num_limits)))]
            else:
                rng = draw.generator(seed)
                results = [chains.run(row, x[row], budget[1], chain == 0, rng) for chain in range(budget[0])]
            owners += [row] * len(results)
            points += [point for _, point in results]
        return np.array(owners), np.array(points)


def _slid(search: LocalSearch, x: Array) -> Array:
    """x with both regions moved together to their best place: a move too gentle for L-BFGS to finish."""
    origins = search.space.parts.origins
    low, high = (np.reshape((limit - x)[:, origins], (-1, 2, 2)) for limit in (search.low, search.high))
    (left, down), right = low.max(axis=1).T, high.min(axis=1)[:, 0]
    best, best_value = x.copy(), np.full(len(x), -np.inf)
    for share in np.linspace(0, 1, _SLIDE_PLACES):
        trial = x.copy()
        trial[:, origins][:, 0::2] += (left + share * (right - left))[:, None]
        trial[:, origins][:, 1::2] += down[:, None]
        search.run(trial, 1)
        value = search.climbs["height"]
        best[value > best_value], best_value = trial[value > best_value], np.maximum(value, best_value)
    return best


def effort_budget(scenario: Scenario, effort: str) -> tuple[int, int]:
    """(chains, evaluations in each) for an effort. Many streams, or more users than streams, need longer."""
    if effort not in EFFORTS:
        raise unknown("effort", effort, EFFORTS)
    chains, evaluations = EFFORTS[effort]
    streams = scenario.streams
    longer = max(streams / 4, 1 if scenario.num_users == streams else 4)
    return math.ceil(chains / longer), round(longer * evaluations)


@on_estimates
def solve_fast(
    scenario: Scenario,
    draws: Draws,
    start: Designs | None = None,
    *,
    effort: str = "default",
    seed: int = 0,
    jobs: int | None = None,
    held: Collection[str] = (),
) -> Designs:
    """Optimise the scenario's objective, by default the EE, by local climbs with restarts.

    Args:
        scenario: The system.
        draws: D channels.
        start: D designs to begin at; by default `farenv.starting_designs`.
        effort: low, default or high.
        seed: With the draw, it decides the result; `jobs` and the other draws do not.
        jobs: Threads; None for all cores.
        held: Design fields that keep their starting values.

    Returns:
        The best design found for each draw, never worse than a feasible `start` as `farenv.score` judges it.
        `status` is "converged" where the last climb ended by itself, "evaluation limit" or "infeasible".
    """
    budget = effort_budget(scenario, effort)
    return Searcher(scenario, held=held).solve(
        draws, starting_designs(scenario, draws, start), budget, seed, jobs
    )
