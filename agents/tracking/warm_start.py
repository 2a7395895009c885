"""Cloning a tracking method before PPO or SAC begins."""

import numpy as np
from joblib import Parallel, delayed
from tqdm import tqdm

from agents.learning import cloning
from agents.learning.models import Model
from agents.rules.tracking import track_gradient
from classical.tracking.plan import track_plan
from farenv.env.tracking.episodes import TrackingEpisodes
from farenv.env.tracking.layout import MOVE_FEATURES, TrackingOptions
from farenv.kernel.stepping.tracking import antennas_of
from farenv.model.designs import Designs
from farenv.model.draws import Draws
from farenv.model.scenario import Scenario
from farenv.model.tracks import Tracks

_TEACHERS = {"plan": track_plan, "gradient": track_gradient}
_PIECE = 16
_UPDATES = 600
_ERROR_SCALE = 0.1
_LOG_NOISE = -3.2
_SLIP_WAVELENGTHS = 0.007
_RETURN_SHARE = 0.15


def demonstrate(
    scenario: Scenario, draws: Draws, tracks: Tracks, options: TrackingOptions, rng: np.random.Generator
) -> cloning.Demonstrations:
    """Episodes that stray from these tracks, with advice to go on along them and drift back.

    A clone of undisturbed tracks never sees what overshooting does to the gradients, and overshoots.
    It would also just repeat the last move, so past moves are hidden from it. Training's rewards are
    relative to other copies of the same policy, so the rewards here are zero.
    """
    episodes = TrackingEpisodes(scenario, options, len(draws))
    layout, seen, advice, actions = episodes.layout, [episodes.begin(draws, tracks.start)], [], []
    path_m = tracks.path_m().view(complex)[..., 0]
    levels = np.log(np.concatenate([tracks.start.power_w[:, None], tracks.power_w], axis=1) + 1e-300)
    for block in range(scenario.num_blocks):
        astray_m = antennas_of(scenario, episodes.variables()) - path_m[:, block]
        moves_m = path_m[:, block + 1] - path_m[:, block] - _RETURN_SHARE * astray_m
        power_changes = levels[:, block + 1] - levels[:, block]
        advice.append(layout.encode(moves_m, power_changes))
        slips_m = (
            _SLIP_WAVELENGTHS * scenario.wavelength_m * rng.standard_normal((*moves_m.shape, 2)) @ [1, 1j]
        )
        actions.append(layout.encode(moves_m + slips_m, power_changes))
        seen.append(episodes.step(actions[-1])[0])
    observations = np.stack(seen)
    for name in MOVE_FEATURES:
        observations[..., layout.observation[name]] = 0
    return cloning.Demonstrations(
        observations=observations,
        advice=np.stack(advice),
        actions=np.stack(actions),
        rewards=np.zeros((scenario.num_blocks, len(draws))),
    )


def warm_start(
    model: Model,
    teacher: str,
    scenario: Scenario,
    options: TrackingOptions,
    draws: Draws,
    start: Designs | None,
    rng: np.random.Generator,
    jobs: int,
) -> None:
    """Fit the model to one episode of `teacher`, "plan" or "gradient", on each of the training draws."""
    pieces = [slice(first, first + _PIECE) for first in range(0, len(draws), _PIECE)]
    calls = [delayed(_TEACHERS[teacher])(scenario, draws[rows], start and start[rows]) for rows in pieces]
    parts = Parallel(jobs, return_as="generator")(calls)
    tracks = Tracks.join(
        list(tqdm(parts, desc=f"demonstrations of {teacher}", total=len(calls), mininterval=1))
    )
    shown = demonstrate(scenario, draws, tracks, options, rng)
    cloning.clone(model, shown, _ERROR_SCALE, _LOG_NOISE, _UPDATES)
    cloning.finish(model, shown)
