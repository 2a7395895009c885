"""Cloning a tracking method before PPO or SAC begins."""

import numpy as np
from joblib import Parallel, delayed
from tqdm import tqdm

from agents.learning import cloning
from agents.learning.models import Model
from agents.tracking.methods import track_gradient
from classical.tracking.plan import track_plan
from farenv.env.tracking.episodes import TrackingEpisodes
from farenv.env.tracking.layout import TrackingOptions
from farenv.model.designs import Designs
from farenv.model.draws import Draws
from farenv.model.scenario import Scenario
from farenv.model.tracks import Tracks

_TEACHERS = {"plan": track_plan, "gradient": track_gradient}
_PIECE = 16
_UPDATES = 1500
_ERROR_SCALE = 0.1
_LOG_NOISE = -3.2


def demonstrate(
    scenario: Scenario, draws: Draws, tracks: Tracks, options: TrackingOptions
) -> cloning.Demonstrations:
    """The observations and actions of episodes that go along these tracks.

    Training's rewards are relative to other copies of the same policy, so the rewards here are zero.
    """
    episodes = TrackingEpisodes(scenario, options, len(draws))
    moves_m = np.diff(tracks.path_m(), axis=1).view(complex)[..., 0]
    levels = np.log(np.concatenate([tracks.start.power_w[:, None], tracks.power_w], axis=1) + 1e-300)
    actions = episodes.layout.encode(moves_m, np.diff(levels, axis=1)).swapaxes(0, 1)
    seen = [episodes.begin(draws, tracks.start), *(episodes.step(action)[0] for action in actions)]
    return cloning.Demonstrations(
        observations=np.stack(seen), advice=actions, actions=actions, rewards=np.zeros(actions.shape[:2])
    )


def warm_start(
    model: Model,
    teacher: str,
    scenario: Scenario,
    options: TrackingOptions,
    draws: Draws,
    start: Designs | None,
    jobs: int,
) -> None:
    """Fit the model to one episode of `teacher`, "plan" or "gradient", on each of the training draws."""
    pieces = [slice(first, first + _PIECE) for first in range(0, len(draws), _PIECE)]
    calls = [delayed(_TEACHERS[teacher])(scenario, draws[rows], start and start[rows]) for rows in pieces]
    parts = Parallel(jobs, return_as="generator")(calls)
    tracks = Tracks.join(
        list(tqdm(parts, desc=f"demonstrations of {teacher}", total=len(calls), mininterval=1))
    )
    shown = demonstrate(scenario, draws, tracks, options)
    cloning.clone(model, shown, _ERROR_SCALE, _LOG_NOISE, _UPDATES)
    cloning.finish(model, shown)
