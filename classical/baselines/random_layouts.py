"""`random`: the best of a few random layouts."""

import time
from collections.abc import Collection

import numpy as np

from classical.starts import no_worse_than
from farenv.errors import whole_number
from farenv.kernel.physics.spacing import Spacer
from farenv.model.channel import with_mmse
from farenv.model.designs import Designs
from farenv.model.draws import Draws
from farenv.model.estimates import on_estimates
from farenv.model.packing import held_entries, pack_designs, unpack_designs, variable_limits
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
    """The best of some random layouts at full power with MMSE combiners; feasible ones first.

    The regions are placed within one region size of each other, since far apart Θ loses rank.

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
    steps, fixed = whole_number("steps", steps, 1, 100_000), held_entries(scenario, held)
    starts = pack_designs(scenario, starting_designs(scenario, draws, start))
    grid, spacer = pack_designs(scenario, grid_layout(scenario, 1, 1.0)), Spacer(scenario)
    limits = variable_limits(scenario, 0.0)
    spacer.move(grid, grid, *limits)  # compiles before the clock starts
    best, began = [], time.perf_counter()
    for draw, x in zip(draws, starts, strict=True):
        rng, (low, high) = draw.generator(seed), (np.where(fixed, x, each) for each in limits)
        targets = rng.uniform(low, high, (steps, len(low)))
        leading, beside = (slice(2, 4), slice(2)) if fixed[2] else (slice(2), slice(2, 4))
        targets[:, beside] = targets[:, leading] + scenario.region_size_m * rng.uniform(-1, 1, (steps, 2))
        spaced = np.where(fixed, x, grid).repeat(steps, axis=0)
        xs, copies = spacer.move(spaced, np.clip(targets, low, high), low, high), draw[[0] * steps]
        designs = with_mmse(scenario, copies, unpack_designs(scenario, copies, xs))
        scores = score(scenario, copies, designs)
        best.append(designs[int(np.lexsort([scores.ee_mbit_per_j, scores.feasible])[-1])])
    designs = Designs.join(best).timed(began)
    return designs if start is None else no_worse_than(scenario, draws, start, designs)
