"""`fixed` and `fpa`: antennas that do not move, at full power and with optimised powers."""

import time

from classical.baselines.own_layouts import layouts_for
from farenv.model.channel import with_mmse
from farenv.model.designs import Designs
from farenv.model.draws import Draws
from farenv.model.estimates import on_estimates
from farenv.model.scenario import Scenario
from farenv.model.starts import grid_layout


@on_estimates
def solve_fixed(scenario: Scenario, draws: Draws) -> Designs:
    """Centred half-wavelength grids, any reference points at (0, 0), full power and MMSE beamformers.

    On the downlink, the users of the dual uplink share the power equally.

    Args:
        scenario: The system.
        draws: D channel draws.

    Returns:
        D designs.
    """
    draws.check(scenario)
    began = time.perf_counter()
    return with_mmse(scenario, draws, grid_layout(scenario, len(draws), 0.5)).timed(began)


@on_estimates
def solve_fpa(scenario: Scenario, draws: Draws) -> Designs:
    """Fixed-position antennas: those of `solve_fixed`, with the powers optimised for each draw.

    This is the baseline against which the gain from moving antennas is stated.

    Args:
        scenario: The system.
        draws: D channel draws.

    Returns:
        D designs, none worse than a feasible one of `solve_fixed`.
    """
    return layouts_for(scenario, held=()).solve(draws, solve_fixed(scenario, draws), lambda _, x: x)
