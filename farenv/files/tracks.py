"""Tracks files: a designs file's entry for t = 0, with the positions and powers of every block."""

from collections.abc import Mapping
from typing import Any

from farenv.documents import PathLike, check_target
from farenv.files.entries import stack_entries
from farenv.files.results import read_results, write_results
from farenv.model.designs import Designs, design_shapes
from farenv.model.draws import Draws
from farenv.model.loading import ScenarioLike, load_scenario
from farenv.model.tracks import Tracks, score_tracks, track_shapes

_KEYS = {"antennas_m": "block_antennas_m", "power_w": "block_power_w"}


def save_tracks(
    path: PathLike,
    scenario: ScenarioLike,
    draws: Draws,
    tracks: Tracks,
    *,
    method: str = "own",
    overwrite: bool = False,
) -> None:
    """Write tracks with their EE, the solver's notes, and the fingerprint of their draws.

    Args:
        path: The file; its ending chooses the form, as for designs.
        scenario: The scenario of the draws.
        draws: D draws at t = 0.
        tracks: One track for each draw.
        method: The name to store with them.
        overwrite: Whether an existing file may be replaced.
    """
    check_target(path, overwrite)
    scenario = load_scenario(scenario)
    scores = score_tracks(scenario, draws, tracks)
    arrays = {name: getattr(tracks.start, name) for name in design_shapes(scenario, tracks.relay)}
    arrays |= {key: getattr(tracks, name) for name, key in _KEYS.items()}
    write_results(path, "tracks", draws, tracks, arrays, scores, method)


def load_tracks(path: PathLike, scenario: ScenarioLike, draws: Draws) -> Tracks:
    """The tracks of a file, refused unless they fit `scenario` and belong to `draws`.

    Args:
        path: A file of `save_tracks`.
        scenario: The scenario of the draws.
        draws: D draws at t = 0.

    Returns:
        One track for each draw.
    """
    scenario = load_scenario(scenario)

    def build(entries: list[Mapping[str, Any]], relay: str, notes: dict[str, Any]) -> Tracks:
        start = Designs(**stack_entries(entries, design_shapes(scenario, relay)), relay=relay)
        shapes = {_KEYS[name]: shape for name, shape in track_shapes(scenario).items()}
        blocks = stack_entries(entries, shapes)
        return Tracks(start=start, **{name: blocks[key] for name, key in _KEYS.items()}, **notes)

    return read_results(path, "tracks", scenario, draws, build, score_tracks)
