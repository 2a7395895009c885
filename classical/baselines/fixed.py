"""`fixed`: the layout of a relay whose antennas do not move."""

import time

from farenv.model.channel import with_mmse
from farenv.model.designs import Designs
from farenv.model.draws import Draws
from farenv.model.scenario import Scenario
from farenv.model.starts import grid_layout


def solve_fixed(scenario: Scenario, draws: Draws) -> Designs:
    """Centred half-wavelength grids, both origins at (0, 0), full power and MMSE combiners."""
    draws.check(scenario)
    began = time.perf_counter()
    return with_mmse(scenario, draws, grid_layout(scenario, len(draws), 0.5)).timed(began)
