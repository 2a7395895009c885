"""The same paths for other array sizes and other region sizes."""

from dataclasses import replace
from typing import Any

import numpy as np

from farenv.model.draws import Draws, check_count, draw_shapes
from farenv.model.loading import ScenarioLike, load_scenario
from farenv.model.traced_keys import is_traced, refuse_contradictions
from farenv.model.tracing.hops import hops_of, refer_phases, region_centres_m


def refit_draws(stored_scenario: ScenarioLike, scenario: ScenarioLike, draws: Draws) -> Draws:
    """Fit draws with paths to a scenario that has other numbers of antennas, or other regions.

    Paths hold for any array, so only the frozen matrices, where they are zero, take the new size.
    Traced paths also get new phases: a gain refers to its regions' corners, and these move when
    a region grows around the centre at which it was traced.

    Args:
        stored_scenario: The scenario that the draws belong to.
        scenario: The scenario in which they are to be used.
        draws: D draws.

    Returns:
        The D draws for `scenario`; the same object if nothing has to change. Draws that cannot be
            fitted, such as those of other users, are left for `Draws.check` to refuse.

    Raises:
        InputError: The paths were traced, and `scenario` changes a key that their gains already hold.
    """
    stored, scenario = load_scenario(stored_scenario), load_scenario(scenario)
    traced = is_traced(vars(stored))
    if traced:
        refuse_contradictions(vars(stored), vars(scenario))
    if scenario.num_users != stored.num_users or scenario.has_relay != stored.has_relay:
        return draws
    changes: dict[str, Any] = {}
    for hop in hops_of(stored):
        gains, aod_rad, aoa_rad = (getattr(draws, name) for name in hop.paths)
        if gains is None:
            continue
        frozen, shape = getattr(draws, hop.frozen), draw_shapes(scenario).get(hop.frozen)
        if shape is not None and frozen.shape[1:] != shape and not frozen.any():
            changes[hop.frozen] = np.zeros((check_count(scenario, len(draws)), *shape), complex)
        shift_m = region_centres_m(scenario, hop) - region_centres_m(stored, hop)
        if traced and shift_m.any():
            changes[hop.paths[0]] = refer_phases(scenario, gains, aod_rad, aoa_rad, shift_m)
    return replace(draws, **changes) if changes else draws
