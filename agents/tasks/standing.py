"""The tasks of `FluidRelay-v0` and `FluidRelay-v1`, whose users stand."""

from dataclasses import replace
from functools import partial

import numpy as np

from agents.playing import play
from agents.tasks.recipes import STANDING_RECIPES
from agents.tasks.rewards import ScoreScaler
from agents.tasks.task import Task
from agents.tasks.teachers import Teacher, record_advice
from classical.search.robust import sampled_merits
from farenv.env.episodes import Episodes
from farenv.env.layout import Layout
from farenv.env.options import EnvOptions
from farenv.model.arrays import Array
from farenv.model.designs import Designs
from farenv.model.draws import Draws
from farenv.model.estimates import estimate_draws
from farenv.model.scenario import Scenario
from farenv.model.scoring import score

_SAMPLED_CHANNELS = 32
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


def expected_merits(episodes: Episodes, copies: int) -> Array:
    """How good the design is that each episode chose on its estimate, as `robust` would judge it.

    One true channel would be a noisy judge, so the `copies` episodes of a draw share several sampled ones.
    """
    estimates = estimate_draws(episodes.scenario, episodes.draws[::copies])
    return sampled_merits(episodes.scenario, estimates, episodes.designs(best=True), _SAMPLED_CHANNELS)


def _merit(episodes: Episodes, copies: int) -> Array:
    """The best feasible score; episodes without one rank below, by their last shortfall in rate."""
    if episodes.scenario.has_csi_errors:
        return expected_merits(episodes, copies)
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
    shared_start=lambda scenario, draws, options: None,
    play=play,
    values=lambda scenario, draws, designs: score(scenario, draws, designs).counted_value,
    figures=_figures,
    picture=_picture,
    merit=_merit,
    reward_scaler=ScoreScaler,
    relative_rewards=False,
    architectures={"guided": "guided", "paths": "paths"},
    recipes=STANDING_RECIPES,
    teachers=_TEACHERS,
    benchmarks=("sca", "fast"),
    baselines=("gradient", "fast", "fpa"),
)
STANDING_V0 = replace(
    STANDING_V1, env_id="FluidRelay-v0", implied={"version": 0}, architectures={"guided": "guided-v0"}
)
# `FluidRelay-v1` with learned combiners
STANDING_FULL = replace(
    STANDING_V1, architectures={"guided": "full"}, baselines=("gradient-full", *STANDING_V1.baselines)
)
