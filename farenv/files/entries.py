"""Between arrays and the entries of a draws or designs file."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from farenv.documents import check_keys, naming, required
from farenv.errors import EntryError, InputError
from farenv.model.arrays import COMPLEX_FIELDS, Array, Shapes
from farenv.units import parse_quantity


def real_array(value: Any, kind: str = "number") -> Array:
    """Nested lists of numbers, quoted or not, as float64."""
    if isinstance(value, np.ndarray) and value.dtype.kind in "fiu":
        return value.astype(float)
    try:
        items = np.array(value, dtype=object)
    except ValueError:
        raise InputError("its rows differ in length") from None
    numbers = items.ravel().tolist()
    if any(isinstance(item, list) for item in numbers):
        raise InputError("its rows differ in length")
    parsed = [item if type(item) is float else parse_quantity(item, kind) for item in numbers]
    return np.array(parsed, dtype=float).reshape(items.shape)


def _field(name: str, value: Any, shape: tuple[int, ...]) -> Array:
    """One field of one entry. Only JSON splits a complex array into "re" and "im"."""
    if name not in COMPLEX_FIELDS:
        return _shaped(real_array(value, "length" if name.endswith("_m") else "number"), shape)
    if (
        isinstance(value, complex | float | int | np.ndarray | np.generic)
        and np.asarray(value).dtype.kind in "cfiu"
    ):
        return _shaped(np.asarray(value, complex), shape)
    if not isinstance(value, Mapping):
        raise InputError('a complex array is written {"re": [...], "im": [...]}')
    check_keys(value, ("re", "im"))
    result = _shaped(real_array(required(value, "re")), shape).astype(complex)
    result.imag = _shaped(real_array(required(value, "im")), shape)
    return result


def _shaped(array: Array, shape: tuple[int, ...]) -> Array:
    # MATLAB adds and drops dimensions of length one; the others must match in order.
    if [n for n in array.shape if n != 1] != [n for n in shape if n != 1]:
        raise InputError(f"has shape {list(array.shape)}, but the scenario needs {list(shape)}")
    return array.reshape(shape)


def entry_list(document: Mapping[str, Any], key: str) -> list[Mapping[str, Any]]:
    """The entries under `key`; MATLAB writes a list of one as the entry itself."""
    entries = required(document, key)
    entries = [entries] if isinstance(entries, Mapping) else entries
    if not isinstance(entries, list) or not all(isinstance(entry, Mapping) for entry in entries):
        raise InputError(f"{key}: expected a list of objects")
    if not entries:
        raise InputError(f"{key}: the list is empty")
    return entries


def stack_entries(entries: list[Mapping[str, Any]], shapes: Shapes) -> dict[str, Any]:
    """One batched array for each field in `shapes`."""
    columns: dict[str, list[Array]] = {name: [] for name in shapes}
    for index, entry in enumerate(entries):
        try:
            for name, shape in shapes.items():
                value = required(entry, name)
                with naming(name):
                    columns[name].append(_field(name, value, shape))
        except InputError as error:
            raise EntryError(index, str(error)) from None
    return {name: np.stack(column) for name, column in columns.items()}


def entries_of(columns: Mapping[str, Any]) -> list[dict[str, Any]]:
    """One entry for each row of the batched fields in `columns`; a field that is None is left out."""
    columns = {name: column for name, column in columns.items() if column is not None}
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def json_value(value: Any) -> Any:
    """The JSON form of a numpy value, for `json.dumps(default=...)`."""
    if np.iscomplexobj(value):
        return {"re": value.real.tolist(), "im": value.imag.tolist()}
    return value.tolist()
