"""A key for a user's callable, so that a stored result is reused only for the very same one.

A pickle will not do: it names a function without its code, or holds numbers that change from run to run.
"""

import functools
import inspect
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

from farenv.cache import PACKAGES, content_key


def callable_key(solver: object) -> str | None:
    """Stands for the callable's file and code, and for all that it is bound to; None if that cannot be read.

    It is bound to an instance's attributes, a closure's variables, a partial's arguments, its defaults and
    the globals that it names. Installed libraries count by their names.
    """
    try:
        return content_key(_describe(solver, {}))
    except Exception:  # objects refuse to be taken apart in many ways: open files, locks, endless nesting
        return None


def _users_file(namespace: Mapping[str, Any]) -> str | None:
    """Where a module of the user's is, "" in a notebook; None for farenv and installed libraries."""
    package, file = namespace.get("__name__", "").partition(".")[0], namespace.get("__file__") or ""
    is_installed = any(folder in Path(file).parts for folder in ("site-packages", "dist-packages"))
    if is_installed or package in PACKAGES or package in sys.stdlib_module_names:
        return None
    return file and str(Path(file).resolve())


def _names_in(code: CodeType) -> set[str]:
    inner = (_names_in(each) for each in code.co_consts if isinstance(each, CodeType))
    return set(code.co_names).union(*inner)


def _parts(thing: Any) -> Any:
    """What an object is made of, one level down."""
    if isinstance(thing, CodeType):
        return thing.co_code, thing.co_consts, thing.co_names
    if isinstance(thing, ModuleType):
        file = _users_file(vars(thing))
        return thing.__name__, file, file and Path(file).read_bytes()
    if isinstance(thing, FunctionType):
        closure = [cell.cell_contents for cell in thing.__closure__ or ()]
        bound = thing.__module__, thing.__qualname__, closure, thing.__defaults__, thing.__kwdefaults__
        if (file := _users_file(thing.__globals__)) is None:
            return bound
        named = sorted(_names_in(thing.__code__) & thing.__globals__.keys())
        return bound, file, thing.__code__, vars(thing), [thing.__globals__[name] for name in named]
    if isinstance(thing, type):
        module = sys.modules.get(thing.__module__)
        if module is not None and _users_file(vars(module)) is None:
            return thing.__module__, thing.__qualname__
        members = {
            name: each
            for name, each in vars(thing).items()
            if inspect.isfunction(each) or not name.startswith(("__", "_abc_"))
        }
        return thing.__qualname__, thing.__bases__, members
    if isinstance(thing, property):
        return (thing.fget,)
    if isinstance(thing, functools.cached_property):
        return (thing.func,)
    if isinstance(thing, staticmethod | classmethod):
        return (thing.__func__,)
    recipe = thing.__reduce_ex__(4)  # as pickle would rebuild it
    if isinstance(recipe, str):
        return getattr(thing, "__module__", ""), recipe, getattr(thing, "__wrapped__", None)
    return [list(each) if isinstance(each, Iterator) else each for each in recipe]


def _describe(thing: Any, seen: dict[int, tuple[int, Any]]) -> Any:
    if type(thing) in (type(None), bool, int, float, complex, str, bytes):
        return thing
    if type(thing) in (set, frozenset):
        return "set", sorted(repr(_describe(each, dict(seen))) for each in thing)
    if type(thing) is tuple:
        return tuple(_describe(each, seen) for each in thing)
    if id(thing) in seen:
        return "as before", seen[id(thing)][0]
    seen[id(thing)] = len(seen), thing  # kept alive, so that no other object takes its id
    parts = thing if type(thing) is list else thing.items() if type(thing) is dict else _parts(thing)
    return [type(thing).__name__, *(_describe(each, seen) for each in parts)]
