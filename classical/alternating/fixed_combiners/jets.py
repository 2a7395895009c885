"""Compiled differentiation to second order, for real functions of a point in the plane.

A vector (x, z) is the complex number x + jz. A symmetric Hessian is the pair (even, odd) that maps
a vector d to even · d + odd · conj(d); its eigenvalues are even ± |odd|.
"""

import math
from typing import NamedTuple

from farenv.kernel.lanes.compiling import inner


class Jet(NamedTuple):
    """A function's value, gradient and Hessian at one point."""

    value: float
    slope: complex
    even: float
    odd: complex


@inner
def dot(first: complex, second: complex) -> float:
    """The inner product of two vectors."""
    return first.real * second.real + first.imag * second.imag


@inner
def length(vector: complex) -> float:
    """|vector|, without the slow care for overflow that `abs` takes."""
    return math.sqrt(dot(vector, vector))


@inner
def quadric(constant: float, slope: complex, bend: float, point: complex) -> Jet:
    """constant + slope · d + bend ‖d‖² at d = `point`."""
    return Jet(constant + dot(slope + bend * point, point), slope + 2 * bend * point, 2 * bend, 0j)


@inner
def add(f: Jet, g: Jet, weight: float) -> Jet:
    """f + weight · g."""
    return Jet(
        f.value + weight * g.value,
        f.slope + weight * g.slope,
        f.even + weight * g.even,
        f.odd + weight * g.odd,
    )


@inner
def chain(f: Jet, value: float, first: float, second: float) -> Jet:
    """φ(f), given φ, φ' and φ'' at f's value."""
    even, odd = 0.5 * second * dot(f.slope, f.slope), 0.5 * second * f.slope * f.slope
    return Jet(value, first * f.slope, first * f.even + even, first * f.odd + odd)


@inner
def square(f: Jet) -> Jet:
    """f²."""
    return chain(f, f.value * f.value, 2 * f.value, 2.0)


@inner
def root(f: Jet) -> Jet:
    """√f, kept differentiable at 0; NaN where f is negative."""
    value = math.sqrt(f.value + 1e-24)
    inverse = 1 / value
    return chain(f, value, 0.5 * inverse, -0.25 * inverse * inverse * inverse)


@inner
def newton_step(f: Jet) -> complex:
    """The move to the peak of a concave function's quadratic model."""
    even = -f.even * (1 + 1e-12) + 1e-30
    return (even * f.slope + f.odd * f.slope.conjugate()) * (1 / (even * even - dot(f.odd, f.odd)))
