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
from farenv.kernel.search.local import FINE, INFEASIBLE, LocalSearch, Space
from farenv.model.arrays import Array
from farenv.model.channel import with_mmse
from farenv.model.designs import Designs
from farenv.model.draws import Draws
from farenv.model.estimates import on_estimates
from farenv.model.packing import pack_designs, unpack_designs
from farenv.model.relays import FAR
from farenv.model.scenario import Scenario
from farenv.model.scoring import score
from farenv.model.starts import common_layout, starting_designs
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
        self, draws: Draws, start: Designs | None, budget: tuple[int, int], seed: int, jobs: int | None
    ) -> Designs:
        """Search every draw from its start with `budget` = (chains, evaluations), on `jobs` threads.

        Without a `start` it begins at the common layout. With no evaluations, the start alone is climbed.
        """
        if len(draws) == 1 and jobs is None:
            jobs = 1  # counting the cores takes a good part of a millisecond
        workers = min(count_jobs(jobs), len(draws))
        size = min(math.ceil(len(draws) / workers), self.space.draws_at_once(budget[0]))
        if size == len(draws):
            return self._solve_part(draws, start, budget, seed)
        parts = [slice(first, first + size) for first in range(0, len(draws), size)]
        calls = (
            delayed(self._solve_part)(draws[rows], start and start[rows], budget, seed) for rows in parts
        )
        return Designs.join(Parallel(workers, backend="threading")(calls))

    def _solve_part(self, draws: Draws, start: Designs | None, budget: tuple[int, int], seed: int) -> Designs:
        began, scenario, size, chains = time.perf_counter(), self.scenario, self.space.size, budget[0]
        x = np.zeros((len(draws), size))
        x[:, : self.space.parts.size] = pack_designs(scenario, start or common_layout(scenario, len(draws)))
        # Each chain has a row of the last, exact climb, in which the start is the first candidate.
        owners = np.arange(len(draws)).repeat(chains)
        polish = LocalSearch(self.space, draws if chains == 1 else draws[owners], x[owners])
        polish.run(x[owners], 1)
        points = self._explore(draws, x, polish, budget, seed)
        polish.climbs["trial.multipliers"] = points[:, size:]
        x = _slid(polish, points[:, :size]) if scenario.has_relay else points[:, :size]
        found = polish.converge(x, POLISH_EVALUATIONS)

        merit = polish.best["merit"]
        best = np.arange(len(draws)) * chains + merit.reshape(-1, chains).argmax(axis=1)
        designs = with_mmse(scenario, draws, unpack_designs(scenario, draws, found[best], self.relay))
        feasible = merit[best] > INFEASIBLE
        if not feasible.all():  # `score` allows a little more than the climb does
            feasible = score(scenario, draws, designs).feasible
        status = np.where(polish.cut_off[best], "evaluation limit", "converged")
        designs = replace(designs, status=tuple(np.where(feasible, status, "infeasible").tolist()))
        if start is not None and self.relay == FAR:
            designs = no_worse_than(scenario, draws, start, designs)
        return designs.timed(began)

    def _explore(
        self, draws: Draws, x: Array, polish: LocalSearch, budget: tuple[int, int], seed: int
    ) -> Array:
        """The best point of each chain of each draw, with its multipliers: [D · chains, n + limits]."""
        count, evaluations = budget
        points = np.zeros((len(draws), count, self.space.size + self.space.num_limits))
        points[..., : self.space.size] = x[:, None]
        if evaluations == 0:
            return points.reshape(len(draws) * count, -1)
        # Where the minimum rates cannot be met, the last climb alone finds a design near them.
        hopeless = polish.best["merit"][::count] <= INFEASIBLE
        if hopeless.any():
            hopeless &= provably_infeasible(self.scenario, draws) if self.relay == FAR else False
        chains = Chains(self.space, polish.links)
        for row in np.flatnonzero(~hopeless).tolist():
            rng = draws[row].generator(seed)
            for chain in range(count):
                points[row, chain] = chains.run(row * count, x[row], evaluations, chain == 0, rng)[1]
        return points.reshape(len(draws) * count, -1)


def _slid(search: LocalSearch, x: Array) -> Array:
    """x with both regions moved together to their best place: a move too gentle for L-BFGS to finish."""
    origins = search.space.parts.origins
    low, high = (np.reshape((limit - x)[:, origins], (-1, 2, 2)) for limit in (search.low, search.high))
    (left, down), right = low.max(axis=1).T, high.min(axis=1)[:, 0]
    trials, values = np.tile(x, (_SLIDE_PLACES, 1, 1)), []
    trials[..., origins][..., 0::2] += np.linspace(left, right, _SLIDE_PLACES)[..., None]
    trials[..., origins][..., 1::2] += down[:, None]
    for trial in trials:
        search.run(trial, 1)
        values.append(search.climbs["height"])
    return np.asarray(trials[np.nan_to_num(values, nan=-np.inf).argmax(axis=0), np.arange(len(x))])


def effort_budget(scenario: Scenario, effort: str) -> tuple[int, int]:
    """(chains, evaluations in each) for an effort. Many streams, or more users than streams, need longer."""
    if effort not in EFFORTS:
        raise unknown("effort", effort, EFFORTS)
    chains, evaluations = EFFORTS[effort]
    streams = scenario.streams
    longer = max(streams / 4, 1 if scenario.num_users == streams else 4)
    share = 1.0 if scenario.has_relay else 0.75  # one hop has far fewer local optima than two
    return math.ceil(chains / longer), round(share * longer * evaluations)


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
    draws.check(scenario)
    if start is not None:
        start = starting_designs(scenario, draws, start)
    return Searcher(scenario, held=held).solve(draws, start, budget, seed, jobs)
