"""What files of designs and of tracks share: scores, a solver's notes, and the tie to their draws."""

import logging
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, TypeVar

import numpy as np

from farenv.documents import PathLike
from farenv.errors import InputError
from farenv.files.containers import reading, write_entries
from farenv.files.entries import entries_of, entry_list, real_array
from farenv.model.arrays import Array
from farenv.model.draws import Draws
from farenv.model.relays import FAR, describe_relay
from farenv.model.scenario import Scenario

_log = logging.getLogger(__name__)
Results = TypeVar("Results", bound=Any)


def write_results(
    path: PathLike,
    kind: str,
    draws: Draws,
    results: Any,
    arrays: Mapping[str, Array],
    scores: Any,
    method: str,
) -> None:
    """Write designs or tracks: an entry for each draw with its `arrays`, EE and the solver's notes."""
    columns = dict(arrays) | {"ee_mbit_per_j": scores.ee_mbit_per_j, "feasible": scores.feasible}
    columns |= {name: getattr(results, name) for name in ("seconds", "history_mbit_per_j", "status")}
    body = {"method": method, "draws_sha256": draws.fingerprint()}
    if results.relay != FAR:
        body["relay"] = results.relay
    write_entries(path, kind, body | {kind: entries_of(columns)})


def read_results(
    path: PathLike,
    kind: str,
    scenario: Scenario,
    draws: Draws,
    build: Callable[[list[Mapping[str, Any]], str, dict[str, Any]], Results],
    scorer: Callable[[Scenario, Draws, Results], Any],
) -> Results:
    """What `build` makes of a file's entries, relay and notes, refused unless it belongs to `draws`."""
    with reading(path, kind) as document:
        entries = entry_list(document, kind)
        relay = str(document.get("relay", FAR)).strip().lower()
        describe_relay(scenario, relay)
        results = build(entries, relay, _notes(entries))
        results.check(scenario, len(draws))
        fingerprint = str(document.get("draws_sha256", "")).strip().lower()
        if fingerprint == draws.fingerprint():
            return results
        # Draws that were saved again with fewer digits are the same draws: the stored EE shows it.
        agrees = _stored_ee_agrees(entries, scorer(scenario, draws, results).ee_mbit_per_j)
        if fingerprint and not agrees:
            raise InputError(
                f"draws_sha256: these {kind} were made for other draws; "
                "remove that key to use them on these all the same"
            )
    if agrees is False:
        _log.warning(
            "%s: none scores its stored EE; they may belong to other draws or another scenario", path
        )
    return results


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
