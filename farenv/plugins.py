"""Finding a user's own function from its name."""

import importlib
import runpy
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from farenv.errors import InputError


@cache
def _run_file(path: Path, modified_ns: int) -> dict[str, Any]:
    # Last on the path: the file can import its neighbours, and they cannot shadow a package.
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    return runpy.run_path(str(path))


def import_function(name: str) -> Callable[..., Any]:
    """The function that `FILE.py:FUNCTION` or `MODULE:FUNCTION` names. This runs that file."""
    place, _, function = name.rpartition(":")
    if place.endswith(".py"):
        path = Path(place).expanduser().absolute()
        if not path.is_file():
            raise InputError(f"there is no file {place}")
        names = _run_file(path, path.stat().st_mtime_ns)
    else:
        try:
            names = vars(importlib.import_module(place))
        except (ImportError, TypeError, ValueError) as error:
            raise InputError(f"the module {place!r} cannot be imported ({error})") from None
    found: Callable[..., Any] | None = names.get(function)
    if not callable(found):
        raise InputError(f"{place} has no function {function!r}")
    return found
