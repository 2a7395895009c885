"""Designs and tracks under one roof: a method returns either, and each has its own scorer and file."""

from dataclasses import replace

import numpy as np

from farenv.documents import PathLike
from farenv.files.batches import load_designs, save_designs
from farenv.files.containers import stored_kind
from farenv.files.tracks import load_tracks, save_tracks
from farenv.model.designs import Designs
from farenv.model.draws import Draws
from farenv.model.scenario import Scenario
from farenv.model.scoring import Scores, score
from farenv.model.tracks import Tracks, TrackScores, score_tracks

Solution = Designs | Tracks


def without_idle_velocities(scenario: Scenario, draws: Draws) -> Draws:
    """The draws as tracks meet them: where the scenario's speed is 0, users stand, whatever a file holds."""
    if scenario.has_motion or draws.user_velocity_m_per_s is None:
        return draws
    return replace(draws, user_velocity_m_per_s=np.zeros_like(draws.user_velocity_m_per_s))


def score_solution(scenario: Scenario, draws: Draws, solution: Solution) -> Scores | TrackScores:
    """The scores of designs or of tracks, on the true channel."""
    if isinstance(solution, Tracks):
        return score_tracks(scenario, without_idle_velocities(scenario, draws), solution)
    return score(scenario, draws, solution)


def save_solution(
    path: PathLike, scenario: Scenario, draws: Draws, solution: Solution, *, method: str, overwrite: bool
) -> None:
    """Write a designs file or a tracks file."""
    if isinstance(solution, Tracks):
        save_tracks(path, scenario, draws, solution, method=method, overwrite=overwrite)
    else:
        save_designs(path, scenario, draws, solution, method=method, overwrite=overwrite)


def load_solution(path: PathLike, scenario: Scenario, draws: Draws) -> Solution:
    """The designs or tracks of a file, refused unless they fit `scenario` and belong to `draws`."""
    return (load_tracks if stored_kind(path) == "tracks" else load_designs)(path, scenario, draws)
