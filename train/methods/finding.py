"""From what a user types or passes to methods."""

import logging
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from farenv.documents import naming
from farenv.errors import InputError, unknown
from train.catalogue.methods import METHODS, takers
from train.methods.built_ins import built_in
from train.methods.method import Method, chain
from train.methods.own import code_method, file_method, object_method
from train.methods.settings import Settings, field_of, flag_of

MethodLike = Any  # text, a path, a function, a policy, an SB3 model or a Method
Methods = Iterable[MethodLike] | Mapping[str, MethodLike]
_log = logging.getLogger(__name__)


def _find(method: MethodLike, settings: Settings) -> list[Method]:
    """One method, or for a run with several seeds one for each."""
    if isinstance(method, Method):
        return [method]
    if not isinstance(method, str | os.PathLike):
        return [object_method(method, settings)]
    text = os.fspath(method)
    if isinstance(method, str) and text.lower() in METHODS:
        return [built_in(text.lower(), settings)]
    if os.path.exists(text):  # noqa: PTH110  (Path.exists raises for a name that the system refuses)
        seeds = sorted(filter(Path.is_dir, Path(text).glob("seed-*")), key=lambda p: (len(p.name), p.name))
        members = [replace(file_method(str(place), settings), group=text) for place in seeds]
        return members or [file_method(text, settings)]
    if "+" in text:
        first, _, second = text.rpartition("+")
        return [chain(find_method(first, settings), each) for each in _find(second, settings)]
    if option := re.fullmatch(r"(.+)(@([\w-]+)=([^@]*))", text):
        with naming(text):
            field = field_of(option[3].lower())
            own = settings.with_value(field, option[4])
        return [_variant(each, option[2], field) for each in _find(option[1], own)]
    if re.fullmatch(r"(.+\.py|[\w.]{2,}):\w+", text):
        return [code_method(text, settings)]
    if re.search(r"[/\\.]", text):
        raise InputError(f"there is no run folder or file {text!r}")
    raise InputError(
        f"{unknown('method', text, METHODS)} (or give a run folder, a file, or file.py:function)"
    )


def _variant(method: Method, suffix: str, field: str) -> Method:
    """The method that was given a setting of its own, with `suffix` after its name."""
    if field in method.settings:
        method = replace(method, own_settings=(*method.own_settings, field))
    else:
        _log.warning("%s has no effect on %s; it is for %s", suffix, method.name, ", ".join(takers(field)))
    return replace(method, name=method.name + suffix, group=method.group and method.group + suffix)


def warn_of_unused_settings(settings: Settings, methods: Sequence[Method]) -> None:
    """Warn of each changed setting that no method takes, and of unused settings after `@`.

    Args:
        settings: Those that were given to all methods.
        methods: In the form in which they will run; see `Method.suited_to`.
    """
    for field in settings.changed():
        if field == "seed":  # it chooses the draws too
            continue
        if not any(field in method.settings and field not in method.own_settings for method in methods):
            users = ", ".join(takers(field))
            if any(method.tracks and method.name in takers(field) for method in methods):
                users += ", and only while users stand"
            _log.warning("--%s has no effect on these methods; it is for %s", flag_of(field), users)
    for method in methods:
        for field in sorted({*method.own_settings} - {*method.settings}):
            _log.warning("@%s has no effect on %s when users move", flag_of(field), method.name)


def find_method(method: MethodLike, settings: Settings) -> Method:
    """The method that a user means.

    Args:
        method: A name; a run folder, policy file, SB3 zip or designs file; `file.py:function`; any of these
            with `@option=value`; a chain `a+b`; or a function, policy or SB3 model.
        settings: For the methods that they apply to.
    """
    first, *others = _find(method, settings)
    if first.group and not isinstance(method, Method):
        raise InputError(
            f"{method} holds {len(others) + 1} run(s), one for each seed; name one, as {first.name}"
        )
    return first


def _named(found: list[Method], name: str) -> list[Method]:
    if len(found) == 1:
        return [replace(found[0], name=name)]
    return [replace(method, name=f"{name} {Path(method.name).name}", group=name) for method in found]


def find_methods(methods: Methods, settings: Settings) -> list[Method]:
    """Methods with distinct names; a mapping gives the names. A run with several seeds gives one for each."""
    if isinstance(methods, Mapping):
        parts = [_named(_find(method, settings), str(name)) for name, method in methods.items()]
    else:
        several = isinstance(methods, Iterable) and not isinstance(methods, str)
        parts = [_find(method, settings) for method in (methods if several else [methods])]
    found = [method for part in parts for method in part]
    names = [method.name for method in found] + list({method.group for method in found if method.group})
    if not names:
        raise InputError("no method is given")
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"two methods are called {name!r}; drop one, or name them in a mapping")
    return found
