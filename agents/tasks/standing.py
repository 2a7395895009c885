"""The tasks of `FluidRelay-v0` and `FluidRelay-v1`, whose users stand."""

from dataclasses import replace
from functools import partial

import numpy as np

from agents.playing import play
from agents.tasks.recipes import Recipe
from agents.tasks.rewards import ScoreScaler
from agents.tasks.task import Task
from agents.tasks.teachers import Teacher, record_advice
from farenv.env.episodes import Episodes
from farenv.env.layout import Layout
from farenv.env.options import EnvOptions
from farenv.model.arrays import Array
from farenv.model.designs import Designs
from farenv.model.draws import Draws
from farenv.model.scenario import Scenario
from farenv.model.scoring import score

_PPO = Recipe(
    steps=2_500_000, envs=512, batch_size=1024, epochs=1, learning_rate=4e-3, gamma=1.0, entropy_weight=0.0
)
# γ = 1 makes PPO's return the final score. SAC's critic learns better over a shorter reach.
_SAC = Recipe(
    steps=128_000, envs=32, batch_size=256, epochs=1, learning_rate=2e-3, gamma=0.8, entropy_weight=2e-4
)
# The exploration noise is small, so the usual clip would let the mean move only a little in each rollout.
_PPO_V1 = replace(_PPO, envs=128, gae_lambda=0.96, clip_range=3.0)
_SAC_V1 = replace(_SAC, envs=128, gamma=0.85, entropy_weight=1e-4)
_RECIPES = {
    ("ppo", "guided"): replace(_PPO_V1, steps=600_000),
    ("ppo", "paths"): replace(_PPO_V1, steps=500_000),
    ("ppo", "guided-v0"): _PPO,
    ("ppo", None): replace(_PPO, envs=128, epochs=2, learning_rate=5e-4, gamma=0.9),
    ("sac", "guided"): _SAC_V1,
    ("sac", "paths"): _SAC_V1,
    ("sac", "guided-v0"): _SAC,
    ("sac", None): replace(_SAC, epochs=2, learning_rate=5e-4, gamma=0.5, entropy_weight=2e-3),
}
_TEACHERS = {
    # An optimiser takes many evaluations a step; without strong noise it would show only solved states.
    "sca": Teacher(record=partial(record_advice, "sca", 0.5), episodes=64, episodes_a_job=4),
    "fast": Teacher(record=partial(record_advice, "fast", 0.6), episodes=1536, episodes_a_job=128),
    # The rule sees only what the clone sees, so one round copies it.
    "gradient": Teacher(
        record=partial(record_advice, "gradient", 0.04),
        episodes=2048,
        episodes_a_job=256,
        rounds=1,
        updates=1500,
    ),
}


def _figures(scenario: Scenario, draws: Draws, designs: Designs) -> dict[str, float]:
    scores = score(scenario, draws, designs)
    return {
        "ee_mbit_per_j": float(scores.counted_ee_mbit_per_j.mean()),
        "feasible_share": float(scores.feasible.mean()),
        "sum_rate_mbit_per_s": float(scores.rates_bps.sum(axis=1).mean() / 1e6),
        "transmit_power_mw": float(designs.power_w.sum(axis=1).mean() * 1e3),
        "total_power_w": float(scores.total_power_w.mean()),
    }


def _picture(scenario: Scenario, draw: Draws, design: Designs) -> Array:
    from farenv.env.rendering import render_design

    return render_design(scenario, draw, design)


def _merit(episodes: Episodes) -> Array:
    """The best feasible score; episodes without one rank below, by their last shortfall in rate."""
    shortfall_bps = np.maximum(episodes.scenario.min_rates_bps - episodes.info()["rates_bps"], 0)
    return np.where(episodes.ever_feasible(), episodes.best_scores(), -shortfall_bps.sum(axis=1))


STANDING_V1 = Task(
    env_id="FluidRelay-v1",
    options_class=EnvOptions,
    implied={"version": 1},
    tracks=False,
    layout=Layout,
    horizon=lambda scenario, options: options.horizon,
    episodes=Episodes,
    shared_start=lambda scenario, draws: None,
    play=play,
    figures=_figures,
    picture=_picture,
    merit=_merit,
    reward_scaler=ScoreScaler,
    copies_a_draw=1,
    architectures={"guided": "guided", "paths": "paths"},
    recipes=_RECIPES,
    teachers=_TEACHERS,
    benchmark="sca",
    baselines=("gradient", "fast", "fpa"),
)
STANDING_V0 = replace(
    STANDING_V1, env_id="FluidRelay-v0", implied={"version": 0}, architectures={"guided": "guided-v0"}
)
