"""`random`: the best of a few random layouts."""

import time
from collections.abc import Collection

import numpy as np

from classical.baselines.own_layouts import layouts_for
from classical.starts import no_worse_than
from farenv.errors import whole_number
from farenv.model.channel import with_mmse
from farenv.model.designs import Designs
from farenv.model.draws import Draws
from farenv.model.estimates import on_estimates
from farenv.model.objectives import Utility
from farenv.model.packing import pack_designs, unpack_designs
from farenv.model.parts import ORIGIN_FIELDS
from farenv.model.scenario import Scenario
from farenv.model.scoring import score
from farenv.model.starts import grid_layout, starting_designs


@on_estimates
def solve_random(
    scenario: Scenario,
    draws: Draws,
    *,
    steps: int = 32,
    seed: int = 0,
    start: Designs | None = None,
    held: Collection[str] = (),
) -> Designs:
    """The best of some random layouts at full power with MMSE beamformers; feasible ones first.

    The regions are placed within one region size of each other, since far apart Θ loses rank. Under the
    objective `power`, where full power would say nothing, each layout gets the least power that it needs.

    Args:
        scenario: The system.
        draws: D channel draws.
        steps: The number of layouts for each draw.
        seed: With the draw, it fixes the layouts.
        start: D designs that give the held fields; None for the common start.
        held: Design fields, such as "bs_antennas_m", that keep their starting values.

    Returns:
        D designs. A `start` that was given stands wherever it is feasible and better.
    """
    steps, layouts = whole_number("steps", steps, 1, 100_000), layouts_for(scenario, held)
    starts = pack_designs(scenario, starting_designs(scenario, draws, start))
    grid, limits = pack_designs(scenario, grid_layout(scenario, 1, 1.0)), layouts.parts.box(0.0)
    best, began = [], time.perf_counter()
    for draw, x in zip(draws, starts, strict=True):
        rng, (low, high) = draw.generator(seed), (np.where(layouts.held, x, each) for each in limits)
        targets = rng.uniform(low, high, (steps, len(low)))
        if scenario.has_relay:
            inner, outer = (layouts.parts[name].at for name in ORIGIN_FIELDS)
            leading, beside = (outer, inner) if layouts.held[outer].any() else (inner, outer)
            targets[:, beside] = targets[:, leading] + scenario.region_size_m * rng.uniform(-1, 1, (steps, 2))
        spaced = np.where(layouts.held, x, grid).repeat(steps, axis=0)
        xs, copies = layouts.spacer.move(spaced, targets, low, high), draw[[0] * steps]
        if scenario.goal.kernel_utility == Utility.NOTHING:
            xs = layouts.adjust_powers(draw, xs)
        designs = with_mmse(scenario, copies, unpack_designs(scenario, copies, xs))
        scores = score(scenario, copies, designs)
        best.append(designs[int(np.lexsort([scenario.goal.sign * scores.value, scores.feasible])[-1])])
    designs = Designs.join(best).timed(began)
    return designs if start is None else no_worse_than(scenario, draws, start, designs)
