"""`pso`: particle swarm optimisation of the positions, in turn with power control."""

from collections.abc import Collection

import numpy as np

from classical.baselines.layouts import Layouts
from farenv.errors import unknown, whole_number
from farenv.kernel.evaluator import Evaluator
from farenv.model.arrays import Array
from farenv.model.designs import Designs
from farenv.model.draws import Draws
from farenv.model.estimates import on_estimates
from farenv.model.scenario import Scenario

EFFORTS = {"low": (24, 80), "default": (48, 400), "high": (96, 2000)}  # (particles, iterations)
INERTIA = (0.7, 0.4)  # at the first and the last iteration
OWN_PULL, SWARM_PULL = 2.0, 1.0
TOP_SPEED = 0.1  # of a variable's range, in one iteration
POWER_UPDATES = 4


def _swarm(
    layouts: Layouts, draw: Draws, start: Array, particles: int, iterations: int, rng: np.random.Generator
) -> Array:
    """The best design vector [n] that the swarm finds on one draw. All particles share their powers."""
    evaluator, powers = Evaluator(layouts.scenario, draw), layouts.powers
    x = layouts.scatter(start, particles, rng)
    low, high = layouts.box(start)
    limit, velocity, own_best = TOP_SPEED * (high - low), np.zeros(x.shape), x.copy()
    leaders = [start]
    for phase in np.array_split(np.linspace(*INERTIA, iterations), POWER_UPDATES):
        leaders[-1] = layouts.control_powers(draw, leaders[-1])
        x[:, powers] = own_best[:, powers] = low[powers] = high[powers] = leaders[-1][powers]
        own_fitness = layouts.fitness(evaluator, own_best)
        for inertia in phase:
            own, swarm = rng.random((2, *x.shape))
            pulls = OWN_PULL * own * (own_best - x) + SWARM_PULL * swarm * (
                own_best[own_fitness.argmax()] - x
            )
            target = np.clip(x + np.clip(inertia * velocity + pulls, -limit, limit), low, high)
            moved = layouts.spacer.move(x, target, low, high)
            velocity, x = moved - x, moved
            fitness = layouts.fitness(evaluator, x)
            better = fitness > own_fitness
            own_best[better], own_fitness[better] = x[better], fitness[better]
        leaders.append(own_best[own_fitness.argmax()].copy())
    found = layouts.adjust_powers(draw, np.array(leaders))
    return np.asarray(found[layouts.merit(evaluator, found).argmax()])


@on_estimates
def solve_pso(
    scenario: Scenario,
    draws: Draws,
    start: Designs | None = None,
    *,
    effort: str = "default",
    particles: int | None = None,
    iterations: int | None = None,
    seed: int = 0,
    held: Collection[str] = (),
) -> Designs:
    """Particle swarm optimisation of antennas and reference points, with MMSE combiners.

    Each particle is a layout x, and is pulled to its own best one and to the swarm's:

        v ← w v + c1 r1 (own best - x) + c2 r2 (swarm's best - x),    x ← x + v

    Antennas that come too close are pushed apart. The powers are optimised five times on the way.

    Args:
        scenario: The system.
        draws: D channel draws.
        start: D designs, each the first particle of its draw; None for the common start.
        effort: "low", "default" or "high": about 2,000, 20,000 or 200,000 evaluations for each draw.
        particles: The size of the swarm, in place of the effort's.
        iterations: The number of its moves, in place of the effort's.
        seed: With the draw, it fixes the random numbers.
        held: Design fields, such as "bs_antennas_m", that keep their starting values.

    Returns:
        D designs, none worse than a feasible start.
    """
    if effort not in EFFORTS:
        raise unknown("effort", effort, EFFORTS)
    size = whole_number("particles", EFFORTS[effort][0] if particles is None else particles, 2, 100_000)
    moves = whole_number("iterations", EFFORTS[effort][1] if iterations is None else iterations, 0, 10**7)
    layouts = Layouts(scenario, held)
    return layouts.solve(
        draws, start, lambda draw, x: _swarm(layouts, draw, x, size, moves, draw.generator(seed))
    )
