"""Where the next climb begins: at a random design, or at a disturbed copy of the best one.

These work on one lane's numbers. `box_m` is the largest value of each position in x.
"""

import math

import numpy as np

from farenv.kernel.lanes.compiling import inner
from farenv.kernel.physics.link import Link
from farenv.kernel.physics.spacing import array_span
from farenv.model.arrays import Array

QUIET = -6.0  # ln(p / Pmax) at which a user starts that is only to meet its minimum rate


@inner
def _pick(rng: np.random.Generator, count: int) -> int:
    return int(rng.random() * count)


@inner
def _replace_antenna(link: Link, x: Array, at: int, box_m: Array, rng: np.random.Generator) -> None:
    """Move the antenna at index `at` to a random free place. If none is found, it trades with another."""
    first, count = array_span(link, int(at >= link.out_at) + int(at >= link.bs_at))
    for _ in range(20):
        px, pz, clear = rng.random() * box_m[at], rng.random() * box_m[at + 1], True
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
def _place_regions(link: Link, x: Array, span_m: float, rng: np.random.Generator) -> None:
    """Near each other: far apart, Θ loses rank."""
    for i in range(link.user_at):
        x[i] = span_m * (1 + rng.random())


@inner
def scatter(link: Link, point: Array, box_m: Array, span_m: float, rng: np.random.Generator) -> None:
    """Give `point` random positions and phases. All fully served users get the highest of its powers."""
    for at in range(link.user_at, link.power_at, 2):
        _replace_antenna(link, point, at, box_m, rng)
    _place_regions(link, point, span_m, rng)
    log_power = -math.inf
    for k in range(link.users):
        log_power = max(log_power, point[link.power_at + k])
    # With more users than streams the optimum has a few fully served users; which ones is a discrete choice.
    served = 1 + _pick(rng, link.streams) if link.users > link.streams else link.users
    for k in range(link.users):
        is_served = rng.random() * (link.users - k) < served
        served -= int(is_served)
        point[link.power_at + k] = log_power if is_served else log_power + QUIET
    for i in range(link.phase_at, link.phase_at + link.diagonal):
        point[i] = 2 * math.pi * rng.random()


@inner
def disturb(
    link: Link,
    point: Array,
    size: int,
    movable: Array,
    box_m: Array,
    span_m: float,
    rng: np.random.Generator,
) -> None:
    """Re-place one or two of the `movable` antennas or the regions, or swap a fully served user with another.

    `point` is a design vector of length `size`, followed by its multipliers.
    """
    if link.users > link.streams and rng.random() < 0.1:
        served, other = 0, _pick(rng, link.users)
        for _ in range(link.users):
            k = _pick(rng, link.users)
            served = k if point[size + k] == 0 else served
        for at in (link.power_at, size):
            point[at + served], point[at + other] = point[at + other], point[at + served]
    elif link.has_relay and rng.random() < 0.1:
        _place_regions(link, point, span_m, rng)
    else:
        for _ in range(1 + int(rng.random() < 0.2)):
            _replace_antenna(link, point, movable[_pick(rng, len(movable))], box_m, rng)
