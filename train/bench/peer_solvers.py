"""What a user would otherwise pick: SciPy's L-BFGS-B, CMA-ES, and Adam through autograd.

All three get the random starts and the variable scaling of `fast`, and a penalty on spacing and
rate floors that aims slightly inside them. The best valid design that they evaluate counts.
"""

import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numba
import numpy as np
from scipy.optimize import minimize

from classical.search.fast import Searcher
from classical.search.objective import Problem, evaluate
from classical.search.restarts import scatter
from farenv.kernel.packing import pack_designs, unpack_designs
from farenv.model.arrays import Array
from farenv.model.channel import with_mmse
from farenv.model.designs import Designs
from farenv.model.draws import Draws
from farenv.model.scenario import Scenario
from farenv.model.starts import starting_designs

MARGIN = 0.01
STIFFNESS = 200.0


class Landscape:
    """One draw's penalised objective on the compiled kernel, over scaled variables."""

    def __init__(self, searcher: Searcher, draw: Draws, seed: int) -> None:
        start = pack_designs(searcher.scenario, starting_designs(searcher.scenario, draw))[0]
        self.problem: Problem
        self.problem, self._point = searcher.prepare(draw, start)
        tally = self.problem.tally
        tally["margin"], tally["spacing_stiffness"], tally["rate_stiffness"] = MARGIN, STIFFNESS, STIFFNESS
        self.rng, self.scale, self._gradient = draw.generator(seed), searcher.scale, np.empty(len(start))
        self.bounds = np.stack([searcher.low, searcher.high]) / self.scale
        # Called through its entry point, the kernel does not work out the argument types every time.
        arguments = (self.problem, self._point, self._gradient, False)
        kernel: Any = evaluate
        self._evaluate = partial(kernel.compile(tuple(map(numba.typeof, arguments))), *arguments)
        self._evaluate()
        self.random_start()

    def random_start(self) -> Array:
        """A random design, as `fast` draws them."""
        scatter(self.problem, self._point, self.rng)
        return np.clip(self._point[: len(self.scale)] / self.scale, *self.bounds)

    def loss(self, scaled: Array) -> tuple[float, Array]:
        """The negated objective and its gradient."""
        self._point[: len(scaled)] = np.clip(scaled * self.scale, self.problem.low, self.problem.high)
        return -self._evaluate(), -self._gradient * self.scale


def _each_draw(search: Callable[[Landscape], None], scenario: Scenario, draws: Draws, seed: int) -> Designs:
    searcher, xs, seconds = Searcher(scenario), [], []
    for draw in draws:
        landscape = Landscape(searcher, draw, seed)
        began = time.perf_counter()
        search(landscape)
        seconds.append(time.perf_counter() - began)
        xs.append(landscape.problem.best_x)
    return timed_designs(scenario, draws, np.array(xs), np.array(seconds))


def timed_designs(scenario: Scenario, draws: Draws, xs: Array, seconds: Array) -> Designs:
    """Design vectors as designs with MMSE combiners."""
    return replace(with_mmse(scenario, draws, unpack_designs(scenario, draws, xs)), seconds=seconds)


def solve_lbfgsb(scenario: Scenario, draws: Draws, restarts: int, seed: int) -> Designs:
    """The best of `restarts` runs of SciPy's L-BFGS-B with the analytic gradient."""

    def search(landscape: Landscape) -> None:
        for _ in range(restarts):
            # A looser tolerance than SciPy's own buys more restarts in the same time.
            minimize(
                landscape.loss,
                landscape.random_start(),
                jac=True,
                method="L-BFGS-B",
                bounds=landscape.bounds.T,
                options={"ftol": 1e-5},
            )

    return _each_draw(search, scenario, draws, seed)


def solve_cma(scenario: Scenario, draws: Draws, evaluations: int, seed: int) -> Designs:
    """CMA-ES for that many evaluations, restarted with twice the population when it converges."""
    with warnings.catch_warnings(action="ignore"):
        import cma

    def search(landscape: Landscape) -> None:
        used, population = 0, 24
        while used < evaluations:
            # The box is a clip and a penalty here: cma's own transformation costs more than the kernel.
            options = {
                "popsize": population,
                "tolfun": 1e-3,
                "verbose": -9,
                "seed": int(landscape.rng.integers(1, 2**31)),
            }
            strategy = cma.CMAEvolutionStrategy(landscape.random_start(), 0.5, options)
            while used < evaluations and not strategy.stop():
                points = strategy.ask()
                outside = np.sum((points - np.clip(points, *landscape.bounds)) ** 2, axis=1)
                strategy.tell(
                    points, [landscape.loss(p)[0] + 0.1 * out for p, out in zip(points, outside, strict=True)]
                )
                used += population
            population *= 2

    return _each_draw(search, scenario, draws, seed)
