"""Local search: projected L-BFGS inside rounds of multiplier updates."""

import math

import numpy as np

from classical.search.objective import Problem, evaluate
from farenv.kernel.compiling import compiled
from farenv.model.arrays import Array

MEMORY = 8
PATIENCE = 30  # a climb is given up if its goal lies beyond this many iterations at its pace


@compiled
def _dot(rows: Array, a: int, b: int) -> float:
    """Rows are padded to a multiple of four, so that four sums run side by side."""
    s0 = s1 = s2 = s3 = 0.0
    for i in range(np.uint64(0), np.uint64(rows.shape[1]), np.uint64(4)):
        s0 += rows[a, i] * rows[b, i]
        s1 += rows[a, i + np.uint64(1)] * rows[b, i + np.uint64(1)]
        s2 += rows[a, i + np.uint64(2)] * rows[b, i + np.uint64(2)]
        s3 += rows[a, i + np.uint64(3)] * rows[b, i + np.uint64(3)]
    return (s0 + s1) + (s2 + s3)


# Rows of the L-BFGS table: past moves, past changes of the slope, and two working vectors.
_MOVES, _CHANGES, _DIRECTION, _SLOPE = 0, MEMORY, 2 * MEMORY, 2 * MEMORY + 1


@compiled
def _two_loop(rows: Array, weights: Array, stored: int, step: float) -> None:
    """Multiply the direction row by the inverse curvature that the stored pairs imply."""
    oldest = max(stored - MEMORY, 0)
    for pair in range(stored - 1, oldest - 1, -1):
        slot = pair % MEMORY
        amount = weights[0, slot] * _dot(rows, _MOVES + slot, _DIRECTION)
        weights[1, slot] = amount
        for i in range(rows.shape[1]):
            rows[_DIRECTION, i] -= amount * rows[_CHANGES + slot, i]
    for i in range(rows.shape[1]):
        rows[_DIRECTION, i] *= step
    for pair in range(oldest, stored):
        slot = pair % MEMORY
        amount = weights[1, slot] - weights[0, slot] * _dot(rows, _CHANGES + slot, _DIRECTION)
        for i in range(rows.shape[1]):
            rows[_DIRECTION, i] += amount * rows[_MOVES + slot, i]


@compiled
def ascend(problem: Problem, point: Array, iterations: int, tolerance: float, goal: float) -> float:
    """Climb the Lagrangian from `point`, in place, and return its value.

    It stops when the recent gain per iteration is below `tolerance`, or is too slow to reach `goal`.
    """
    low, high, scale, size = problem.low, problem.high, problem.scale, len(problem.low)
    rows, weights = np.zeros((_SLOPE + 1, (size + 3) // 4 * 4)), np.zeros((2, MEMORY))
    gradient, trial_gradient, trial = np.empty(size), np.empty(size), point.copy()
    value = evaluate(problem, point, gradient, False)
    stored, step, pace = 0, 0.1, 0.0
    for iteration in range(iterations):
        for i in range(size):
            held = point[i] <= low[i] if gradient[i] < 0 else point[i] >= high[i]
            rows[_SLOPE, i] = rows[_DIRECTION, i] = 0.0 if held else gradient[i] * scale[i]
        _two_loop(rows, weights, stored, step)
        longest = 0.0
        for i in range(size):
            if rows[_SLOPE, i] == 0:
                rows[_DIRECTION, i] = 0.0
            longest = max(longest, abs(rows[_DIRECTION, i]))
        if not longest > 0:
            break
        length, reached, promised = min(1.0, 1.5 / longest), -math.inf, 0.0
        for _ in range(8):
            promised = 0.0
            for i in range(size):
                trial[i] = min(max(point[i] + length * rows[_DIRECTION, i] * scale[i], low[i]), high[i])
                promised += gradient[i] * (trial[i] - point[i])
            if promised > 0:
                reached = evaluate(problem, trial, trial_gradient, False)
                if reached > value:
                    break
            # The peak of the parabola through the two values, within bounds.
            length *= max(0.1, 0.5 * promised / (promised + value - reached)) if promised > 0 else 0.3
        if not reached > value:
            if stored == 0:
                break
            stored, step = 0, 0.3 * step
            continue

        curvature = change_squared = 0.0
        for i in range(size):
            rows[_DIRECTION, i] = (trial[i] - point[i]) / scale[i]
            rows[_SLOPE, i] = (gradient[i] - trial_gradient[i]) * scale[i] if trial[i] != point[i] else 0.0
            curvature += rows[_DIRECTION, i] * rows[_SLOPE, i]
            change_squared += rows[_SLOPE, i] ** 2
            point[i], gradient[i] = trial[i], trial_gradient[i]
        if curvature > 1e-10 * change_squared and curvature > 1e-100:
            slot = stored % MEMORY
            for i in range(size):
                rows[_MOVES + slot, i], rows[_CHANGES + slot, i] = rows[_DIRECTION, i], rows[_SLOPE, i]
            weights[0, slot], step = 1 / curvature, curvature / (change_squared + 1e-200)
            stored += 1
        else:
            step = min(2 * step, 1e6)
        pace = reached - value if iteration == 0 else 0.7 * pace + 0.3 * (reached - value)
        value = reached
        if iteration >= 4 and (pace < tolerance or value + PATIENCE * pace < goal):
            break
    return value


@compiled
def climb(problem: Problem, point: Array, goal: float) -> float:
    """A quick local optimum with roughly kept constraints; -inf once `goal` is out of reach."""
    tally, gradient = problem.tally[0], np.empty(len(problem.low))
    tally.rate_stiffness, tally.spacing_stiffness, tally.margin = 8.0, 30.0, 0.0
    for _ in range(6):
        if ascend(problem, point, 300, 2e-3, goal) < goal:
            return -math.inf
        evaluate(problem, point, gradient, True)
        if tally.violation < 0.04:
            return float(tally.priced)
        tally.rate_stiffness *= 3
    return -1.0 - tally.violation  # below every feasible value, and ordered by the miss


@compiled
def polish(problem: Problem, point: Array) -> None:
    """Converge onto the constraints from their safe side, so that valid designs get recorded."""
    tally, gradient = problem.tally[0], np.empty(len(problem.low))
    tally.rate_stiffness, tally.spacing_stiffness = 30.0, 200.0
    for margin in (1e-3, 1e-4):
        tally.margin = margin
        for _ in range(6):
            ascend(problem, point, 200, 1e-7, -math.inf)
            evaluate(problem, point, gradient, True)
            if tally.violation < margin:
                break
            tally.rate_stiffness = min(2 * tally.rate_stiffness, 1e4)
            tally.spacing_stiffness = min(2 * tally.spacing_stiffness, 1e4)
