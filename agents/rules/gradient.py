"""`gradient`: the control for a policy, a tuned momentum rule with no network.

It plays the same environment, with the same steps and observations. For each group of variables

    action = exp(-(d1 t + d2 t²)) · Σ_f w_f · feature_f + (m0 + m1 t) · last_move + m2 · mean_move,

where t runs from 0 to 1 over the episode and f over the gradient features and `crowding`.

Where users outnumber the streams, the held users' powers follow the floor features instead, with
weights that change over the episode, and the antennas stop in time for the powers to settle. That
form is tuned twice, for `loose` and for `tight` floors, and the two are blended by the floors' load.
"""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from agents.playing import Act, play
from farenv.env.layout import Layout
from farenv.env.options import EnvOptions
from farenv.files.documents import read_document
from farenv.model.arrays import Array
from farenv.model.designs import Designs
from farenv.model.draws import Draws
from farenv.model.scenario import Scenario

SETTINGS_FILE = Path(__file__).parents[1] / "shipped" / "gradient.json"
GROUPS = {
    "origins": ("relay_in_origin_m", "relay_out_origin_m"),
    "relay": ("relay_in_antennas_m", "relay_out_antennas_m"),
    "ends": ("user_antennas_m", "bs_antennas_m"),
    "power": ("power_w",),
}
FEATURES = ("gradient", "relative_gradient", "previous_gradient", "mean_gradient", "crowding")
MOMENTUM = (*FEATURES, "d1", "d2", "m0", "m1", "m2")
HELD_FEATURES = ("held", "floor_balance", "floor_level", "floor_excess")
KNOTS = (0.0, 0.15, 0.4, 0.65, 0.85, 1.0)
# The penalty's kinks disturb the gradient, so this is lower than the environment's default.
RATE_PENALTY = 4.0

# `momentum` [group, MOMENTUM]; with held users also `held` [HELD_FEATURES, KNOTS],
# `free` [KNOTS], a push on the other users' powers, and `stop` [1], the antennas' last moment.
Settings = Mapping[str, Array]
_Rule = Callable[[Mapping[str, Array]], Array]


def tightness(load: Any) -> Any:
    """From 0 to 1, for an array or tensor: floors become delicate only as their load nears 1."""
    return (load / 0.9).clip(max=1.0) ** 4


def _rule(layout: Layout, settings: Settings) -> _Rule:
    per_variable = np.zeros((len(MOMENTUM), layout.num_variables), np.float32)
    for row, names in zip(settings["momentum"], GROUPS.values(), strict=True):
        for name in names:
            per_variable[:, layout.action[name]] = row[:, None]
    *weights, d1, d2, m0, m1, m2 = per_variable
    powers = layout.action["power_w"]

    def rule(seen: Mapping[str, Array]) -> Array:
        t = 1 - seen["time_left"]
        push = sum(weight * seen[name] for weight, name in zip(weights, FEATURES, strict=True))
        moves = np.exp(-(d1 + d2 * t) * t) * push + (m0 + m1 * t) * seen["last_move"] + m2 * seen["mean_move"]
        if "held" in settings:
            moves *= 0.5 + 0.5 * np.tanh(20 * (settings["stop"] - t))
            moves[:, powers] = (1 - seen["held"]) * (moves[:, powers] + np.interp(t, KNOTS, settings["free"]))
            for name, schedule in zip(HELD_FEATURES, settings["held"], strict=True):
                moves[:, powers] += np.interp(t, KNOTS, schedule) * seen[name]
        return np.asarray(moves)

    return rule


def momentum_rule(
    scenario: Scenario, options: EnvOptions, settings: Settings, tight: Settings | None = None
) -> Act:
    """The rule for `settings`, blended towards `tight` as the floors' load nears 1. Combiners stay MMSE."""
    layout = Layout(scenario, options)
    first, second = _rule(layout, settings), tight and _rule(layout, tight)

    def act(observations: Array) -> Array:
        seen = {name: observations[:, where] for name, where in layout.observation.items()}
        if not second:
            return first(seen)
        share = tightness(seen["floor_load"].max(axis=1, keepdims=True))
        return np.asarray((1 - share) * first(seen) + share * second(seen))

    return act


def tuned_rule(scenario: Scenario, options: EnvOptions) -> Act:
    """The rule with the shipped settings."""
    stored = read_document(SETTINGS_FILE, "gradient")["regimes"]
    regimes = ["ample"] if scenario.num_users == min(scenario.sizes) else ["loose", "tight"]
    return momentum_rule(
        scenario, options, *({name: np.array(v) for name, v in stored[each].items()} for each in regimes)
    )


def solve_gradient(
    scenario: Scenario, draws: Draws, start: Designs | None = None, *, steps: int = 32
) -> Designs:
    """One episode of the tuned rule on each draw; the result is the best design that it visited."""
    options = EnvOptions(combiner="mmse", horizon=steps, rate_penalty=RATE_PENALTY)
    return play(scenario, draws, options, tuned_rule(scenario, options), start)
