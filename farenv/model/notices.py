"""Warnings about scenario keys that do less than a user may expect."""

import functools
import logging
import multiprocessing
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from farenv.model.keys import FOLLOWERS, KEYS, OPTIONAL_KEYS, PATH_KEYS, is_default
from farenv.model.scenario import Scenario, typed_values, warn_of_no_effect, without_warnings
from farenv.model.traced_keys import apply_changes, is_traced

_log = logging.getLogger(__name__)
# What a new carrier leaves as it is, and the setting that would make it follow.
_CARRIER_FREE = {
    "reference_gain_db": ("the path loss", 'reference_gain_db="free space"'),
    "wall_width_m": ("the wall's thickness", 'wall_width_m="1 wavelength"'),
}
_ALWAYS_STORED = KEYS.keys() - {"carrier_hz", "wavelength_m", *OPTIONAL_KEYS}


def warn_of_idle_keys(scenario: Scenario, keys: Iterable[str]) -> None:
    """Warn of those of the typed `keys` that have no effect in this scenario."""
    keys = list(keys)
    # The scenario itself has warned of those that differ from their default.
    warn_of_no_effect(
        scenario, [k for k in keys if k in scenario.idle_keys and is_default(k, vars(scenario))]
    )
    if not scenario.has_paths and (idle := [key for key in keys if key in PATH_KEYS and key != "channel"]):
        _log.warning('%s: no effect unless channel = "multipath"', ", ".join(idle))


def _changed(stored: Scenario, changes: Mapping[str, Any]) -> Scenario:
    return without_warnings(apply_changes(typed_values(stored), changes))


def keys_left_behind(stored: Scenario, changes: Mapping[str, Any]) -> list[str]:
    """The keys that keep their stored number under `changes`, where a fresh scenario's might follow."""
    moved = stored.differences(_changed(stored, changes)) if changes else []
    kept = [key for key in FOLLOWERS if key not in (*moved, *changes, *stored.idle_keys)]
    # A key at a default that follows nothing was never meant to follow, and a point has no size to scale.
    return [k for k in kept if FOLLOWERS[k] in moved and getattr(stored, k) not in (KEYS[k].default, (0, 0))]


def warn_of_keys_left_behind(stored: Scenario, changes: Mapping[str, Any]) -> None:
    """Warn of what stays as it was stored, although `changes` give a new bandwidth or carrier."""
    if not changes:
        return
    for key in keys_left_behind(stored, changes):
        _log.warning(
            "%s stays at its stored value, %s, and does not follow %s; set it too if it should",
            key,
            " by ".join(f"{each:g}" for each in np.ravel(getattr(stored, key))),
            FOLLOWERS[key],
        )
    changed = _changed(stored, changes)
    if changed.wavelength_m != stored.wavelength_m and _was_stored(stored):
        # A file holds every key, so only a value other than the default shows that a user chose it.
        at_default = [key for key in _CARRIER_FREE if getattr(stored, key) == KEYS[key].default]
        _warn_of_carrier(tuple(key for key in at_default if key not in (*changes, *changed.idle_keys)))


def warn_of_new_carrier(scenario: Scenario) -> None:
    """Warn if a user typed a carrier, but left the path loss or the wall's thickness at its default."""
    if scenario.wavelength_m == KEYS["wavelength_m"].default:
        return
    if not _was_stored(scenario) and not is_traced(vars(scenario)):
        chosen = (*typed_values(scenario), *scenario.idle_keys)
        _warn_of_carrier(tuple(key for key in _CARRIER_FREE if key not in chosen))


def _was_stored(scenario: Scenario) -> bool:
    return typed_values(scenario).keys() >= _ALWAYS_STORED - scenario.idle_keys.keys()


@functools.cache  # so that it is said once, however often the scenario is passed on
def _warn_of_carrier(unset_keys: tuple[str, ...]) -> None:
    if unset_keys and multiprocessing.parent_process() is None:  # a worker would only repeat it
        things, settings = zip(*(_CARRIER_FREE[key] for key in unset_keys), strict=True)
        _log.warning(
            "a new carrier_hz or wavelength_m does not change %s; to follow the carrier, set for example %s",
            " or ".join(things),
            " and ".join(settings),
        )
