"""What Algorithms 1-4 share: the feasibility phase, then rounds until EE stops rising."""

import time
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace

import numpy as np

from classical.alternating.feasibility import reach_minimum_rates
from classical.alternating.iterate import Iterate
from classical.alternating.mmse_step import MmseMover
from classical.bound import provably_infeasible
from classical.starts import no_worse_than
from farenv.errors import InputError, unknown
from farenv.model.designs import Designs
from farenv.model.draws import Draws
from farenv.model.scenario import Scenario
from farenv.model.starts import grid_layout, starting_designs

VARIANTS = ("sca", "paper")
TOLERANCE = 1e-4
MAX_SIZE = 64
MAX_ROUNDS = 15
Step = Callable[[], None]
Stage = Callable[[Iterate, str], Step]  # prepares one algorithm for an iterate and a variant


def check_size(scenario: Scenario) -> None:
    """Refuse arrays whose convex problems would exhaust time and memory, and cases beyond the paper's."""
    scenario.require_papers_case("the paper's method (Algorithms 1-4)")
    if max(scenario.sizes) > MAX_SIZE:
        raise InputError(
            f"Algorithms 1-4 are limited to {MAX_SIZE} users or antennas in an array; use `fast`"
        )


class Alternation:
    """Some of Algorithms 1-3 in one variant, on one draw."""

    def __init__(self, iterate: Iterate, variant: str, stages: Sequence[Stage]) -> None:
        self.iterate, self.variant = iterate, variant
        self._rescuer = None if iterate.feasible else MmseMover(iterate)
        self._steps = [stage(iterate, variant) for stage in stages]

    def run_round(self) -> None:
        """The algorithms, once each."""
        if self.variant == "paper":
            self.iterate.fix_combiners()
        for step in self._steps:
            step()

    def solve(self, max_rounds: int, tolerance: float) -> Designs:
        """The feasibility phase, then rounds. The history begins with the feasible start."""
        began, iterate = time.perf_counter(), self.iterate
        if self._rescuer and not provably_infeasible(iterate.scenario, iterate.draw)[0]:
            reach_minimum_rates(self._rescuer)
        history, status = [iterate.value], "infeasible"
        if iterate.feasible:
            status = "round limit"
            for _ in range(max_rounds):
                self.run_round()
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


def solve_draws(
    stages: Sequence[Stage],
    scenario: Scenario,
    draws: Draws,
    start: Designs | None,
    variant: str,
    max_rounds: int = 1,
    tolerance: float = TOLERANCE,
    held: Collection[str] = (),
) -> Designs:
    """Rounds of these algorithms on each draw; the arguments are those of `run_algorithm4`."""
    if variant not in VARIANTS:
        raise unknown("variant", variant, VARIANTS)
    check_size(scenario)
    if start is None and variant == "paper" and not held:
        # Its antennas move slowly, so it does best from regions that face each other.
        start = grid_layout(scenario, len(draws), 1.0)
    start = starting_designs(scenario, draws, start)
    designs = [
        Alternation(Iterate(scenario, draw, design, held), variant, stages).solve(max_rounds, tolerance)
        for draw, design in zip(draws, start, strict=True)
    ]
    return no_worse_than(scenario, draws, start, Designs.join(designs))
