"""Global search: chains that begin at random designs and keep re-placing parts of their best."""

import math

import numpy as np

from classical.search.climbing import climb, polish
from classical.search.objective import Problem, evaluate
from farenv.kernel.compiling import compiled
from farenv.kernel.packing import USER_AT
from farenv.kernel.spacing import array_span, is_clear, move_arrays
from farenv.model.arrays import Array

FRESH_SHARE = 0.25  # of a chain, spent on random designs before it turns to its best one
QUIET = -6.0  # ln(p / Pmax) at which a user starts that is only to meet its floor


@compiled
def _clip(problem: Problem, point: Array) -> None:
    for i in range(len(problem.low)):
        point[i] = min(max(point[i], problem.low[i]), problem.high[i])


@compiled
def _replace_antenna(problem: Problem, point: Array, at: int, rng: np.random.Generator) -> None:
    """Move the antenna at index `at` to a random free place, if one is found."""
    link, low, high = problem.links[0], problem.low, problem.high
    first, count = array_span(link, int(at >= link.out_at) + int(at >= link.bs_at))
    for _ in range(20):
        px = low[at] + rng.random() * (high[at] - low[at])
        pz = low[at + 1] + rng.random() * (high[at + 1] - low[at + 1])
        if at < link.in_at or is_clear(point, first, count, at, px, pz, link.min_spacing_m):
            point[at], point[at + 1] = px, pz
            return


@compiled
def _streams(problem: Problem) -> int:
    link = problem.links[0]
    return min(link.users, link.relay_in, link.relay_out, link.bs)


@compiled
def _choose_loud_users(problem: Problem, point: Array, rng: np.random.Generator) -> None:
    """With more users than streams the optimum has a few loud users; which ones is a discrete choice."""
    link = problem.links[0]
    loud = 1 + int(rng.random() * _streams(problem))
    for k in range(link.users):
        is_loud = rng.random() * (link.users - k) < loud
        loud -= int(is_loud)
        point[link.power_at + k] = 0.0 if is_loud else QUIET


@compiled
def scatter(problem: Problem, point: Array, rng: np.random.Generator) -> None:
    """Make `point` a random design. The regions start near each other: far apart, Θ loses rank."""
    link = problem.links[0]
    for at in range(USER_AT, link.power_at, 2):
        _replace_antenna(problem, point, at, rng)
    size_m = problem.high[USER_AT] - problem.low[USER_AT]
    for i in range(USER_AT):
        point[i] = size_m * (0.3 + 0.3 * rng.random())
    for k in range(link.users):
        point[link.power_at + k] = 0.0
    if link.users > _streams(problem):
        _choose_loud_users(problem, point, rng)
    for i in range(link.phase_at, link.phase_at + link.diagonal):
        point[i] = 2 * math.pi * rng.random()
    _clip(problem, point)


@compiled
def _disturb(problem: Problem, point: Array, rng: np.random.Generator) -> None:
    """Re-place one to three antennas, or let a loud user trade places with another."""
    link = problem.links[0]
    if link.diagonal:
        scatter(problem, point, rng)
    elif link.users > _streams(problem) and rng.random() < 0.1:
        loud, other, multipliers = 0, int(rng.random() * link.users), len(problem.low)
        for _ in range(link.users):
            k = int(rng.random() * link.users)
            loud = k if point[multipliers + k] == 0 else loud
        for at in (link.power_at, multipliers):
            point[at + loud], point[at + other] = point[at + other], point[at + loud]
        _clip(problem, point)
    else:
        for _ in range(1 + int(3 * rng.random())):
            first = USER_AT if rng.random() < 0.5 else link.in_at
            end = link.power_at if first == USER_AT else link.bs_at
            _replace_antenna(problem, point, first + 2 * int(rng.random() * ((end - first) // 2)), rng)


@compiled
def _slide(problem: Problem, point: Array) -> None:
    """Slide both regions together to their best place: a move too gentle for L-BFGS to finish."""
    low, high = problem.low, problem.high
    trial, gradient, best = point.copy(), np.empty(len(low)), -math.inf
    begin = point[:USER_AT].copy()
    down = max(low[1] - begin[1], low[3] - begin[3])
    left, right = max(low[0] - begin[0], low[2] - begin[2]), min(high[0] - begin[0], high[2] - begin[2])
    for step in range(17):
        across = left + (right - left) * step / 16
        for i in range(USER_AT):
            trial[i] = min(max(begin[i] + (down if i % 2 else across), low[i]), high[i])
        value = evaluate(problem, trial, gradient, False)
        if value > best:
            best = value
            for i in range(USER_AT):
                point[i] = trial[i]


@compiled
def _finish(problem: Problem, point: Array, valid: Array) -> None:
    """Polish `point`; if it stays short of a limit, fix its arrays and polish the rest."""
    link, tally = problem.links[0], problem.tally[0]
    polish(problem, point)
    if tally.violation < tally.margin:
        return
    size = len(problem.low)
    low, high, x = problem.low.copy(), problem.high.copy(), valid[:size].copy()
    move_arrays(link, x, point[:size], low, high, 1e-6)
    for i in range(link.in_at, link.power_at):
        problem.low[i] = problem.high[i] = point[i]
    polish(problem, point)
    for i in range(link.in_at, link.power_at):
        problem.low[i], problem.high[i] = low[i], high[i]


@compiled
def search(problem: Problem, start: Array, chains: int, evaluations: int, rng: np.random.Generator) -> None:
    """Run `chains` chains of about `evaluations` each; the result is left in `problem.best_x`."""
    tally = problem.tally[0]
    evaluate(problem, start, np.empty(len(problem.low)), False)
    for chain in range(chains):
        begun = tally.evaluations
        best, best_value = start.copy(), -math.inf
        if chain == 0:
            best_value = climb(problem, best, -math.inf)
        while tally.evaluations - begun < evaluations or best_value == -math.inf:
            fresh = tally.evaluations - begun < FRESH_SHARE * evaluations or best_value == -math.inf
            point = start.copy() if fresh else best.copy()
            if fresh:
                scatter(problem, point, rng)
            else:
                _disturb(problem, point, rng)
            value = climb(problem, point, best_value)
            if value > best_value:
                best, best_value = point, value
        _slide(problem, best)
        if not tally.feasible or best_value > tally.best - 0.1:
            _finish(problem, best, start)
