"""Flags that several commands share."""

import argparse
import logging
import os
import re
from collections.abc import Callable, Sequence
from decimal import Decimal
from typing import TYPE_CHECKING, Any

from train.catalogue.methods import STANDING, TRACKING, takers

if TYPE_CHECKING:
    from farenv import Draws, Scenario
    from farenv.model.loading import ScenarioLike
    from train.methods import Method

_log = logging.getLogger(__name__)
METHOD_HELP = (
    f"{', '.join(STANDING)}; for moving users {', '.join(TRACKING)}; "
    "a run folder, an SB3 zip (it is unpickled), a designs file, FILE.py:FUNCTION; a chain such as "
    "policy+sca; any of them with settings of its own, as in fast@hold=bs or gradient@rollouts=16"
)
SETTINGS = ("seed", "effort", "steps", "rollouts", "hold", "port-spacing")


def count(text: str) -> int:
    """The argparse type of every whole number: 100000, 100_000, 1e5 and 2.5e6 are understood."""
    try:
        number = Decimal(text)
        if number.adjusted() < 30 and number == int(number):
            return int(number)
    except (ArithmeticError, ValueError):
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a whole number")


def _for(setting: str) -> str:
    return f"for {', '.join(takers(setting))}"


_FLAGS: dict[str, dict[str, Any]] = {
    "scenario": {
        "metavar": "NAME|FILE.toml",
        "help": "default, multipath, moving, downlink, uplink, crowded, high-power, tight-rate, "
        "thermal-bs, quiet-bs, paper-literal, or a file",
    },
    "set": {
        "action": "append",
        "default": [],
        "metavar": "KEY=VALUE",
        "help": 'change a scenario key, as in "bandwidth_hz=20 MHz"; repeatable',
    },
    "seed": {
        "type": count,
        "default": 0,
        "help": "seed of the draws and of methods that use chance (default: 0)",
    },
    "effort": {
        "default": "default",
        "help": f"low, default or high; {_for('effort')}",
    },
    "rollouts": {
        "type": count,
        "default": 1,
        "metavar": "N",
        "help": f"the best of N episodes from different starts; {_for('rollouts')} (default: 1)",
    },
    "hold": {
        "action": "append",
        "default": [],
        "metavar": "GROUP,...",
        "help": "keep these where they start, in every method: users, relay-in, relay-out, relay (both), "
        "bs, regions; only the BS moves with users,relay,regions",
    },
    "port-spacing": {
        "metavar": "LENGTH",
        "help": f'in metres or as "0.25 wavelengths"; {_for("port_spacing")} (default: 0.5 wavelengths)',
    },
    "against": {
        "metavar": "METHOD",
        "help": "what differences and ratios refer to (default: hold, sca, fpa or the first method)",
    },
    "steps": {
        "type": count,
        "default": 32,
        "help": f"steps of an episode, or random layouts; {_for('steps')} (default: 32)",
    },
    "label": {
        "action": "append",
        "default": [],
        "metavar": "METHOD=NAME",
        "help": 'a method\'s name in tables and figures, as in "fast=Proposed"; repeatable',
    },
    "plot": {
        "nargs": "+",
        "action": "extend",
        "default": [],
        "metavar": "NAME",
        "help": "further figures: objective, ee, sum-rate, min-rate, power, outage, cdf",
    },
    "jobs": {"type": count, "help": "cores to use (default: all)"},
    "overwrite": {"action": "store_true", "help": "replace the output file if it exists"},
    "scheduler": {"metavar": "ADDRESS", "help": "solve on the Dask cluster with this scheduler"},
    "quick": {"action": "store_true", "help": "a small, rough version"},
}


def add_command(
    commands: Any, name: str, run: Callable[[argparse.Namespace], int | None], *flags: str
) -> argparse.ArgumentParser:
    """A command that `run` carries out and describes, with the named shared flags."""
    parser: argparse.ArgumentParser = commands.add_parser(
        name, help=run.__doc__, description=run.__doc__, allow_abbrev=False
    )
    parser.set_defaults(run=run)
    for flag in flags:
        parser.add_argument(f"--{flag}", **_FLAGS[flag])
    return parser


def add_methods(parser: argparse.ArgumentParser, default: str) -> None:
    """--method, which takes several names, separated by spaces or commas."""
    parser.add_argument(
        "--method",
        "--methods",
        nargs="+",
        action="extend",
        default=[],
        help=f"{METHOD_HELP} (default: {default})",
    )


def method_names(args: argparse.Namespace) -> list[str]:
    """The names given to --method."""
    is_path = os.path.exists  # Path.exists would raise for a long list of names
    return [name for word in args.method for name in ([word] if is_path(word) else word.split(",")) if name]


def method_settings(args: argparse.Namespace) -> dict[str, Any]:
    """The flags of `SETTINGS`, as keyword arguments of `Settings`, `solve`, `compare` and `sweep`."""
    names = ("seed", "effort", "steps", "rollouts", "port_spacing")
    return {name: getattr(args, name) for name in names} | {"held": args.hold}


def chosen_labels(args: argparse.Namespace) -> dict[str, str]:
    """The names of --label, by method. The method itself may hold `=`, as in `fast@hold=bs=Fixed BS`."""
    from farenv.errors import InputError

    labels = {}
    for text in args.label:
        match = re.fullmatch(r"((?:@[\w-]+=|[^=])++)=(.+)", text)
        if match is None:
            raise InputError(f"--label: expected METHOD=NAME, not {text!r}")
        labels[match[1]] = match[2]
    return labels


def _with_set(source: "ScenarioLike", args: argparse.Namespace) -> "Scenario":
    from farenv.model.loading import load_scenario, parse_settings

    return load_scenario(source, **parse_settings(args.set))


def chosen_scenario(args: argparse.Namespace, methods: Sequence["Method"] = ()) -> "Scenario":
    """The scenario of --scenario, or else that of the first run among `methods`, with --set applied."""
    runs = {method.group or method.name: method.trained_in for method in methods if method.trained_in}
    if args.scenario or not runs:
        return _with_set(args.scenario or "default", args)
    name, scenario = next(iter(runs.items()))
    _log.info("Using the scenario of %s (%s); --scenario chooses another.", name, _brief(scenario))
    for other, own in runs.items():
        if keys := own.differences(scenario):
            _log.warning("%s was trained in another scenario: it differs in %s", other, ", ".join(keys))
    return _with_set(scenario, args)


def _brief(scenario: "Scenario") -> str:
    from farenv import Scenario
    from train.studies.notes import place_text

    return place_text({key: getattr(scenario, key) for key in scenario.differences(Scenario())}) or "default"


def stored_draws(path: str, args: argparse.Namespace) -> tuple["Scenario", "Draws"]:
    """A draws file, under its own scenario or that of --scenario, with --set applied."""
    from farenv import load_draws
    from farenv.documents import naming
    from train.studies.plans import fitted_draws

    stored, draws = load_draws(path)
    scenario = _with_set(args.scenario or stored, args)
    with naming(path):
        return scenario, fitted_draws(scenario, stored, draws)


def count_or_file(text: str) -> int | str:
    """The argparse type of a number of draws or a draws file."""
    try:
        float(text)
    except ValueError:
        return text
    return count(text)


def chosen_draws(args: argparse.Namespace, methods: Sequence["Method"]) -> tuple["Scenario", "int | Draws"]:
    """The scenario, and the draws of the file `args.draws` or else that number."""
    if isinstance(args.draws, str):
        return stored_draws(args.draws, args)
    return chosen_scenario(args, methods), args.draws
