"""What all stored formats share: decoding, keys, versions and atomic writes."""

import codecs
import json
import os
import re
import time
import unicodedata
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from farenv.errors import InputError, unknown
from farenv.units import parse_quantity

PathLike = str | os.PathLike[str]
MAX_FILE_BYTES = 2**31
_ON_WINDOWS = os.name == "nt"
_NOT_A_WINDOWS_NAME = re.compile(r'[<>:"|?*]|[. ]$|^(con|prn|aux|nul|com\d|lpt\d)(\.|$)', re.IGNORECASE)
_RETRY_PAUSES_S = (0.01, 0.05, 0.2, 0.5, 1.0)


@contextmanager
def naming(place: object) -> Iterator[None]:
    """Put `place` (a file, an entry, a key) in front of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def read_bytes(path: PathLike) -> bytes:
    """A file's content, refused if it is missing, empty or too large to hold."""
    try:
        if Path(path).stat().st_size > MAX_FILE_BYTES:
            raise InputError(f"the file is larger than the limit of {MAX_FILE_BYTES >> 30} GiB")
        content = Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    if not content:
        raise InputError("the file is empty")
    return content


def decode(content: bytes) -> str:
    """Text from UTF-8, UTF-16 or UTF-32, with or without a byte-order mark, with plain white space."""
    encoding = json.detect_encoding(content)
    if encoding == "utf-8":
        # Keys and values are ASCII but for the µ, λ and ° of a unit, so a legacy code page can only
        # spoil a comment, or a unit that is then refused.
        text = content.decode(errors="replace")
    else:
        try:
            text = codecs.decode(content, encoding)
        except UnicodeDecodeError:
            raise InputError(f"the file is cut short or is not valid {encoding} text") from None
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\u00a0", " ").strip("\ufeff\x1a")


def canonical_key(typed: object) -> str:
    """A key as the formats spell it, whatever its case, padding or separators."""
    return "_".join(unicodedata.normalize("NFKC", str(typed)).lower().replace("-", " ").split())


def canonical_mapping(pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    """A dict with canonical keys, refused if two keys mean the same."""
    result: dict[str, Any] = {}
    for typed, value in pairs:
        key = canonical_key(typed)
        if key in result:
            raise InputError(f"the key {key!r} is given twice")
        result[key] = value
    return result


def parse_json(text: str) -> Any:
    """JSON with canonical keys."""
    try:
        return json.loads(text, object_pairs_hook=canonical_mapping)
    except json.JSONDecodeError as error:
        cut = error.pos >= len(text.rstrip()) - 8 or error.msg.startswith("Unterminated")
        cause = "the file is cut short or is not valid JSON" if cut else "not valid JSON"
        near = text[max(0, error.pos - 12) : error.pos + 12]
        raise InputError(
            f"{cause} (line {error.lineno}, column {error.colno}, near {near!r}: {error.msg})"
        ) from None
    except InputError:
        raise
    except (RecursionError, ValueError):
        raise InputError("not valid JSON: it is nested too deeply or holds an overlong number") from None


def header(kind: str, version: int = 1) -> dict[str, Any]:
    """The two entries that open every stored format."""
    return {"format": f"farenv-{kind}", "version": version}


def kind_of(document: Mapping[str, Any]) -> str:
    """What a document says that it holds, such as "draws" or "designs"."""
    return str(required(document, "format")).strip().lower().removeprefix("farenv-")


def check_header(document: Any, kind: str, newest: int = 1) -> int:
    """The document's version, 1 to `newest`; any other version, and any other format, is refused."""
    expected = f"farenv-{kind}"
    if not isinstance(document, Mapping) or "format" not in document:
        raise InputError(f"not a {expected} file: the key 'format' is missing")
    if str(document["format"]).strip().lower() != expected:
        raise InputError(f"format: expected {expected!r}, but this is {document['format']!r}")
    with naming("version"):
        version = parse_quantity(required(document, "version"))
        if version > newest:
            raise InputError(f"{version:g} is newer than this farenv reads ({newest}); upgrade farenv")
        if version not in range(1, newest + 1):
            raise InputError(f"there is no version {version:g}")
    return int(version)


def required(document: Mapping[str, Any], key: str) -> Any:
    """`document[key]`, or an error that says it is missing."""
    if key not in document:
        raise InputError(f"the key {key!r} is missing")
    return document[key]


def check_keys(document: Mapping[str, Any], known: Iterable[str]) -> None:
    """Refuse a key outside `known`."""
    known = list(known)
    for key in document:
        if key not in known:
            raise unknown("key", key, known)


def read_document(path: PathLike, kind: str, newest: int = 1) -> dict[str, Any]:
    """A JSON file of the given format, with its header checked."""
    with naming(path):
        document: dict[str, Any] = parse_json(decode(read_bytes(path)))
        check_header(document, kind, newest)
    return document


def check_target(path: PathLike, overwrite: bool) -> None:
    """Refuse, before any work, an output file that cannot be written or would replace another."""
    target = Path(path).absolute()
    if _ON_WINDOWS and _NOT_A_WINDOWS_NAME.search(target.name):
        raise InputError(f"Windows allows no file named {target.name!r}")
    if target.is_dir():
        raise InputError(f"{path} is a folder; give a file name")
    if target.exists() and not overwrite:
        raise InputError(f"{path} exists; choose another name, or ask to overwrite it (--overwrite)")
    nearest = next(parent for parent in target.parents if parent.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise InputError(f"{path} cannot be written: {nearest} is not a writable folder")


def _replace(partial: Path, target: Path) -> None:
    # Windows refuses to replace a file while a reader or a virus scanner has it open.
    for pause_s in _RETRY_PAUSES_S:
        with suppress(PermissionError):
            partial.replace(target)
            return
        time.sleep(pause_s)
    try:
        partial.replace(target)
    except PermissionError:
        raise InputError(f"{target} cannot be replaced; close any program that has it open") from None


def write_atomically(path: PathLike, content: bytes | str) -> None:
    """Write a file so that a reader, or a crash, sees the old content or the new and never a part.

    Raises:
        OSError: The file could not be written, as on a full disk. The error names `path`.
    """
    try:
        _write_and_replace(Path(path), content.encode() if isinstance(content, str) else content)
    except OSError as error:
        # The system names no file when a disk is full, and otherwise the temporary one.
        raise OSError(error.errno, error.strerror or str(error), os.fspath(path)) from error


def _write_and_replace(target: Path, content: bytes) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = target.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with partial.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        _replace(partial, target)
    finally:
        partial.unlink(missing_ok=True)


def write_document(path: PathLike, kind: str, body: Mapping[str, Any], version: int = 1) -> None:
    """Write a readable JSON file of the given format."""
    write_atomically(path, json.dumps(header(kind, version) | dict(body), indent=1, allow_nan=False) + "\n")
