"""Algorithm 2: small-scale fading, one antenna at a time through the blocks T, U, B and R."""

from functools import partial

from classical.alternating.fixed_combiners.sweep import FixedCombinerMover
from classical.alternating.iterate import Iterate
from classical.alternating.mmse_step import MmseMover
from classical.alternating.rounds import MAX_ROUNDS, Step, solve_draws
from farenv.model.designs import Designs
from farenv.model.draws import Draws
from farenv.model.estimates import on_estimates
from farenv.model.scenario import Scenario

TOLERANCE = 1e-4
SWEEPS_PER_ROUND = 5


def prepare_algorithm2(iterate: Iterate, variant: str, sweeps: int = SWEEPS_PER_ROUND) -> Step:
    """Compile its problems, and return the function that runs it: at most `sweeps` passes."""
    mover = MmseMover(iterate) if variant == "sca" else FixedCombinerMover(iterate)
    return partial(mover.sweep, sweeps, TOLERANCE)


@on_estimates
def run_algorithm2(
    scenario: Scenario, draws: Draws, start: Designs | None = None, *, variant: str = "sca"
) -> Designs:
    """The feasibility phase, then Algorithm 2 alone: the antennas T, U, B and R.

    One antenna at a time takes an SCA step, in up to 15 rounds of five sweeps.

    Args:
        scenario: The system.
        draws: D channel draws.
        start: D designs to begin from; None for the variant's own start.
        variant: "sca" or "paper", as in `run_algorithm4`.

    Returns:
        D designs with their `status` and `history_mbit_per_j`.
    """
    return solve_draws([prepare_algorithm2], scenario, draws, start, variant, MAX_ROUNDS)
