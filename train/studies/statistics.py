"""Means, differences and ratios over paired draws, with 95% intervals.

A sample is [D], one value for each draw, or [S, D] for a method that was trained with S seeds. NaN marks a
draw that is left out, and a difference or a ratio is over the draws that both samples have.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv, stdtrit

from farenv.model.arrays import Array


class Estimate(NamedTuple):
    """A value and the half-width of its 95% interval; NaN where there is none."""

    value: float
    margin: float

    @property
    def low(self) -> float:
        """The interval's lower end."""
        return self.value - self.margin

    @property
    def high(self) -> float:
        """The interval's upper end."""
        return self.value + self.margin

    @property
    def excludes_zero(self) -> bool:
        """Whether there is an interval, and 0 lies outside it."""
        return abs(self.value) > self.margin

    def text(self, form: str = ".2f") -> str:
        """Such as "44.10 ± 0.85"."""
        if math.isnan(self.value):
            return "n/a"
        return f"{self.value:{form}}" + (
            "" if math.isnan(self.margin) else f" ± {self.margin:{form.lstrip('+')}}"
        )


NO_ESTIMATE = Estimate(math.nan, math.nan)


def _shared_draws(*samples: Array) -> list[Array]:
    """The samples as tables [S, D'], without the draws that any of them leaves out."""
    tables = [np.atleast_2d(sample) for sample in samples]
    kept = ~np.isnan(np.vstack(tables)).any(axis=0)
    return [table[:, kept] for table in tables]


def _mean_of_sum(*samples: Array) -> Estimate:
    """The mean of a sum of samples on the same draws, each with seeds of its own.

    Its variance is that of the draws' means over D, and for each sample the variance between seeds over S,
    where that is (the variance of the seeds' means) - (the residual variance) / D, and at least 0.
    Satterthwaite's formula gives the degrees of freedom; without seeds this is Student's interval.
    """
    tables = _shared_draws(*samples)
    if not tables[0].size:
        return NO_ESTIMATE
    by_draw = np.sum([table.mean(axis=0) for table in tables], axis=0)
    value, draws = float(by_draw.mean()), len(by_draw)
    if draws < 2:
        return Estimate(value, math.nan)
    variance = by_draw.var(ddof=1) / draws
    squares = variance**2 / (draws - 1)
    for table in (table for table in tables if len(table) > 1):
        seeds, by_seed = len(table), table.mean(axis=1)
        residuals = table - by_seed[:, None] - table.mean(axis=0) + table.mean()
        between = by_seed.var(ddof=1) / seeds
        counted_twice = np.sum(residuals**2) / ((seeds - 1) * (draws - 1) * seeds * draws)
        variance += max(between - counted_twice, 0.0)
        squares += between**2 / (seeds - 1)
    freedom = max(variance**2 / squares, 1.0) if squares > 0 else draws - 1
    return Estimate(value, float(stdtrit(freedom, 0.975) * math.sqrt(variance)))


def mean_of(values: Array) -> Estimate:
    """The mean of a sample, with an interval that covers its draws and its seeds."""
    return _mean_of_sum(values)


def difference_of(values: Array, reference: Array) -> Estimate:
    """mean(values) - mean(reference) on the same draws, with the paired interval."""
    difference = _mean_of_sum(values, -reference)
    return Estimate(0.0, 0.0) if values is reference and not math.isnan(difference.value) else difference


def ratio_of(values: Array, reference: Array) -> Estimate:
    """mean(values) / mean(reference) on the same draws, with the delta method's interval.

    Unlike a mean of ratios, it stays defined where the reference is infeasible on some draws.
    """
    above, below = _shared_draws(values, reference)
    if not (below.size and below.mean() > 0):
        return NO_ESTIMATE
    scale = float(below.mean())
    ratio = float(above.mean()) / scale
    margin = 0.0 if values is reference else difference_of(above, ratio * below).margin
    return Estimate(ratio, margin / scale)


def share_interval(share: float, draws: int) -> tuple[float, float]:
    """Clopper and Pearson's 95% interval for the share of draws with some event; it holds for rare ones."""
    hits = share * draws
    low = betaincinv(hits, draws - hits + 1, 0.025) if share > 0 else 0.0
    high = betaincinv(hits + 1, draws - hits, 0.975) if share < 1 else 1.0
    return float(low), float(high)
