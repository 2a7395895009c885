"""Loading a user's own code by name, and naming the clashes between its files and other modules.

A file's folder is never put on `sys.path`, where a `train.py` or `agents.py` in it could hide this project's
packages. It is searched after everything else instead.
"""

import ast
import importlib
import importlib.util
import logging
import sys
import warnings
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType
from typing import Any

from farenv.errors import InputError

PACKAGES = ("classical", "agents", "train")
_log = logging.getLogger(__name__)
# Functions that this process was given, so that a scenario made again from `to_dict` finds them.
GIVEN: dict[str, Callable[..., Any]] = {}


@dataclass(frozen=True)
class Neighbours:
    """Finds the modules in `folder`, once nothing else has. Unpickling it in a worker installs it there."""

    folder: str

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: Any = None
    ) -> ModuleSpec | None:
        """The import system's question: where is the module `name`?"""
        return PathFinder.find_spec(name, [self.folder]) if path is None else None

    def __reduce__(self) -> tuple[Any, ...]:
        return _search_last, (self.folder,)


def _search_last(folder: str) -> Neighbours:
    neighbours = Neighbours(folder)
    if neighbours not in sys.meta_path:
        sys.meta_path.append(neighbours)
    return neighbours


def _imported_names(file: Path) -> set[str]:
    names: set[str] = set()
    for node in ast.walk(ast.parse(file.read_bytes(), file)):
        if isinstance(node, ast.Import):
            names.update(alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            names.add(node.module)
    return {name.partition(".")[0] for name in names}


def _name_hidden_neighbours(file: Path) -> None:
    """Say where an import in `file` will not give the neighbour of that name."""
    for name in sorted(_imported_names(file)):
        beside = Neighbours(str(file.parent)).find_spec(name)
        found = importlib.util.find_spec(name) if beside and beside.origin else None
        if not (beside and found) or found.origin == beside.origin:
            continue
        clash = f"{file.name} imports {name!r} and gets {found.origin}, not {beside.origin}; rename one"
        others = [finder.find_spec(name) for finder in sys.meta_path if isinstance(finder, Neighbours)]
        if any(other and other.origin == found.origin for other in others):
            raise InputError(clash)  # another file's helper: it would run, and give the wrong results
        _log.warning("%s", clash)


@cache
def _run_file(file: Path, modified_ns: int) -> ModuleType:
    _name_hidden_neighbours(file)
    spec = importlib.util.spec_from_file_location("farenv_own_code", file)
    assert spec is not None and spec.loader is not None
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    try:
        spec.loader.exec_module(module)
    finally:
        del sys.modules[spec.name]  # so that its functions reach workers by value
    return module


def _module_file(name: str) -> str | None:
    """The file of the module `name`, or of the last package on the way to it, found without running any."""
    if name in sys.modules:
        return getattr(sys.modules[name], "__file__", None) or name
    top, *inner_names = name.split(".")
    spec = importlib.util.find_spec(top)
    if spec is None:
        return None
    file, folders = spec.origin, list(spec.submodule_search_locations or ())
    for inner_name in inner_names:
        inner = PathFinder.find_spec(inner_name, folders)
        if inner is None:
            break
        file = inner.origin or file
        folders = [str(Path(folder, inner_name)) for folder in folders]
    return file if spec.has_location or inner_names else name


@cache  # once for each file
def _announce(file: str) -> None:
    """Say whose code is about to run: its name may have come from a file that someone else wrote."""
    # Not through logging, which a program may have silenced or sent elsewhere.
    print(f"farenv: about to run {file}", file=sys.stderr, flush=True)


def import_object(name: str) -> tuple[Neighbours, Any]:
    """The finder of a file's neighbours, and the object that `FILE.py:NAME` or `MODULE:NAME` names.

    This runs the file, and says so on stderr first.
    """
    place, _, attribute = name.rpartition(":")
    file = Path(place).expanduser().resolve() if place.endswith(".py") else None
    if file is not None and not file.is_file():
        raise InputError(f"there is no file {place}")
    neighbours = _search_last(str(Path.cwd() if file is None else file.parent))
    importlib.invalidate_caches()
    try:
        source = _module_file(place) if file is None else str(file)
        if source is not None:
            _announce(source)
        module = importlib.import_module(place) if file is None else _run_file(file, file.stat().st_mtime_ns)
    except InputError:
        raise
    except (ImportError, OSError, SyntaxError, TypeError, ValueError) as error:
        raise InputError(f"{place} cannot be imported ({type(error).__name__}: {error})") from None
    if not hasattr(module, attribute):
        raise InputError(f"{place} has no function {attribute!r}")
    return neighbours, getattr(module, attribute)


def import_function(name: str) -> Callable[..., Any]:
    """The function that `FILE.py:FUNCTION` or `MODULE:FUNCTION` names. This runs that file."""
    function: Callable[..., Any] = import_object(name)[1]
    if not callable(function):
        raise InputError(f"{name} is not a function")
    return function


class GivenName(str):
    """The name of a function in `GIVEN`, `module:function#digest`. A pickle carries the function along."""

    __slots__ = ()

    def __reduce__(self) -> tuple[Any, ...]:
        return remember, (str(self), GIVEN[self])


def remember(name: str, function: Callable[..., Any]) -> GivenName:
    """Enter a function in `GIVEN`."""
    GIVEN[name] = function
    return GivenName(name)


def name_function(function: Callable[..., Any], digest: str) -> GivenName:
    """The text that stands for a function in a scenario. `digest` tells apart functions of one name."""
    named = getattr(function, "func", function)  # what functools.partial wraps
    return remember(f"{named.__module__}:{getattr(named, '__name__', 'function')}#{digest}", function)


def read_function_name(value: object) -> str | None:
    """`value` if it is a text that names a function, and else None. Nothing is imported."""
    if not (isinstance(value, str) and ":" in value):
        return None
    name = value.strip()
    return GivenName(name) if name in GIVEN else name


def call_beside(_: Neighbours, function: Callable[..., Any], /, *arguments: Any, **options: Any) -> Any:
    """Call `function`. As a `partial`, it is unpickled after the finder of the modules that it needs."""
    return function(*arguments, **options)


def shadows(packages: Iterable[str]) -> list[str]:
    """A sentence for each of these packages of the project that a user's file or folder hides."""
    sentences = []
    for name in packages:
        found = PathFinder.find_spec(name)
        if found is None:
            continue
        place = found.origin or next(iter(found.submodule_search_locations or ()))
        if not Path(place).resolve().is_relative_to(Path(__file__).resolve().parents[1] / name):
            sentences.append(f"{place} hides farenv's package {name!r}; rename it to use that package")
    return sentences


def warn_of_shadows() -> None:
    """Warn if the running script or notebook would import a file of the user's in place of a package."""
    wanted, script = set(PACKAGES), getattr(sys.modules.get("__main__"), "__file__", None)
    if script is not None and shadows(PACKAGES):
        with suppress(OSError, SyntaxError, ValueError):
            wanted &= _imported_names(Path(script))  # a train.py that only makes the environment is fine
    for sentence in shadows(sorted(wanted)):
        warnings.warn(sentence, stacklevel=3)
