"""Means and ratios over paired draws, with 95% intervals."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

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

    def text(self, form: str = ".2f") -> str:
        """Such as "44.10 ± 0.85"."""
        if math.isnan(self.value):
            return "n/a"
        return f"{self.value:{form}}" + (
            "" if math.isnan(self.margin) else f" ± {self.margin:{form.lstrip('+')}}"
        )


NO_ESTIMATE = Estimate(math.nan, math.nan)


def mean_of(values: Array) -> Estimate:
    """The mean, with Student's t interval."""
    count = len(values)
    if count < 2:
        return Estimate(float(values[0]), math.nan)
    return Estimate(
        float(np.mean(values)), float(stdtrit(count - 1, 0.975) * np.std(values, ddof=1) / math.sqrt(count))
    )


def ratio_of(values: Array, reference: Array) -> Estimate:
    """mean(values) / mean(reference) on the same draws, with the delta method's interval.

    Unlike a mean of ratios, it stays defined where the reference is infeasible on some draws.
    """
    scale = float(np.mean(reference))
    if not scale > 0:
        return NO_ESTIMATE
    ratio = float(np.mean(values)) / scale
    return Estimate(ratio, mean_of(values - ratio * reference).margin / scale)
