"""From the declaration of a method, or from a policy, to a `Method` that runs."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pkgutil import resolve_name
from typing import Any

import numpy as np

from farenv.cache import content_key
from farenv.errors import InputError
from farenv.files.batches import load_draws
from farenv.files.solutions import Solution
from farenv.model.draws import Draws
from farenv.model.scenario import Scenario
from farenv.model.tracing import refit_draws
from farenv.units import parse_quantity
from train.catalogue.declaration import QUICK, Declaration
from train.catalogue.methods import METHODS, STANDING, TRACKING, defaults
from train.methods.method import Method
from train.methods.settings import EFFORTS, Settings, options_text


def covers(declared: Declaration, scenario: Scenario) -> bool:
    """Whether the method works on the scenario's link, for its objective, and with its errors."""
    if declared.needs_exact_channel and scenario.has_csi_errors:
        return False
    return declared.covers(scenario.link, scenario.objective, weighted=bool(np.any(scenario.weights != 1)))


def default_methods(scenario: Scenario) -> tuple[str, ...]:
    """The methods of a comparison that names none."""
    table = TRACKING if scenario.has_motion else STANDING
    fitting = [name for name in defaults(table) if covers(table[name], scenario)]
    missing = set(defaults(table)) - set(fitting)
    return (*fitting, *(name for name, each in table.items() if each.stands_in_for in missing))


def _check(declared: Declaration, scenario: Scenario) -> None:
    if not covers(declared, scenario):
        others = ", ".join(name for name, each in STANDING.items() if covers(each, scenario))
        here = f"for {scenario.objective} on the {scenario.link} link"
        if scenario.has_csi_errors:
            here += " with estimation errors"
        raise InputError(f"works on {declared.coverage()}; {here}, use {others}")
    if declared.check:
        resolve_name(declared.check)(scenario)


def _call(function: str, scenario: Scenario, draws: Draws, **options: Any) -> Solution:
    """Imports late, so that naming a method costs nothing and a worker loads only what it runs."""
    if spacing := options.pop("port_spacing", None):  # it may be given in wavelengths
        options["port_spacing_m"] = parse_quantity(spacing, "length", wavelength_m=scenario.wavelength_m)
    if "training" in options:
        drawn_in, training = options["training"]
        options["training"] = refit_draws(drawn_in, scenario, training)
    solution: Solution = resolve_name(function)(scenario, draws, **options)
    return solution


def _with_cheaper(make: Callable[[dict[str, Any]], Method], options: dict[str, Any], curves: bool) -> Method:
    """The method with these options, and its runs with 1, 2, 4, ... rollouts or with lower efforts."""
    smaller: list[dict[str, Any]] = []
    if curves and "rollouts" in options:
        smaller = [{"rollouts": 2**power} for power in range((options["rollouts"] - 1).bit_length())]
    elif curves and "effort" in options:
        smaller = [{"effort": effort} for effort in EFFORTS[: EFFORTS.index(options["effort"])]]
    return replace(make(options), cheaper=tuple(make(options | each) for each in smaller))


def policy_method(name: str, policy: Any, settings: Settings) -> Method:
    """A method from a policy, as `agents.load_policy` or `agents.as_policy` give it."""
    # A track happens once and lasts as long as the scenario says.
    taken = (TRACKING if policy.tracks else STANDING)["policy"].settings
    options = settings.options(taken)
    if options.pop("steps", Settings.steps) != Settings.steps:  # otherwise it plays as it was trained
        policy = replace(policy, options=replace(policy.options, horizon=settings.steps))
    steps = {} if policy.tracks else {"steps": policy.options.horizon}
    fingerprint = policy.fingerprint()

    def make(options: dict[str, Any]) -> Method:
        return Method(
            name,
            partial(policy.solve, **options),
            fingerprint and content_key(fingerprint, sorted(options.items())),
            what="a policy of your own",
            knows="the observations of its environment",
            settings=taken,
            batch_size=QUICK,
            in_workers=False,
            takes_start=True,
            tracks=policy.tracks,
            checks=(policy.check,),
            caveats=(policy.caveat,),
            description="; ".join(filter(None, (policy.describe(), options_text(options | steps)))),
        )

    return _with_cheaper(make, options, settings.rollouts > 1)


def _declared_method(name: str, declared: Declaration, settings: Settings, more: dict[str, Any]) -> Method:
    def make(options: dict[str, Any]) -> Method:
        named = dict(options)
        if "training" in options:
            drawn_in, training = options["training"]
            named["training"] = drawn_in.to_dict(), training.fingerprint()
        batch_size = 1 if options.get("effort") == "high" else declared.batch_size
        brief = options | dict(declared.warm_up) | ({"effort": "low"} if "effort" in options else {})
        return Method(
            name,
            partial(_call, declared.function, **options),
            content_key(declared.function, sorted(named.items())),
            settings=declared.settings,
            batch_size=batch_size,
            in_workers=batch_size < QUICK,
            takes_start=declared.takes_start,
            estimates_itself=declared.estimates_itself,
            tracks=declared is TRACKING.get(name),
            description=options_text(options),
            warm_up=None if brief == options else make(brief),
        )

    if declared.is_policy:
        method = policy_method(name, resolve_name(declared.function)(**declared.options), settings)
    else:
        options = {**declared.options, **settings.options(declared.settings), **more}
        if "training" in options:
            options["training"] = load_draws(options["training"])
        method = _with_cheaper(make, options, settings.rollouts > 1)
    check: Callable[[Scenario], None] = partial(_check, declared)
    return replace(method, what=declared.what, knows=declared.knows, checks=(check, *method.checks))


def built_in(name: str, settings: Settings, **options: Any) -> Method:
    """The method of that name under these settings; `options` are further arguments of its function."""
    method = _declared_method(name, METHODS[name], settings, options)
    if name not in STANDING or name not in TRACKING:
        return method
    return replace(method, for_moving_users=lambda _: _declared_method(name, TRACKING[name], settings, {}))
