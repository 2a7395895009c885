"""Small complex matrix operations on the workspace w [matrix, row, column].

At 4 x 4 a BLAS call or an allocation costs more than the arithmetic, so matrices are named by
their index in one array and worked on by plain loops.
"""

import math

from farenv.kernel.compiling import compiled
from farenv.model.arrays import Array


@compiled
def power(value: complex) -> float:
    """|value|²."""
    return value.real * value.real + value.imag * value.imag


@compiled
def scaled(value: complex, factor: float) -> complex:
    """A real multiple, without the cost of a complex product."""
    return complex(value.real * factor, value.imag * factor)


@compiled
def phasor(angle_rad: float) -> complex:
    """exp(j angle), to about 1e-15 plus the rounding of the angle; five times faster than libm."""
    half_turns = math.floor(angle_rad * (1 / math.pi) + 0.5)
    t = angle_rad - half_turns * math.pi
    s = t * t
    # Taylor series on [-π/2, π/2], split in two so that the halves run side by side.
    s2 = s * s
    s4 = s2 * s2
    sine = (1 - s * (1 / 6)) + s2 * (1 / 120 - s * (1 / 5040))
    sine += s4 * (
        (1 / 362880 - s * (1 / 39916800))
        + s2 * (1 / 6227020800 - s * (1 / 1307674368000))
        + s4 * (1 / 355687428096000 - s * (1 / 121645100408832000))
    )
    cosine = (1 - s * 0.5) + s2 * (1 / 24 - s * (1 / 720))
    cosine += s4 * (
        (1 / 40320 - s * (1 / 3628800))
        + s2 * (1 / 479001600 - s * (1 / 87178291200))
        + s4 * (1 / 20922789888000 - s * (1 / 6402373705728000) + s2 * (1 / 2432902008176640000))
    )
    sign = 1.0 - 2.0 * (half_turns & 1)
    return complex(sign * cosine, sign * t * sine)


@compiled
def product(w: Array, out: int, a: int, b: int, rows: int, inner: int, columns: int) -> None:
    """out = A B."""
    for i in range(rows):
        for j in range(columns):
            total = 0j
            for k in range(inner):
                total += w[a, i, k] * w[b, k, j]
            w[out, i, j] = total


@compiled
def adjoint_product(w: Array, out: int, a: int, b: int, rows: int, inner: int, columns: int) -> None:
    """out = A^H B."""
    for i in range(rows):
        for j in range(columns):
            total = 0j
            for k in range(inner):
                total += w[a, k, i].conjugate() * w[b, k, j]
            w[out, i, j] = total


@compiled
def product_adjoint(w: Array, out: int, a: int, b: int, rows: int, inner: int, columns: int) -> None:
    """out = A B^H."""
    for i in range(rows):
        for j in range(columns):
            total = 0j
            for k in range(inner):
                total += w[a, i, k] * w[b, j, k].conjugate()
            w[out, i, j] = total


@compiled
def inverse_factor(w: Array, out: int, a: int, size: int, weight: float, shift: float) -> None:
    """out = L^-1 (lower triangular), where L L^H = shift I + weight A. Reads A's lower half."""
    for j in range(size):
        pivot = shift + weight * w[a, j, j].real
        for k in range(j):
            pivot -= power(w[out, j, k])
        inverse = 1 / math.sqrt(max(pivot, shift))  # a true pivot is never below the shift
        w[out, j, j] = inverse
        for i in range(j + 1, size):
            total = scaled(w[a, i, j], weight)
            for k in range(j):
                total -= w[out, i, k] * w[out, j, k].conjugate()
            w[out, i, j] = scaled(total, inverse)
            w[out, j, i] = 0
    for j in range(size):
        for i in range(j + 1, size):
            total = 0j
            for k in range(j, i):
                total -= w[out, i, k] * w[out, k, j]
            w[out, i, j] = scaled(total, w[out, i, i].real)


@compiled
def lower_gram(w: Array, out: int, a: int, size: int, inner: int) -> None:
    """The lower half of A A^H."""
    for i in range(size):
        for j in range(i + 1):
            total = 0j
            for k in range(inner):
                total += w[a, i, k] * w[a, j, k].conjugate()
            w[out, i, j] = total
