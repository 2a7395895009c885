"""`random`: the best of a few random layouts."""

import time

import numpy as np

from farenv.errors import whole_number
from farenv.kernel.packing import pack_designs, pack_draws, unpack_designs, variable_limits
from farenv.kernel.spacing import move_arrays
from farenv.model.channel import with_mmse
from farenv.model.designs import Designs
from farenv.model.draws import Draws
from farenv.model.scenario import Scenario
from farenv.model.scoring import score
from farenv.model.starts import grid_layout


def solve_random(scenario: Scenario, draws: Draws, *, steps: int = 32, seed: int = 0) -> Designs:
    """The best of `steps` random layouts at full power with MMSE combiners; feasible ones first.

    The regions are placed within one region size of each other, since far apart Θ loses rank.
    """
    whole_number("steps", steps, 1, 100_000)
    draws.check(scenario)
    low, high = variable_limits(scenario, 0.0)
    grid_x = pack_designs(scenario, grid_layout(scenario, 1, 1.0))
    link = pack_draws(scenario, draws[0]).links[0]
    move_arrays(link, grid_x[0], grid_x[0].copy(), low, high, 0.0)  # compiles before the clock starts
    best, began = [], time.perf_counter()
    for draw in draws:
        rng = draw.generator(seed)
        targets = rng.uniform(low, high, (steps, len(low)))
        beside = targets[:, :2] + scenario.region_size_m * rng.uniform(-1, 1, (steps, 2))
        targets[:, 2:4] = np.clip(beside, 0, scenario.origin_limits_m)
        xs = np.repeat(grid_x, steps, axis=0)
        for x, target in zip(xs, targets, strict=True):
            move_arrays(link, x, target, low, high, 0.003)
        copies = draw[[0] * steps]
        designs = with_mmse(scenario, copies, unpack_designs(scenario, copies, xs))
        scores = score(scenario, copies, designs)
        best.append(designs[int(np.lexsort([scores.ee_mbit_per_j, scores.feasible])[-1])])
    return Designs.join(best).timed(began)
