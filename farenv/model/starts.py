"""Designs that need no search: where episodes and optimisers begin."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from farenv.errors import InputError
from farenv.model.arrays import Array
from farenv.model.channel import with_mmse
from farenv.model.designs import Designs, designs_with
from farenv.model.draws import Draws
from farenv.model.grids import centred_grid
from farenv.model.loading import accepts_scenario_names
from farenv.model.parts import design_parts
from farenv.model.relays import FAR
from farenv.model.scenario import Scenario
from farenv.model.scoring import broken_limits


@lru_cache(maxsize=64)
def _grids_m(scenario: Scenario, pitch_wavelengths: float) -> dict[str, Array]:
    pitch_m, grids_m = pitch_wavelengths * scenario.wavelength_m, {}
    for part in design_parts(scenario):
        if part.keeps_spacing:
            grids_m[part.name] = centred_grid(part.count, pitch_m, part.box_m, scenario.min_spacing_m)
        elif part.name == "user_antennas_m":
            grids_m[part.name] = np.full(part.shape, part.box_m) / 2
        else:
            grids_m[part.name] = np.zeros(part.shape)
    return grids_m


def grid_layout(scenario: Scenario, count: int, pitch_wavelengths: float) -> Designs:
    """Centred grids, any reference points at (0, 0) and full power, `count` times; beamformers are zero."""
    grids_m = _grids_m(scenario, pitch_wavelengths)
    positions_m = {name: grid_m[None].repeat(count, axis=0) for name, grid_m in grids_m.items()}
    sharing = scenario.num_users if scenario.link_kind.is_downlink else 1
    return designs_with(scenario, positions_m, np.tile(scenario.max_powers_w / sharing, (count, 1)))


def common_layout(scenario: Scenario, count: int) -> Designs:
    """Where every local method begins: grids 1.5 wavelengths apart, in regions set askew.

    Regions that face each other squarely end in poorer optima; the offset was chosen on training draws.
    """
    grids = grid_layout(scenario, count, 1.5)
    if not scenario.has_relay:
        return grids
    inner_m, outer_m = np.minimum(
        scenario.wavelength_m * np.array([[1, 3], [3, 1]]), scenario.origin_limits_m
    )
    return replace(
        grids,
        relay_in_origin_m=np.tile(inner_m, (count, 1)),
        relay_out_origin_m=np.tile(outer_m, (count, 1)),
    )


@accepts_scenario_names
def starting_designs(scenario: Scenario, draws: Draws, start: Designs | None = None) -> Designs:
    """The designs from which every local method begins.

    Args:
        scenario: The system and its limits.
        draws: D draws.
        start: D designs of one's own. They are refused if they break a limit other than the rates.

    Returns:
        `start`, or else grids 1.5 wavelengths apart at full power, with MMSE beamformers.
    """
    draws.check(scenario)
    if start is None:
        return with_mmse(scenario, draws, common_layout(scenario, len(draws)))
    start.check(scenario, len(draws))
    if start.relay != FAR:
        raise InputError(f"a starting design must be one for the FAR, not for {start.relay!r}")
    for name, broken in broken_limits(scenario, start).items():
        if broken.any():
            raise InputError(f"starting design {broken.argmax()} breaks the limits on {name}")
    return start
