"""Algorithm 4: Algorithms 1, 2 and 3 in turn, until EE stops rising.

`paper` holds the combiners between runs of Algorithm 3, as published. `sca` re-derives them for
every design that it tries.
"""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from classical.alternating.algorithm1 import place_regions, placement_problem
from classical.alternating.algorithm2 import Mover, place_antennas
from classical.alternating.algorithm3 import control_power
from classical.alternating.feasibility import reach_floors
from classical.alternating.held_step import HeldMover
from classical.alternating.iterate import Iterate
from classical.alternating.joint_step import joint_problem
from classical.alternating.mmse_step import MmseMover
from classical.alternating.power_step import power_problem
from classical.bound import provably_infeasible
from farenv.errors import InputError, unknown, whole_number
from farenv.model.arrays import Array
from farenv.model.designs import Designs
from farenv.model.draws import Draws
from farenv.model.scenario import Scenario
from farenv.model.starts import grid_layout, starting_designs

VARIANTS = ("sca", "paper")
TOLERANCE = 1e-4
MAX_SIZE = 64
MAX_ROUNDS = 15
SWEEPS_PER_ROUND = 5


def check_size(scenario: Scenario) -> None:
    """Refuse arrays whose convex problems would exhaust time and memory."""
    if max(scenario.sizes) > MAX_SIZE:
        raise InputError(
            f"Algorithms 1-4 are limited to {MAX_SIZE} users or antennas in an array; use `fast`"
        )


class Alternation:
    """Algorithms 1-3 in one variant, on one draw."""

    def __init__(self, scenario: Scenario, draw: Draws, start: Designs, variant: str) -> None:
        if variant not in VARIANTS:
            raise unknown("variant", variant, VARIANTS)
        check_size(scenario)
        self.iterate, self.variant = Iterate(scenario, draw, start), variant
        # Every problem is compiled here, before any clock starts.
        self._mover: Mover = MmseMover(self.iterate)
        placement_problem(scenario.num_users, scenario.path_loss_exponent)
        if variant == "sca":
            power_problem(scenario.num_users)
        else:
            self._mover = HeldMover(self.iterate)
            joint_problem(scenario.num_users, scenario.num_bs_antennas)

    def run_round(self, algorithms: Sequence[int] = (1, 2, 3), sweeps: int = SWEEPS_PER_ROUND) -> None:
        """The numbered algorithms, once each."""
        steps = {
            1: partial(place_regions, self.iterate),
            2: partial(place_antennas, self._mover, sweeps),
            3: partial(control_power, self.iterate),
        }
        if self.variant == "paper":
            self.iterate.hold_combiners()
        for number in algorithms:
            steps[number]()

    def solve(self, algorithms: Sequence[int], max_rounds: int, tolerance: float, sweeps: int) -> Designs:
        """The feasibility phase, then rounds. The history begins with the feasible start."""
        began, iterate = time.perf_counter(), self.iterate
        if not iterate.feasible and not provably_infeasible(iterate.scenario, iterate.draw)[0]:
            reach_floors(iterate)
        history, status = [iterate.value], "round limit" if iterate.feasible else "infeasible"
        for _ in range(max_rounds if iterate.feasible else 0):
            self.run_round(algorithms, sweeps)
            history.append(iterate.value)
            if history[-1] <= history[-2] * (1 + tolerance):
                status = "converged"
                break
        mbit_per_j = iterate.scenario.bandwidth_hz / (1e6 * np.log(2)) * iterate.feasible
        return replace(
            iterate.channel()[1],
            history_mbit_per_j=(np.array(history) * mbit_per_j,),
            status=("solver failure" if iterate.failures else status,),
        ).timed(began)


def sca_stepper(scenario: Scenario, draw: Draws) -> Callable[[Array], Array]:
    """A map that improves design vectors of one draw by one round of `sca` with one sweep."""
    alternation = Alternation(scenario, draw, starting_designs(scenario, draw), "sca")

    def step(x: Array) -> Array:
        alternation.iterate.restart(x)
        alternation.run_round(sweeps=1)
        return alternation.iterate.x

    return step


def _solve(
    algorithms: Sequence[int],
    scenario: Scenario,
    draws: Draws,
    start: Designs | None,
    variant: str,
    max_rounds: int = 1,
    tolerance: float = TOLERANCE,
    sweeps: int = SWEEPS_PER_ROUND,
) -> Designs:
    if start is None and variant == "paper":
        # Its antennas barely move, so it does best from regions that face each other.
        start = grid_layout(scenario, len(draws), 1.0)
    pairs = zip(draws, starting_designs(scenario, draws, start), strict=True)
    return Designs.join(
        [
            Alternation(scenario, *pair, variant).solve(algorithms, max_rounds, tolerance, sweeps)
            for pair in pairs
        ]
    )


def run_algorithm1(
    scenario: Scenario, draws: Draws, start: Designs | None = None, *, variant: str = "sca"
) -> Designs:
    """The feasibility phase, then Algorithm 1 alone: the reference points."""
    return _solve([1], scenario, draws, start, variant)


def run_algorithm2(
    scenario: Scenario, draws: Draws, start: Designs | None = None, *, variant: str = "sca"
) -> Designs:
    """The feasibility phase, then Algorithm 2 alone until it converges: the antennas."""
    return _solve([2], scenario, draws, start, variant, MAX_ROUNDS)


def run_algorithm3(
    scenario: Scenario, draws: Draws, start: Designs | None = None, *, variant: str = "sca"
) -> Designs:
    """The feasibility phase, then Algorithm 3 alone: powers and combiners."""
    return _solve([3], scenario, draws, start, variant)


def run_algorithm4(
    scenario: Scenario,
    draws: Draws,
    start: Designs | None = None,
    *,
    variant: str = "sca",
    max_rounds: int = MAX_ROUNDS,
    tolerance: float = TOLERANCE,
    sweeps: int = SWEEPS_PER_ROUND,
) -> Designs:
    """The feasibility phase, then rounds until one gains less than the share `tolerance`.

    In a round, Algorithm 2 makes at most `sweeps` passes over the antennas. After the feasibility
    phase the true EE never falls. A design's status is "converged", "round limit",
    "infeasible", or "solver failure" if any step failed and so was left out.
    """
    whole_number("max_rounds", max_rounds, 0, 100_000)
    return _solve([1, 2, 3], scenario, draws, start, variant, max_rounds, tolerance, sweeps)
