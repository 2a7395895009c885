"""`pso`: particle swarm optimisation of the positions, in turn with power control."""

from collections.abc import Collection

import numpy as np

from classical.baselines.layouts import Layouts
from classical.baselines.own_layouts import layouts_for
from farenv.errors import unknown, whole_number
from farenv.model.arrays import Array
from farenv.model.designs import Designs
from farenv.model.draws import Draws
from farenv.model.estimates import on_estimates
from farenv.model.scenario import Scenario

# (swarms, particles, iterations). A longer flight only settles deeper into the same optimum.
EFFORTS = {"low": (1, 24, 80), "default": (2, 48, 300), "high": (12, 48, 400)}
INERTIA = (0.85, 0.45)  # w at the first and the last iteration
PULL = 1.5  # c1 and c2
TOP_SPEED = 0.25  # of a variable's range, in one iteration
POWER_UPDATES = 10


def _swarm(
    layouts: Layouts, draw: Draws, start: Array, particles: int, iterations: int, rng: np.random.Generator
) -> list[Array]:
    """The design vectors [n] that lead one swarm in turn. All particles share the leader's powers."""
    fitness_of, powers = layouts.fitness_on(draw), layouts.powers
    x, (low, high) = layouts.scatter(start, particles, rng), layouts.box(start)
    limit, velocity, own_best = TOP_SPEED * (high - low), np.zeros(x.shape), x.copy()
    leaders = [layouts.control_powers(draw, start[None])[0]]
    for phase in filter(len, np.array_split(np.linspace(*INERTIA, iterations), POWER_UPDATES)):
        x[:, powers] = own_best[:, powers] = low[powers] = high[powers] = leaders[-1][powers]
        own_fitness = fitness_of(own_best)
        for inertia in phase:
            own, social = PULL * rng.random((2, *x.shape))
            pulls = own * (own_best - x) + social * (own_best[own_fitness.argmax()] - x)
            moved = layouts.spacer.move(x, x + np.clip(inertia * velocity + pulls, -limit, limit), low, high)
            velocity, x, fitness = moved - x, moved, fitness_of(moved)
            better = fitness > own_fitness
            own_best[better], own_fitness[better] = x[better], fitness[better]
        leaders.append(layouts.control_powers(draw, own_best[[own_fitness.argmax()]])[0])
    return leaders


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
    """Particle swarm optimisation of antennas and reference points, with MMSE beamformers.

    Each particle is a layout x, and is pulled to its own best one and to the swarm's:

        v ← w v + c1 r1 (own best - x) + c2 r2 (swarm's best - x),    x ← x + v

    Antennas that come too close are pushed apart. The powers are optimised ten times on the way.

    Args:
        scenario: The system.
        draws: D channel draws.
        start: D designs, each the first particle of its draw; None for the common start.
        effort: "low", "default" or "high": the best of 1, 2 or 12 swarms, in about 2,000, 30,000
            or 230,000 evaluations for each draw.
        particles: The size of a swarm, in place of the effort's.
        iterations: The number of its moves, in place of the effort's.
        seed: With the draw, it fixes the random numbers.
        held: Design fields, such as "bs_antennas_m", that keep their starting values.

    Returns:
        D designs, none worse than a feasible start.
    """
    if effort not in EFFORTS:
        raise unknown("effort", effort, EFFORTS)
    swarms, size, moves = EFFORTS[effort]
    size = whole_number("particles", size if particles is None else particles, 2, 100_000)
    moves = whole_number("iterations", moves if iterations is None else iterations, 0, 10**7)
    layouts = layouts_for(scenario, held)

    def place(draw: Draws, x: Array) -> Array:
        rng = draw.generator(seed)
        return layouts.best_of(
            draw, np.vstack([_swarm(layouts, draw, x, size, moves, rng) for _ in range(swarms)])
        )

    return layouts.solve(draws, start, place)
