"""Files that hold a list of entries, as JSON, .mat or .npz.

Writing chooses the form by the file's ending, and reading recognises it by the content.
"""

import json
import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from farenv.documents import (
    PathLike,
    check_header,
    decode,
    header,
    kind_of,
    naming,
    parse_json,
    read_bytes,
    write_atomically,
)
from farenv.errors import EntryError, InputError
from farenv.files.entries import json_value
from farenv.files.matlab import format_mat, is_mat, parse_mat
from farenv.files.npz import format_npz, is_npz, parse_npz

_log = logging.getLogger(__name__)


def _format_json(document: Mapping[str, Any]) -> bytes:
    return f"{json.dumps(document, default=json_value, allow_nan=False)}\n".encode()


_WRITERS = {".json": _format_json, ".mat": format_mat, ".npz": format_npz}


def _parse(path: PathLike, content: bytes) -> Any:
    if is_mat(content):
        return parse_mat(content)
    if is_npz(content):
        return parse_npz(content)
    ending = Path(path).suffix.lower()
    if ending in (".mat", ".npz") and b"{" not in content[:64]:
        raise InputError(f"the file is cut short or is not a {ending} file")
    return parse_json(decode(content))


@contextmanager
def reading(path: PathLike, kind: str, newest: int = 1) -> Iterator[dict[str, Any]]:
    """The document in a file of the format `kind`, with its header checked.

    An InputError raised inside names the file, and counts entries from 1 in a .mat file, as MATLAB does.
    """
    with naming(path):
        content = read_bytes(path)
        document = _parse(path, content)
        check_header(document, kind, newest)
        try:
            yield document
        except EntryError as error:
            place = f"({error.row + 1})" if is_mat(content) else f"[{error.row}]"
            raise InputError(f"{kind}{place}: {error.cause}") from None


def stored_kind(path: PathLike) -> str:
    """What a JSON, .mat or .npz file holds, such as "draws" or "designs"."""
    with naming(path):
        document = _parse(path, read_bytes(path))
        return kind_of(document if isinstance(document, Mapping) else {})


def write_entries(path: PathLike, kind: str, body: Mapping[str, Any], version: int = 1) -> None:
    """Write a document whose list of entries is `body[kind]`."""
    ending = Path(path).suffix.lower()
    write_atomically(path, _WRITERS.get(ending, _format_json)(header(kind, version) | dict(body)))
    if ending not in _WRITERS:
        _log.warning("%s was written as JSON; the known endings are %s", path, ", ".join(_WRITERS))
