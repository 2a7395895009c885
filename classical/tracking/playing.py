"""What every tracking method shares: the estimate, the common start, the clock, and playing episodes."""

import time
from collections.abc import Callable, Collection
from dataclasses import replace

import numpy as np

from farenv.env.actions import checked_actions
from farenv.env.tracking.episodes import TrackingEpisodes
from farenv.env.tracking.layout import TrackingOptions
from farenv.kernel.stepping.tracking import free_variables, tracking_start
from farenv.model.arrays import Array
from farenv.model.channel import with_mmse
from farenv.model.designs import Designs
from farenv.model.draws import Draws
from farenv.model.estimates import estimate_draws, without_csi_errors
from farenv.model.packing import USER_AT
from farenv.model.scenario import Scenario
from farenv.model.starts import starting_designs
from farenv.model.tracks import Tracks, hold_designs

Act = Callable[[Array], Array]
Follow = Callable[[Scenario, Draws, Designs], Tracks]
_NUMBERS_AT_ONCE = 2**20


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
    start = (
        tracking_start(scenario, draws, held=held)
        if start is None
        else starting_designs(scenario, draws, start)
    )
    believed, estimate = without_csi_errors(scenario), estimate_draws(scenario, draws)
    known = start if estimate is draws else with_mmse(believed, estimate, start)
    size = max(1, min(size, _NUMBERS_AT_ONCE // (scenario.num_blocks * sum(scenario.sizes))))
    rehearsal = TrackingEpisodes(
        believed, TrackingOptions(), 1
    )  # loads the compiled code before the clock starts
    rehearsal.begin(estimate[0], known[0])
    rehearsal.step(np.zeros((1, rehearsal.layout.action_size)))
    parts = []
    for first in range(0, len(draws), size):
        rows, began = slice(first, first + size), time.perf_counter()
        parts.append(follow(believed, estimate[rows], known[rows]).timed(began))
    return replace(Tracks.join(parts), start=hold_designs(scenario, start).start)


def play(
    scenario: Scenario,
    draws: Draws,
    options: TrackingOptions,
    act: Act,
    start: Designs | None = None,
    held: Collection[str] = (),
) -> Tracks:
    """The tracks of one episode of `FluidRelayTracking-v0` on each draw.

    Args:
        scenario: The scenario of the draws.
        draws: D true channels at t = 0.
        options: The environment's.
        act: From observations [rows, size] to actions [rows, size].
        start: D designs for t = 0, or None for `farenv.tracking_start`.
        held: Design fields whose part of the action is ignored.

    Returns:
        One track for each draw.
    """
    free = free_variables(scenario, held)[USER_AT:]

    def follow(believed: Scenario, estimate: Draws, first: Designs) -> Tracks:
        episodes = TrackingEpisodes(believed, options, len(estimate))
        observations = episodes.begin(estimate, first)
        while episodes.steps_left:
            actions = checked_actions(act(observations), (len(estimate), len(free)))
            observations, _ = episodes.step(np.where(free, actions, 0))
        return episodes.tracks()

    return follow_in_pieces(follow, scenario, draws, start, held, 256)
