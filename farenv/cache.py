"""Where results that can be made again are kept, and how they are tied to the code that made them."""

import hashlib
import os
from functools import cache
from pathlib import Path

from platformdirs import user_cache_path


def cache_folder() -> Path:
    """$FARENV_CACHE, or the user's cache folder. It is safe to delete."""
    return Path(os.environ.get("FARENV_CACHE") or user_cache_path("farenv", appauthor=False))


@cache
def source_digest(*folders: Path) -> str:
    """A short hash of the Python files below `folders`, the same on every platform."""
    digest = hashlib.sha256()
    for folder in folders:
        for path in sorted(folder.rglob("*.py"), key=Path.as_posix):
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:16]
