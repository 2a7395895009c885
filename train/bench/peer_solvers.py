"""What a user would otherwise pick: SciPy's L-BFGS-B, CMA-ES, and PyTorch's Adam.

All three call the kernel of `fast`, in batches where their method allows, and get its random starts and
its scaling. The best valid design that they evaluate counts.
"""

import warnings
from collections.abc import Callable

import numpy as np
import torch
from scipy.optimize import minimize

from farenv.kernel.search.local import Space
from farenv.model.arrays import Array
from farenv.model.channel import with_mmse
from farenv.model.designs import Designs
from farenv.model.draws import Draws
from farenv.model.packing import unpack_designs
from farenv.model.scenario import Scenario
from train.bench.landscape import Landscape

ADAM_LEARNING_RATE = 0.3
ADAM_STEPS = 300


def _solve(search: Callable[[list[Landscape]], None], scenario: Scenario, draws: Draws, seed: int) -> Designs:
    space = Space(scenario)
    landscapes = [Landscape(space, draw, seed) for draw in draws]
    search(landscapes)
    designs = unpack_designs(scenario, draws, np.array([landscape.best_x for landscape in landscapes]))
    return with_mmse(scenario, draws, designs)


def solve_lbfgsb(scenario: Scenario, draws: Draws, restarts: int, seed: int) -> Designs:
    """The best of `restarts` runs of SciPy's L-BFGS-B with the analytic gradient."""

    def loss(point: Array, landscape: Landscape) -> tuple[float, Array]:
        values, gradients = landscape.losses(point[None])
        return values[0], gradients[0]

    def search(landscapes: list[Landscape]) -> None:
        for each in landscapes:
            for start in each.random_starts(restarts):
                # A looser tolerance than SciPy's own buys more restarts in the same time.
                minimize(loss, start, (each,), "L-BFGS-B", True, bounds=each.bounds.T, options={"ftol": 1e-5})

    return _solve(search, scenario, draws, seed)


def solve_cma(scenario: Scenario, draws: Draws, evaluations: int, seed: int) -> Designs:
    """CMA-ES for that many evaluations, restarted with twice the population when it converges."""
    with warnings.catch_warnings(action="ignore"):
        import cma

    def search(landscapes: list[Landscape]) -> None:
        for each in landscapes:
            used, population = 0, 24
            while used < evaluations:
                options = {
                    "popsize": population,
                    "tolfun": 1e-3,
                    "verbose": -9,
                    "seed": int(each.rng.integers(1, 2**31)),
                }
                strategy = cma.CMAEvolutionStrategy(each.random_starts(1)[0], 0.5, options)
                while used < evaluations and not strategy.stop():
                    # The box is a clip and a penalty here: cma's own way costs more than the kernel.
                    inside = np.clip(points := strategy.ask(), *each.bounds)
                    strategy.tell(
                        points, list(each.losses(inside)[0] + 0.1 * np.sum((points - inside) ** 2, axis=1))
                    )
                    used += population
                population *= 2

    return _solve(search, scenario, draws, seed)


def solve_adam(scenario: Scenario, draws: Draws, restarts: int, seed: int) -> Designs:
    """The best of `restarts` runs of projected Adam with a cosine schedule, all draws in one batch."""

    def search(landscapes: list[Landscape]) -> None:
        points = np.array([each.random_starts(restarts) for each in landscapes])
        shared = torch.from_numpy(points)
        optimiser = torch.optim.Adam([shared], ADAM_LEARNING_RATE, fused=True)
        schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, ADAM_STEPS)
        for _ in range(ADAM_STEPS):
            shared.grad = torch.from_numpy(
                np.array([each.losses(own)[1] for each, own in zip(landscapes, points, strict=True)])
            )
            optimiser.step()
            schedule.step()
            points.clip(*landscapes[0].bounds, out=points)

    return _solve(search, scenario, draws, seed)
