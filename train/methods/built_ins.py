"""The table of the methods that have a name."""

import importlib
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import agents
import classical
from farenv.cache import code_digest, content_key
from farenv.files.batches import load_draws
from farenv.files.solutions import Solution
from farenv.model.draws import Draws
from farenv.model.relays import RELAYS
from farenv.model.scenario import Scenario
from farenv.units import parse_quantity
from train.methods.method import Method
from train.methods.settings import Settings, held_text

BATCH = 256  # draws in a task of a method that is too quick to be worth a worker
Maker = Callable[[str, Settings], Method]


def _call(package: str, function: str, scenario: Scenario, draws: Draws, **options: Any) -> Solution:
    """Imports late, so that naming a method costs nothing and a worker loads only what it runs."""
    if options.get("port_spacing_m") is not None:  # it may be given in wavelengths
        spacing_m = parse_quantity(options["port_spacing_m"], "length", wavelength_m=scenario.wavelength_m)
        options["port_spacing_m"] = spacing_m
    solution: Solution = getattr(importlib.import_module(package), function)(scenario, draws, **options)
    return solution


def describe(*parts: str, rollouts: int = 1, held: Any = (), port_spacing_m: Any = None, **_: Any) -> str:
    """A method's description: the `parts`, and those of its options that a reader would not assume."""
    options = (
        f"best of {rollouts} rollouts" if rollouts > 1 else "",
        f"holds {held_text(held)} fixed" if held else "",
        f"port spacing {port_spacing_m}" if port_spacing_m else "",
    )
    return "; ".join(filter(None, (*parts, *options)))


def built_in(
    name: str, function: str, draws_a_task: int, *, takes_start: bool = True, **options: Any
) -> Method:
    """A method from a public function of `classical` or `agents`.

    Args:
        name: The method's name.
        function: The function's name. One that begins with `track_` returns tracks.
        draws_a_task: With `BATCH`, the method runs in the calling process.
        takes_start: Whether the function has a parameter `start`.
        **options: Its keyword arguments.
    """
    package = "classical" if function in classical.__all__ else "agents"
    named = {
        key: value.fingerprint() if isinstance(value, Draws) else value for key, value in options.items()
    }
    return Method(
        name,
        partial(_call, package, function, **options),
        content_key(function, sorted(named.items()), code_digest("farenv", "classical", package)),
        draws_a_task=draws_a_task,
        in_workers=draws_a_task < BATCH,
        takes_start=takes_start,
        tracks=function.startswith("track_"),
        description=describe(**options),
    )


def _held(settings: Settings) -> dict[str, Any]:
    return {"held": settings.held} if settings.held else {}


def _rolled_out(make: Callable[[dict[str, Any]], Method], settings: Settings) -> Method:
    """The method that `make` builds from the options of playing, with 1, 2, 4, ... rollouts as its curve."""

    def with_rollouts(count: int) -> Method:
        return make(_held(settings) | ({"rollouts": count, "seed": settings.seed} if count > 1 else {}))

    fewer = [2**power for power in range((settings.rollouts - 1).bit_length())]
    return replace(with_rollouts(settings.rollouts), cheaper=tuple(map(with_rollouts, fewer)))


def policy_method(name: str, policy: Any, settings: Settings) -> Method:
    """A method from a policy, as `agents.load_policy` or `agents.as_policy` give it."""
    fingerprint = policy.fingerprint()

    def make(options: dict[str, Any]) -> Method:
        return Method(
            name,
            partial(policy.solve, **options),
            fingerprint
            and content_key(fingerprint, sorted(options.items()), code_digest("farenv", "agents")),
            draws_a_task=BATCH,
            in_workers=False,
            takes_start=True,
            tracks=policy.tracks,
            checks=(policy.check,),
            caveats=(policy.caveat,),
            description=describe(policy.describe(), **options),
        )

    # A track happens once, so there is no best of several.
    return _rolled_out(make, replace(settings, rollouts=1) if policy.tracks else settings)


def _shipped_policy(name: str, settings: Settings) -> Method:
    return replace(
        policy_method(name, agents.load_policy(), settings),
        for_moving_users=lambda _: policy_method(name, agents.load_tracking_policy(), settings),
    )


def _gradient(name: str, settings: Settings) -> Method:
    return replace(
        _rolled_out(
            lambda play: built_in(name, "solve_gradient", BATCH, steps=settings.steps, **play), settings
        ),
        for_moving_users=lambda _: built_in(name, "track_gradient", BATCH, **_held(settings)),
    )


def _search(settings: Settings) -> dict[str, Any]:
    return {"effort": settings.effort, "seed": settings.seed, **_held(settings)}


def _fast(name: str, settings: Settings) -> Method:
    method = built_in(name, "solve_fast", 1 if settings.effort == "high" else 8, jobs=1, **_search(settings))
    if settings.rollouts == 1 or settings.effort == "low":
        return method
    # Beside the curves of rollouts, `fast` is a curve too.
    lower = _fast(name, replace(settings, effort="default" if settings.effort == "high" else "low"))
    return replace(method, cheaper=(*lower.cheaper, lower))


def _check_convex_size(scenario: Scenario) -> None:
    from classical.alternating.algorithm4 import check_size

    check_size(scenario)


def _algorithm4(name: str, settings: Settings) -> Method:
    limit: dict[str, Any] = {} if settings.max_rounds is None else {"max_rounds": settings.max_rounds}
    method = built_in(name, "run_algorithm4", 1, variant=name, **limit, **_held(settings))
    return replace(method, checks=(_check_convex_size,))


def _static(name: str, settings: Settings) -> Method:
    training: dict[str, Any] = (
        {} if settings.training is None else {"training": load_draws(settings.training)[1]}
    )
    return built_in(name, "solve_static", BATCH, seed=settings.seed, **training, **_held(settings))


METHODS: dict[str, Maker] = {
    "fixed": lambda name, _: built_in(name, "solve_fixed", BATCH, takes_start=False),
    "fpa": lambda name, _: built_in(name, "solve_fpa", BATCH, takes_start=False),
    "random": lambda name, s: built_in(
        name, "solve_random", BATCH, takes_start=False, steps=s.steps, seed=s.seed, **_held(s)
    ),
    "static": _static,
    "selection": lambda name, s: built_in(
        name, "solve_selection", 8, port_spacing_m=s.port_spacing, seed=s.seed, **_held(s)
    ),
    "pso": lambda name, s: built_in(name, "solve_pso", 8, **_search(s)),
    "paper": _algorithm4,
    "sca": _algorithm4,
    "fast": _fast,
    "fast-low": lambda name, s: _fast(name, replace(s, effort="low")),
    "fast-high": lambda name, s: _fast(name, replace(s, effort="high")),
    "gradient": _gradient,
    "policy": _shipped_policy,
    **dict.fromkeys(
        RELAYS[1:],
        lambda name, s: built_in(
            name, "solve_baseline", 8, takes_start=False, relay=name, jobs=1, **_search(s)
        ),
    ),
    "hold": lambda name, s: built_in(name, "track_hold", BATCH, **_held(s)),
    "greedy": lambda name, s: built_in(name, "track_greedy", BATCH, **_held(s)),
    "plan": lambda name, s: built_in(name, "track_plan", 16, **_held(s)),
    "chase": lambda name, s: built_in(name, "track_chase", 16, **_search(s)),
}
