"""Machine code on disk: one file for each function, named after everything that went into it."""

import hashlib
import inspect
import logging
import os
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from numbers import Number
from pathlib import Path
from typing import Any

import numba
import numpy as np

from farenv.cache import cache_folder, content_key, source_digest
from farenv.documents import write_atomically
from farenv.errors import InputError

_log = logging.getLogger(__name__)
_CHECKSUM_BYTES = 32
# The settings of numba that change the machine code.
_SETTINGS = ("OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "BOUNDSCHECK", "DEBUGINFO_DEFAULT", "ENABLE_AVX")


def _ingredients(thing: Any, found: dict[str, str]) -> None:
    """Collect the source of what `thing` can reach, and the values of the constants that it names."""
    thing = getattr(thing, "py_func", thing)
    if (name := f"{thing.__module__}.{thing.__qualname__}") in found:
        return
    found[name] = ""
    if thing.__module__ not in found:
        found[thing.__module__] = Path(inspect.getfile(thing)).read_text(encoding="utf-8")
    if inspect.isclass(thing):
        return
    for used in thing.__code__.co_names:
        value = thing.__globals__.get(used)
        value = value.tolist() if isinstance(value, np.ndarray) else value
        if isinstance(value, Number | tuple | list | np.dtype):
            found[f"{thing.__module__}.{used}"] = repr(value)
        elif inspect.isfunction(getattr(value, "py_func", value)) or hasattr(value, "llvm_type"):
            _ingredients(value, found)


def code_key(function: Callable[..., Any], *target: object) -> str:
    """A name for the machine code of `function` for a `target`: its argument types and the CPU."""
    found: dict[str, str] = {}
    _ingredients(function, found)
    tools = (sys.version, version("numba"), version("llvmlite"), source_digest(Path(__file__).parent))
    settings = [repr(getattr(numba.config, name, None)) for name in _SETTINGS]
    return f"{function.__name__}-{content_key(sorted(found.items()), tools, settings, target)}"


def _path(key: str) -> Path:
    return Path(os.environ.get("NUMBA_CACHE_DIR") or cache_folder(), "compiled", f"{key}.nbc")


def read_code(key: str) -> bytes | None:
    """What `write_code` stored, or None if it is missing or damaged."""
    with suppress(OSError):
        content = _path(key).read_bytes()
        if content[:_CHECKSUM_BYTES] == hashlib.sha256(content[_CHECKSUM_BYTES:]).digest():
            return content[_CHECKSUM_BYTES:]
    return None


def write_code(key: str, content: bytes) -> None:
    """Store machine code behind its checksum. A cache that cannot be written only costs time."""
    try:
        write_atomically(_path(key), hashlib.sha256(content).digest() + content)
    except (OSError, InputError):
        _warn_of_unwritable(_path(key).parent)


@cache
def _warn_of_unwritable(folder: Path) -> None:
    _log.warning(
        "%s cannot be written, so every run compiles anew; FARENV_CACHE chooses another folder", folder
    )


@cache
def announce() -> None:
    """Say, once in a process, why nothing seems to happen."""
    print(
        "farenv: compiling the kernel for this CPU; later runs take it from the cache",
        file=sys.stderr,
        flush=True,
    )
