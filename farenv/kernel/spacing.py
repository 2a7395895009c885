"""Keeping the antennas of one array apart. An array is `count` (x, z) pairs of x from index `at`."""

import math
from typing import Any

from farenv.kernel.compiling import compiled
from farenv.model.arrays import Array

SLACK_M = 6e-10  # inside the model's tolerance, and outside the rounding of a tightest grid


@compiled
def array_span(link: Any, array: int) -> tuple[int, int]:
    """(at, count) of U, B or R, for `array` 0, 1 or 2."""
    if array == 0:
        return link.in_at, link.relay_in
    if array == 1:
        return link.out_at, link.relay_out
    return link.bs_at, link.bs


@compiled
def is_clear(x: Array, at: int, count: int, own: int, px: float, pz: float, spacing_m: float) -> bool:
    """Whether the antenna at index `own` may stand at (px, pz)."""
    least_m2 = max(spacing_m - SLACK_M, 0.0) ** 2
    for other in range(at, at + 2 * count, 2):
        if other != own and (px - x[other]) ** 2 + (pz - x[other + 1]) ** 2 < least_m2:
            return False
    return True


@compiled
def push_apart(
    x: Array, at: int, count: int, low: Array, high: Array, spacing_m: float, extra: float
) -> bool:
    """Part pairs that are too close to (1 + extra) spacings, within the box. True on success."""
    least_m2 = max(spacing_m - SLACK_M, 0.0) ** 2
    for _ in range(40):
        settled = True
        for i in range(at, at + 2 * count, 2):
            for j in range(at, i, 2):
                dx, dz = x[i] - x[j], x[i + 1] - x[j + 1]
                if dx * dx + dz * dz >= least_m2:
                    continue
                settled = False
                gap_m = math.sqrt(dx * dx + dz * dz)
                if gap_m < 1e-9 * spacing_m:  # coincident antennas have no direction of their own
                    gap_m = 1e-9 * spacing_m
                    dx, dz = gap_m * math.cos(i + j), gap_m * math.sin(i + j)
                share = 0.5 * (spacing_m * (1 + extra) - gap_m) / gap_m
                for axis, push in enumerate((share * dx, share * dz)):
                    x[i + axis] = min(max(x[i + axis] + push, low[i + axis]), high[i + axis])
                    x[j + axis] = min(max(x[j + axis] - push, low[j + axis]), high[j + axis])
        if settled:
            return True
    return False


@compiled
def move_arrays(link: Any, x: Array, target: Array, low: Array, high: Array, extra: float) -> None:
    """Take the well-spaced x as near to `target` as spacing and the box allow. Alters `target`."""
    for array in range(3):
        at, count = array_span(link, array)
        if push_apart(target, at, count, low, high, link.min_spacing_m, extra):
            continue
        # Jammed: each antenna in turn moves if its place is free, and otherwise stays.
        for i in range(at, at + 2 * count, 2):
            if is_clear(x, at, count, i, target[i], target[i + 1], link.min_spacing_m):
                x[i], x[i + 1] = target[i], target[i + 1]
            target[i], target[i + 1] = x[i], x[i + 1]
    for i in range(len(x)):
        x[i] = target[i]
