"""One pass over all antennas, for Algorithm 2 and the feasibility phase."""

from functools import partial

from classical.alternating.antenna_moves import antennas
from classical.alternating.held_step import HeldMover
from classical.alternating.mmse_step import MmseMover

Mover = HeldMover | MmseMover


def sweep_antennas(mover: Mover) -> None:
    """Give every antenna one step."""
    for antenna in antennas(mover.iterate):
        mover.iterate.attempt(partial(mover.move, antenna))
    mover.iterate.attempt(mover.end_sweep)
