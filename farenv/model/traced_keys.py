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
from farenv.model.scattering import TRACED

_log = logging.getLogger(__name__)
# Traced gains are the whole channel, so these keys are 0. Any other value would add what stands here.
ZERO_KEYS = {
    "user_rician_factor": "a second line of sight, which has no loss",
    "bs_rician_factor": "a second line of sight, which has no loss",
    "path_loss_exponent": "a second path loss",
    "reference_gain_db": "a second gain at 1 m",
}
# A wall of one region's size leaves the relay's regions no room to slide from where they were traced.
WALL_KEYS = ("wall_length_m", "wall_height_m")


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
        wall = {key: after["region_size_m"] for key in WALL_KEYS if key not in changes}
        changed, after = changed | wall, after | wall
    refuse_contradictions(before, after)
    return changed


def refuse_contradictions(traced: Mapping[str, Any], changed: Mapping[str, Any]) -> None:
    """Raise InputError unless paths that belong to the resolved keys `traced` also hold for `changed`.

    Only differences count, so that a stored scenario stays usable whatever it holds.
    """
    if not math.isclose(changed["wavelength_m"], traced["wavelength_m"], rel_tol=1e-6):
        raise InputError(
            f"carrier_hz, wavelength_m: these paths were traced at {traced['carrier_hz'] / 1e9:g} GHz, and "
            f"their gains and phases hold only there; trace them again at {changed['carrier_hz'] / 1e9:g} GHz"
        )
    for key, addition in ZERO_KEYS.items():
        if changed[key] not in (0, traced[key]):
            raise InputError(
                f"{key}: traced gains are the whole channel, and {changed[key]:g} would add {addition}; "
                "leave it at 0"
            )
    region_m = changed["region_size_m"]
    for key in WALL_KEYS:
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
    for key, addition in ZERO_KEYS.items():
        if resolved[key] != 0:
            _log.warning(
                "%s is %g, which adds to the traced gains %s; set it to 0", key, resolved[key], addition
            )
    for key in WALL_KEYS:
        if resolved[key] > resolved["region_size_m"] + TOLERANCE_M:
            _log.warning(
                "%s lets the regions leave the place where they were traced; set it to region_size_m", key
            )
