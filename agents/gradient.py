"""`gradient`: the control for a policy, a tuned momentum rule with no network.

It plays the same environment, with the same steps and observations. For each group of variables

    action = exp(-(d1 t + d2 t²)) · Σ_f w_f · feature_f + (m0 + m1 t) · last_move + m2 · mean_move,

where t runs from 0 to 1 over the episode and f over the gradient features and `crowding`.
"""

from pathlib import Path

import numpy as np

from agents.playing import Act, play
from farenv.arrays import Array
from farenv.designs import Designs
from farenv.draws import Draws
from farenv.env.layout import Layout
from farenv.env.options import EnvOptions
from farenv.files.documents import read_document
from farenv.scenario import Scenario

SETTINGS_FILE = Path(__file__).parent / "shipped" / "gradient.json"
GROUPS = {
    "origins": ("relay_in_origin_m", "relay_out_origin_m"),
    "relay": ("relay_in_antennas_m", "relay_out_antennas_m"),
    "ends": ("user_antennas_m", "bs_antennas_m"),
    "power": ("power_w",),
}
FEATURES = ("gradient", "relative_gradient", "previous_gradient", "mean_gradient", "crowding")
SETTINGS = (*FEATURES, "d1", "d2", "m0", "m1", "m2")


def momentum_rule(scenario: Scenario, options: EnvOptions, settings: Array) -> Act:
    """The rule for `settings` [group, setting]; it leaves the combiners at MMSE."""
    layout = Layout(scenario, options)
    per_variable = np.zeros((len(SETTINGS), layout.num_variables), np.float32)
    for row, names in zip(settings, GROUPS.values(), strict=True):
        for name in names:
            per_variable[:, layout.action[name]] = row[:, None]
    *weights, d1, d2, m0, m1, m2 = per_variable

    def act(observations: Array) -> Array:
        seen = {name: observations[:, where] for name, where in layout.observation.items()}
        t = 1 - seen["time_left"]
        push = sum(weight * seen[name] for weight, name in zip(weights, FEATURES, strict=True))
        moves = np.exp(-(d1 + d2 * t) * t) * push + (m0 + m1 * t) * seen["last_move"] + m2 * seen["mean_move"]
        return np.asarray(moves)

    return act


def tuned_rule(scenario: Scenario, options: EnvOptions) -> Act:
    """The rule with the shipped settings."""
    groups = read_document(SETTINGS_FILE, "gradient")["groups"]
    return momentum_rule(
        scenario, options, np.array([[groups[g][name] for name in SETTINGS] for g in GROUPS])
    )


def solve_gradient(
    scenario: Scenario, draws: Draws, start: Designs | None = None, *, steps: int = 32
) -> Designs:
    """One episode of the tuned rule on each draw; the result is the best design that it visited."""
    options = EnvOptions(combiner="mmse", horizon=steps)
    return play(scenario, draws, options, tuned_rule(scenario, options), start)
