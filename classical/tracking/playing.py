"""What every tracking method shares: the estimate, the common start, the clock, and playing episodes."""

import time
from collections.abc import Callable, Collection
from dataclasses import replace

from classical.tracking.safeguard import Safeguard
from farenv.env.tracking.episodes import TrackingEpisodes
from farenv.env.tracking.layout import TrackingOptions
from farenv.kernel.stepping.tracking import tracking_start
from farenv.model.arrays import Array
from farenv.model.channel import with_mmse
from farenv.model.designs import Designs
from farenv.model.draws import Draws
from farenv.model.estimates import estimate_draws, without_csi_errors
from farenv.model.parts import design_parts, held_fields
from farenv.model.scenario import Scenario
from farenv.model.starts import starting_designs
from farenv.model.tracks import Tracks, check_tracking, without_notes

Act = Callable[[Array], Array]
Follow = Callable[[Scenario, Draws, Designs], Tracks]
_NUMBERS_AT_ONCE = 2**22  # of the tracks of one piece


def follow_in_pieces(
    follow: Follow, scenario: Scenario, draws: Draws, start: Designs | None, held: Collection[str], size: int
) -> Tracks:
    """Timed tracks from a function that sees only the estimate. Finding the start is not timed.

    Args:
        follow: From an error-free scenario, some estimates and their starts to tracks.
        scenario: The scenario of the draws.
        draws: D true channels at t = 0.
        start: D designs for t = 0, or None for `farenv.tracking_start`.
        held: Design fields that the common start leaves as they are.
        size: The most draws that `follow` takes at once.

    Returns:
        One track for each draw.
    """
    check_tracking(scenario, len(draws))
    if start is None:
        start = tracking_start(scenario, draws, held=held)
    else:
        start = starting_designs(scenario, draws, start)
    believed, estimate = without_csi_errors(scenario), estimate_draws(scenario, draws)
    known = start if estimate is draws else with_mmse(believed, estimate, start)
    size = max(1, min(size, _NUMBERS_AT_ONCE // (scenario.num_blocks * design_parts(scenario).size)))
    parts = []
    for first in range(0, len(draws), size):
        rows, began = slice(first, first + size), time.perf_counter()
        parts.append(follow(believed, estimate[rows], known[rows]).timed(began))
    return replace(Tracks.join(parts), start=without_notes(start))


def play(
    scenario: Scenario,
    draws: Draws,
    options: TrackingOptions,
    act: Act,
    start: Designs | None = None,
    held: Collection[str] = (),
    *,
    safeguard: bool = True,
) -> Tracks:
    """The tracks of one episode of `FluidRelayTracking-v0` on each draw.

    Args:
        scenario: The scenario of the draws.
        draws: D true channels at t = 0.
        options: The environment's.
        act: From observations [rows, size] to actions [rows, size].
        start: D designs for t = 0, or None for `farenv.tracking_start`.
        held: Design fields whose part of the action is ignored, beside those that `options` holds.
        safeguard: Whether each action passes the power control and the check of `Safeguard`.

    Returns:
        One track for each draw.
    """
    options = replace(options, held=options.held + held_fields(held))

    def follow(believed: Scenario, estimate: Draws, first: Designs) -> Tracks:
        episodes = TrackingEpisodes(believed, options, len(estimate))
        observations = episodes.begin(estimate, first)
        guard = Safeguard(believed, estimate, options.held)
        while episodes.steps_left:
            x = episodes.target_of(act(observations))
            if safeguard:
                x = guard.next_block(episodes.variables(), x)
            observations, _ = episodes.step_to(x)
        return episodes.tracks()

    return follow_in_pieces(follow, scenario, draws, start, options.held, 256)
