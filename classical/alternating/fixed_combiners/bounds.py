"""Global bounds on the combined signals z = Ω^H H0 Θ X as one antenna moves by Δ, with Ω fixed.

X holds each user's received vector and then σu I for the relay's noise. On any channel of paths,
every entry has the form z(Δ) = c_0 + Σ_j c_j exp(jφ_j(Δ)), where φ_j is the phase of a plane wave
plus that of a path through the wall. If ‖∇φ_j‖ ≤ v_j and ‖∇²φ_j‖ ≤ w_j on the region, the second
derivative of z is at most L2 = Σ_j |c_j| √(v_j⁴ + w_j²), and so

    |z0|² + 2 Re(z0* ∇z)·Δ - |z0| L2 ‖Δ‖²  ≤  |z(Δ)|²  ≤  (|z0 + ∇z·Δ| + L2 ‖Δ‖²/2)².

Vectors (x, z) are complex numbers x + jz, and z is in units of the BS's noise amplitude.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from classical.alternating.fixed_combiners.jets import dot, length
from farenv.kernel.lanes.compiling import compiled, inner
from farenv.model.arrays import Array


class ArrayTerms(NamedTuple):
    """How the M antennas of one array enter z, from where they stand now.

    Antenna m adds the outer product of a sum over plane waves and a sum over paths through the wall:
    Σ_j plane[m, a, j] exp(j waves[m, a, j]·Δ) · Σ_p wall[m, b, p] exp(jψ_p(Δ)).
    """

    plane: Array  # complex [M, A, J]; a frozen part is a wave of vector zero
    waves_per_m: Array  # complex [M, A, J]
    wall: Array  # complex [M, B, P]
    opposite_m: Array  # complex [P], the antennas across the wall, seen from this region's corner
    wall_wavenumber_per_m: float  # 0 for the users and the BS, whose one "path" has no phase
    wall_width_m: float
    corner_m: complex  # the region's far corner
    by_output: bool  # whether (a, b) is (output, source), or the reverse


class Expansion(NamedTuple):
    """z for K outputs and S = K + Mu sources, with its derivatives for one antenna's move."""

    value: Array  # complex [K, S]
    slope_per_m: Array  # complex [K, S, 2]
    curvature_per_m2: Array  # [K, S], L2


@inner
def _path_m(terms: ArrayTerms, lateral_m: complex) -> float:
    return math.sqrt(dot(lateral_m, lateral_m) + terms.wall_width_m**2)


@inner
def _wall_phase(terms: ArrayTerms, path: int, here_m: complex) -> tuple[complex, float, float]:
    """∇ψ at `here_m`, with the bounds on ‖∇ψ‖ and ‖∇²ψ‖ over the region."""
    end_m, half_m, wavenumber = terms.opposite_m[path], terms.corner_m / 2, terms.wall_wavenumber_per_m
    across_m, up_m = abs(end_m.real - half_m.real), abs(end_m.imag - half_m.imag)
    farthest_m = complex(across_m + half_m.real, up_m + half_m.imag)
    nearest_m = complex(max(across_m - half_m.real, 0.0), max(up_m - half_m.imag, 0.0))
    return (
        (end_m - here_m) * (wavenumber / _path_m(terms, end_m - here_m)),
        wavenumber * length(farthest_m) / _path_m(terms, farthest_m),
        wavenumber / _path_m(terms, nearest_m),
    )


@compiled
def expand(terms: ArrayTerms, antenna: int, here_m: complex, signals: Array) -> Expansion:
    """z = `signals`, ∇z and L2 for a move of one antenna from `here_m`."""
    slope = np.zeros((signals.shape[0], signals.shape[1], 2), np.complex128)
    curvature = np.zeros(signals.shape)
    for p in range(terms.wall.shape[2]):
        wall_slope, wall_speed, wall_bend = _wall_phase(terms, p, here_m)
        for a in range(terms.plane.shape[1]):
            across, up, limit = 0j, 0j, 0.0
            for j in range(terms.plane.shape[2]):
                gain, wave = terms.plane[antenna, a, j], terms.waves_per_m[antenna, a, j]
                across += 1j * gain * (wave + wall_slope).real
                up += 1j * gain * (wave + wall_slope).imag
                limit += length(gain) * length(complex((wall_speed + length(wave)) ** 2, wall_bend))
            for b in range(terms.wall.shape[1]):
                k, source = (a, b) if terms.by_output else (b, a)
                gain = terms.wall[antenna, b, p]
                slope[k, source, 0] += gain * across
                slope[k, source, 1] += gain * up
                curvature[k, source] += length(gain) * limit
    return Expansion(signals, slope, curvature)


@compiled
def moved_signals(terms: ArrayTerms, antenna: int, here_m: complex, move_m: complex, signals: Array) -> Array:
    """The true z, complex [K, S], once one antenna has moved from `here_m` by `move_m`."""
    moved, walls = signals.copy(), np.zeros((2, terms.wall.shape[1]), np.complex128)
    for p in range(terms.wall.shape[2]):
        towards_m = terms.opposite_m[p] - here_m
        shorter_m = _path_m(terms, towards_m) - _path_m(terms, towards_m - move_m)
        turn = cmath.rect(1.0, terms.wall_wavenumber_per_m * shorter_m)
        for b in range(terms.wall.shape[1]):
            walls[0, b] += terms.wall[antenna, b, p]
            walls[1, b] += terms.wall[antenna, b, p] * turn
    for a in range(terms.plane.shape[1]):
        before, after = 0j, 0j
        for j in range(terms.plane.shape[2]):
            gain = terms.plane[antenna, a, j]
            before += gain
            after += gain * cmath.rect(1.0, dot(terms.waves_per_m[antenna, a, j], move_m))
        for b in range(terms.wall.shape[1]):
            k, source = (a, b) if terms.by_output else (b, a)
            moved[k, source] += after * walls[1, b] - before * walls[0, b]
    return moved
