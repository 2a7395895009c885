"""Regular antenna layouts in a rectangular region."""

import math
from functools import cache

import numpy as np

from farenv.model.arrays import Array

TOLERANCE_M = 1e-9


@cache
def _pairs(count: int) -> tuple[Array, ...]:
    return np.triu_indices(count, 1)


def smallest_gap(points: Array) -> Array:
    """Least distance between two of the points [..., M, 2]; infinite for M = 1."""
    first, second = _pairs(points.shape[-2])
    gaps = np.linalg.norm(points[..., first, :] - points[..., second, :], axis=-1)
    return np.asarray(gaps.min(axis=-1, initial=np.inf))


def _lattice(columns: int, rows: int) -> Array:
    return np.array([(x, z) for z in range(rows) for x in range(columns)], dtype=float)


@cache
def densest_layout(count: int, box_m: tuple[float, float]) -> tuple[Array, float]:
    """The plain or staggered lattice [count, 2] with the widest gap in a (width, height), and that gap."""
    side = math.isqrt(count - 1) + 1
    layouts = [_lattice(side, side)[:count] / max(side - 1, 1)]
    is_square = box_m[0] == box_m[1]
    for columns in range(2, 2 * side + 1 if is_square else count + 1):
        rows = max(2, -(-(2 * count - 1) // columns))
        points = _lattice(columns, rows)
        layouts.append(points[points.sum(axis=1) % 2 == 0][:count] / [columns - 1, rows - 1])
    if not is_square:
        for columns in range(1, count + 1):
            rows = -(-count // columns)
            layouts.append(_lattice(columns, rows)[:count] / [max(columns - 1, 1), max(rows - 1, 1)])
    # Judged on the unit square, equally good lattices rank alike in square regions of any size.
    aspect = (1.0, 1.0) if is_square else box_m
    best = max(layouts, key=lambda layout: float(smallest_gap(layout * aspect))) * box_m
    return best, float(smallest_gap(best))


def centred_grid(count: int, pitch_m: float, box_m: tuple[float, float], min_spacing_m: float) -> Array:
    """`count` offsets [count, 2] in m: a centred grid as near to `pitch_m` as the limits allow.

    The grid is square where the box (width, height) has room, and else has the rows that fit best.
    """
    pitch_m, size_m = max(pitch_m, min_spacing_m), np.array(box_m)
    square = math.isqrt(count - 1) + 1
    best_pitch_m, best_points = -1.0, np.zeros((count, 2))
    for columns in sorted(range(1, count + 1), key=lambda columns: abs(columns - square - 0.1)):
        gaps = np.array([columns - 1, -(-count // columns) - 1])
        fitting_m = np.min(size_m[gaps > 0] / gaps[gaps > 0], initial=pitch_m)
        if fitting_m > best_pitch_m:
            best_pitch_m, best_points = fitting_m, _lattice(columns, gaps[1] + 1)[:count] - gaps / 2
        if best_pitch_m == pitch_m or box_m[0] == box_m[1]:
            break
    if best_pitch_m < min_spacing_m - TOLERANCE_M / 2:
        return densest_layout(count, box_m)[0]
    return np.clip(best_points * best_pitch_m + size_m / 2, 0.0, size_m)
