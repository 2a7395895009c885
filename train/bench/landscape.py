"""The objective of `fast`, with a fixed penalty on its limits, for other optimisers to work on."""

import numpy as np

from classical.search.chains import region_span_m
from classical.search.moves import scatter
from farenv.kernel.lanes.compiling import compiled, record
from farenv.kernel.lanes.functions import lane_count, where
from farenv.kernel.lanes.records import Blocks, Record
from farenv.kernel.lanes.rows import read_rows, write_rows
from farenv.kernel.lanes.values import Reals
from farenv.kernel.physics.link import Link, Links, Work
from farenv.kernel.search.lagrangian import Trial, judge
from farenv.kernel.search.local import Space
from farenv.model.arrays import Array
from farenv.model.draws import Draws
from farenv.model.packing import pack_designs
from farenv.model.starts import common_layout

MARGIN = 0.01
STIFFNESS = 200.0


@record
class _Probe(Record):
    trial: Trial
    results: Reals  # the penalised objective, and the plain one if the design is valid


@compiled
def _probe(
    links: Array, works: Array, probes: Array, xs: Array, results: Array, gradients: Array, best: Array
) -> None:
    link, work, probe = Link(links, 0), Work(works, 0), _Probe(probes, 0)
    for block in range((len(xs) - 1) // lane_count(link) + 1):
        read_rows(probe.trial.x, xs, block)
        invalid = judge(link, work, probe.trial) | (probe.trial.shortfall > 0.0)
        probe.results[0], probe.results[1] = (
            probe.trial.lagrangian,
            where(invalid, -np.inf, probe.trial.objective),
        )
        write_rows(probe.results, results, block)
        write_rows(probe.trial.gradient, gradients, block)
    for row in range(len(xs)):
        if results[row, 1] > best[-1]:
            for i in range(len(best)):
                best[i] = xs[row, i] if i < xs.shape[1] else results[row, 1]


@compiled
def _scatter(links: Array, point: Array, box_m: Array, span_m: float, rng: np.random.Generator) -> None:
    scatter(Link(links, 0), point, box_m, span_m, rng)


class Landscape:
    """One draw's penalised objective on the kernel, over variables divided by the scales of `fast`."""

    def __init__(self, space: Space, draw: Draws, seed: int) -> None:
        self.space, self.rng = space, draw.generator(seed)
        self.bounds = np.stack([space.low, space.high]) / space.scale
        self._start = pack_designs(space.scenario, common_layout(space.scenario, 1))[0]
        self._best = np.append(self._start, -np.inf)
        links = Links(space.scenario, 1).load(draw)
        probe = Blocks(_Probe, None, trial=space.trial_shapes(MARGIN), results=2)
        probe["trial.low"], probe["trial.high"] = space.low, space.high
        probe["trial.rate_stiffness"] = probe["trial.spacing_stiffness"] = STIFFNESS
        self._memory = links.memory, links.new_work().memory, probe.memory

    @property
    def best_x(self) -> Array:
        """The best valid design vector evaluated so far, [n]."""
        return self._best[:-1]

    def random_starts(self, count: int) -> Array:
        """Random designs [count, n], as `fast` draws them."""
        scenario, points = self.space.scenario, np.tile(self._start, (count, 1))
        for point in points:
            _scatter(self._memory[0], point, self.space.high, region_span_m(scenario), self.rng)
        return np.clip(points / self.space.scale, *self.bounds)

    def losses(self, scaled: Array) -> tuple[Array, Array]:
        """The negated objective [B] and its gradient [B, n], at points [B, n] within `bounds`."""
        results, gradients = np.empty((len(scaled), 2)), np.empty(scaled.shape)
        _probe(*self._memory, scaled * self.space.scale, results, gradients, self._best)
        return -results[:, 0], -gradients * self.space.scale
