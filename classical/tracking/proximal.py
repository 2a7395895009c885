"""A proximal step that charges for the time and energy of moves, and `greedy`, which takes it."""

from collections.abc import Collection, Mapping
from pathlib import Path

import numpy as np

from classical.tracking.playing import Act, play
from farenv.documents import read_document
from farenv.env.tracking.layout import MOVE_UNIT_WAVELENGTHS, TrackingLayout, TrackingOptions
from farenv.kernel.stepping.tracking import free_variables
from farenv.model.arrays import Array
from farenv.model.designs import Designs
from farenv.model.draws import Draws
from farenv.model.loading import accepts_scenario_names
from farenv.model.motion import move_prices_per_m
from farenv.model.parts import design_parts
from farenv.model.scenario import Scenario
from farenv.model.tracks import Tracks

Settings = Mapping[str, Array]
GREEDY_FILE = Path(__file__).with_name("greedy.json")
RULE_FORMAT = "tracking-rule"


def proximal_lengths(excess: Array, steps: Array, price: float) -> Array:
    """The lengths d ≥ 0 that maximise Σ_i (excess_i d_i - d_i² / (2 step_i)) - price · max_i d_i.

    They are min(step_i excess_i, L): the antennas that want most all move as far as each other, and
    none moves unless their excesses together outweigh the price.

    Args:
        excess: What a unit of length gains each of A antennas beyond its own price, 0 or more, [D, A].
        steps: The step sizes, [A].
        price: What a unit of length of the longest move costs.

    Returns:
        The lengths, [D, A].
    """
    wanted = steps * excess
    order = np.argsort(-wanted, axis=1)
    # L solves Σ_i max(0, excess_i - L / step_i) = price: the largest solution over the leading sets.
    excess_sums = np.take_along_axis(excess, order, axis=1).cumsum(axis=1)
    caps = (excess_sums - price) / (1 / steps)[order].cumsum(axis=1)
    return np.minimum(wanted, np.maximum(caps.max(axis=1, keepdims=True), 0))


def proximal_rule(scenario: Scenario, settings: Settings, held: Collection[str] = ()) -> Act:
    """A map from guided observations to actions: a proximal step along a linear mix of observed vectors.

    Args:
        scenario: Gives the prices of moving, so that one set of settings fits any antenna.
        settings: Under the name of each observed vector, its weights for the antennas of the users,
            FAR-U, FAR-B and the BS, and for the powers, [5]. `log_step` and `log_threshold` hold those
            four groups' step sizes and multiples of the energy price, `log_time_threshold` the multiple
            of the time price, and `log_power_step` the powers' step size.
        held: Design fields that never change.

    Returns:
        The rule.
    """
    layout, users = TrackingLayout(scenario, TrackingOptions()), scenario.num_users
    # For each entry of the action, the number of its group of antennas; the powers are the last group.
    group = np.concatenate([np.full(at.stop - at.start, n) for n, at in enumerate(layout.action.values())])
    is_antenna = group < group[-1]
    free = free_variables(scenario, held)[design_parts(scenario).antennas.start :]
    mix = [(at, settings[name][group] * free) for name, at in layout.observation.items() if name in settings]
    energy_price, time_price = np.multiply(move_prices_per_m(scenario), scenario.wavelength_m)
    antenna_group = group[is_antenna][::2]
    steps_m = MOVE_UNIT_WAVELENGTHS * scenario.wavelength_m * np.exp(settings["log_step"])[antenna_group]
    thresholds = energy_price * np.exp(settings["log_threshold"])[antenna_group]
    time_threshold = time_price * np.exp(settings["log_time_threshold"]).item()

    def act(observations: Array) -> Array:
        pull = np.sum([observations[:, at] * weights for at, weights in mix], axis=0)
        # An edge of the region stops the part of a pull that points beyond it.
        position = observations[:, layout.observation["position"]]
        pull[(np.abs(position) >= 1) & (position * pull > 0) & is_antenna] = 0
        pairs = pull[:, :-users].view(complex)
        sizes = np.maximum(np.abs(pairs), 1e-300)
        lengths_m = proximal_lengths(np.maximum(sizes - thresholds, 0), steps_m, time_threshold)
        return layout.encode(pairs / sizes * lengths_m, np.exp(settings["log_power_step"]) * pull[:, -users:])

    return act


def read_settings(path: Path) -> Settings:
    """The settings of `proximal_rule` that a file holds."""
    return {name: np.array(values) for name, values in read_document(path, RULE_FORMAT)["settings"].items()}


@accepts_scenario_names
def track_greedy(
    scenario: Scenario,
    draws: Draws,
    start: Designs | None = None,
    *,
    held: Collection[str] = (),
    safeguard: bool = True,
) -> Tracks:
    """In each block, a tuned proximal step along the present gradient, or none if it does not pay.

    Args:
        scenario: The scenario of the draws.
        draws: D channels at t = 0.
        start: D designs for t = 0; by default `farenv.tracking_start`.
        held: Design fields that never change.
        safeguard: Whether the powers are controlled to keep the minimum rates, and a move is refused if
            it would cause an outage or not pay back. That looks ahead; without it, `greedy` knows only
            the present channel.

    Returns:
        One track for each draw.
    """
    rule = proximal_rule(scenario, read_settings(GREEDY_FILE), held)
    return play(scenario, draws, TrackingOptions(), rule, start, held, safeguard=safeguard)
