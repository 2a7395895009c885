"""The augmented Lagrangian that the search climbs, and the record of the best valid design.

A point is the design vector x followed by multipliers: one for each user's rate floor, then one
for each pair of antennas in an array. Values are in nat/s/Hz: Σ ln(1 + γ_k) · Pc / total power.
"""

import math
from typing import NamedTuple

from farenv.kernel.compiling import compiled
from farenv.kernel.packing import record_type
from farenv.kernel.propagation import propagate
from farenv.kernel.receivers import mmse_gradient, mmse_sinrs
from farenv.kernel.spacing import SLACK_M, array_span
from farenv.model.arrays import Array

TALLY = record_type(
    "evaluations feasible",
    "best value violation priced rate_stiffness spacing_stiffness margin",
)
MAX_MULTIPLIER = 200.0


class Problem(NamedTuple):
    """One draw, with the memory that searching it needs."""

    links: Array  # LINK [1]
    users: Array  # USER [K]
    nlos: Array
    work: Array
    low: Array  # [n]; a variable with low == high is held
    high: Array  # [n]
    scale: Array  # [n], a move that matters about equally in every variable
    best_x: Array  # [n], the best design evaluated that keeps every limit exactly
    tally: Array  # TALLY [1]


@compiled
def _spacing_terms(problem: Problem, point: Array, gradient: Array, update: bool) -> tuple[float, bool]:
    """The spacing part of the Lagrangian, and whether all spacings hold exactly."""
    link, tally, low, high = problem.links[0], problem.tally[0], problem.low, problem.high
    spacing_m, stiffness = link.min_spacing_m, tally.spacing_stiffness
    total, spaced, index = 0.0, True, len(gradient) + link.users - 1
    for array in range(3):
        at, count = array_span(link, array)
        if spacing_m == 0 or low[at] == high[at]:
            continue
        for i in range(at, at + 2 * count, 2):
            for j in range(at, i, 2):
                index += 1
                dx, dz = point[i] - point[j], point[i + 1] - point[j + 1]
                multiplier = point[index]
                if multiplier == 0 and dx * dx + dz * dz > (spacing_m * (1 + tally.margin)) ** 2:
                    continue
                gap_m = math.sqrt(dx * dx + dz * dz) + 1e-30
                spaced = spaced and gap_m >= spacing_m - SLACK_M
                room = gap_m / spacing_m - 1 - tally.margin
                force = max(multiplier - stiffness * room, 0.0)
                total -= (force * force - multiplier * multiplier) / (2 * stiffness)
                tally.violation = max(tally.violation, -room)
                tally.priced += force * min(room, 0.0)
                if update:
                    point[index] = min(force, MAX_MULTIPLIER)
                force /= gap_m * spacing_m
                gradient[i] += force * dx
                gradient[i + 1] += force * dz
                gradient[j] -= force * dx
                gradient[j + 1] -= force * dz
    return total, spaced


@compiled
def evaluate(problem: Problem, point: Array, gradient: Array, update: bool) -> float:
    """The Lagrangian and its gradient [n]; `update` also takes one step of the multipliers.

    The tally gets the plain `value`, the largest `violation`, and in `priced` the value less
    what removing the violations would cost to first order.
    """
    link, tally, users, size = problem.links[0], problem.tally[0], problem.users, len(gradient)
    propagate(link, users, problem.nlos, point, problem.work)
    mmse_sinrs(link, users, problem.work)
    thrift = link.circuit_power_w / link.total_power_w
    stiffness = tally.rate_stiffness
    sum_rate, penalty, shortfall = 0.0, 0.0, 0.0
    tally.violation, tally.priced = 0.0, 0.0
    for k in range(link.users):
        user, multiplier = users[k], point[size + k]
        sum_rate += math.log1p(user.sinr)
        user.slope = thrift / (1 + user.sinr)
        if user.min_sinr == 0 or (multiplier == 0 and user.sinr > 1.01 * user.min_sinr):
            continue
        # In ln γ the floor pulls on a nearly silent user as hard as on a loud one.
        room = math.log((user.sinr + 1e-100) / user.min_sinr)
        shortfall += max(-room, 0.0)
        room -= tally.margin
        force = max(multiplier - stiffness * room, 0.0)
        penalty += (force * force - multiplier * multiplier) / (2 * stiffness)
        user.slope += force / (user.sinr + 1e-100)
        tally.violation = max(tally.violation, -room)
        tally.priced += force * min(room, 0.0)
        if update:
            point[size + k] = min(force, MAX_MULTIPLIER)
    tally.value = sum_rate * thrift
    tally.priced += tally.value
    mmse_gradient(link, users, point, problem.work, -tally.value / link.total_power_w, gradient)
    spacing, spaced = _spacing_terms(problem, point, gradient, update)

    tally.evaluations += 1
    feasible, merit = (1, tally.value) if shortfall == 0 else (0, -shortfall)
    if spaced and (feasible, merit) > (tally.feasible, tally.best):
        tally.feasible, tally.best = feasible, merit
        for i in range(size):
            problem.best_x[i] = point[i]
    return tally.value - penalty + spacing
