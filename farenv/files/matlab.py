"""MATLAB's .mat files: the keys of the JSON form, with a struct array for each list of entries."""

import io
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from farenv.documents import canonical_mapping
from farenv.errors import InputError

# Variables named `format` and `version` would hide MATLAB's own functions. Both spellings are read.
_HEADER_NAMES = {"format": "farenv_format", "version": "farenv_version"}
_OTHER_FORMS = {
    b"MATLAB 7.3": "MATLAB's -v7.3 (HDF5) form",
    b"# Created by Octave": "Octave's text form",
    b"# name:": "Octave's text form",
    b"Octave-1-": "Octave's binary form",
    b"\x89HDF": "HDF5 form",
}


def is_mat(content: bytes) -> bool:
    """Whether MATLAB or Octave wrote a file, in any of their forms."""
    return content.startswith((b"MATLAB", *_OTHER_FORMS)) or content[124:128] in (b"\0\1IM", b"\1\0MI")


def parse_mat(content: bytes) -> dict[str, Any]:
    """The variables of a .mat file as dicts, lists, text and arrays."""
    from scipy.io import loadmat

    for start, form in _OTHER_FORMS.items():
        if content.startswith(start):
            raise InputError(f"it is in {form}, which is not read; save it with save('FILE.mat', '-v7')")
    try:
        with warnings.catch_warnings(action="error"):
            variables = loadmat(io.BytesIO(content), simplify_cells=True)
    except Exception as error:  # scipy raises a dozen types on damaged input
        raise InputError(f"the file is cut short or is not a MATLAB file ({error})") from None
    document: dict[str, Any] = _plain({k: v for k, v in variables.items() if not k.startswith("__")})
    document |= {key: document.pop(name) for key, name in _HEADER_NAMES.items() if name in document}
    if not _HEADER_NAMES.keys() <= document.keys():
        raise InputError(
            "the variable farenv_format or farenv_version is missing; save both, as in "
            "farenv_format = 'farenv-designs'; farenv_version = 1; (in single quotes, not a string object)"
        )
    return document


def _plain(value: Any) -> Any:
    """What scipy read, with structs as dicts, cells as lists, and scalars as Python values."""
    if isinstance(value, Mapping):
        return canonical_mapping((key, _plain(item)) for key, item in value.items())
    if isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype == object):
        return [_plain(item) for item in value]
    return value.item() if isinstance(value, np.generic | np.ndarray) and value.ndim == 0 else value


def format_mat(document: Mapping[str, Any]) -> bytes:
    """A version 5 .mat file with one variable for each key."""
    from scipy.io import savemat

    buffer = io.BytesIO()
    variables = {_HEADER_NAMES.get(key, key): _matlab(value) for key, value in document.items()}
    savemat(buffer, variables, long_field_names=True)
    return buffer.getvalue()


def _matlab(value: Any) -> Any:
    """A value in the form that scipy writes as a struct, a struct array or doubles."""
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
