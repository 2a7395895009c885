"""Draws and designs files, as JSON or, when the name ends in .mat, for MATLAB."""

import json
import logging
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from farenv.errors import InputError
from farenv.files.documents import (
    PathLike,
    check_header,
    check_target,
    decode,
    header,
    naming,
    parse_json,
    read_bytes,
    required,
    write_atomically,
)
from farenv.files.entries import entry_list, json_value, real_array, stack_entries
from farenv.files.matlab import format_mat, parse_mat
from farenv.files.scenarios import scenario_version
from farenv.model.arrays import Array, Batch, Shapes
from farenv.model.designs import Designs, design_shapes
from farenv.model.draws import FROZEN_FIELDS, VELOCITY_FIELD, Draws, check_count, draw_shapes
from farenv.model.relays import FAR, describe_relay
from farenv.model.scenario import Scenario
from farenv.model.scoring import score

_log = logging.getLogger(__name__)


def _is_mat(path: PathLike) -> bool:
    return Path(path).suffix.lower() == ".mat"


def _read(path: PathLike, kind: str, newest: int = 1) -> dict[str, Any]:
    content = read_bytes(path)
    is_mat = _is_mat(path) or content.startswith(b"MATLAB")
    document = parse_mat(content) if is_mat else parse_json(decode(content))
    check_header(document, kind, newest)
    return document


def _write(path: PathLike, kind: str, body: dict[str, Any], version: int = 1) -> None:
    document = header(kind, version) | body
    if _is_mat(path):
        write_atomically(path, format_mat(document))
    else:
        write_atomically(path, json.dumps(document, default=json_value, allow_nan=False) + "\n")


def _entries(batch: Batch, shapes: Shapes) -> list[dict[str, Any]]:
    return [{name: getattr(batch, name)[row] for name in shapes} for row in range(len(batch))]


def save_draws(path: PathLike, scenario: Scenario, draws: Draws, *, overwrite: bool = False) -> None:
    """Write draws with their scenario."""
    check_target(path, overwrite)
    draws.check(scenario)
    shapes = draw_shapes(scenario, vars(draws))
    if scenario.has_paths:
        shapes = {n: s for n, s in shapes.items() if n not in FROZEN_FIELDS or getattr(draws, n).any()}
    body = {"scenario": scenario.to_dict(), "draws": _entries(draws, shapes)}
    _write(path, "draws", body, 2 if VELOCITY_FIELD in shapes else scenario_version(scenario))


def load_draws(path: PathLike) -> tuple[Scenario, Draws]:
    """The scenario and the draws of a file."""
    with naming(path):
        document = _read(path, "draws", newest=2)
        entries, values = entry_list(document, "draws"), required(document, "scenario")
        with naming("scenario"):
            if not isinstance(values, Mapping):
                raise InputError("expected an object of keys and values")
            scenario = Scenario(**values)
        check_count(scenario, len(entries))
        draws = read_draws(scenario, entries)
        with naming("draws"):
            draws.check(scenario)
    return scenario, draws


def read_draws(scenario: Scenario, entries: list[Mapping[str, Any]]) -> Draws:
    """The draws of a file's entries. Beside paths, a frozen matrix that is left out is zero."""
    present = {name for entry in entries for name in entry}
    shapes = dict(draw_shapes(scenario, present))
    left_out = [name for name in FROZEN_FIELDS if scenario.has_paths and name not in present]
    zeros: dict[str, Any] = {name: np.zeros((len(entries), *shapes.pop(name)), complex) for name in left_out}
    return Draws(**stack_entries(entries, shapes, "draws"), **zeros)


def save_designs(
    path: PathLike,
    scenario: Scenario,
    draws: Draws,
    designs: Designs,
    *,
    method: str = "own",
    overwrite: bool = False,
) -> None:
    """Write designs with their scores, the solver's notes, and the fingerprint of their draws."""
    check_target(path, overwrite)
    scores = score(scenario, draws, designs)
    entries = _entries(designs, design_shapes(scenario, designs.relay))
    notes = {
        "ee_mbit_per_j": scores.ee_mbit_per_j,
        "feasible": scores.feasible,
        "seconds": designs.seconds,
        "history_mbit_per_j": designs.history_mbit_per_j,
        "status": designs.status,
    }
    for row, entry in enumerate(entries):
        entry |= {name: values[row] for name, values in notes.items() if values is not None}
    body = {"method": method, "draws_sha256": draws.fingerprint()}
    if designs.relay != FAR:
        body["relay"] = designs.relay
    _write(path, "designs", body | {"designs": entries})


def load_designs(path: PathLike, scenario: Scenario, draws: Draws) -> Designs:
    """The designs of a file, refused unless they fit `scenario` and belong to `draws`."""
    with naming(path):
        document = _read(path, "designs")
        entries = entry_list(document, "designs")
        relay = str(document.get("relay", FAR)).strip().lower()
        describe_relay(scenario, relay)
        arrays = stack_entries(entries, design_shapes(scenario, relay), "designs")
        designs = Designs(**arrays, **_notes(entries), relay=relay)
        with naming("designs"):
            designs.check(scenario, len(draws))
        fingerprint = str(document.get("draws_sha256", "")).strip().lower()
        if fingerprint == draws.fingerprint():
            return designs
        # Draws that were saved again with fewer digits are the same draws: the stored EE shows it.
        agrees = _stored_ee_agrees(entries, score(scenario, draws, designs).ee_mbit_per_j)
        if fingerprint and not agrees:
            raise InputError(
                "draws_sha256: these designs were made for other draws; "
                "remove that key to use them on these all the same"
            )
    if agrees is False:
        _log.warning(
            "%s: no design scores its stored EE; they may belong to other draws or another scenario", path
        )
    return designs


def _stored_ee_agrees(entries: list[Mapping[str, Any]], ee_mbit_per_j: Array) -> bool | None:
    """Whether any design has the EE that is stored with it; None if that is not stored."""
    try:
        stored = real_array([entry["ee_mbit_per_j"] for entry in entries]).reshape(len(entries))
    except (KeyError, ValueError):
        return None
    return bool(np.isclose(stored, ee_mbit_per_j, rtol=1e-5, atol=0).any())


def _notes(entries: list[Mapping[str, Any]]) -> dict[str, Any]:
    """The solver's notes that every entry has in readable form; a reader needs none of them."""
    readers: dict[str, Any] = {
        "seconds": lambda values: real_array(values).reshape(len(values)),
        "history_mbit_per_j": lambda values: tuple(np.ravel(real_array(v)) for v in values),
        "status": lambda values: tuple(map(str, values)),
    }
    notes = {}
    for name, read in readers.items():
        with suppress(KeyError, ValueError):
            notes[name] = read([np.asarray(entry[name]).tolist() for entry in entries])
    return notes
