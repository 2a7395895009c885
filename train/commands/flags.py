"""Flags that several commands share."""

import argparse
from collections.abc import Callable
from decimal import Decimal
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from farenv import Draws, Scenario

METHOD_HELP = (
    "fixed, random, paper, sca, fast, fast-low, fast-high, gradient, policy, sris, sris-passive, afr, "
    "afr-amplifying, a run folder, FILE.py:FUNCTION, or a chain such as policy+sca"
)


def count(text: str) -> int:
    """The argparse type of every whole number: 100000, 100_000, 1e5 and 2.5e6 are understood."""
    try:
        number = Decimal(text)
        if number.adjusted() < 30 and number == int(number):
            return int(number)
    except (ArithmeticError, ValueError):
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a whole number")


_FLAGS: dict[str, dict[str, Any]] = {
    "scenario": {
        "metavar": "NAME|FILE.toml",
        "help": "default, crowded, high-power, tight-rate, thermal-bs, quiet-bs, paper-literal, or a file",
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
    "effort": {"default": "default", "help": "of fast and the baselines: low, default or high"},
    "steps": {"type": count, "default": 32, "help": "steps of gradient, and layouts of random (default: 32)"},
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
    from pathlib import Path

    return [
        name for word in args.method for name in ([word] if Path(word).exists() else word.split(",")) if name
    ]


def chosen_scenario(args: argparse.Namespace) -> "Scenario":
    """The scenario of --scenario and --set."""
    from farenv.files.scenarios import load_scenario, parse_settings

    return load_scenario(args.scenario or "default", **parse_settings(args.set))


def stored_draws(path: str, args: argparse.Namespace) -> tuple["Scenario", "Draws"]:
    """A draws file, under its own scenario or that of --scenario, with --set applied."""
    from farenv import InputError, load_draws, load_scenario
    from farenv.files.documents import naming
    from farenv.files.scenarios import parse_settings
    from farenv.model.scenario import SAMPLING_KEYS

    stored, draws = load_draws(path)
    scenario = load_scenario(args.scenario or stored, **parse_settings(args.set))
    with naming(path):
        for key in scenario.differences(stored, SAMPLING_KEYS):
            raise InputError(f"{key} shapes the draws, and these are already drawn; set it in `farenv draw`")
        draws.check(scenario)
    return scenario, draws
