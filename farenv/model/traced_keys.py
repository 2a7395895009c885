"""The scenario keys that traced paths decide, and the changes that they therefore rule out.

The functions take mappings of keys, so that `Scenario` itself can use them. `vars(scenario)` is one.
"""

import logging
import math
from collections.abc import Mapping
from typing import Any

from farenv.errors import InputError
from farenv.model.grids import TOLERANCE_M
from farenv.model.keys import override, resolve
from farenv.model.links import LINKS
from farenv.model.scattering import TRACED

_log = logging.getLogger(__name__)
# Traced gains are the whole channel, so these keys are 0. Any other value would add what stands here.
_ZERO_KEYS = {
    "user_rician_factor": "a second line of sight, which has no loss",
    "bs_rician_factor": "a second line of sight, which has no loss",
    "path_loss_exponent": "a second path loss",
    "reference_gain_db": "a second gain at 1 m",
    "wall_loss_db": "a second loss in the wall",
}


def zero_keys(resolved: Mapping[str, Any]) -> dict[str, str]:
    """The keys of this link that are 0 for traced paths, each with what another value would add."""
    idle = LINKS[resolved["link"]].idle_keys
    return {key: addition for key, addition in _ZERO_KEYS.items() if key not in idle}


def wall_keys(resolved: Mapping[str, Any]) -> tuple[str, ...]:
    """The sizes of any wall. At one region's size, it holds the regions where they were traced."""
    return ("wall_length_m", "wall_height_m") if LINKS[resolved["link"]].has_relay else ()


def is_traced(values: Mapping[str, Any]) -> bool:
    """Whether these keys, as typed or resolved, describe traced paths."""
    return str(values.get("scattering")).strip().lower() == TRACED


def apply_changes(values: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """The typed `values` with `changes`.

    For traced paths the wall follows a new region size, and a change that contradicts them is refused.
    """
    changed = override(values, changes)
    if not (changes and is_traced(values) and is_traced(changed)):
        return changed
    before, after = resolve(values), resolve(changed)
    if after["region_size_m"] != before["region_size_m"]:
        wall = {key: after["region_size_m"] for key in wall_keys(after) if key not in changes}
        changed, after = changed | wall, after | wall
    refuse_contradictions(before, after)
    return changed


def refuse_contradictions(traced: Mapping[str, Any], changed: Mapping[str, Any]) -> None:
    """Raise InputError unless paths that belong to the resolved keys `traced` also hold for `changed`.

    Only differences count, so that a stored scenario stays usable whatever it holds.
    """
    if LINKS[changed["link"]].has_relay != LINKS[traced["link"]].has_relay:
        raise InputError(
            f'link: these paths were traced for link = "{traced["link"]}", and end at other antennas than '
            f'those of link = "{changed["link"]}"; trace that link itself'
        )
    if not math.isclose(changed["wavelength_m"], traced["wavelength_m"], rel_tol=1e-6):
        raise InputError(
            f"carrier_hz, wavelength_m: these paths were traced at {traced['carrier_hz'] / 1e9:g} GHz, and "
            f"their gains and phases hold only there; trace them again at {changed['carrier_hz'] / 1e9:g} GHz"
        )
    for key, addition in zero_keys(changed).items():
        if changed[key] not in (0, traced[key]):
            raise InputError(
                f"{key}: traced gains are the whole channel, and {changed[key]:g} would add {addition}; "
                "leave it at 0"
            )
    region_m = changed["region_size_m"]
    for key in wall_keys(changed):
        is_new = changed[key] != traced[key] or region_m != traced["region_size_m"]
        if is_new and changed[key] > region_m + TOLERANCE_M:
            raise InputError(
                f"{key}: on a wall of {changed[key]:g} m, regions of {region_m:g} m could leave the place "
                "where their paths were traced; leave this key out, and the wall follows region_size_m"
            )


def warn_of_contradictions(resolved: Mapping[str, Any]) -> None:
    """Warn of the keys with which a stored or typed scenario contradicts its own traced paths."""
    if not is_traced(resolved):
        return
    for key, addition in zero_keys(resolved).items():
        if resolved[key] != 0:
            _log.warning(
                "%s is %g, which adds to the traced gains %s; set it to 0", key, resolved[key], addition
            )
    for key in wall_keys(resolved):
        if resolved[key] > resolved["region_size_m"] + TOLERANCE_M:
            _log.warning(
                "%s lets the regions leave the place where they were traced; set it to region_size_m", key
            )
