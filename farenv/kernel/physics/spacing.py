"""Keeping the antennas of one array apart. An array is `count` (x, z) pairs of x from index `at`."""

import math

import numpy as np
from numpy.typing import ArrayLike

from farenv.kernel.lanes.compiling import compiled, inner, record, traced
from farenv.kernel.lanes.functions import (
    clip,
    lane_count,
    lanes_of,
    no_lanes,
    pair,
    points,
    power,
    sqrt,
    where,
)
from farenv.kernel.lanes.records import Blocks, Record
from farenv.kernel.lanes.rows import read_rows, write_rows
from farenv.kernel.lanes.values import Complex, Mask, Points, Reals
from farenv.kernel.physics.link import Link
from farenv.model.arrays import Array
from farenv.model.parts import design_parts
from farenv.model.scenario import Scenario

SLACK_M = 6e-10  # inside the model's tolerance, and outside the rounding of a tightest grid
SWEEPS = 40


@record
class Move(Record):
    """Where a design vector should go, and the box that it must stay in."""

    target: Reals
    low: Reals
    high: Reals


@inner
def array_span(link: Link, array: int) -> tuple[int, int]:
    """(at, count) of U, B or R, for `array` 0, 1 or 2. Without a relay, array 0 is R."""
    if array == 0:
        return link.in_at, link.relay_in
    if array == 1:
        return link.out_at, link.relay_out
    return link.bs_at, link.bs


@traced
def _boxed(point: Complex, low: Complex, high: Complex) -> Complex:
    return pair(clip(point.real, low.real, high.real), clip(point.imag, low.imag, high.imag))


@inner
def _push_apart(move: Move, at: int, count: int, spacing_m: float, extra: float) -> Mask:
    """One sweep that parts close pairs to (1 + extra) spacings; returns the lanes that had any."""
    places, low, high = (
        points(move.target, at, count),
        points(move.low, at, count),
        points(move.high, at, count),
    )
    least_m, unsettled = spacing_m - SLACK_M, no_lanes(move)
    for i in range(count):
        for j in range(i):
            apart_m = places[i] - places[j]
            close = power(apart_m) < least_m * least_m
            if not lanes_of(close):
                continue
            unsettled |= close
            gap_m = sqrt(power(apart_m))
            coincident = gap_m < 1e-9 * spacing_m
            if lanes_of(coincident):  # they have no direction of their own
                gap_m, angle_rad = where(coincident, 1e-9 * spacing_m, gap_m), 2.0 * (at + i + j)
                apart_m = where(
                    coincident, pair(gap_m * math.cos(angle_rad), gap_m * math.sin(angle_rad)), apart_m
                )
            push_m = apart_m * (0.5 * (spacing_m * (1 + extra) - gap_m) / gap_m)
            places[i] = where(close, _boxed(places[i] + push_m, low[i], high[i]), places[i])
            places[j] = where(close, _boxed(places[j] - push_m, low[j], high[j]), places[j])
    return unsettled


@inner
def space_array(
    x: Reals, move: Move, at: int, count: int, spacing_m: float, extra: float, sweeps: int
) -> None:
    """Alter one array of `move.target` so that it keeps its spacing, as that of x does."""
    if spacing_m <= SLACK_M:
        return
    jammed = no_lanes(x)
    for _ in range(sweeps):
        jammed = _push_apart(move, at, count, spacing_m, extra)
        if not lanes_of(jammed):
            return
    # Where that jams, each antenna in turn moves if its place is free, and otherwise stays.
    now, places = points(x, at, count), points(move.target, at, count)
    least_m: float = spacing_m - SLACK_M
    for i in range(count):
        blocked = no_lanes(x)
        for j in range(count):
            if j != i:
                other: Points = places if j < i else now
                blocked |= power(places[i] - other[j]) < least_m * least_m
        places[i] = where(jammed & blocked, now[i], places[i])


@record
class _Journey(Record):
    x: Reals
    move: Move


@compiled
def _space(
    memory: Array,
    spans: Array,
    xs: Array,
    goals: Array,
    lows: Array,
    highs: Array,
    spacing_m: float,
    extra: float,
    sweeps: int,
) -> None:
    journey = _Journey(memory, 0)
    for block in range((len(xs) - 1) // lane_count(journey) + 1):
        read_rows(journey.x, xs, block)
        read_rows(journey.move.target, goals, block)
        read_rows(journey.move.low, lows, block)
        read_rows(journey.move.high, highs, block)
        for array in range(len(spans)):
            space_array(journey.x, journey.move, spans[array, 0], spans[array, 1], spacing_m, extra, sweeps)
        write_rows(journey.move.target, goals, block)


class Spacer:
    """Moves batches of design vectors without breaking the spacing. Each thread needs its own."""

    def __init__(self, scenario: Scenario) -> None:
        parts, self._spacing_m = design_parts(scenario), scenario.min_spacing_m
        self._spans = np.array([(part.at.start, part.count) for part in parts if part.keeps_spacing])
        self._size = size = parts.antennas.stop
        self._journey = Blocks(_Journey, None, x=size, move={"target": size, "low": size, "high": size})

    def move(
        self,
        x: Array,
        target: Array,
        low: ArrayLike,
        high: ArrayLike,
        extra: float = 0.003,
        sweeps: int = SWEEPS,
    ) -> Array:
        """Take the well-spaced x [B, n] as near to `target` as spacing and the box [low, high] allow.

        Antennas that would come too close are pushed to (1 + extra) spacings, in at most `sweeps` passes.
        `low` and `high` are [n] or [B, n].
        """
        x, low, high = (np.require(np.atleast_2d(each), float, ("C", "W")) for each in (x, low, high))
        goals = np.ascontiguousarray(np.clip(target, low, high))
        if x.shape != goals.shape or min(each.shape[1] for each in (x, low, high)) < self._size:
            raise ValueError(f"x {x.shape}, target {goals.shape} and the box must be whole design vectors")
        _space(self._journey.memory, self._spans, x, goals, low, high, self._spacing_m, float(extra), sweeps)
        return goals
