"""`adam`: gradient ascent of any objective, the user's included, from many starts in one batch."""

import time
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from classical.baselines.layouts import Layouts
from classical.baselines.own_layouts import layouts_for
from farenv.errors import unknown, whole_number
from farenv.model.arrays import Array
from farenv.model.designs import Designs
from farenv.model.draws import Draws
from farenv.model.estimates import on_estimates
from farenv.model.packing import pack_designs
from farenv.model.parts import ANTENNA_FIELDS
from farenv.model.scenario import Scenario
from farenv.model.starts import starting_designs

EFFORTS = {"low": (12, 3), "default": (24, 16), "high": (64, 48)}  # (starts, rounds)
SURVIVING_SHARE = 1 / 4  # of the starts
FINALISTS_SHARE = 1 / 8
_NUMBERS_AT_ONCE = 2**19


def _random_starts(layouts: Layouts, start: Array, count: int, rng: np.random.Generator) -> Array:
    """`start` [n] and random layouts, [count, n], whose users send at the highest of its powers.

    With more users than streams, each layout serves some of them fully and the others barely.
    """
    x, scenario = layouts.scatter(start, count, rng), layouts.scenario
    log_powers = np.zeros((count, scenario.num_users))
    if scenario.num_users > scenario.streams:
        choices = layouts.power_starts(start, thorough=True)[1:, layouts.powers]
        log_powers = choices[np.arange(count) % len(choices)]
    x[1:, layouts.powers] = log_powers[1:] + start[layouts.powers].max()
    return np.where(layouts.held, start, x)


def _disturbed(layouts: Layouts, x: Array, rng: np.random.Generator) -> Array:
    """The layouts x [B, n], each with one of its antennas at a random new place."""
    low, high = layouts.parts.box(0.0)
    movable = [
        at
        for part in layouts.parts
        if part.name in ANTENNA_FIELDS and any(part.box_m) and not layouts.held[part.at.start]
        for at in range(part.at.start, part.at.stop, 2)
    ]
    if not movable:
        return x
    jumper_at = rng.choice(movable, (len(x), 1))
    chosen = np.arange(x.shape[1]) // 2 == jumper_at // 2  # its x and its z
    targets = np.where(chosen, rng.uniform(low, high, x.shape), x)
    low[layouts.powers] = -np.inf
    return layouts.spacer.move(x, targets, np.where(layouts.held, x, low), np.where(layouts.held, x, high))


def _search(layouts: Layouts, draws: Draws, start: Array, starts: int, rounds: int, seed: int) -> Array:
    """The best design vector that is found for each draw, [D, n]."""
    # Imported here, because it loads torch.
    from classical.adam.climb import AFTER_JUMP, FINAL, OPENING, AdamClimb, Climbers

    count, generators = len(draws), [draw.generator(seed) for draw in draws]
    start = layouts.adjust_powers(draws, start)  # the right level may lie further than a round can go
    x = np.stack(
        [_random_starts(layouts, row, starts, rng) for row, rng in zip(start, generators, strict=True)]
    )
    adam = AdamClimb(layouts, draws, x)
    owner = np.arange(count).repeat(starts)
    multipliers = np.zeros((len(owner), layouts.scenario.num_users))
    climbers = Climbers(owner, np.concatenate(x), multipliers, height=np.zeros(len(owner)))

    def highest(climbers: Climbers, each: int) -> Climbers:
        """That many of each draw's climbers, from the highest down."""
        order = np.lexsort([-climbers.height, climbers.owner]).reshape(count, -1)
        return climbers[order[:, :each].ravel()]

    survivors = max(1, int(SURVIVING_SHARE * starts))
    best = highest(adam.climb(climbers, OPENING), survivors)
    for _ in range(rounds):
        # Each draw's survivors take turns as parents.
        rows = survivors * np.arange(count)[:, None] + np.arange(starts) % survivors
        parents = best[rows.ravel()]
        jumped = [_disturbed(layouts, best.x[own], rng) for own, rng in zip(rows, generators, strict=True)]
        children = adam.climb(replace(parents, x=np.concatenate(jumped)), AFTER_JUMP)
        best = highest(Climbers.join([best, children]), survivors)
    finalists = adam.climb(highest(best, max(1, int(FINALISTS_SHARE * starts))), FINAL)
    copies = draws[finalists.owner]
    x = layouts.adjust_powers(copies, finalists.x)
    winners = layouts.merit(copies, x).reshape(count, -1).argmax(axis=1)
    return np.asarray(x.reshape(count, -1, x.shape[1])[np.arange(count), winners])


@on_estimates
def solve_adam(
    scenario: Scenario,
    draws: Draws,
    start: Designs | None = None,
    *,
    effort: str = "default",
    starts: int | None = None,
    seed: int = 0,
    held: Collection[str] = (),
) -> Designs:
    """Optimise any objective over the positions and powers by Adam, with MMSE beamformers.

    Many starts climb in one batch, and the best quarter stay. In each round, one antenna jumps to a random
    place in copies of these, which climb again and take the place of any that they beat. The best few then
    climb to their tops, and power control ends the search. It runs on the CPU.

    Args:
        scenario: The system. An objective of your own must have a gradient.
        draws: D channel draws.
        start: D designs, each the first start of its draw; None for the common start.
        effort: "low", "default" or "high": 12 starts and 3 rounds, 24 and 16, or 64 and 48.
        starts: The number of starts, in place of the effort's.
        seed: With the draw, it fixes the random numbers.
        held: Design fields, such as "bs_antennas_m", that keep their starting values.

    Returns:
        D designs, none worse than a feasible `start`.
    """
    if effort not in EFFORTS:
        raise unknown("effort", effort, EFFORTS)
    usual_starts, rounds = EFFORTS[effort]
    starts = whole_number("starts", usual_starts if starts is None else starts, 1, 10_000)
    layouts, began = layouts_for(scenario, held), time.perf_counter()
    x = pack_designs(scenario, starting_designs(scenario, draws, start))
    side, paths = max(scenario.sizes), max(scenario.path_counts)
    at_once = max(1, _NUMBERS_AT_ONCE // (starts * side**2 * (6 + paths)))
    for first in range(0, len(draws), at_once):
        rows = slice(first, first + at_once)
        x[rows] = _search(layouts, draws[rows], x[rows], starts, rounds, seed)
    return layouts.finish(draws, start, x).timed(began)
