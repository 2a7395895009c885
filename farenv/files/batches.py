"""Draws and designs files."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from farenv.documents import (
    PathLike,
    check_target,
    naming,
    required,
)
from farenv.errors import InputError
from farenv.files.containers import reading, write_entries
from farenv.files.entries import entries_of, entry_list, real_array, stack_entries
from farenv.files.results import read_results, write_results
from farenv.model.designs import Designs, design_shapes
from farenv.model.draws import (
    BS_PATH_FIELDS,
    FROZEN_FIELDS,
    USER_PATH_FIELDS,
    VELOCITY_FIELD,
    Draws,
    check_count,
    draw_shapes,
)
from farenv.model.loading import NEWEST_VERSION, ScenarioLike, load_scenario, scenario_version
from farenv.model.scenario import Scenario
from farenv.model.scoring import score
from farenv.model.traced_keys import warn_of_contradictions


def _beside_paths(names: Collection[str]) -> set[str]:
    """The frozen matrices of those hops whose paths are among the fields `names`."""
    hops = zip(FROZEN_FIELDS, (USER_PATH_FIELDS, BS_PATH_FIELDS), strict=True)
    return {frozen for frozen, paths in hops if paths[0] in names}


def save_draws(path: PathLike, scenario: ScenarioLike, draws: Draws, *, overwrite: bool = False) -> None:
    """Write draws with their scenario.

    Args:
        path: A .json, .mat or .npz file. Any other ending gets JSON, with a warning.
        scenario: The scenario of the draws.
        draws: D draws.
        overwrite: Whether an existing file may be replaced.
    """
    scenario = load_scenario(scenario)
    check_target(path, overwrite)
    draws.check(scenario)
    left_out = [name for name in _beside_paths(vars(draws)) if not getattr(draws, name).any()]
    names = [name for name in draw_shapes(scenario, vars(draws)) if name not in left_out]
    body = {
        "scenario": scenario.to_dict(),
        "draws": entries_of({name: getattr(draws, name) for name in names}),
    }
    write_entries(path, "draws", body, max(scenario_version(scenario), 2 if VELOCITY_FIELD in names else 1))


def load_draws(path: PathLike) -> tuple[Scenario, Draws]:
    """Read a draws file.

    Args:
        path: A JSON, .mat or .npz file, whatever its ending.

    Returns:
        The stored scenario and the draws.
    """
    with reading(path, "draws", newest=NEWEST_VERSION) as document:
        entries, values = entry_list(document, "draws"), required(document, "scenario")
        with naming("scenario"):
            if not isinstance(values, Mapping):
                raise InputError("expected an object of keys and values")
            scenario = _with_paths_of(entries[0], values)
        check_count(scenario, len(entries))
        draws = read_draws(scenario, entries)
        draws.check(scenario)
    warn_of_contradictions(vars(scenario))
    return scenario, draws


def _with_paths_of(entry: Mapping[str, Any], values: Mapping[str, Any]) -> Scenario:
    """The scenario of `values`. An entry with paths sets the channel, and the counts that `values` lacks."""
    counts = {"num_user_paths": "user_path_aod_rad", "num_bs_paths": "relay_path_aod_rad"}
    held = {key: name for key, name in counts.items() if name in entry}
    scenario = Scenario(**{**values, "channel": "multipath"} if held else values)
    for key in held.keys() - values.keys():
        with naming(held[key]):
            paths = real_array(entry[held[key]]).size // 2
        links = scenario.num_users if key == "num_user_paths" else 1
        scenario = scenario.replace(**{key: max(1, paths // links)})
    return scenario


def read_draws(scenario: Scenario, entries: list[Mapping[str, Any]]) -> Draws:
    """The draws of a file's entries. Beside a hop's paths, a frozen matrix that is left out is zero."""
    present = {name for entry in entries for name in entry}
    shapes, zeros = dict(draw_shapes(scenario, present)), dict[str, Any]()
    for name in _beside_paths(shapes) - present:
        zeros[name] = np.zeros((len(entries), *shapes.pop(name)), complex)
    return Draws(**stack_entries(entries, shapes), **zeros)


def save_designs(
    path: PathLike,
    scenario: ScenarioLike,
    draws: Draws,
    designs: Designs,
    *,
    method: str = "own",
    overwrite: bool = False,
) -> None:
    """Write designs with their scores, the solver's notes, and the fingerprint of their draws.

    Args:
        path: A .json, .mat or .npz file. Any other ending gets JSON, with a warning.
        scenario: The scenario in which the designs are scored.
        draws: The D draws that they were made for.
        designs: D designs.
        method: The name to store with them.
        overwrite: Whether an existing file may be replaced.
    """
    scenario = load_scenario(scenario)
    check_target(path, overwrite)
    designs = designs.to_numpy()
    scores = score(scenario, draws, designs)
    arrays = {name: getattr(designs, name) for name in design_shapes(scenario, designs.relay)}
    version = 3 if scenario_version(scenario) == 3 else 1  # version 2 changed nothing in designs
    write_results(path, "designs", draws, designs, arrays | {"value": scores.value}, scores, method, version)


def load_designs(path: PathLike, scenario: ScenarioLike, draws: Draws) -> Designs:
    """Read a designs file, refused unless its designs fit the scenario and belong to the draws.

    Args:
        path: A JSON, .mat or .npz file, whatever its ending.
        scenario: Gives the sizes that the designs must have.
        draws: The D draws that they were made for.

    Returns:
        D designs, with the solver's notes if the file has them.
    """
    scenario = load_scenario(scenario)

    def build(entries: list[Mapping[str, Any]], relay: str, notes: dict[str, Any]) -> Designs:
        return Designs(**stack_entries(entries, design_shapes(scenario, relay)), **notes, relay=relay)

    return read_results(path, "designs", scenario, draws, build, score, NEWEST_VERSION)
