"""`farenv compare`, `sweep`, `figures`, `bench` and `replot`."""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from train.catalogue.methods import STANDING, TRACKING, defaults
from train.commands.flags import (
    SETTINGS,
    add_command,
    add_methods,
    chosen_draws,
    chosen_labels,
    chosen_scenario,
    count,
    count_or_file,
    method_names,
    method_settings,
)

if TYPE_CHECKING:
    from train.studies.folders import OutputFolder
    from train.studies.results import Study

_STUDY = ("scenario", "set", *SETTINGS, "against", "label", "plot", "jobs")


def _add_draws(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--draws",
        type=count_or_file,
        default=32,
        metavar="N|FILE",
        help="test draws, or a draws file (default: 32)",
    )


def register(commands: Any) -> None:
    """Add the commands."""
    parser = add_command(commands, "compare", compare, *_STUDY)
    parser.add_argument(
        "runs",
        nargs="*",
        metavar="RUN",
        help="runs, designs files or other methods to add; the first run's scenario is the default",
    )
    add_methods(
        parser,
        f"those of {', '.join(defaults(STANDING))} that cover the scenario; "
        f"for moving users {', '.join(defaults(TRACKING))}",
    )
    _add_draws(parser)
    parser.add_argument("--out", metavar="FOLDER", help="default: results/compare-N")

    parser = add_command(commands, "sweep", sweep, *_STUDY, "scheduler")
    parser.add_argument(
        "--vary",
        action="append",
        required=True,
        metavar="KEY=A,B,C",
        help='a list, or FIRST:STEP:LAST as in max_power_dbm=0:5:20 or "bandwidth_hz=5:5:20 MHz"; '
        "repeat it for a grid. KEY is a scenario key, or port_spacing, steps, rollouts or effort",
    )
    add_methods(parser, "fast")
    _add_draws(parser)
    parser.add_argument(
        "--out", metavar="FOLDER", help="default: results/sweep-KEY; the same command resumes there"
    )

    parser = add_command(
        commands, "figures", figures, "scenario", "set", "seed", "effort", "jobs", "scheduler", "quick"
    )
    add_methods(parser, "fast; the first one decides the claims")
    parser.add_argument(
        "--policy",
        nargs="?",
        const="policy",
        metavar="RUN",
        help="overlay a run's policy, or the shipped one",
    )
    parser.add_argument(
        "--draws", type=count, help="at each point of a sweep (default: 30, or 3 with --quick)"
    )
    parser.add_argument(
        "--paper-draws",
        type=count,
        metavar="N",
        help="at each point for the paper's own algorithm; 0 leaves it out (default: a sixth of --draws)",
    )
    parser.add_argument(
        "--out", metavar="FOLDER", help="default: results/figures; the same command resumes there"
    )

    parser = add_command(commands, "replot", replot, "label", "plot")
    parser.add_argument("folder", metavar="FOLDER", help="the --out of compare, sweep or figures")
    parser.add_argument("--style", help="a matplotlib style name or .mplstyle file")

    parser = add_command(commands, "bench", bench, "seed", "quick")
    parser.add_argument(
        "--part",
        nargs="+",
        action="extend",
        help="peers, quality, power, env, scaling, paths, starts (default: all)",
    )
    parser.add_argument(
        "--reference", metavar="FOLDER", help="NAME.draws.json and NAME.best.json pairs, for `quality`"
    )
    parser.add_argument(
        "--power-optima", metavar="FILE", help="gain matrices with their global optima, for `power`"
    )
    add_methods(
        parser, "for `quality`: fast at each effort, sca, paper, gradient, policy, pso, selection, static"
    )
    parser.add_argument(
        "--jobs", type=count, default=1, help="cores for `quality` and `power` (default: 1, for clean times)"
    )
    parser.add_argument("--out", metavar="FOLDER", help="default: results/bench-N")


def _finish(study: "Study", out: "OutputFolder") -> int:
    print(f"{study}\n\nReport: {out.path / 'report.html'}")
    return int(any(point.errors for point in study.points))


def _options(args: argparse.Namespace) -> dict[str, Any]:
    options = {name: getattr(args, name) for name in ("against", "jobs", "command")}
    return method_settings(args) | options | {"labels": chosen_labels(args), "plots": args.plot}


def compare(args: argparse.Namespace) -> int:
    """Compare methods and runs on the same draws."""
    from train.methods import Settings, default_methods, find_methods
    from train.studies import running
    from train.studies.folders import OutputFolder

    names = list(dict.fromkeys([*args.runs, *method_names(args)]))
    settings = Settings(**method_settings(args))
    methods = find_methods(names, settings) if names else []
    scenario, draws = chosen_draws(args, methods)
    others = [] if args.method else [name for name in default_methods(scenario) if name not in names]
    with OutputFolder(args.out, "compare") as out:
        return _finish(running.compare([*methods, *others], scenario, draws, out=out, **_options(args)), out)


def sweep(args: argparse.Namespace) -> int:
    """Compare methods while scenario keys vary."""
    from farenv.documents import canonical_mapping
    from farenv.model.loading import split_setting
    from train.methods import Settings, find_methods
    from train.studies import running
    from train.studies.folders import OutputFolder
    from train.studies.grid import VARIED_SETTINGS

    vary = canonical_mapping(map(split_setting, args.vary))
    names = method_names(args) or ["fast"]
    found = find_methods(names, Settings(**method_settings(args)))
    scenario, draws = chosen_draws(args, found)
    # Where a setting varies, the methods are made anew for each of its values.
    methods = names if vary.keys() & {*VARIED_SETTINGS, *VARIED_SETTINGS.values()} else found
    with OutputFolder(args.out, "-".join(["sweep", *vary]), resumes=True) as out:
        study = running.sweep(
            vary, methods, scenario, draws, out=out, scheduler=args.scheduler, **_options(args)
        )
        return _finish(study, out)


def figures(args: argparse.Namespace) -> int:
    """Remake the paper's figures, and check its claims."""
    from train.paper.figure_set import make_figures
    from train.studies.folders import OutputFolder

    methods = [*(method_names(args) or ["fast"]), *([args.policy] if args.policy else [])]
    options = ("quick", "draws", "paper_draws", "seed", "effort", "jobs", "scheduler", "command")
    with OutputFolder(args.out, "figures-quick" if args.quick else "figures", resumes=True) as out:
        claims, failed = make_figures(
            chosen_scenario(args), methods, out, **{name: getattr(args, name) for name in options}
        )
    print(f"{claims.text()}\n\nReport: {out.path / 'report.html'}")
    return int(failed)


def replot(args: argparse.Namespace) -> None:
    """Redo a folder's figures and reports from its stored results, without solving."""
    from farenv.errors import InputError
    from train.paper.figure_set import is_figure_set, redraw_figures
    from train.studies.report import write_study
    from train.studies.results import checked_labels, checked_plots, load_study

    folder, labels = Path(args.folder), chosen_labels(args)
    if is_figure_set(folder):
        if args.plot:
            raise InputError(
                "--plot is for the folder of a comparison or a sweep, not for the paper's figures"
            )
        redraw_figures(folder, args.style, labels)
    else:
        study = load_study(folder)
        labels = checked_labels(study.labels | labels, study.methods)
        plots = checked_plots([*study.plots, *args.plot])
        write_study(folder, replace(study, labels=labels, plots=plots), args.style)
    print(f"Report: {folder / 'report.html'}")


def bench(args: argparse.Namespace) -> None:
    """Measure speed, quality and memory, side by side with other optimisers."""
    from train.bench.options import BenchOptions
    from train.bench.suite import run_suite
    from train.studies.folders import OutputFolder

    options = BenchOptions(
        args.quick, args.seed, args.jobs, args.reference, args.power_optima, method_names(args)
    )
    with OutputFolder(args.out, "bench") as out:
        for section in run_suite(options, args.part, out, args.command):
            if section.table is not None:
                print(f"{section.title}\n\n{section.table.text()}\n", flush=True)
    print(f"Report: {out.path / 'report.html'}")
