"""Where the next climb begins: at a random design, or at a disturbed copy of the best one.

These work on one lane's numbers. `low` and `high` are the box; the caller clips to it.
"""

import math

import numpy as np

from farenv.kernel.lanes.compiling import inner
from farenv.kernel.physics.link import Link
from farenv.kernel.physics.spacing import array_span
from farenv.model.arrays import Array
from farenv.model.packing import USER_AT

QUIET = -6.0  # ln(p / Pmax) at which a user starts that is only to meet its floor


@inner
def _pick(rng: np.random.Generator, count: int) -> int:
    return int(rng.random() * count)


@inner
def _replace_antenna(link: Link, x: Array, at: int, size_m: float, rng: np.random.Generator) -> None:
    """Move the antenna at index `at` to a random free place. If none is found, it trades with another."""
    first, count = array_span(link, int(at >= link.out_at) + int(at >= link.bs_at))
    for _ in range(20):
        px, pz, clear = rng.random() * size_m, rng.random() * size_m, True
        for other in range(first, first + 2 * count if at >= link.in_at else 0, 2):
            dx, dz = px - x[other], pz - x[other + 1]
            clear &= other == at or dx * dx + dz * dz >= link.min_spacing_m * link.min_spacing_m
        if clear:
            x[at], x[at + 1] = px, pz
            return
    other = first + 2 * _pick(rng, count)
    for i in range(2):
        x[at + i], x[other + i] = x[other + i], x[at + i]


@inner
def _place_regions(x: Array, span_m: float, rng: np.random.Generator) -> None:
    """Near each other: far apart, Θ loses rank."""
    for i in range(USER_AT):
        x[i] = span_m * (1 + rng.random())


@inner
def _streams(link: Link) -> int:
    return min(link.users, link.relay_in, link.relay_out, link.bs)


@inner
def scatter(link: Link, point: Array, size_m: float, span_m: float, rng: np.random.Generator) -> None:
    """Give `point` random positions and phases. The loudest user's level becomes that of all loud users."""
    for at in range(USER_AT, link.power_at, 2):
        _replace_antenna(link, point, at, size_m, rng)
    _place_regions(point, span_m, rng)
    level = -math.inf
    for k in range(link.users):
        level = max(level, point[link.power_at + k])
    # With more users than streams the optimum has a few loud users; which ones is a discrete choice.
    loud = 1 + _pick(rng, _streams(link)) if link.users > _streams(link) else link.users
    for k in range(link.users):
        is_loud = rng.random() * (link.users - k) < loud
        loud -= int(is_loud)
        point[link.power_at + k] = level if is_loud else level + QUIET
    for i in range(link.phase_at, link.phase_at + link.diagonal):
        point[i] = 2 * math.pi * rng.random()


@inner
def disturb(
    link: Link,
    point: Array,
    size: int,
    movable: Array,
    size_m: float,
    span_m: float,
    rng: np.random.Generator,
) -> None:
    """Re-place one or two of the `movable` antennas or the regions, or swap a loud user with another.

    `point` is a design vector of length `size`, followed by its multipliers.
    """
    if link.users > _streams(link) and rng.random() < 0.1:
        loud, other = 0, _pick(rng, link.users)
        for _ in range(link.users):
            k = _pick(rng, link.users)
            loud = k if point[size + k] == 0 else loud
        for at in (link.power_at, size):
            point[at + loud], point[at + other] = point[at + other], point[at + loud]
    elif rng.random() < 0.1:
        _place_regions(point, span_m, rng)
    else:
        for _ in range(1 + int(rng.random() < 0.2)):
            _replace_antenna(link, point, movable[_pick(rng, len(movable))], size_m, rng)
