"""The task of `FluidRelayTracking-v0`, whose users move."""

from collections.abc import Collection
from dataclasses import replace
from functools import partial
from math import exp

from agents.rules.tracking import track_gradient
from agents.tasks.recipes import TRACKING_RECIPES
from agents.tasks.rewards import block_scaler
from agents.tasks.task import Task
from agents.tasks.teachers import Teacher, record_tracks
from classical.tracking.plan import track_plan
from classical.tracking.playing import Act, play
from farenv.env.tracking.episodes import TrackingEpisodes
from farenv.env.tracking.layout import TrackingLayout, TrackingOptions
from farenv.errors import InputError
from farenv.kernel.stepping.tracking import tracking_start
from farenv.model.arrays import Array
from farenv.model.designs import Designs
from farenv.model.draws import Draws
from farenv.model.scenario import Scenario
from farenv.model.tracks import Tracks, score_tracks

_PLAN = Teacher(
    record=partial(record_tracks, track_plan),
    episodes=128,
    episodes_a_job=16,
    rounds=1,
    updates=600,
    exploration=(exp(-3.2), exp(-3.2)),
    error_scale=0.1,
)
_GRADIENT = replace(_PLAN, record=partial(record_tracks, track_gradient), episodes=256)


def _play(
    scenario: Scenario,
    draws: Draws,
    options: TrackingOptions,
    act: Act,
    start: Designs | None = None,
    *,
    rollouts: int = 1,
    seed: int = 0,
    held: Collection[str] = (),
    safeguard: bool = True,
) -> Tracks:
    if rollouts != 1:
        raise InputError("rollouts are for standing users: every track begins at the same design")
    return play(scenario, draws, options, act, start, held, safeguard=safeguard)


def _figures(scenario: Scenario, draws: Draws, tracks: Tracks) -> dict[str, float]:
    scores = score_tracks(scenario, draws, tracks)
    names = ("outage_share", "distance_m", "moving_energy_share", "total_power_w")
    return {
        "ee_mbit_per_j": float(scores.counted_ee_mbit_per_j.mean()),
        "sum_rate_mbit_per_s": float(scores.rates_bps.sum(axis=1).mean() / 1e6),
        **{name: float(getattr(scores, name).mean()) for name in names},
    }


def _picture(scenario: Scenario, draw: Draws, track: Tracks) -> Array:
    from farenv.env.tracking.rendering import TrackPicture

    return TrackPicture(scenario, draw, track).frame(scenario.num_blocks)


TRACKING = Task(
    env_id="FluidRelayTracking-v0",
    options_class=TrackingOptions,
    implied={},
    tracks=True,
    layout=TrackingLayout,
    horizon=lambda scenario, options: scenario.num_blocks,
    episodes=TrackingEpisodes,
    shared_start=lambda scenario, draws, options: tracking_start(scenario, draws, held=options.held),
    play=_play,
    values=lambda scenario, draws, tracks: score_tracks(scenario, draws, tracks).counted_ee_mbit_per_j,
    figures=_figures,
    picture=_picture,
    merit=lambda episodes, copies: episodes.info()["ee_mbit_per_j"],
    reward_scaler=block_scaler,
    relative_rewards=True,  # the fading of a block moves its reward far more than an action does
    architectures={"guided": "tracking"},
    recipes=TRACKING_RECIPES,
    teachers={"plan": _PLAN, "gradient": _GRADIENT},
    benchmarks=("plan",),
    baselines=("hold", "greedy", "gradient"),
)
