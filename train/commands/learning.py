"""`farenv train` and `export`."""

import argparse
from dataclasses import Field, fields
from typing import Any

from agents.tasks.recipes import STANDING_RECIPES, Recipe
from train.commands.flags import add_command, chosen_scenario, count, count_or_file, stored_draws
from train.learning.config import ENVIRONMENT, GROUPS, RUN, TrainConfig

_SETTINGS = [each for each in fields(TrainConfig) if each.metadata]
_ONLY_PPO = ("gae_lambda", "clip_range", "target_kl", "copies_a_draw")
_EPILOG = (
    "Defaults that name PPO and SAC are those of the structured policy with standing users. "
    "Other networks and moving users have their own, and a run's config.json records what it used."
)


def _text(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:,}" if isinstance(value, int) else str(value)


def _default_text(setting: Field[Any]) -> str:
    if setting.name in [each.name for each in fields(Recipe)]:
        algorithms = ("ppo",) if setting.name in _ONLY_PPO else ("ppo", "sac")
        values = {name: getattr(STANDING_RECIPES[name, "guided"], setting.name) for name in algorithms}
        return ", ".join(f"{name.upper()} {_text(value)}" for name, value in values.items())
    return setting.metadata["shown"] or _text(setting.default)


def _add_setting(group: Any, setting: Field[Any]) -> None:
    """The flag of a field of `TrainConfig`. Its value is None unless it is given."""
    kind, how = setting.metadata["type"], dict[str, Any]()
    if setting.name == "draws":
        how = {"metavar": "N|FILE", "type": count_or_file}
    elif setting.name == "split":
        how = {"metavar": "A,B,C"}
    elif kind is bool:
        how = {"action": argparse.BooleanOptionalAction}
    else:
        how = {"metavar": {int: "N", float: "X", str: "NAME"}[kind], "type": count if kind is int else kind}
    text = f"{setting.metadata['help']} (default: {_default_text(setting)})"
    group.add_argument(f"--{setting.name.replace('_', '-')}", help=text, **how)


def register(commands: Any) -> None:
    """Add the commands."""
    parser = add_command(commands, "train", train, "scenario", "set", "jobs")
    parser.usage, parser.epilog = "%(prog)s {ppo,sac} [options]", _EPILOG
    parser.add_argument("algorithm", choices=("ppo", "sac"), help="the learning algorithm")
    groups = {title: parser.add_argument_group(title) for title in GROUPS}
    groups[RUN].add_argument("--out", metavar="RUN", help="a new folder (default: runs/ALGORITHM-N)")
    groups[RUN].add_argument(
        "--resume",
        metavar="RUN",
        help="carry a run on; only --steps, --evolve, --device and --jobs may change",
    )
    groups[RUN].add_argument(
        "--seeds", type=count, nargs="+", metavar="N", help="train a run for each seed, and report the spread"
    )
    for setting in _SETTINGS:
        _add_setting(groups[setting.metadata["group"]], setting)
    groups[ENVIRONMENT].add_argument(
        "--hold",
        action="append",
        default=[],
        metavar="GROUP,...",
        help="keep these where they start, for the agent and for the methods beside it: "
        "users, relay-in, relay-out, relay (both), bs, regions (default: none)",
    )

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
        if isinstance(args.draws, str):
            scenario, draws = stored_draws(given.pop("draws"), args)
        else:
            scenario, draws = chosen_scenario(args), None
        from train.learning.runs import train as start

        run = start(
            TrainConfig(args.algorithm, **given, held=tuple(args.hold)),
            scenario,
            out=args.out,
            seeds=args.seeds,
            draws=draws,
            jobs=args.jobs,
            command=args.command,
        )
    else:
        others = [name for name in ("scenario", "set", "out", "seeds", "hold") if getattr(args, name)]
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
