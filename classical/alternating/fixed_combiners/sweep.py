"""`paper`'s sweep: each antenna in turn moves under the bounds of the module `bounds`, with Ω fixed."""

import math

import numpy as np

from classical.alternating.antenna_moves import spacing_cuts, spacing_m_of
from classical.alternating.fixed_combiners.bounds import ArrayTerms, expand, moved_signals
from classical.alternating.fixed_combiners.jets import length
from classical.alternating.fixed_combiners.problem import MoveProblem, best_move, signal_and_rest
from classical.alternating.fixed_combiners.signals import Signals
from classical.alternating.iterate import Iterate
from farenv.kernel.lanes.compiling import compiled, inner
from farenv.model.arrays import Array
from farenv.model.grids import TOLERANCE_M
from farenv.model.parts import ANTENNA_FIELDS


@inner
def _sum_rate(signals: Array, least_rates: Array) -> float:
    """The true sum rate in nat/s/Hz, or -inf if a minimum rate is missed."""
    total = 0.0
    for k in range(len(least_rates)):
        signal, rest = signal_and_rest(signals, k)
        rate = math.log1p(signal / rest)
        total += rate if rate >= least_rates[k] else -math.inf
    return total


@compiled
def _move_array(
    terms: ArrayTerms, points_m: Array, spacing_m: float, signals: Array, min_sinrs: Array, least_rates: Array
) -> float:
    """One SCA step of each antenna in `points_m`, in place. A step stands only if it truly gains.

    Returns the sum rate.
    """
    corner_m, rate = terms.corner_m, _sum_rate(signals, least_rates)
    for antenna in range(len(points_m)):
        here_m = points_m[antenna]
        normals, room_m = spacing_cuts(points_m, antenna, corner_m, spacing_m)
        z = expand(terms, antenna, here_m, signals)
        there_m = here_m + best_move(MoveProblem(z, min_sinrs, normals, room_m))
        there_m = complex(
            min(max(there_m.real, 0.0), corner_m.real), min(max(there_m.imag, 0.0), corner_m.imag)
        )
        moved = moved_signals(terms, antenna, here_m, there_m - here_m, signals)
        new_rate = _sum_rate(moved, least_rates)
        for other in range(len(points_m)):
            if other != antenna and length(points_m[other] - there_m) < spacing_m - TOLERANCE_M / 2:
                new_rate = -math.inf
        if new_rate > rate:
            points_m[antenna], signals, rate = there_m, moved, new_rate
    return rate


class FixedCombinerMover:
    """Takes position steps on one iterate whose combiners are fixed."""

    def __init__(self, iterate: Iterate) -> None:
        self.iterate, self._signals = iterate, Signals(iterate)
        terms, z = next(self._signals.arrays(iterate.x))
        _move_array(terms, np.zeros(0, complex), 0.0, z, iterate.min_sinrs, iterate.least_rates)  # compiles

    def sweep(self, limit: int, tolerance: float) -> None:
        """Give every antenna that may move one step, until a sweep gains less than the share `tolerance`."""
        iterate, x = self.iterate, self.iterate.x.copy()
        arrays, rate = self._signals.arrays(x), iterate.rates.sum()
        for _ in range(limit):
            before = rate
            for block, (terms, z) in zip(ANTENNA_FIELDS, arrays, strict=False):
                if iterate.may_move(block):
                    points_m = x[iterate.where[block]].view(complex)
                    spacing_m = spacing_m_of(iterate.scenario, block)
                    rate = _move_array(terms, points_m, spacing_m, z, iterate.min_sinrs, iterate.least_rates)
            if rate <= before * (1 + tolerance):
                break
        iterate.offer(x)
