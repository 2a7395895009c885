"""The points of a sweep, from the values that it gives scenario keys and settings of methods."""

import itertools
import logging
import math
from collections.abc import Iterable, Mapping
from typing import Any

from farenv.documents import canonical_mapping, naming
from farenv.errors import InputError
from farenv.model.draws import Draws, check_count
from farenv.model.loading import keys_left_behind, warn_of_idle_keys, warn_of_keys_left_behind
from farenv.model.scenario import Scenario
from farenv.units import parse_quantity
from train.methods import Methods, Settings, find_methods, warn_of_unused_settings
from train.studies.axes import MAX_POINTS, axis_values, only_last_has_unit, typed_number, typed_unit
from train.studies.plans import Plan, alike, plan_point

# The settings of methods that can vary, by their names as keys.
VARIED_SETTINGS = {
    "port_spacing_m": "port_spacing",
    "steps": "steps",
    "rollouts": "rollouts",
    "effort": "effort",
}
_log = logging.getLogger(__name__)


def read_axes(vary: Mapping[str, Iterable[Any]]) -> dict[str, list[Any]]:
    """Each varied key's values, as typed."""
    axes = {}
    for typed_key, values in canonical_mapping(vary.items()).items():
        key = "port_spacing_m" if typed_key == "port_spacing" else typed_key
        with naming(key):
            axes[key] = axis_values(values)
        if axes[key] and only_last_has_unit(axes[key]):
            _log.warning(
                "%s: the unit of %r holds for that value alone; repeat it if needed", key, axes[key][-1]
            )
    count = math.prod(map(len, axes.values())) if axes else 0
    if not 0 < count <= MAX_POINTS:
        raise InputError(f"a sweep needs 1 to {MAX_POINTS:,} points, but the varied values give {count:,}")
    return axes


def _setting_values(settings: Settings, scenario: Scenario) -> dict[str, Any]:
    """The settings as a table's rows hold them."""
    values = {key: getattr(settings, field) for key, field in VARIED_SETTINGS.items()}
    if settings.port_spacing is not None:
        values["port_spacing_m"] = parse_quantity(
            settings.port_spacing, "length", wavelength_m=scenario.wavelength_m
        )
    return values


def plan_grid(
    axes: Mapping[str, list[Any]], methods: Methods, base: Scenario, draws: int | Draws, settings: Settings
) -> list[Plan]:
    """A plan for every combination of the values, with the last key changing fastest."""
    if isinstance(methods, Iterable) and not isinstance(methods, str | Mapping):
        methods = list(methods)  # they may be read once for each value of a setting
    units = {key: unit for key, values in axes.items() if (unit := typed_unit(values))}
    found, plans, scenario_changes = {}, [], []
    for combination in itertools.product(*axes.values()):
        changes, own = dict(zip(axes, combination, strict=True)), settings
        typed = {key: (typed_number(changes[key]), unit) for key, unit in units.items()}
        for key in VARIED_SETTINGS.keys() & axes.keys():
            own = own.with_value(VARIED_SETTINGS[key], changes.pop(key))
        if own not in found:
            found[own] = find_methods(methods, own)
        plan = plan_point(base, changes, draws, settings.seed, found[own])
        values = plan.values | _setting_values(own, plan.scenario)
        plans.append(plan._replace(values={key: values[key] for key in axes}, typed=typed))
        scenario_changes.append(plan.values)
        if not isinstance(draws, Draws):
            count = len(plan.draws) * math.prod(map(len, axes.values()))
            check_count(plan.scenario, count, "the number of draws over all points")
    for method in plans[0].methods:  # one that fits some points fails at the others
        if all(method.refusal(plan.scenario) for plan in plans):
            method.check(plans[0].scenario)

    # Each warning is given once, for the point that has most cause for it.
    warn_of_keys_left_behind(base, max(scenario_changes, key=lambda each: len(keys_left_behind(base, each))))
    busiest = min(
        (plan.scenario for plan in plans), key=lambda each: (not each.has_paths, len(each.idle_keys))
    )
    warn_of_idle_keys(busiest, scenario_changes[0])
    warn_of_unused_settings(max(found, key=lambda each: len(each.changed())), alike(plans)[0].methods)
    return plans
