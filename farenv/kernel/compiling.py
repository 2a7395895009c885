"""The decorator for compiled functions."""

import inspect
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from farenv.cache import cache_folder, source_digest

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """numba.njit without the GIL, cached on disk outside the installed package.

    numba notices an edit only to a function's own file, so the folder is named after all the
    sources that the function can call. There is no fastmath: a seed must repeat to the bit.
    """
    digest = source_digest(Path(__file__).parent, Path(inspect.getfile(function)).parent)
    root = Path(os.environ.get("NUMBA_CACHE_DIR") or cache_folder())
    config: Any = numba.config
    previous, config.CACHE_DIR = config.CACHE_DIR, str(root / "compiled" / digest)
    try:
        return cast(Function, numba.njit(cache=True, nogil=True, error_model="numpy")(function))
    except RuntimeError:  # no folder is writable
        return cast(Function, numba.njit(nogil=True, error_model="numpy")(function))
    finally:
        config.CACHE_DIR = previous
