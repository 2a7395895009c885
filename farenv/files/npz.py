"""numpy's .npz files, without pickle.

Each field of the entries is one array with a leading axis over the entries. The other keys are
scalars, and the scenario is JSON text.
"""

import io
import json
import zipfile
from collections.abc import Mapping
from typing import Any

import numpy as np

from farenv.documents import MAX_FILE_BYTES, canonical_mapping, kind_of, naming, parse_json
from farenv.errors import InputError
from farenv.files.entries import entries_of
from farenv.model.arrays import Array

_LENGTHS = "_lengths"  # beside a field whose rows differ in length and are padded with NaN


def is_npz(content: bytes) -> bool:
    """Whether a file begins as a zip archive does."""
    return content.startswith(b"PK")


def format_npz(document: Mapping[str, Any]) -> bytes:
    """The bytes of a .npz file that holds `document`."""
    arrays: dict[str, Any] = {}
    for key, value in document.items():
        if isinstance(value, list):
            for name in value[0]:
                arrays |= _column(name, [np.asarray(entry[name]) for entry in value])
        else:
            arrays[key] = json.dumps(value) if isinstance(value, Mapping) else value
    buffer = io.BytesIO()
    np.savez(buffer, **arrays)
    return buffer.getvalue()


def _column(name: str, rows: list[Array]) -> dict[str, Array]:
    """The array of one field; where its rows differ in length, also the array of their lengths."""
    if len({row.shape for row in rows}) == 1:
        return {name: np.stack(rows)}
    lengths = np.array([len(row) for row in rows])
    padded = np.full((len(rows), lengths.max()), np.nan)
    padded[np.arange(lengths.max()) < lengths[:, None]] = np.concatenate(rows)
    return {name: padded, name + _LENGTHS: lengths}


def _arrays(content: bytes) -> dict[str, Array]:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_FILE_BYTES:
                raise InputError(f"unpacked, the file is larger than the limit of {MAX_FILE_BYTES >> 30} GiB")
        with np.load(io.BytesIO(content), allow_pickle=False) as stored:
            return canonical_mapping((name, np.asarray(stored[name])) for name in stored.files)
    except InputError:
        raise
    except Exception as error:  # zipfile, zlib and numpy raise many types on damaged input
        if "allow_pickle" in str(error):
            raise InputError(
                "it holds pickled objects, which are not read; store arrays, and the scenario as JSON text"
            ) from None
        raise InputError(f"the file is cut short or is not a .npz file ({error})") from None


def parse_npz(content: bytes) -> dict[str, Any]:
    """The document in a .npz file."""
    arrays = _arrays(content)
    document = {name: value.item() for name, value in arrays.items() if value.ndim == 0}
    if "format" not in document:
        raise InputError("not a farenv file: the array 'format' is missing")
    if isinstance(document.get("scenario"), str):
        with naming("scenario"):
            document["scenario"] = parse_json(document["scenario"])
    columns = {name: value for name, value in arrays.items() if value.ndim > 0}
    return document | {kind_of(document): _entries(columns)}


def _entries(columns: dict[str, Any]) -> list[dict[str, Any]]:
    """One entry for each row of the arrays, with padded rows cut to their stored lengths."""
    counts = {len(column): name for name, column in columns.items()}
    if len(counts) > 1:
        found = " and ".join(f"{count} in {name}" for count, name in counts.items())
        raise InputError(f"every array needs a first axis over the entries, but there are {found}")
    for name in [name for name in columns if name + _LENGTHS in columns]:
        lengths = columns.pop(name + _LENGTHS)
        if lengths.ndim == 1 and lengths.dtype.kind in "iu" and columns[name].ndim == 2:
            columns[name] = [row[:length] for row, length in zip(columns[name], lengths, strict=True)]
    return entries_of(columns)
