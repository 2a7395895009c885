"""Regular antenna layouts in a square region."""

import math
from functools import cache

import numpy as np

from farenv.model.arrays import Array

TOLERANCE_M = 1e-9


def smallest_gap(points: Array) -> Array:
    """Least distance between two of the points [..., M, 2]; infinite for M = 1."""
    first, second = np.triu_indices(points.shape[-2], 1)
    gaps = np.linalg.norm(points[..., first, :] - points[..., second, :], axis=-1)
    return np.asarray(gaps.min(axis=-1, initial=np.inf))


def _lattice(columns: int, rows: int) -> Array:
    return np.array([(x, z) for z in range(rows) for x in range(columns)], dtype=float)


@cache
def densest_layout(count: int) -> tuple[Array, float]:
    """The square or staggered lattice of `count` points in [0,1]² with the widest gap, and that gap."""
    side = math.isqrt(count - 1) + 1
    layouts = [_lattice(side, side)[:count] / max(side - 1, 1)]
    for columns in range(2, 2 * side + 1):
        rows = max(2, -(-(2 * count - 1) // columns))
        points = _lattice(columns, rows)
        layouts.append(points[points.sum(axis=1) % 2 == 0][:count] / [columns - 1, rows - 1])
    best = max(layouts, key=lambda layout: float(smallest_gap(layout)))
    return best, float(smallest_gap(best))


def centred_grid(count: int, pitch_m: float, region_size_m: float, min_spacing_m: float) -> Array:
    """`count` offsets [count, 2] in m: a centred grid as near to `pitch_m` as the limits allow."""
    columns = math.isqrt(count - 1) + 1
    rows = -(-count // columns)
    pitch_m = max(pitch_m, min_spacing_m)
    if columns > 1:
        pitch_m = min(pitch_m, region_size_m / (columns - 1))
        if pitch_m < min_spacing_m - TOLERANCE_M / 2:
            return densest_layout(count)[0] * region_size_m
    centred = _lattice(columns, rows)[:count] - np.array([columns - 1, rows - 1]) / 2
    return np.clip(centred * pitch_m + region_size_m / 2, 0.0, region_size_m)
