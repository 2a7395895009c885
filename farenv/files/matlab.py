"""MATLAB's .mat files: the keys of the JSON form, with a struct array for each list of entries."""

import io
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from farenv.errors import InputError
from farenv.files.documents import canonical_mapping


def parse_mat(content: bytes) -> dict[str, Any]:
    """The variables of a .mat file as dicts, lists, text and arrays."""
    from scipy.io import loadmat

    if content.startswith(b"MATLAB 7.3"):
        raise InputError("MATLAB's -v7.3 (HDF5) form is not read; save it with save(..., '-v7')")
    try:
        with warnings.catch_warnings(action="error"):
            variables = loadmat(io.BytesIO(content), simplify_cells=True)
    except Exception as error:  # scipy raises a dozen types on damaged input
        raise InputError(f"the file is cut short or is not a MATLAB file ({error})") from None
    document: dict[str, Any] = _plain({k: v for k, v in variables.items() if not k.startswith("__")})
    return document


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return canonical_mapping((key, _plain(item)) for key, item in value.items())
    if isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype == object):
        return [_plain(item) for item in value]
    return value.item() if isinstance(value, np.generic | np.ndarray) and value.ndim == 0 else value


def format_mat(document: Mapping[str, Any]) -> bytes:
    """A version 5 .mat file with one variable for each key."""
    from scipy.io import savemat

    buffer = io.BytesIO()
    savemat(buffer, {key: _matlab(value) for key, value in document.items()}, long_field_names=True)
    return buffer.getvalue()


def _matlab(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _matlab(item) for key, item in value.items()}
    if isinstance(value, list) and isinstance(value[0], Mapping):
        structs = np.empty(len(value), dtype=[(key, object) for key in value[0]])
        for index, entry in enumerate(value):
            structs[index] = tuple(entry.values())
        return structs
    # MATLAB computes in doubles: an integer would turn a user's arithmetic into integers too.
    is_number = isinstance(value, int | list) or value in ("inf", "-inf")
    return np.asarray(value, dtype=float) if is_number else value
