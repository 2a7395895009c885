"""Algorithm 2: small-scale fading, one antenna at a time through the blocks T, U, B and R."""

from functools import partial

from classical.alternating.held_step import HeldMover
from classical.alternating.iterate import Iterate
from classical.alternating.mmse_step import MmseMover
from classical.alternating.rounds import MAX_ROUNDS, Step, solve_draws
from classical.alternating.sweeps import Mover, sweep_antennas
from farenv.model.designs import Designs
from farenv.model.draws import Draws
from farenv.model.scenario import Scenario

TOLERANCE = 1e-4
SWEEPS_PER_ROUND = 5


def place_antennas(mover: Mover, max_sweeps: int) -> None:
    """Run Algorithm 2 on the mover's iterate."""
    mover.iterate.converge(partial(sweep_antennas, mover), TOLERANCE, max_sweeps)


def prepare_algorithm2(iterate: Iterate, variant: str, sweeps: int = SWEEPS_PER_ROUND) -> Step:
    """Compile its problems, and return the function that runs it."""
    return partial(place_antennas, MmseMover(iterate) if variant == "sca" else HeldMover(iterate), sweeps)


def run_algorithm2(
    scenario: Scenario, draws: Draws, start: Designs | None = None, *, variant: str = "sca"
) -> Designs:
    """The feasibility phase, then Algorithm 2 alone until it converges: the antennas."""
    return solve_draws([prepare_algorithm2], scenario, draws, start, variant, MAX_ROUNDS)
