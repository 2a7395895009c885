"""Where results that can be made again are kept, and how they are tied to the code that made them."""

import hashlib
import os
from functools import cache
from importlib.metadata import version
from pathlib import Path

from platformdirs import user_cache_path

PACKAGES = ("farenv", "classical", "agents", "train")


def cache_folder() -> Path:
    """$FARENV_CACHE, or the user's cache folder. It is safe to delete."""
    return Path(os.environ.get("FARENV_CACHE") or user_cache_path("farenv", appauthor=False))


@cache
def source_digest(*folders: Path) -> str:
    """A short hash of the Python and JSON files below `folders`, the same on every platform."""
    digest = hashlib.sha256()
    for folder in folders:
        for path in sorted([*folder.rglob("*.py"), *folder.rglob("*.json")], key=Path.as_posix):
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:16]


def code_digest(*packages: str) -> str:
    """A hash of these packages of the project, and of the versions of the numerical libraries."""
    root = Path(__file__).parent.parent
    return content_key(source_digest(*(root / package for package in packages)), library_versions())


@cache
def library_versions() -> dict[str, str]:
    """The installed versions of the libraries that results depend on."""
    names = ("numpy", "scipy", "numba", "cvxpy", "clarabel", "torch", "gymnasium", "stable-baselines3")
    return {name: version(name) for name in names}


def content_key(*parts: object) -> str:
    """A file name that stands for the `repr` of the parts."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]
