"""Algorithm 4: Algorithms 1, 2 and 3 in turn, until EE stops rising.

`paper` keeps the combiners fixed between runs of Algorithm 3, as published. `sca` re-derives them for
every design that it tries.
"""

import math
from collections.abc import Callable, Collection
from functools import partial

from classical.alternating.algorithm1 import prepare_algorithm1
from classical.alternating.algorithm2 import SWEEPS_PER_ROUND, prepare_algorithm2
from classical.alternating.algorithm3 import prepare_algorithm3
from classical.alternating.iterate import Iterate
from classical.alternating.rounds import MAX_ROUNDS, TOLERANCE, Alternation, Stage, check_size, solve_draws
from farenv.errors import real_number, whole_number
from farenv.model.arrays import Array
from farenv.model.designs import Designs
from farenv.model.draws import Draws
from farenv.model.estimates import on_estimates
from farenv.model.scenario import Scenario
from farenv.model.starts import starting_designs

__all__ = ["check_size", "run_algorithm4", "sca_stepper"]


def _stages(sweeps: int) -> list[Stage]:
    return [prepare_algorithm1, partial(prepare_algorithm2, sweeps=sweeps), prepare_algorithm3]


def sca_stepper(scenario: Scenario, draw: Draws) -> Callable[[Array], Array]:
    """A map that improves design vectors [n] of one draw by one round of `sca` with one sweep."""
    check_size(scenario)
    iterate = Iterate(scenario, draw, starting_designs(scenario, draw))
    alternation = Alternation(iterate, "sca", _stages(sweeps=1))

    def step(x: Array) -> Array:
        iterate.restart(x)
        alternation.run_round()
        return iterate.x

    return step


@on_estimates
def run_algorithm4(
    scenario: Scenario,
    draws: Draws,
    start: Designs | None = None,
    *,
    variant: str = "sca",
    max_rounds: int = MAX_ROUNDS,
    tolerance: float = TOLERANCE,
    sweeps: int = SWEEPS_PER_ROUND,
    held: Collection[str] = (),
) -> Designs:
    """The feasibility phase, then rounds of Algorithms 1, 2 and 3, in which the true EE never falls.

    Args:
        scenario: The system.
        draws: D channel draws.
        start: D designs to begin from. None is the common start, or for `paper` with nothing held,
            wavelength-spaced grids in regions that face each other.
        variant: "paper" fixes the combiners while antennas move, as published, and needs hundreds
            of rounds to converge. "sca" re-derives them for every design that it tries.
        max_rounds: The run is cut off after this many rounds.
        tolerance: It has converged once a round gains less than this share of EE.
        sweeps: The most passes over the antennas that Algorithm 2 makes in a round.
        held: Design fields, such as "bs_antennas_m", that keep their starting values.

    Returns:
        D designs, none worse than a feasible start. `history_mbit_per_j` has the EE after each round.
        `status` is "converged", "round limit", "infeasible", or "solver failure" if a step failed
        and was left out.
    """
    whole_number("max_rounds", max_rounds, 0, 100_000)
    whole_number("sweeps", sweeps, 0, 100_000)
    real_number("tolerance", tolerance, 0, math.inf)
    return solve_draws(_stages(sweeps), scenario, draws, start, variant, max_rounds, tolerance, held)
