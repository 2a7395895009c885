"""The rules that turn paired measurements into verdicts. They do not depend on any claim."""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from farenv.model.arrays import Array
from train.studies.statistics import Estimate, mean_of, ratio_of

HOLDS, FAILS, UNKNOWN = "holds", "does not hold", "cannot be told"
MIN_DRAWS = 5  # fewer give no interval worth a verdict
# How words are read: "very small" is below a tenth of a curve's highest value, "flat" keeps 95%, and a
# "rapid" fall loses at least half.
SMALL, FLAT, RAPID = 0.1, 0.95, 0.5
PRECISE_POINTS = 5.0  # a stated percentage is confirmed only by an interval at most this wide either side


class Finding(NamedTuple):
    """What was measured, and what follows for the claim."""

    measured: str
    verdict: str


def together(verdicts: Iterable[str]) -> str:
    """The verdict on a claim that needs all its parts."""
    found = set(verdicts)
    return FAILS if FAILS in found else UNKNOWN if UNKNOWN in found else HOLDS


def both(*findings: Finding) -> Finding:
    """The findings as one."""
    return Finding("; ".join(f.measured for f in findings), together(f.verdict for f in findings))


def exceeds(first: Array, second: Array | float) -> str:
    """Whether the mean of `first` [D] is above that of `second`, by the paired 95% interval."""
    difference = mean_of(first - second)
    if len(first) < MIN_DRAWS:
        return UNKNOWN
    return HOLDS if difference.low > 0 else FAILS if difference.high < 0 else UNKNOWN


def always_above(first: Array, second: Array) -> Finding:
    """Whether `first` [points, D] is above `second` at every point."""
    verdicts = [exceeds(*pair) for pair in zip(first, second, strict=True)]
    counts = f"above at {verdicts.count(HOLDS)}, below at {verdicts.count(FAILS)} of {len(verdicts)} points"
    return Finding(counts, together(verdicts))


def rises(curves: Sequence[Array]) -> str:
    """Whether each curve [points, D] ends above its start and clearly falls at no step."""
    ends = [exceeds(curve[-1], curve[0]) for curve in curves]
    dips = [exceeds(later, earlier) for curve in curves for earlier, later in pairwise(curve)]
    return together([*ends, *(verdict for verdict in dips if verdict == FAILS)])


def ends(curves: Sequence[Array]) -> str:
    """Each curve's first and last mean."""
    return ", ".join(f"{curve[0].mean():.1f} to {curve[-1].mean():.1f}" for curve in curves) + " Mbit/J"


def gain_percent(first: Array, second: Array) -> Estimate:
    """By how many percent the mean of `first` [D] exceeds that of `second`."""
    ratio = ratio_of(first, second)
    return Estimate(100 * (ratio.value - 1), 100 * ratio.margin)


def largest_gain(first: Array, second: Array, stated: float) -> Finding:
    """Whether `first` exceeds `second` [points, D] "by up to" `stated` percent.

    One point clearly above that figure refutes it, and so do all points clearly below. Points at which
    `second` is infeasible in most draws are left out.
    """
    gains = [gain_percent(a, b) for a, b in zip(first, second, strict=True) if np.mean(b > 0) > 0.5]
    if not gains:
        return Finding("the baseline is mostly infeasible", UNKNOWN)
    reaching = [gain for gain in gains if gain.high >= stated]
    if first.shape[1] < MIN_DRAWS:
        verdict = UNKNOWN
    elif not reaching or any(gain.low > stated for gain in gains):
        verdict = FAILS
    else:
        verdict = HOLDS if all(gain.margin <= PRECISE_POINTS for gain in reaching) else UNKNOWN
    return Finding(f"up to {max(gains).text('+.1f')}%", verdict)
