"""`fast`: compiled joint search over reference points, antennas and powers, with MMSE combiners."""

import math
import time
from collections.abc import Callable, Collection
from dataclasses import replace

import numpy as np
from joblib import Parallel, delayed

from classical.search.climbing import ascend
from classical.search.objective import TALLY, Problem, evaluate
from classical.search.restarts import search
from farenv.errors import unknown
from farenv.kernel.packing import (
    new_workspace,
    pack_designs,
    pack_draws,
    unpack_designs,
    variable_limits,
    variable_slices,
)
from farenv.model.arrays import Array
from farenv.model.channel import with_mmse
from farenv.model.designs import Designs
from farenv.model.draws import Draws
from farenv.model.relays import FAR
from farenv.model.scenario import Scenario
from farenv.model.starts import starting_designs
from farenv.parallel import count_jobs

# (chains, evaluations of value and gradient in each): counted, not timed, so that a seed repeats.
EFFORTS = {"low": (1, 1_000), "default": (1, 10_000), "high": (12, 50_000)}
LOWEST_POWER = -40.0
_SCALE_WAVELENGTHS = {
    "relay_in_origin_m": 0.05,
    "relay_out_origin_m": 0.05,
    "user_antennas_m": 0.5,
    "relay_in_antennas_m": 0.1,
    "relay_out_antennas_m": 0.1,
    "bs_antennas_m": 0.4,
}


class Searcher:
    """The compiled search set up for one scenario and relay; design fields in `held` do not move."""

    def __init__(self, scenario: Scenario, relay: str = FAR, held: Collection[str] = ()) -> None:
        self.scenario, self.relay = scenario, relay
        where = variable_slices(scenario)
        self.low, self.high = variable_limits(scenario, LOWEST_POWER)
        self.scale, self.held = np.full(len(self.low), 2.0), np.zeros(len(self.low), bool)
        for name, wavelengths in _SCALE_WAVELENGTHS.items():
            self.scale[where[name]] = wavelengths * scenario.wavelength_m
        for name in held:
            if name not in where:
                raise unknown("design field", name, where)
            self.held[where[name]] = True
        self.extras = 0 if relay == FAR else min(scenario.sizes[1:3]) + 1
        if (
            self.extras
        ):  # phases, then the amplifier's level; here the reference points act on path loss alone
            self.low = np.concatenate([self.low, np.full(self.extras - 1, -1e3), [LOWEST_POWER]])
            self.high = np.concatenate([self.high, np.full(self.extras - 1, 1e3), [0.0]])
            self.scale = np.concatenate([self.scale, np.ones(self.extras)])
            self.scale[:4] = 0.2 * scenario.wall_distance_m
            self.held = np.pad(self.held, (0, self.extras))

    def prepare(self, draw: Draws, x: Array) -> tuple[Problem, Array]:
        """The problem of one draw, and the point (x with zero multipliers) to search from."""
        x = np.pad(x, (0, self.extras))
        low, high = np.where(self.held, x, self.low), np.where(self.held, x, self.high)
        links, users, nlos = pack_draws(self.scenario, draw, self.relay)
        tally = np.zeros(1, TALLY)
        tally["best"], tally["rate_stiffness"], tally["spacing_stiffness"] = -math.inf, 3.0, 30.0
        work = new_workspace(self.scenario)
        problem = Problem(links, users[0], nlos[0], work, low, high, self.scale, x.copy(), tally)
        pairs = sum(math.comb(size, 2) for size in self.scenario.sizes[1:])
        return problem, np.pad(np.clip(x, low, high), (0, self.scenario.num_users + pairs))

    def stepper(self, draw: Draws, x: Array, iterations: int) -> Callable[[Array], Array]:
        """A map that improves design vectors of one draw by a few L-BFGS iterations."""
        problem, point = self.prepare(draw, x)
        problem.tally["margin"] = 0.01  # aim inside the limits, as a learner's moves are inexact

        def step(x: Array) -> Array:
            point[: len(x)] = x
            ascend(problem, point, iterations, 0.0, -math.inf)
            evaluate(problem, point, np.empty(len(x)), True)
            return point[: len(x)].copy()

        return step

    def solve(
        self, draws: Draws, start: Designs, budget: tuple[int, int], seed: int, jobs: int | None
    ) -> Designs:
        """Search every draw from its starting design, on `jobs` threads."""
        # A run of no chains loads the compiled code, so that no draw's time includes that.
        search(
            *self.prepare(draws[0], pack_designs(self.scenario, start[0])[0]), 0, 0, np.random.default_rng(0)
        )

        def solve_one(row: int) -> Designs:
            began, draw = time.perf_counter(), draws[row]
            problem, point = self.prepare(draw, pack_designs(self.scenario, start[row])[0])
            search(problem, point, *budget, draw.generator(seed))
            design = unpack_designs(self.scenario, draw, problem.best_x[None], self.relay)
            design = with_mmse(self.scenario, draw, design)
            status = "converged" if problem.tally["feasible"][0] else "infeasible"
            return replace(design, status=(status,)).timed(began)

        workers, rows = min(count_jobs(jobs), len(draws)), range(len(draws))
        with Parallel(workers, backend="threading") as threads:
            # Joining block by block keeps the many one-draw objects from piling up.
            blocks = [rows[first : first + 64 * workers] for first in rows[:: 64 * workers]]
            return Designs.join([Designs.join(threads(map(delayed(solve_one), block))) for block in blocks])


def effort_budget(scenario: Scenario, effort: str) -> tuple[int, int]:
    """(chains, evaluations in each) for an effort; more users than streams make a harder problem."""
    if effort not in EFFORTS:
        raise unknown("effort", effort, EFFORTS)
    chains, evaluations = EFFORTS[effort]
    if scenario.num_users == min(scenario.sizes):
        return chains, evaluations
    # Its evaluations cost twice as much, and the chains of `high` are long enough already.
    return (chains // 2, evaluations) if effort == "high" else (chains, 4 * evaluations)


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
    """The best design found for each draw, never worse than a feasible `start`.

    `effort` is low, default or high. The design fields named in `held` keep their starting
    values. The result depends on the seed and the draw, and not on `jobs` (None: all cores).
    """
    budget = effort_budget(scenario, effort)
    return Searcher(scenario, held=held).solve(
        draws, starting_designs(scenario, draws, start), budget, seed, jobs
    )
