"""Elementary functions of lane values, and other ways to look at stored ones.

The series are Taylor's, with as many terms as the precision needs; they are exact to a few units in the
last place.
"""

import math
from collections.abc import Callable
from typing import Any

from farenv.kernel.lanes.compiling import traced
from farenv.kernel.lanes.values import (
    DOUBLE,
    INT64,
    Adjoint,
    Complex,
    Lane,
    Mask,
    Matrix,
    Points,
    Real,
    Reals,
    Table,
    Value,
)


@traced
def zero(like: Value) -> Real:
    """0 in every lane, at the precision of `like`."""
    return Real.spread(like, 0.0)


@traced
def where(mask: Mask, yes: Any, no: Any) -> Any:
    """`yes` in the lanes of `mask`, and `no` in the others."""
    if isinstance(yes, Complex) or isinstance(no, Complex):
        yes, no = Complex.spread(mask, yes), Complex.spread(mask, no)
        return Complex.pair(where(mask, yes.real, no.real), where(mask, yes.imag, no.imag))
    return Real.of(
        mask, mask.builder.select(mask.value, Real.spread(mask, yes).value, Real.spread(mask, no).value)
    )


@traced
def lanes_of(mask: Mask) -> int:
    """An int whose bit i says whether lane i is set; 0 if none is."""
    return mask.bit_field()


@traced
def maximum(value: Real, other: Any) -> Real:
    """The larger one; `other` where `value` is NaN."""
    return where(value > other, value, other)


@traced
def minimum(value: Real, other: Any) -> Real:
    """The smaller one; `other` where `value` is NaN."""
    return where(value < other, value, other)


@traced
def clip(value: Real, low: Any, high: Any) -> Real:
    """`value` within [low, high]."""
    return minimum(maximum(value, low), high)


@traced
def tiny(like: Value) -> Real:
    """A number that keeps a quotient finite and changes no other: its square is still normal."""
    return Real.spread(like, 1e-18 if like.bits == 32 else 1e-150)


@traced
def sqrt(value: Real) -> Real:
    """√value."""
    return value.call("sqrt")


def _series(x: Real, coefficient: Callable[[int], float], terms32: int, terms64: int) -> Real:
    total: Any = coefficient((terms := terms32 if x.bits == 32 else terms64) - 1)
    for n in reversed(range(terms - 1)):
        total = total * x + coefficient(n)
    return total


@traced
def exp(value: Real) -> Real:
    """e^value; it stays within the normal range."""
    limit = 80.0 if value.bits == 32 else 700.0
    value = clip(value, -limit, limit)
    octaves = (value * (1 / math.log(2))).call("rint")
    return (
        _series(value - octaves * math.log(2), lambda n: 1 / math.factorial(n), 7, 14)
        * octaves.power_of_two()
    )


def _log_of_ratio(excess: Real) -> Real:
    """ln(1 + excess) = 2 artanh(excess / (2 + excess)), for 1 + excess within a factor √2 of 1."""
    ratio = excess / (2.0 + excess)
    return ratio * _series(ratio * ratio, lambda n: 2 / (2 * n + 1), 4, 10)


@traced
def log(value: Real) -> Real:
    """ln value, of a positive, normal number."""
    octaves = (value * math.sqrt(2)).binary_exponent()
    return _log_of_ratio(value * (-octaves).power_of_two() - 1.0) + octaves * math.log(2)


@traced
def log1p(value: Real) -> Real:
    """ln(1 + value) of a value ≥ 0, to full relative precision however small it is."""
    octaves = ((1.0 + value) * math.sqrt(2)).binary_exponent()
    excess = where(octaves > 0.0, (1.0 + value) * (-octaves).power_of_two() - 1.0, value)
    return _log_of_ratio(excess) + octaves * math.log(2)


@traced
def phasor(turns: Real) -> Complex:
    """exp(2πj turns), as the square of the half angle's."""
    rest = turns - turns.call("rint")
    square = rest * rest
    sine = rest * _series(
        square, lambda n: (-1) ** n * math.pi ** (2 * n + 1) / math.factorial(2 * n + 1), 6, 10
    )
    cosine = _series(square, lambda n: (-1) ** n * math.pi ** (2 * n) / math.factorial(2 * n), 7, 11)
    return pair((cosine - sine) * (cosine + sine), 2.0 * sine * cosine)


@traced
def pair(real: Real, imag: Any) -> Complex:
    """real + j imag."""
    return Complex.pair(real, imag)


@traced
def conj(value: Complex) -> Complex:
    """The complex conjugate."""
    return pair(value.real, -value.imag)


@traced
def dot(a: Complex, b: Complex) -> Real:
    """Re(a* b): the scalar product of two points."""
    return a.real * b.real + a.imag * b.imag


@traced
def cross(a: Complex, b: Complex) -> Real:
    """Im(a* b)."""
    return a.real * b.imag - a.imag * b.real


@traced
def power(value: Complex) -> Real:
    """|value|²."""
    return dot(value, value)


@traced
def add_product(total: Any, a: Complex, b: Complex) -> Complex:
    """total + a b, in four fused multiply-adds."""
    total = Complex.spread(a, total)
    return pair(
        total.real + a.real * b.real - a.imag * b.imag, total.imag + a.real * b.imag + a.imag * b.real
    )


@traced
def adjoint(matrix: Matrix) -> Adjoint:
    """The conjugate transpose, without a copy."""
    return Adjoint.of(matrix, matrix.value)


@traced
def row(table: Table, index: Any) -> Reals:
    """A row of a table, without a copy."""
    return Reals.of(table, table.address(index, 0), table.columns, INT64(0))


@traced
def part(vector: Reals, first: Any, count: Any) -> Reals:
    """`count` entries from index `first`, without a copy."""
    return Reals.of(vector, vector.address(first), count, INT64(0))


@traced
def points(vector: Reals, first: Any, count: Any) -> Points:
    """`count` pairs (x, z) from index `first`, without a copy."""
    return Points.of(vector, vector.address(first), count, INT64(0))


@traced
def lane(vector: Reals, number: Any) -> Lane:
    """One lane's numbers as plain floats, without a copy."""
    return Lane.of(vector, vector.address(0), vector.rows, number)


@traced
def number(value: Real, index: Any) -> float:
    """The float in lane `index`."""
    return value.builder.fpext(value.builder.extract_element(value.value, index), DOUBLE)


@traced
def lane_count(like: Value) -> int:
    """How many lanes there are at this precision."""
    return INT64(Real.llvm_type(like.bits).count)


@traced
def no_lanes(like: Value) -> Mask:
    """The mask that is set nowhere."""
    return zero(like) > 0.0
