"""What is released keeps working: every line of api.txt must stay true. New lines may be added."""

import dataclasses
import importlib
import inspect

import gymnasium

from farenv.env.options import EnvOptions
from farenv.model.loading import SCENARIOS
from farenv.model.scenario import KEYS
from tests.cases import ROOT
from train.cli import build_parser
from train.methods import METHODS

RELEASED = ROOT / "tests" / "data" / "api.txt"
PACKAGES = ("farenv", "classical", "agents", "train")
# Public classes that users receive and do not import.
RETURNED = [
    "agents.policies.policy.Policy",
    "train.studies.results.Study",
    "train.studies.points.Point",
    "train.studies.points.Outcome",
    "train.learning.runs.Run",
    "classical.alternating.power_control.PowerControl",
    "farenv.env.single.FluidRelayEnv",
    "farenv.env.vector.FluidRelayVectorEnv",
    "farenv.env.single.FluidRelayV1Env",
    "farenv.env.tracking.envs.FluidRelayTrackingEnv",
    "farenv.env.tracking.envs.FluidRelayTrackingVectorEnv",
]


def parameters(name, function):
    """A line for each parameter, so that adding an optional one changes no line."""
    yield name
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        where = (
            place
            if each.kind in (each.POSITIONAL_ONLY, each.POSITIONAL_OR_KEYWORD)
            else each.kind.name.lower()
        )
        yield f"{name} {where} {each.name}" + (
            " required"
            if each.default is each.empty and "VAR" not in each.kind.name
            else ""
            if each.default is each.empty
            else f"={each.default!r}"
        )


def describe(name, thing):
    if inspect.isfunction(thing) or "__init__" in vars(thing):
        yield from parameters(name, thing)
    if inspect.isclass(thing):
        yield name
        yield from (
            f"{name}.{field.name}"
            for field in (dataclasses.fields(thing) if dataclasses.is_dataclass(thing) else ())
        )
        bases = [base for base in thing.__mro__[::-1] if base.__module__.split(".")[0] in PACKAGES]
        for member, value in {k: v for base in bases for k, v in vars(base).items()}.items():
            if not member.startswith("_") and inspect.isfunction(value):
                yield from parameters(f"{name}.{member}", value)
            elif not member.startswith("_") and isinstance(value, property):
                yield f"{name}.{member}"


def public_surface():
    for package in map(importlib.import_module, PACKAGES):
        for name in package.__all__:
            yield from describe(f"{package.__name__}.{name}", getattr(package, name))
    for module, _, name in (path.rpartition(".") for path in RETURNED):
        yield from describe(name, getattr(importlib.import_module(module), name))
    for command, parser in build_parser()._subparsers._group_actions[0].choices.items():
        yield from (
            f"farenv {command} {flag}"
            for action in parser._actions
            for flag in action.option_strings or [action.dest]
        )
    yield from (f"method {name}" for name in METHODS)
    yield from (f"scenario {name} {values}" for name, values in SCENARIOS.items())
    yield from (f"key {name}={key.default!r}" for name, key in KEYS.items())
    yield from (f"option {name}={value!r}" for name, value in vars(EnvOptions()).items())
    for name in (name for name in gymnasium.registry if name.startswith("FluidRelay")):
        yield f"env {name}"
        layout = gymnasium.make(name).unwrapped.layout
        for side in ("action", "observation"):
            yield from (f"env {name} layout.{side} {part} {at}" for part, at in getattr(layout, side).items())


def test_the_public_names_and_signatures_are_the_released_ones():
    released, present = set(RELEASED.read_text(encoding="utf-8").splitlines()), set(public_surface())
    # A parameter that was required may have gained a default.
    present |= {line.removesuffix("=None") + " required" for line in present if line.endswith("=None")}
    assert not released - present, "released names or signatures have changed"


def test_every_exported_name_is_listed():
    released = set(RELEASED.read_text(encoding="utf-8").splitlines())
    exported = {f"{name}.{each}" for name in PACKAGES for each in importlib.import_module(name).__all__}
    assert not exported - released, "add these names to tests/data/api.txt"
