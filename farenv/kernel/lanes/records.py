"""Named values in one block of memory, as compiled code and as numpy see them.

A record class lists its fields by annotation: `int` and `float` are the same for all lanes, `Real` and
the views of `values` have a number for each lane, and another record class nests. A block is an array
[vectors, lanes] that begins with a table of three int64 for each field: its value, or else its first
vector and its shape. So one pointer carries a whole record, at any array sizes.
"""

import inspect
import math
from collections.abc import Callable, Hashable
from functools import cache, lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple, Self, cast

import numpy as np
from llvmlite import ir

from farenv.kernel.lanes.values import DOUBLE, INT64, VECTOR_BYTES, Real, Value, View
from farenv.model.arrays import Array

_SLOTS = 3


def _list_fields(record: type) -> dict[str, tuple[Any, int]]:
    """Each field's kind and first slot; a nested record's fields follow it under dotted names."""
    entries: dict[str, tuple[Any, int]] = {}
    for name, kind in inspect.get_annotations(record).items():
        first = _SLOTS * len(entries)
        entries[name] = (kind, first)
        if issubclass(kind, Record):
            for inner, (inner_kind, slot) in _list_fields(kind).items():
                entries[f"{name}.{inner}"] = (inner_kind, first + _SLOTS + slot)
    return entries


_table: Callable[[type], dict[str, tuple[Any, int]]] = cache(_list_fields)


class Record(Value):
    """The base of record classes: the address of a block, and of the record's table in it."""

    if TYPE_CHECKING:  # as compiled code calls it

        def __init__(self, memory: Array, block: int) -> None: ...

    @classmethod
    def llvm_type(cls, bits: int) -> ir.Type:
        return ir.LiteralStructType([Real.llvm_type(bits).as_pointer(), INT64.as_pointer()])

    @classmethod
    def at(cls, builder: ir.IRBuilder, bits: int, block: ir.Value) -> Self:
        """The record in the block at this address."""
        pointers = (builder.bitcast(block, kind) for kind in cls.llvm_type(bits).elements)
        return cls.of(Value(builder, bits, block), *pointers)

    def _slot(self, index: int) -> ir.Value:
        slot = self.builder.load(self.builder.gep(self.part(1), [INT64(index)]))
        slot.set_metadata("invariant.load", self.builder.module.add_metadata([]))
        return slot

    def _address(self, slot: int) -> ir.Value:
        return self.builder.gep(self.part(0), [self._slot(slot)], inbounds=True)

    def _read(self, name: str) -> Any:
        kind, slot = _table(type(self))[name]
        if kind in (int, float):
            return self.builder.bitcast(self._slot(slot), INT64 if kind is int else DOUBLE)
        if kind is Real:
            return Real.load(self, self._address(slot))
        if issubclass(kind, View):
            return kind.of(self, self._address(slot), self._slot(slot + 1), self._slot(slot + 2))
        return kind.of(self, self.part(0), self.builder.gep(self.part(1), [INT64(slot + _SLOTS)]))

    if not TYPE_CHECKING:  # a type checker goes by the annotations alone

        def __getattr__(self, name: str) -> Any:
            return self._read(name)

        def __setattr__(self, name: str, value: Any) -> None:
            if name in _table(type(self)):
                Real.spread(self, value).store(self._address(_table(type(self))[name][1]))
            else:
                super().__setattr__(name, value)


def _flattened(values: dict[str, Any], prefix: str = "") -> list[tuple[str, Any]]:
    pairs = []
    for name, value in values.items():
        if type(value) is dict:
            pairs += _flattened(value, f"{prefix}{name}.")
        else:
            pairs.append((prefix + name, value))
    return pairs


class _Plan(NamedTuple):
    """The layout of one block."""

    table: Array  # as bytes
    places: dict[str, tuple[slice, tuple[int, ...], bool]]  # a field's vectors and shape; whether complex
    first: int  # the first vector after the table
    end: int


@lru_cache(maxsize=256)
def _plan(record: Any, fields: tuple[tuple[str, Any], ...]) -> _Plan:
    given, entries = dict(fields), _table(record)
    first = end = math.ceil(8 * _SLOTS * len(entries) / VECTOR_BYTES)
    table, places = np.zeros(end * VECTOR_BYTES // 8, np.int64), {}
    for name, (kind, slot) in entries.items():
        if kind in (int, float):
            table.view(np.int64 if kind is int else np.float64)[slot] = given[name]
        elif not issubclass(kind, Record):
            shape = () if kind is Real else given[name]
            shape = shape if isinstance(shape, tuple) else (shape,)
            vectors = getattr(kind, "element", Real).vectors
            table[slot : slot + 1 + len(shape)] = end, *shape
            places[name] = slice(end, end + vectors * math.prod(shape)), shape, vectors == 2
            end = places[name][0].stop
    return _Plan(table.view(np.uint8), places, first, end)


class Blocks:
    """Memory for `count` rows of a record, a row to a lane. `blocks[name]` is a field as [count, ...].

    Args:
        record: The record class.
        count: The number of rows; by default one full block.
        dtype: float64 or float32.
        **fields: The value of each `int` and `float`, the shape of each view, and a dict for a nested record.
    """

    def __init__(
        self, record: type[Record], count: int | None, dtype: Any = np.float64, **fields: Any
    ) -> None:
        self.lanes = VECTOR_BYTES // np.dtype(dtype).itemsize
        self.count = count or self.lanes
        table, self._places, self._first, end = _plan(cast(Hashable, record), tuple(_flattened(fields)))
        blocks = math.ceil(self.count / self.lanes)
        raw = np.zeros((blocks * end + 1) * VECTOR_BYTES, np.uint8)
        aligned = raw[-raw.ctypes.data % VECTOR_BYTES :][: blocks * end * VECTOR_BYTES]
        aligned.reshape(blocks, -1)[:, : len(table)] = table
        self.memory: Array = aligned.view(dtype).reshape(blocks, end, self.lanes)

    def __getitem__(self, name: str) -> Array:
        place, shape, is_complex = self._places[name]
        rows = np.array(self.memory[:, place].swapaxes(1, 2), np.float64, order="C")
        rows = rows.view(complex) if is_complex else rows
        return rows.reshape(len(rows) * self.lanes, *shape)[: self.count]

    def __setitem__(self, name: str, values: Any) -> None:
        place, shape, is_complex = self._places[name]
        if self.count == 1:  # a shortcut for one draw at a time: every lane takes the one row
            row = np.empty((1, *shape), complex if is_complex else np.float64)
            row[:] = values
            self.memory[0, place] = row.view(np.float64).reshape(-1, 1)
            return
        rows = np.empty((len(self.memory) * self.lanes, *shape), complex if is_complex else np.float64)
        rows[: self.count] = values
        rows[self.count :] = rows[0]  # idle lanes compute too, and must meet only ordinary numbers
        numbers = rows.view(np.float64).reshape(len(self.memory), self.lanes, place.stop - place.start)
        self.memory[:, place] = numbers.swapaxes(1, 2)

    def clear(self) -> None:
        """Set every lane value to zero."""
        self.memory[:, self._first :] = 0

    def copy_rows(self, rows: Array, source: "Blocks", source_rows: Array | int) -> None:
        """Overwrite these rows with rows of `source`, which has the same shapes."""
        (blocks, lanes), (from_blocks, from_lanes) = (
            divmod(rows, self.lanes),
            divmod(source_rows, source.lanes),
        )
        self.memory[blocks, self._first :, lanes] = source.memory[from_blocks, self._first :, from_lanes]

    def fill_from(self, source: "Blocks", row: int) -> None:
        """Put one row of `source`, which has the same shapes, in every lane."""
        block, lane = divmod(row, source.lanes)
        self.memory[:, self._first :] = source.memory[block, self._first :, lane, None]
