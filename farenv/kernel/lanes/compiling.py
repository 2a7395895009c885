"""All use of numba's extension API: the decorators of compiled code, and its cache on disk.

| decorator | for |
|---|---|
| `compiled` | a function that Python calls, with arrays; its machine code is cached |
| `inner` | a function with loops or branches that only compiled code calls |
| `traced` | straight-line code on lane values. It runs as Python while compiling, and is inlined |
| `record` | a record class: in compiled code, `Class(blocks.memory, i)` is the record of block i |
"""

import copy
import operator
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.caching import NullCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, CompileResult
from numba.core.datamodel import default_manager
from numba.core.serialize import dumps, loads
from numba.core.typeconv import Conversion
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_global
from numba.extending import (
    infer_getattr,
    lower_builtin,
    lower_cast,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
)

from farenv.errors import InputError
from farenv.kernel.lanes.caching import announce, code_key, read_code, write_code
from farenv.kernel.lanes.records import Record
from farenv.kernel.lanes.values import Mask, Real, Value

Function = TypeVar("Function", bound=Callable[..., Any])
RecordClass = TypeVar("RecordClass", bound=type[Record])
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}


class LaneType(types.Type):
    """numba's name for a class of `values` or a record class, at one precision."""

    def __init__(self, kind: type[Value], bits: int) -> None:
        self.kind, self.bits = kind, bits
        super().__init__(f"{kind.__name__}{bits}")

    @property
    def key(self) -> Any:
        return self.kind, self.bits

    def can_convert_from(self, context: Any, other: types.Type) -> Conversion | None:
        # So that a field can be set to a number or a mask.
        is_number = isinstance(other, types.Number) or other == LaneType(Mask, self.bits)
        return Conversion.safe if self.kind is Real and is_number else None


@register_model(LaneType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: LaneType) -> None:
        super().__init__(manager, lanes, lanes.kind.llvm_type(lanes.bits))


def _wrapped(builder: ir.IRBuilder, kind: Any, value: ir.Value) -> Any:
    if isinstance(kind, LaneType):
        return kind.kind(builder, kind.bits, value)
    if isinstance(kind, types.UniTuple | types.Tuple):
        return tuple(
            _wrapped(builder, *each)
            for each in zip(kind.types, cgutils.unpack_tuple(builder, value), strict=True)
        )
    return value


def _emitter(function: Callable[..., Any]) -> Callable[..., Any]:
    def emit(context: Any, builder: ir.IRBuilder, kinds: Any, values: Any) -> Any:
        result = function(*(_wrapped(builder, *each) for each in zip(kinds, values, strict=True)))
        return context.get_dummy_value() if result is None else getattr(result, "value", result)

    return emit


@cache
def _result_type(function: Callable[..., Any], kinds: tuple[types.Type, ...]) -> types.Type:
    """What `function` returns, found by letting it write into a scratch function."""
    arguments = [default_manager[kind].get_value_type() for kind in kinds]
    scratch = ir.Function(ir.Module(), ir.FunctionType(ir.VoidType(), arguments), "scratch")
    builder = ir.IRBuilder(scratch.append_basic_block())
    result = function(*(_wrapped(builder, *each) for each in zip(kinds, scratch.args, strict=True)))
    if isinstance(result, Value):
        return LaneType(type(result), result.bits)
    plain = {"i1": types.boolean, "i64": types.int64, "double": types.float64}
    return types.none if result is None else plain[str(result.type)]


def _callable(function: Any, typer: Callable[[tuple[Any, ...]], Any]) -> None:
    def generic(_: AbstractTemplate, kinds: tuple[types.Type, ...], keywords: Any) -> Any:
        return typer(tuple(map(types.unliteral, kinds)))

    template = type(function.__name__, (AbstractTemplate,), {"key": function, "generic": generic})
    infer_global(function, types.Function(template))


def traced(function: Function, body: Callable[..., Any] | None = None) -> Function:
    """Make `function` callable in compiled code whenever its first or second argument is a lane value."""
    body = body or function
    emit = _emitter(body)

    def typer(kinds: tuple[types.Type, ...]) -> Any:
        on_lanes = any(isinstance(kind, LaneType) for kind in kinds[:2])
        return _result_type(body, kinds)(*kinds) if on_lanes else None

    _callable(function, typer)
    for leading in ((LaneType,), (types.Number, LaneType)):
        lower_builtin(function, *leading, types.VarArg(types.Any))(
            lambda context, builder, signature, values: emit(context, builder, signature.args, values)
        )
    return function


for _name in ("add", "sub", "mul", "truediv", "and_", "or_"):
    traced(getattr(operator, f"i{_name.rstrip('_')}"), traced(getattr(operator, _name)))
for _name in ("neg", "invert", "lt", "le", "gt", "ge", "getitem", "setitem"):
    traced(getattr(operator, _name))
traced(abs)
traced(len, lambda view: view.rows)


_reader = cache(operator.attrgetter)


@infer_getattr
class _Attributes(AttributeTemplate):
    key = LaneType

    def generic_resolve(self, kind: LaneType, name: str) -> types.Type:  # type: ignore[override]
        return _result_type(_reader(name), (kind,))


@lower_getattr_generic(LaneType)
def _get(context: Any, builder: ir.IRBuilder, kind: LaneType, value: ir.Value, name: str) -> Any:
    return _emitter(operator.attrgetter(name))(context, builder, [kind], [value])


@lower_setattr_generic(LaneType)
def _set(context: Any, builder: ir.IRBuilder, signature: Any, values: Any, name: str) -> Any:
    return _emitter(lambda holder, value: setattr(holder, name, value))(
        context, builder, signature.args, values
    )


@lower_cast(types.Number, LaneType)
@lower_cast(LaneType, LaneType)
def _spread(context: Any, builder: ir.IRBuilder, source: types.Type, lanes: LaneType, value: ir.Value) -> Any:
    return Real.spread(Value(builder, lanes.bits, value), _wrapped(builder, source, value)).value


def record(kind: RecordClass) -> RecordClass:
    """Let compiled code open the record in a block of memory."""
    _callable(kind, lambda kinds: LaneType(kind, kinds[0].dtype.bitwidth)(kinds[0], types.intp))

    @lower_builtin(kind, types.Array, types.intp)
    def _open(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> Any:
        array, zero = signature.args[0], context.get_constant(types.intp, 0)
        memory = context.make_array(array)(context, builder, values[0])
        block = cgutils.get_item_pointer(context, builder, array, memory, [values[1], zero, zero])
        return kind.at(builder, array.dtype.bitwidth, block).value

    return kind


class _LinkedOnly(JITCodeLibrary):
    """The code of an `inner` function, which is only ever copied into its callers.

    numba would optimise it and make machine code at every level of calls. Once, at the top, is enough.
    """

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0

    @property
    def codegen(self) -> Any:
        codegen: Any = copy.copy(self._codegen)
        codegen.set_env = lambda *_: None  # there is no machine code to write an address into
        return codegen


class _InnerCompiler(Compiler):
    def __init__(self, typing: Any, target: Any, library: Any, *rest: Any) -> None:
        super().__init__(typing, target, library or _LinkedOnly(target.codegen(), "inner"), *rest)


def inner(function: Function) -> Function:
    """Compile `function` for other compiled code."""
    options: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True, "pipeline_class": _InnerCompiler}
    return cast(Function, numba.njit(**options)(function))


class _DiskCache(NullCache):
    """numba's own cache misses edits to callees and constants, and raises on a damaged file."""

    loads = 0

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def load_overload(self, signature: Any, context: Any) -> CompileResult | None:
        _DiskCache.loads += 1
        context.refresh()
        if content := read_code(code_key(self._function, signature, context.codegen().magic_tuple())):
            return CompileResult._rebuild(context, *loads(content))
        announce()
        return None

    def save_overload(self, signature: Any, result: CompileResult) -> None:
        key = code_key(self._function, signature, result.codegen.magic_tuple())
        write_code(key, dumps(result._reduce()))


def _refuse_without_jit(*_: Any) -> None:
    raise InputError("farenv's kernel exists only as compiled code; unset NUMBA_DISABLE_JIT")


def count_loads() -> int:
    """How often this process has loaded or compiled a function. A time that spans a load is too long."""
    return _DiskCache.loads


def compiled(function: Function) -> Function:
    """Compile `function` for Python, without the GIL, and cache it outside the installed package."""
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return cast(Function, _refuse_without_jit)
    dispatcher = numba.njit(nogil=True, **_OPTIONS)(function)
    dispatcher._cache = _DiskCache(function)
    return cast(Function, dispatcher)
