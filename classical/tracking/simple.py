"""The two ends of the range: never moving, and moving as if it cost nothing."""

from collections.abc import Collection

import numpy as np

from classical.search.fast import solve_fast
from classical.tracking.playing import follow_in_pieces
from farenv.kernel.stepping.tracking import Mover, unpack_tracks
from farenv.model.designs import Designs
from farenv.model.draws import Draws
from farenv.model.loading import accepts_scenario_names
from farenv.model.motion import advance_draws
from farenv.model.packing import pack_designs, unpack_designs
from farenv.model.parts import ORIGIN_FIELDS
from farenv.model.scenario import Scenario
from farenv.model.tracks import Tracks, hold_designs


@accepts_scenario_names
def track_hold(
    scenario: Scenario, draws: Draws, start: Designs | None = None, *, held: Collection[str] = ()
) -> Tracks:
    """Keep the positions and powers of t = 0 in every block; only the combiners follow the users.

    Args:
        scenario: The scenario of the draws.
        draws: D channels at t = 0.
        start: D designs for t = 0; by default `farenv.tracking_start`.
        held: Design fields that the default start leaves as `farenv.starting_designs` has them.

    Returns:
        One track for each draw.
    """

    def follow(believed: Scenario, _: Draws, first: Designs) -> Tracks:
        return hold_designs(believed, first)

    return follow_in_pieces(follow, scenario, draws, start, held, len(draws))


@accepts_scenario_names
def track_chase(
    scenario: Scenario,
    draws: Draws,
    start: Designs | None = None,
    *,
    effort: str = "default",
    seed: int = 0,
    held: Collection[str] = (),
) -> Tracks:
    """In each block, head for a fresh `fast` optimum of the present channel as fast as the antennas allow.

    This is what follows from a model in which moving is free. The search begins at the present design
    and keeps the regions in place, so the antennas leave only for something better. No move is checked.

    Args:
        scenario: The scenario of the draws.
        draws: D channels at t = 0.
        start: D designs for t = 0; by default `farenv.tracking_start`.
        effort: Of each search, as in `solve_fast`.
        seed: Of the searches.
        held: Design fields that never change.

    Returns:
        One track for each draw.
    """
    still = (*ORIGIN_FIELDS, *held)

    def follow(believed: Scenario, estimate: Draws, first: Designs) -> Tracks:
        mover, xs = Mover(believed), [pack_designs(believed, first)]
        for block in range(believed.num_blocks):
            now = advance_draws(believed, estimate, block * believed.block_s)
            here = unpack_designs(believed, now, xs[-1])
            best = solve_fast(believed, now, here, effort=effort, seed=seed, jobs=1, held=still)
            xs.append(mover.move(xs[-1], pack_designs(believed, best) - xs[-1]))
        return unpack_tracks(believed, first, np.stack(xs[1:], axis=1))

    return follow_in_pieces(follow, scenario, draws, start, held, 64)
