"""Values that hold one number for each lane, as builders of LLVM vector instructions.

A vector has 64 bytes: 8 lanes of float64 or 16 of float32. LLVM splits it to fit the CPU, so the same
code runs on SSE2, AVX2, AVX-512 and NEON. These objects exist only while a function is compiled: each
operator emits its instruction. Lanes never mix, so a result does not depend on its neighbours.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar, Self

from llvmlite import ir

VECTOR_BYTES = 64
INT32, INT64, DOUBLE = ir.IntType(32), ir.IntType(64), ir.DoubleType()
_FLAGS = ("contract", "nsz")  # fused multiply-add, but no reordering


def _vector(bits: int, element: ir.Type | None = None) -> ir.VectorType:
    return ir.VectorType(element or (ir.FloatType() if bits == 32 else DOUBLE), 8 * VECTOR_BYTES // bits)


def _integer(value: Any) -> ir.Value:
    return INT64(value) if isinstance(value, int) else value


class Value:
    """An LLVM value, in code whose floats have `bits` bits."""

    def __init__(self, builder: ir.IRBuilder, bits: int, value: ir.Value) -> None:
        self.builder, self.bits, self.value = builder, bits, value

    @classmethod
    def llvm_type(cls, bits: int) -> ir.Type:
        """How it is held in registers."""
        raise NotImplementedError

    @classmethod
    def of(cls, like: "Value", *parts: ir.Value) -> Self:
        """The value that `parts` make up, in the function that `like` belongs to."""
        if len(parts) == 1:
            return cls(like.builder, like.bits, parts[0])
        whole = ir.Constant(cls.llvm_type(like.bits), None)
        for index, part in enumerate(parts):
            whole = like.builder.insert_value(whole, part, index)
        return cls(like.builder, like.bits, whole)

    def part(self, index: int) -> ir.Value:
        """One of the parts."""
        return self.builder.extract_value(self.value, index)


class Mask(Value):
    """A truth value for each lane."""

    @classmethod
    def llvm_type(cls, bits: int) -> ir.Type:
        return _vector(bits, ir.IntType(1))

    def __and__(self, other: "Mask") -> "Mask":
        return Mask.of(self, self.builder.and_(self.value, other.value))

    def __or__(self, other: "Mask") -> "Mask":
        return Mask.of(self, self.builder.or_(self.value, other.value))

    def __invert__(self) -> "Mask":
        return Mask.of(self, self.builder.not_(self.value))

    def bit_field(self) -> Any:
        """An int whose bit i is lane i."""
        packed = self.builder.bitcast(self.value, ir.IntType(self.value.type.count))
        return self.builder.zext(packed, INT64)


def _arithmetic(instruction: str, reflected: bool = False) -> Callable[["Real", Any], Any]:
    def operate(self: "Real", other: Any) -> Any:
        if isinstance(other, Complex):
            return NotImplemented
        operands = (self.value, Real.spread(self, other).value)[:: -1 if reflected else 1]
        return Real.of(self, getattr(self.builder, instruction)(*operands, flags=_FLAGS))

    return operate


def _comparison(sign: str) -> Callable[["Real", Any], Mask]:
    return lambda self, other: Mask.of(
        self, self.builder.fcmp_ordered(sign, self.value, Real.spread(self, other).value)
    )


class Real(Value):
    """A float for each lane. A plain number stands for itself in every lane."""

    vectors: ClassVar[int] = 1

    @classmethod
    def llvm_type(cls, bits: int) -> ir.Type:
        return _vector(bits)

    @classmethod
    def spread(cls, like: Value, number: Any) -> "Real":
        """A Real from a Real, a Mask (as 0 or 1), or a Python or LLVM number."""
        builder, vector = like.builder, _vector(like.bits)
        if isinstance(number, Real):
            return number
        if isinstance(number, Mask):
            return cls.of(like, builder.uitofp(number.value, vector))
        if isinstance(number, int | float):
            return cls.of(like, ir.Constant(vector, [float(number)] * vector.count))
        first = builder.insert_element(ir.Constant(vector, None), _scalar(like, number), INT32(0))
        return cls.of(
            like, builder.shuffle_vector(first, first, ir.Constant(_vector(like.bits, INT32), None))
        )

    __add__, __radd__ = _arithmetic("fadd"), _arithmetic("fadd", True)
    __sub__, __rsub__ = _arithmetic("fsub"), _arithmetic("fsub", True)
    __mul__, __rmul__ = _arithmetic("fmul"), _arithmetic("fmul", True)
    __truediv__, __rtruediv__ = _arithmetic("fdiv"), _arithmetic("fdiv", True)
    __lt__, __le__, __gt__, __ge__ = map(_comparison, ("<", "<=", ">", ">="))

    def __neg__(self) -> "Real":
        return Real.of(self, self.builder.fneg(self.value, flags=_FLAGS))

    def __abs__(self) -> "Real":
        return self.call("fabs")

    def call(self, name: str) -> "Real":
        """LLVM's function `llvm.<name>` of each lane."""
        vector, module = self.value.type, self.builder.module
        symbol = f"llvm.{name}.v{vector.count}f{self.bits}"
        function = module.globals.get(symbol) or ir.Function(
            module, ir.FunctionType(vector, [vector]), symbol
        )
        return Real.of(self, self.builder.call(function, [self.value]))

    def _exponent_field(self) -> tuple[ir.Constant, ir.Constant]:
        whole = _vector(self.bits, ir.IntType(self.bits))
        shift, bias = (23, 127) if self.bits == 32 else (52, 1023)
        return ir.Constant(whole, [shift] * whole.count), ir.Constant(whole, [bias] * whole.count)

    def binary_exponent(self) -> "Real":
        """floor(log2 x) of a positive, normal x."""
        builder, (shift, bias) = self.builder, self._exponent_field()
        whole = builder.sub(builder.lshr(builder.bitcast(self.value, shift.type), shift), bias)
        return Real.of(self, builder.sitofp(whole, self.value.type))

    def power_of_two(self) -> "Real":
        """2^x of a whole x within the normal range."""
        builder, (shift, bias) = self.builder, self._exponent_field()
        field = builder.shl(builder.add(builder.fptosi(self.value, shift.type), bias), shift)
        return Real.of(self, builder.bitcast(field, self.value.type))

    @classmethod
    def load(cls, like: Value, address: ir.Value) -> "Real":
        """The value stored at `address`."""
        return cls.of(like, like.builder.load(address, align=4))

    def store(self, address: ir.Value) -> None:
        """Write the value to `address`."""
        self.builder.store(self.value, address, align=4)


def _scalar(like: Value, number: ir.Value) -> ir.Value:
    element = _vector(like.bits).element
    if isinstance(number.type, ir.IntType):
        return (like.builder.uitofp if number.type.width == 1 else like.builder.sitofp)(number, element)
    return like.builder.fptrunc(number, element)


class Complex(Value):
    """A complex number for each lane. A point (x, z) is x + jz."""

    vectors: ClassVar[int] = 2

    @classmethod
    def llvm_type(cls, bits: int) -> ir.Type:
        return ir.LiteralStructType([_vector(bits)] * 2)

    @classmethod
    def pair(cls, real: Real, imag: Any) -> "Complex":
        """real + j imag."""
        return cls.of(real, real.value, Real.spread(real, imag).value)

    @classmethod
    def spread(cls, like: Value, number: Any) -> "Complex":
        """A Complex from a Complex, or from whatever makes a Real."""
        return number if isinstance(number, Complex) else cls.pair(Real.spread(like, number), 0.0)

    @property
    def real(self) -> Real:
        """The real part, or x."""
        return Real.of(self, self.part(0))

    @property
    def imag(self) -> Real:
        """The imaginary part, or z."""
        return Real.of(self, self.part(1))

    def __add__(self, other: Any) -> "Complex":
        other = Complex.spread(self, other)
        return Complex.pair(self.real + other.real, self.imag + other.imag)

    def __sub__(self, other: Any) -> "Complex":
        return self + -Complex.spread(self, other)

    def __neg__(self) -> "Complex":
        return Complex.pair(-self.real, -self.imag)

    def __mul__(self, other: Any) -> "Complex":
        if not isinstance(other, Complex):
            return Complex.pair(self.real * other, self.imag * other)
        a, b, c, d = self.real, self.imag, other.real, other.imag
        return Complex.pair(a * c - b * d, a * d + b * c)

    __radd__, __rmul__ = __add__, __mul__

    @classmethod
    def load(cls, like: Value, address: ir.Value) -> "Complex":
        """The value stored at `address`: the real parts, then the imaginary ones."""
        return cls.pair(Real.load(like, address), Real.load(like, like.builder.gep(address, [INT64(1)])))

    def store(self, address: ir.Value) -> None:
        """Write the value to `address`."""
        self.real.store(address)
        self.imag.store(self.builder.gep(address, [INT64(1)]))


class View(Value):
    """Stored values: an address, a number of rows and a number of columns."""

    element: ClassVar[type[Real] | type[Complex]]

    @classmethod
    def llvm_type(cls, bits: int) -> ir.Type:
        return ir.LiteralStructType([_vector(bits).as_pointer(), INT64, INT64])

    @property
    def rows(self) -> Any:
        """The length of the first axis."""
        return self.part(1)

    @property
    def columns(self) -> Any:
        """The length of the second axis."""
        return self.part(2)

    if TYPE_CHECKING:  # compiled code reads it as `rows`

        def __len__(self) -> int: ...

    def address(self, row: Any, column: Any = None) -> ir.Value:
        """Where an entry lies."""
        builder, index = self.builder, _integer(row)
        if column is not None:
            index = builder.add(builder.mul(index, self.columns), _integer(column))
        return builder.gep(self.part(0), [builder.mul(index, INT64(self.element.vectors))], inbounds=True)

    def __getitem__(self, index: Any) -> Any:
        return self.element.load(self, self.address(*index if isinstance(index, tuple) else (index,)))

    def __setitem__(self, index: Any, value: Any) -> None:
        self.element.spread(self, value).store(self.address(*index if isinstance(index, tuple) else (index,)))


class Reals(View):
    """A stored vector: `v[i]` is a Real."""

    element = Real


class Table(View):
    """A stored real matrix: `t[i, j]` is a Real."""

    element = Real


class Points(View):
    """A stored complex vector: `v[i]` is a Complex."""

    element = Complex


class Matrix(View):
    """A stored complex matrix: `m[i, j]` is a Complex."""

    element = Complex


class Adjoint(View):
    """The conjugate transpose of a Matrix, for reading."""

    element = Complex
    rows, columns = View.columns, View.rows

    def __getitem__(self, index: Any) -> Complex:
        entry = Matrix.of(self, self.value)[index[::-1]]
        return Complex.pair(entry.real, -entry.imag)


class Lane(View):
    """One lane of Reals: `v[i]` is a plain float. `columns` holds the lane's number."""

    element = Real

    def _number(self, index: Any) -> ir.Value:
        numbers = self.builder.bitcast(self.address(index), _vector(self.bits).element.as_pointer())
        return self.builder.gep(numbers, [self.columns], inbounds=True)

    def __getitem__(self, index: Any) -> Any:
        return self.builder.fpext(self.builder.load(self._number(index)), DOUBLE)

    def __setitem__(self, index: Any, value: Any) -> None:
        self.builder.store(_scalar(self, value), self._number(index))
