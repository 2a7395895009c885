"""What files of designs and of tracks share: scores, a solver's notes, and a check of their draws."""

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
# Relative changes of an EE, by their usual cause.
_EXACT_GAP = 1e-12  # arithmetic alone
_SLIGHT_GAP = 1e-6  # draws with eight digits
_ROUNDING_GAP = 1e-3  # draws with five or six digits
_OTHER_DRAW_GAP = 0.05  # another draw


def write_results(
    path: PathLike,
    kind: str,
    draws: Draws,
    results: Any,
    arrays: Mapping[str, Array],
    scores: Any,
    method: str,
    version: int = 1,
) -> None:
    """Write designs or tracks: an entry for each draw with its `arrays`, EE and the solver's notes."""
    columns = dict(arrays) | {"ee_mbit_per_j": scores.ee_mbit_per_j, "feasible": scores.feasible}
    columns |= {name: getattr(results, name) for name in ("seconds", "history_mbit_per_j", "status")}
    body = {"method": method, "draws_sha256": draws.fingerprint()}
    if results.relay != FAR:
        body["relay"] = results.relay
    write_entries(path, kind, body | {kind: entries_of(columns)}, version)


def read_results(
    path: PathLike,
    kind: str,
    scenario: Scenario,
    draws: Draws,
    build: Callable[[list[Mapping[str, Any]], str, dict[str, Any]], Results],
    scorer: Callable[[Scenario, Draws, Results], Any],
    newest: int = 1,
) -> Results:
    """What `build` makes of a file's entries, relay and notes, refused unless it belongs to `draws`."""
    with reading(path, kind, newest) as document:
        entries = entry_list(document, kind)
        relay = str(document.get("relay", FAR)).strip().lower()
        describe_relay(scenario, relay)
        results = build(entries, relay, _notes(entries))
        results.check(scenario, len(draws))
        fingerprint = str(document.get("draws_sha256", "")).strip().lower()
        if fingerprint == draws.fingerprint():
            return results
        # Draws that were saved again with fewer digits have another fingerprint, but nearly the same EE.
        gaps = _gaps_to_stored_ee(entries, scorer(scenario, draws, results).ee_mbit_per_j)
        if fingerprint and (gaps is None or not _only_rounded(gaps)):
            detail = "" if gaps is None else f" ({_count_missed(gaps)})"
            raise InputError(
                f"draws_sha256: these {kind} were made for other draws{detail}; "
                "remove that key to use them on these all the same"
            )
    if gaps is not None and _missed(gaps).any():
        _log.warning("%s: %s; they may belong to other draws or another scenario", path, _count_missed(gaps))
    elif fingerprint and gaps is not None and np.isnan(gaps).any():
        _log.warning("%s: the draws have changed, and where the EE is 0 they may be other draws", path)
    return results


def _gaps_to_stored_ee(entries: list[Mapping[str, Any]], ee_mbit_per_j: Array) -> Array | None:
    """Each entry's relative distance from its stored EE, [D]; None if the file stores no EE.

    It is NaN where both are 0, which any draw can give.
    """
    try:
        stored = real_array([entry["ee_mbit_per_j"] for entry in entries]).reshape(len(entries))
    except (KeyError, ValueError):
        return None
    with np.errstate(invalid="ignore"):
        return np.asarray(np.abs(stored - ee_mbit_per_j) / np.maximum(np.abs(stored), ee_mbit_per_j))


def _missed(gaps: Array) -> Array:
    """Which entries miss their stored EE, [D]. An exact one shows that the draws were hardly rounded."""
    return gaps > (_SLIGHT_GAP if np.any(gaps < _EXACT_GAP) else _ROUNDING_GAP)


def _only_rounded(gaps: Array) -> bool:
    """Whether rounding the draws can explain these gaps.

    It moves every EE a little, and some by more, as when it spoils a null or tips a block into outage.
    So some entries must still meet their EE, though none exactly, and most must come near it.
    """
    if not _missed(gaps).any():
        return True
    return bool(_EXACT_GAP <= np.nanmin(gaps) <= _ROUNDING_GAP and np.nanmedian(gaps) < _OTHER_DRAW_GAP)


def _count_missed(gaps: Array) -> str:
    return f"{_missed(gaps).sum()} of {len(gaps)} do not score their stored EE"


def _notes(entries: list[Mapping[str, Any]]) -> dict[str, Any]:
    """The solver's notes that every entry has in readable form; a file is valid without them."""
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
