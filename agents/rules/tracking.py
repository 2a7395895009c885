"""Tracks from the hand-tuned `gradient` rule, and from any agent."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

from classical.tracking.playing import Act, play
from classical.tracking.proximal import proximal_rule, read_settings
from farenv.env.tracking.layout import TrackingOptions
from farenv.model.designs import Designs
from farenv.model.draws import Draws
from farenv.model.loading import accepts_scenario_names
from farenv.model.scenario import Scenario
from farenv.model.tracks import Tracks

GRADIENT_FILE = Path(__file__).parents[1] / "shipped" / "tracking-gradient.json"


@accepts_scenario_names
def track_gradient(
    scenario: Scenario, draws: Draws, start: Designs | None = None, *, held: Collection[str] = ()
) -> Tracks:
    """`greedy`'s proximal step along a tuned linear mix of the vectors that a policy sees.

    It mixes the gradients 0 to 15 blocks ahead, the last move and the running means, with one set of
    weights for each group of antennas and one for the powers.

    Args:
        scenario: The scenario of the draws.
        draws: D channels at t = 0.
        start: D designs for t = 0; by default `farenv.tracking_start`.
        held: Design fields that never change.

    Returns:
        One track for each draw.
    """
    rule = proximal_rule(scenario, read_settings(GRADIENT_FILE), held)
    return play(scenario, draws, TrackingOptions(), rule, start, held)


@accepts_scenario_names
def track_with_agent(
    scenario: Scenario,
    draws: Draws,
    act: Act,
    start: Designs | None = None,
    *,
    held: Collection[str] = (),
    safeguard: bool = False,
    **options: Any,
) -> Tracks:
    """Tracks from any agent, which plays one episode of `FluidRelayTracking-v0` on each draw.

    Args:
        scenario: The scenario of the draws.
        draws: D channels at t = 0.
        act: From a batch of observations to a batch of actions.
        start: D designs for t = 0; by default `farenv.tracking_start`.
        held: Design fields whose part of the action is ignored.
        safeguard: Whether the agent gets the power control, and the check of each move, that the built-in
            trackers get.
        **options: The environment's.

    Returns:
        One track for each draw.
    """
    return play(scenario, draws, TrackingOptions.named(options), act, start, held, safeguard=safeguard)
