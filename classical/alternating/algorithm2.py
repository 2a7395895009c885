"""Algorithm 2: small-scale fading, one antenna at a time through the blocks T, U, B and R."""

from functools import partial

from classical.alternating.antenna_moves import antennas
from classical.alternating.held_step import HeldMover
from classical.alternating.mmse_step import MmseMover

TOLERANCE = 1e-4
Mover = HeldMover | MmseMover


def sweep_antennas(mover: Mover) -> None:
    """Give every antenna one step."""
    for antenna in antennas(mover.iterate):
        mover.iterate.attempt(partial(mover.move, antenna))
    mover.iterate.attempt(mover.end_sweep)


def place_antennas(mover: Mover, max_sweeps: int) -> None:
    """Run Algorithm 2 on the mover's iterate."""
    mover.iterate.converge(partial(sweep_antennas, mover), TOLERANCE, max_sweeps)
