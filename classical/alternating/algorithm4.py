"""Algorithm 4: Algorithms 1, 2 and 3 in turn, until EE stops rising.

`paper` holds the combiners between runs of Algorithm 3, as published. `sca` re-derives them for
every design that it tries.
"""

from collections.abc import Callable
from functools import partial

from classical.alternating.algorithm1 import prepare_algorithm1
from classical.alternating.algorithm2 import SWEEPS_PER_ROUND, prepare_algorithm2
from classical.alternating.algorithm3 import prepare_algorithm3
from classical.alternating.rounds import MAX_ROUNDS, TOLERANCE, Alternation, Stage, check_size, solve_draws
from farenv.errors import whole_number
from farenv.model.arrays import Array
from farenv.model.designs import Designs
from farenv.model.draws import Draws
from farenv.model.scenario import Scenario
from farenv.model.starts import starting_designs

__all__ = ["check_size", "run_algorithm4", "sca_stepper"]


def _stages(sweeps: int) -> list[Stage]:
    return [prepare_algorithm1, partial(prepare_algorithm2, sweeps=sweeps), prepare_algorithm3]


def sca_stepper(scenario: Scenario, draw: Draws) -> Callable[[Array], Array]:
    """A map that improves design vectors of one draw by one round of `sca` with one sweep."""
    alternation = Alternation(scenario, draw, starting_designs(scenario, draw), "sca", _stages(sweeps=1))

    def step(x: Array) -> Array:
        alternation.iterate.restart(x)
        alternation.run_round()
        return alternation.iterate.x

    return step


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
    return solve_draws(_stages(sweeps), scenario, draws, start, variant, max_rounds, tolerance)
