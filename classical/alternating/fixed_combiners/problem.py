"""The convex problem of `paper`'s position step, and its solver.

Divide user k's signal, its interference plus noise and its SINR by their present values. With the
bounds s_k(Δ) and υ_k(Δ) of the module `bounds` on the first two, the paper's split τυ ≤ ((τ + υ)/2)² ≤ s
allows the SINR τ_k = 2 √s_k - υ_k, which is concave. With q = γ / (1 + γ), the step is

    maximise Σ_k ln(1 - q_k + q_k τ_k(Δ))   subject to   τ_k(Δ) ≥ its minimum,  normal · Δ ≤ room.

Convergence takes tens of thousands of these, and each has two unknowns. So it is solved by Newton's
method on the augmented Lagrangian, a hundred times sooner than as a cone program.
"""

import math
from typing import NamedTuple

import numpy as np

from classical.alternating.convex import SINR_SURPLUS
from classical.alternating.fixed_combiners.bounds import Expansion
from classical.alternating.fixed_combiners.jets import (
    Jet,
    add,
    chain,
    dot,
    length,
    newton_step,
    quadric,
    root,
    square,
)
from farenv.kernel.lanes.compiling import compiled, inner
from farenv.model.arrays import Array

_MULTIPLIER_UPDATES = 12
_NEWTON_STEPS = 30
_VIOLATION = 1e-9
_LEAST_GAIN = 1e-14


class MoveProblem(NamedTuple):
    """The step of one antenna."""

    z: Expansion
    min_sinrs: Array  # [K]
    normals: Array  # complex [cuts]
    room_m: Array  # [cuts]


@inner
def signal_and_rest(signals: Array, k: int) -> tuple[float, float]:
    """Output k's signal power, and its interference plus noise."""
    rest = 1.0
    for source in range(signals.shape[1]):
        if source != k:
            rest += dot(signals[k, source], signals[k, source])
    return dot(signals[k, k], signals[k, k]), rest


@inner
def _sinr_ratio(z: Expansion, k: int, rest: float, move_m: complex) -> Jet:
    """τ_k at a move; NaN where the signal's bound is negative."""
    interference_plus_noise, unmoved = quadric(0.0, 0j, 0.0, move_m), 1.0
    for source in range(z.value.shape[1]):
        if source != k and z.curvature_per_m2[k, source] == 0:  # as for all users but the one that moves
            unmoved += dot(z.value[k, source], z.value[k, source])
        elif source != k:
            value, across, up = z.value[k, source], z.slope_per_m[k, source, 0], z.slope_per_m[k, source, 1]
            real = quadric(value.real, complex(across.real, up.real), 0.0, move_m)
            imaginary = quadric(value.imag, complex(across.imag, up.imag), 0.0, move_m)
            remainder = quadric(0.0, 0j, z.curvature_per_m2[k, source] / 2, move_m)
            size = add(root(add(square(real), square(imaginary), 1.0)), remainder, 1.0)
            interference_plus_noise = add(interference_plus_noise, square(size), 1.0)
    own, interference_plus_noise = (
        z.value[k, k],
        add(interference_plus_noise, quadric(unmoved, 0j, 0.0, move_m), 1.0),
    )
    slope = complex(dot(own, z.slope_per_m[k, k, 0]), dot(own, z.slope_per_m[k, k, 1])) * (2 / dot(own, own))
    amplitude = root(quadric(1.0, slope, -z.curvature_per_m2[k, k] / length(own), move_m))
    return add(add(amplitude, amplitude, 1.0), interference_plus_noise, -1 / rest)


@inner
def _penalty(slack: Jet, multiplier: float, stiffness: float) -> Jet:
    """The augmented Lagrangian's term for slack ≥ 0, less a constant."""
    force = max(multiplier - stiffness * slack.value, 0.0)
    return chain(slack, -force * force / (2 * stiffness), force, -stiffness if force > 0 else 0.0)


@compiled
def lagrangian(
    problem: MoveProblem, move_m: complex, unit_m: float, multipliers: Array, stiffness: float, slacks: Array
) -> Jet:
    """The objective with its penalties; NaN outside its domain. It writes `slacks` [K + cuts]."""
    total, users = quadric(0.0, 0j, 0.0, move_m), len(problem.min_sinrs)
    for k in range(users):
        signal, rest = signal_and_rest(problem.z.value, k)
        if signal > 0:
            ratio, share = _sinr_ratio(problem.z, k, rest, move_m), signal / (signal + rest)
            change = share * (ratio.value - 1)
            slope = share / (1 + change)
            total = add(total, chain(ratio, math.log1p(change), slope, -slope * slope), 1.0)
            least = min(problem.min_sinrs[k] * (1 + SINR_SURPLUS) * rest / signal, 1.0)
            slack = add(ratio, quadric(least, 0j, 0.0, move_m), -1.0)
            total, slacks[k] = add(total, _penalty(slack, multipliers[k], stiffness), 1.0), slack.value
    for cut in range(len(problem.room_m)):
        slack = quadric(problem.room_m[cut] / unit_m, problem.normals[cut] * (-1 / unit_m), 0.0, move_m)
        total = add(total, _penalty(slack, multipliers[users + cut], stiffness), 1.0)
        slacks[users + cut] = slack.value
    return total


@compiled
def best_move(problem: MoveProblem) -> complex:
    """The optimal Δ in m."""
    count = len(problem.min_sinrs) + len(problem.room_m)
    multipliers, slacks, stiffness, move_m = np.zeros(count), np.zeros(count), 100.0, 0j
    here = lagrangian(problem, move_m, 1.0, multipliers, stiffness, slacks)
    # Useful moves range from nanometres to centimetres; in this unit the cuts are of order one.
    unit_m = 1 / math.sqrt(max(-here.even, 1.0))
    for _ in range(_MULTIPLIER_UPDATES):
        for _ in range(_NEWTON_STEPS):
            step_m = newton_step(here)
            while dot(here.slope, step_m) > _LEAST_GAIN:
                trial = lagrangian(problem, move_m + step_m, unit_m, multipliers, stiffness, slacks)
                if trial.value > here.value + 0.1 * dot(here.slope, step_m):
                    break
                step_m *= 0.3
            else:
                break
            here, move_m = trial, move_m + step_m
        lagrangian(problem, move_m, unit_m, multipliers, stiffness, slacks)
        violation = 0.0
        for i in range(count):
            violation = max(violation, abs(min(slacks[i], multipliers[i] / stiffness)))
            multipliers[i] = max(multipliers[i] - stiffness * slacks[i], 0.0)
        if violation < _VIOLATION:
            break
        stiffness = min(10 * stiffness, 1e8)
        here = lagrangian(problem, move_m, unit_m, multipliers, stiffness, slacks)
    return move_m
