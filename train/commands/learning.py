"""`farenv train` and `export`."""

import argparse
from contextlib import suppress
from dataclasses import fields
from typing import Any

from agents.unset import Unset
from train.commands.flags import add_command, chosen_scenario, count, stored_draws
from train.learning.config import TrainConfig

_SETTINGS = [each for each in fields(TrainConfig) if each.metadata and each.name != "draws"]


def register(commands: Any) -> None:
    """Add the commands."""
    parser = add_command(commands, "train", train, "scenario", "set", "jobs")
    parser.add_argument("algorithm", choices=("ppo", "sac"))
    parser.add_argument("--out", metavar="RUN", help="a new folder (default: runs/ALGORITHM-N)")
    parser.add_argument(
        "--resume",
        metavar="RUN",
        help="carry a run on; only --steps, --evolve, --device and --jobs may change",
    )
    parser.add_argument(
        "--seeds", type=count, nargs="+", help="train one run for each seed, and report the spread"
    )
    parser.add_argument(
        "--draws",
        metavar="N|FILE",
        help="held-out draws beside the benchmark, and test draws of the closing comparison (default: 32); "
        "or a draws file to train on, which --split divides",
    )
    for setting in _SETTINGS:
        kind, text = setting.metadata["type"], setting.metadata["help"]
        how: dict[str, Any] = (
            {"action": argparse.BooleanOptionalAction}
            if kind is bool
            else {"type": count if kind is int else kind}
        )
        if not isinstance(setting.default, Unset | None):
            text += f" (default: {setting.default})"
        parser.add_argument(f"--{setting.name.replace('_', '-')}", help=text, **how)

    parser = add_command(commands, "export", export, "overwrite")
    parser.add_argument(
        "source", metavar="RUN", help="a run folder, a policy file, or `policy` for the shipped one"
    )
    parser.add_argument("--out", required=True, metavar="FILE.zip")


def train(args: argparse.Namespace) -> None:
    """Train a policy, and compare it with the optimisers."""
    from farenv import InputError

    given = {each.name: value for each in _SETTINGS if (value := getattr(args, each.name)) is not None}
    if args.seeds and "seed" in given:
        raise InputError("give --seed or --seeds, not both")
    if args.resume is None:
        draws = None
        with suppress(argparse.ArgumentTypeError):
            given |= {} if args.draws is None else {"draws": count(args.draws)}
        if args.draws is None or "draws" in given:
            scenario = chosen_scenario(args)
        else:
            scenario, draws = stored_draws(args.draws, args)
        from train.learning.runs import train as start

        run = start(
            TrainConfig(args.algorithm, **given),
            scenario,
            out=args.out,
            seeds=args.seeds,
            draws=draws,
            jobs=args.jobs,
            command=args.command,
        )
    else:
        others = [name for name in ("scenario", "set", "out", "seeds", "draws") if getattr(args, name)]
        for name in [*others, *(given.keys() - {"steps", "evolve", "device"})]:
            raise InputError(
                f"--{name.replace('_', '-')} cannot change on --resume: the run keeps its settings"
            )
        from train.learning.runs import resume

        run = resume(args.resume, jobs=args.jobs, algorithm=args.algorithm, **given)
    if run.comparison is not None:
        print(f"{run.comparison}\n")
        if run.seed_table is not None:
            print(f"{run.seed_table.text()}\n")
        print(f"Report: {run.folder / 'comparison' / 'report.html'}")
    print(f"Run: {run.folder}")


def export(args: argparse.Namespace) -> None:
    """Write a policy as an ordinary stable-baselines3 model."""
    from agents.policies.policy import load_policy, make_call

    policy = load_policy(None if args.source == "policy" else args.source)
    policy.export(args.out, overwrite=args.overwrite)
    print(f"{args.out} written; open it with stable_baselines3.{policy.algorithm.upper()}.load")
    print(f"It plays: {make_call(policy.scenario, policy.options)}\nIt was made: {policy.describe()}")
