"""`gradient`: a hand-tuned momentum rule with no network, which a learned policy has to beat.

It plays `FluidRelay-v1`, with the same steps and observations as a policy. For each group of variables

    action = exp(-(d1 t + d2 t²)) · Σ_f w_f · feature_f + (m0 + m1 t) · last_move + m2 · mean_move,

where t runs from 0 to 1 over the episode and f over the gradient features and `crowding`. The weights
are tuned for each channel, and for each regime of SNR and minimum rates.
"""

import math
from collections.abc import Collection
from functools import cache
from pathlib import Path

import numpy as np

from agents.playing import Act, play
from agents.rules.combiners import with_combiner_steps
from agents.rules.corner import distrust, stored_changes, with_pull
from farenv.documents import read_document
from farenv.env.layout import Layout
from farenv.env.options import EnvOptions
from farenv.model.arrays import Array
from farenv.model.designs import Designs
from farenv.model.draws import Draws
from farenv.model.loading import accepts_scenario_names
from farenv.model.parts import ORIGIN_FIELDS
from farenv.model.scenario import Scenario

WEIGHTS_FILE = Path(__file__).parents[1] / "shipped" / "gradient.json"
GROUPS = {
    "origins": ORIGIN_FIELDS,
    "relay": ("relay_in_antennas_m", "relay_out_antennas_m"),
    "ends": ("user_antennas_m", "bs_antennas_m"),
    "power": ("power_w",),
}
FEATURES = ("gradient", "relative_gradient", "previous_gradient", "mean_gradient", "crowding")
WEIGHTS = (*FEATURES, "d1", "d2", "m0", "m1", "m2")
_TIGHT_LOAD = 0.6
_WEAK_SNR = 3.0
_MANY_STREAMS = 6


def by_variable(layout: Layout, weights: Array) -> Array:
    """The weights [..., GROUPS, W] of each variable's group, [W, ..., n]."""
    group = np.zeros(layout.num_variables, int)
    for number, names in enumerate(GROUPS.values()):
        for name in layout.action.keys() & names:
            group[layout.action[name]] = number
    return np.ascontiguousarray(np.moveaxis(weights[..., group, :], -1, 0), np.float32)


def momentum_rule(layout: Layout, weights: Array) -> Act:
    """The rule for `weights` [GROUPS, WEIGHTS], or for [B, GROUPS, WEIGHTS] with a set for each episode."""
    feature_weights, (d1, d2, m0, m1, m2) = np.split(by_variable(layout, weights), [len(FEATURES)])

    def act(observations: Array) -> Array:
        seen = {name: observations[:, where] for name, where in layout.observation.items()}
        t = 1 - seen["time_left"]
        push = sum(weight * seen[name] for weight, name in zip(feature_weights, FEATURES, strict=True))
        return np.asarray(
            np.exp(-(d1 + d2 * t) * t) * push + (m0 + m1 * t) * seen["last_move"] + m2 * seen["mean_move"]
        )

    return act


def _path_snr(scenario: Scenario) -> float:
    """The SNR at full power of one path, from the users' centre to the BS."""
    if scenario.has_relay:  # two hops, to the relay and on from it
        length_m = scenario.wall_distance_m * abs(scenario.user_center_m[1] - scenario.wall_far_side_m)
        gain_at_one_metre = scenario.reference_gain**2
    else:
        length_m = math.hypot(*scenario.user_center_m)
        gain_at_one_metre = scenario.reference_gain * scenario.wall_gain
    gain = gain_at_one_metre * max(length_m, 1.0) ** -scenario.path_loss_exponent
    return float(scenario.max_powers_w.max() * gain / scenario.receiver_noise_w)


def regime(scenario: Scenario) -> str:
    """Which tuned weights suit the scenario, such as "paper_tight".

    If the users outnumber the streams, the minimum rates are `loose` or `tight`, by the share of the
    streams that they need. Otherwise the link may be so `weak` that gain counts most, or else there are
    `many` streams to keep apart, or `ample` room for a few.
    """
    if scenario.num_users > scenario.streams:
        load = np.sum(scenario.min_sinrs / (1 + scenario.min_sinrs)) / scenario.streams
        kind = "tight" if load > _TIGHT_LOAD else "loose"
    elif _path_snr(scenario) < _WEAK_SNR:
        kind = "weak"
    else:
        kind = "many" if scenario.streams >= _MANY_STREAMS else "ample"
    return f"{scenario.channel}_{kind}"


@cache
def stored_weights() -> dict[str, Array]:
    """The shipped weights [GROUPS, WEIGHTS] of each regime."""
    regimes = read_document(WEIGHTS_FILE, "gradient", newest=2)["regimes"]
    return {name: np.array(weights) for name, weights in regimes.items()}


def tuned_rule(scenario: Scenario, options: EnvOptions) -> Act:
    """The rule with the shipped weights. It moves the combiners only if they are learned."""
    layout, weights = Layout(scenario, options), stored_weights()[regime(scenario)]
    if share := distrust(scenario):
        changes, pulls = stored_changes()
        pull, decay = by_variable(layout, pulls)
        return with_pull(momentum_rule(layout, weights + share * changes), layout, share * pull, decay)
    act = momentum_rule(layout, weights)
    return with_combiner_steps(act, layout) if options.combiner == "learned" else act


@accepts_scenario_names
def solve_gradient(
    scenario: Scenario,
    draws: Draws,
    start: Designs | None = None,
    *,
    steps: int = 32,
    rollouts: int = 1,
    seed: int = 0,
    held: Collection[str] = (),
) -> Designs:
    """The best design that episodes of the tuned momentum rule visit on each draw.

    Args:
        scenario: The scenario, its name or its file.
        draws: D channels. If the scenario has estimation errors, the rule plays on their estimate.
        start: D designs to begin at; the result is never worse than a feasible one.
        steps: Of an episode. Each takes one gradient.
        rollouts: Episodes on each draw. All but the first begin with the antennas at random places.
        seed: Of those places.
        held: Design fields that keep their starting values, such as "bs_antennas_m".

    Returns:
        D designs with MMSE combiners, and the EE after each step as their history.
    """
    options = EnvOptions.named({"version": 1, "horizon": steps})
    rule = tuned_rule(scenario, options)
    return play(scenario, draws, options, rule, start, rollouts=rollouts, seed=seed, held=held)


@accepts_scenario_names
def solve_gradient_full(
    scenario: Scenario,
    draws: Draws,
    start: Designs | None = None,
    *,
    steps: int = 32,
    rollouts: int = 1,
    seed: int = 0,
    held: Collection[str] = (),
) -> Designs:
    """As `solve_gradient`, but the rule's steps move the beamformers too, and no MMSE ones replace them.

    Args:
        scenario: The scenario, its name or its file, without estimation errors.
        draws: D channels.
        start: D designs to begin at, with their beamformers; the result is never worse than a feasible one.
        steps: Of an episode.
        rollouts: Episodes on each draw. All but the first begin with the antennas at random places.
        seed: Of those places.
        held: Design fields that keep their starting values, such as "bs_antennas_m".

    Returns:
        D designs with the beamformers that the rule reached, and the EE after each step as their history.
    """
    options = EnvOptions.named({"version": 1, "horizon": steps, "combiner": "learned"})
    rule = tuned_rule(scenario, options)
    return play(scenario, draws, options, rule, start, rollouts=rollouts, seed=seed, held=held)
