"""Every method by name. A method is one callable from (scenario, draws) to designs."""

import importlib
import importlib.util
import inspect
import re
import sys
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import agents
import classical
from farenv.cache import code_digest, content_key
from farenv.errors import InputError, unknown, whole_number
from farenv.files.documents import naming
from farenv.model.designs import Designs
from farenv.model.draws import Draws, check_seed
from farenv.model.relays import RELAYS
from farenv.model.scenario import Scenario

Solver = Callable[..., Designs]
EFFORTS = ("low", "default", "high")


@dataclass(frozen=True)
class Method:
    """A solver, and what it takes to run it in pieces and to store its results."""

    name: str
    solver: Solver
    key: str | None = None  # stands for all that affects the designs; None: never reuse stored ones
    draws_a_task: int = 8  # fixed, so that results do not depend on the number of workers
    in_workers: bool = True  # False where starting a worker would take longer than the work
    takes_start: bool = False
    times_itself: bool = True  # a user's callable may hand on the time of only one solver inside it
    checks: tuple[Callable[[Scenario], None], ...] = ()

    def check(self, scenario: Scenario) -> None:
        """Raise InputError, before any work, if the method does not fit the scenario."""
        with naming(self.name):
            for check in self.checks:
                check(scenario)

    def __call__(self, scenario: Scenario, draws: Draws, start: Designs | None = None) -> Designs:
        """The designs, checked and timed."""
        began = time.perf_counter()
        designs = self.solver(scenario, draws) if start is None else self.solver(scenario, draws, start)
        if not isinstance(designs, Designs):
            raise InputError(
                f"the method {self.name!r} returned {type(designs).__name__}, not farenv.Designs"
            )
        designs.check(scenario, len(draws))
        return designs if self.times_itself else designs.timed(began)


MethodLike = str | Path | Solver | Method


@dataclass(frozen=True)
class Settings:
    """What the command line can set about named methods."""

    seed: int = 0
    effort: str = "default"
    steps: int = 32

    def __post_init__(self) -> None:
        check_seed(self.seed)
        whole_number("steps", self.steps, 1, 100_000)
        if self.effort not in EFFORTS:
            raise unknown("effort", self.effort, EFFORTS)


def _call(package: str, function: str, *arguments: Any, **options: Any) -> Designs:
    """Imports late, so that naming a method costs nothing and a worker loads only what it runs."""
    designs: Designs = getattr(importlib.import_module(package), function)(*arguments, **options)
    return designs


def built_in(
    name: str, function: str, draws_a_task: int, *, takes_start: bool = True, **options: Any
) -> Method:
    """A method from a public function of `classical` or `agents`."""
    package = "classical" if function in classical.__all__ else "agents"
    key = content_key(function, sorted(options.items()), code_digest("farenv", package))
    return Method(
        name, partial(_call, package, function, **options), key, draws_a_task, draws_a_task < 256, takes_start
    )


def _policy(name: str, policy: Any) -> Method:
    key = content_key(policy.fingerprint(), code_digest("farenv", "agents"))
    return Method(name, policy, key, 256, in_workers=False, takes_start=True, checks=(policy.check,))


def _fast(name: str, effort: str, settings: Settings) -> Method:
    return built_in(
        name, "solve_fast", 1 if effort == "high" else 8, effort=effort, seed=settings.seed, jobs=1
    )


def _check_convex_size(scenario: Scenario) -> None:
    from classical.alternating.algorithm4 import check_size

    check_size(scenario)


def _algorithm4(name: str, _: Settings) -> Method:
    return replace(built_in(name, "run_algorithm4", 1, variant=name), checks=(_check_convex_size,))


def _baseline(name: str, settings: Settings) -> Method:
    options: dict[str, Any] = {"relay": name, "effort": settings.effort, "seed": settings.seed, "jobs": 1}
    return built_in(name, "solve_baseline", 8, takes_start=False, **options)


METHODS: dict[str, Callable[[str, Settings], Method]] = {
    "fixed": lambda name, _: built_in(name, "solve_fixed", 256, takes_start=False),
    "random": lambda name, s: built_in(
        name, "solve_random", 256, takes_start=False, steps=s.steps, seed=s.seed
    ),
    "paper": _algorithm4,
    "sca": _algorithm4,
    "fast": lambda name, s: _fast(name, s.effort, s),
    "fast-low": lambda name, s: _fast(name, "low", s),
    "fast-high": lambda name, s: _fast(name, "high", s),
    "gradient": lambda name, s: built_in(name, "solve_gradient", 256, steps=s.steps),
    "policy": lambda name, _: _policy(name, agents.load_policy()),
    **dict.fromkeys(RELAYS[1:], _baseline),
}


def _run_chain(
    first: Method, second: Method, scenario: Scenario, draws: Draws, start: Designs | None = None
) -> Designs:
    begun = first(scenario, draws, start)
    designs = second(scenario, draws, begun)
    return replace(designs, seconds=np.add(begun.seconds, designs.seconds))  # type: ignore[arg-type]


def chain(first: Method, second: Method) -> Method:
    """`second`, started from the designs of `first`; their times add up."""
    if not second.takes_start:
        raise InputError(f"{second.name!r} takes no starting design, so it cannot follow {first.name!r}")
    if first.name in RELAYS:
        raise InputError(f"{first.name!r} designs another relay, so it cannot start {second.name!r}")
    return Method(
        f"{first.name}+{second.name}",
        partial(_run_chain, first, second),
        first.key and second.key and content_key(first.key, second.key),
        min(first.draws_a_task, second.draws_a_task),
        first.in_workers or second.in_workers,
        first.takes_start,
        checks=first.checks + second.checks,
    )


def _own(name: str, solver: Solver) -> Method:
    version = getattr(solver, "version", None)
    key = None if version is None else content_key(name, version, code_digest("farenv"))
    return Method(
        name, solver, key, times_itself=False, takes_start="start" in inspect.signature(solver).parameters
    )


def _import_solver(place: str, function: str) -> Solver:
    try:
        if place.endswith(".py"):
            # Left out of sys.modules, its functions reach workers by value.
            spec = importlib.util.spec_from_file_location("farenv_own_method", place)
            assert spec is not None and spec.loader is not None
            module = importlib.util.module_from_spec(spec)
            sys.modules[spec.name] = module
            try:
                spec.loader.exec_module(module)
            finally:
                del sys.modules[spec.name]
        else:
            module = importlib.import_module(place)
        solver: Solver = getattr(module, function)
    except (ImportError, OSError, AttributeError, SyntaxError) as error:
        raise InputError(f"cannot load {function!r} from {place}: {error}") from None
    if not callable(solver):
        raise InputError(f"{function!r} in {place} is not a function")
    return solver


def find_method(method: MethodLike, settings: Settings) -> Method:
    """The method that a name, a run folder, a policy file, `file.py:function`, `a+b` or a callable means."""
    if isinstance(method, Method):
        return method
    if callable(method):
        if hasattr(method, "weights") and hasattr(method, "fingerprint"):
            return _policy(getattr(method, "algorithm", "policy"), method)
        return _own(getattr(method, "__name__", type(method).__name__), method)
    text = str(method)
    if isinstance(method, str) and text.lower() in METHODS:
        return METHODS[text.lower()](text.lower(), settings)
    if text and Path(text).exists():
        return _policy(text, agents.load_policy(text))
    if "+" in text:
        first, _, second = text.rpartition("+")
        return chain(find_method(first, settings), find_method(second, settings))
    if own := re.fullmatch(r"(.+\.py|[\w.]{2,}):(\w+)", text):
        return _own(own[2], _import_solver(own[1], own[2]))
    if re.search(r"[/\\.]", text):
        raise InputError(f"there is no run folder or policy file {text!r}")
    raise InputError(f"{unknown('method', text, METHODS)} (or give a run folder, or file.py:function)")


def find_methods(
    methods: Iterable[MethodLike] | Mapping[str, MethodLike], settings: Settings
) -> list[Method]:
    """Methods with distinct names; a mapping gives the names."""
    if isinstance(methods, Mapping):
        found = [replace(find_method(method, settings), name=name) for name, method in methods.items()]
    else:
        found = [find_method(each, settings) for each in ([methods] if isinstance(methods, str) else methods)]
    names = [method.name for method in found]
    if not names:
        raise InputError("no method is given")
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"two methods are called {name!r}; drop one, or name them in a mapping")
    return found
