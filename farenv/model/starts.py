"""Designs that need no search: where episodes and optimisers begin."""

from dataclasses import replace

import numpy as np

from farenv.errors import InputError
from farenv.model.channel import with_mmse
from farenv.model.designs import Designs
from farenv.model.draws import Draws
from farenv.model.grids import centred_grid
from farenv.model.loading import accepts_scenario_names
from farenv.model.relays import FAR
from farenv.model.scenario import Scenario
from farenv.model.scoring import broken_limits


def grid_layout(scenario: Scenario, count: int, pitch_wavelengths: float) -> Designs:
    """Centred grids, both origins at (0, 0) and full power, `count` times; combiners are zero."""
    pitch_m = pitch_wavelengths * scenario.wavelength_m
    relay_in, relay_out, bs = (
        np.tile(centred_grid(size, pitch_m, scenario.region_size_m, scenario.min_spacing_m), (count, 1, 1))
        for size in scenario.sizes[1:]
    )
    return Designs(
        relay_in_origin_m=np.zeros((count, 2)),
        relay_out_origin_m=np.zeros((count, 2)),
        user_antennas_m=np.full((count, scenario.num_users, 2), scenario.region_size_m / 2),
        relay_in_antennas_m=relay_in,
        relay_out_antennas_m=relay_out,
        bs_antennas_m=bs,
        power_w=np.tile(scenario.max_powers_w, (count, 1)),
        combiners=np.zeros((count, scenario.num_bs_antennas, scenario.num_users), complex),
    )


def common_layout(scenario: Scenario, count: int) -> Designs:
    """Where every local method begins: grids 1.5 wavelengths apart, in regions set askew.

    Regions that face each other squarely end in poorer optima; the offset was chosen on training draws.
    """
    inner_m, outer_m = np.minimum(
        scenario.wavelength_m * np.array([[1, 3], [3, 1]]), scenario.origin_limits_m
    )
    return replace(
        grid_layout(scenario, count, 1.5),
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
        `start`, or else grids 1.5 wavelengths apart at full power, with MMSE combiners.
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
