"""What a user would otherwise pick: SciPy's L-BFGS-B, and CMA-ES.

Both call the kernel of `fast`, in batches where their method allows, and get its random starts and
its scaling. The best valid design that they evaluate counts.
"""

import warnings
from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

from farenv.kernel.search.local import Space
from farenv.model.arrays import Array
from farenv.model.channel import with_mmse
from farenv.model.designs import Designs
from farenv.model.draws import Draws
from farenv.model.packing import unpack_designs
from farenv.model.scenario import Scenario
from train.bench.landscape import Landscape


def _solve(search: Callable[[Landscape], None], scenario: Scenario, draws: Draws, seed: int) -> Designs:
    space, best = Space(scenario), []
    for draw in draws:
        search(landscape := Landscape(space, draw, seed))
        best.append(landscape.best_x)
    return with_mmse(scenario, draws, unpack_designs(scenario, draws, np.array(best)))


def solve_lbfgsb(scenario: Scenario, draws: Draws, restarts: int, seed: int) -> Designs:
    """The best of `restarts` runs of SciPy's L-BFGS-B with the analytic gradient."""

    def loss(point: Array, landscape: Landscape) -> tuple[float, Array]:
        values, gradients = landscape.losses(point[None])
        return values[0], gradients[0]

    def search(landscape: Landscape) -> None:
        for start in landscape.random_starts(restarts):
            # A looser tolerance than SciPy's own buys more restarts in the same time.
            minimize(
                loss, start, (landscape,), "L-BFGS-B", True, bounds=landscape.bounds.T, options={"ftol": 1e-5}
            )

    return _solve(search, scenario, draws, seed)


def solve_cma(scenario: Scenario, draws: Draws, evaluations: int, seed: int) -> Designs:
    """CMA-ES for that many evaluations, restarted with twice the population when it converges."""
    with warnings.catch_warnings(action="ignore"):
        import cma

    def search(landscape: Landscape) -> None:
        used, population = 0, 24
        while used < evaluations:
            options = {
                "popsize": population,
                "tolfun": 1e-3,
                "verbose": -9,
                "seed": int(landscape.rng.integers(1, 2**31)),
            }
            strategy = cma.CMAEvolutionStrategy(landscape.random_starts(1)[0], 0.5, options)
            while used < evaluations and not strategy.stop():
                # The box is a clip and a penalty here: cma's own way costs more than the kernel.
                inside = np.clip(points := strategy.ask(), *landscape.bounds)
                strategy.tell(
                    points, list(landscape.losses(inside)[0] + 0.1 * np.sum((points - inside) ** 2, axis=1))
                )
                used += population
            population *= 2

    return _solve(search, scenario, draws, seed)
