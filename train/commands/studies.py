"""`farenv compare`, `sweep`, `figures`, `bench` and `replot`."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from train.commands.flags import add_command, add_methods, chosen_scenario, count, method_names, stored_draws

if TYPE_CHECKING:
    from train.studies.results import Study

_SHARED = ("scenario", "set", "seed", "effort", "jobs")


def register(commands: Any) -> None:
    """Add the commands."""
    parser = add_command(commands, "compare", compare, *_SHARED, "steps")
    parser.add_argument(
        "runs", nargs="*", metavar="RUN", help="run folders or methods to add to the comparison"
    )
    add_methods(parser, "fixed, random, paper, sca, gradient, policy, fast")
    parser.add_argument(
        "--draws", default="32", metavar="N|FILE", help="test draws, or a draws file (default: 32)"
    )
    parser.add_argument("--out", metavar="FOLDER", help="default: results/compare-N")

    parser = add_command(commands, "sweep", sweep, *_SHARED, "steps", "scheduler")
    parser.add_argument(
        "--vary", action="append", required=True, metavar="KEY=A,B,C", help="repeat it for a grid"
    )
    add_methods(parser, "fast")
    parser.add_argument("--draws", type=count, default=32, help="at each point (default: 32)")
    parser.add_argument(
        "--out", metavar="FOLDER", help="default: results/sweep-KEY; the same command resumes there"
    )

    parser = add_command(commands, "figures", figures, *_SHARED, "scheduler", "quick")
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
        "--out", metavar="FOLDER", help="default: results/figures; the same command resumes there"
    )

    parser = add_command(commands, "replot", replot)
    parser.add_argument("folder", metavar="FOLDER", help="the --out of compare, sweep or figures")
    parser.add_argument("--style", help="a matplotlib style name or .mplstyle file")

    parser = add_command(commands, "bench", bench, "seed", "quick")
    parser.add_argument(
        "--part",
        nargs="+",
        action="extend",
        help="peers, quality, power, env, scaling, starts (default: all)",
    )
    parser.add_argument(
        "--reference", metavar="FOLDER", help="NAME.draws.json and NAME.best.json pairs, for `quality`"
    )
    parser.add_argument(
        "--power-optima", metavar="FILE", help="gain matrices with their global optima, for `power`"
    )
    add_methods(parser, "for `quality`: fast at each effort, sca, paper, gradient, policy")
    parser.add_argument(
        "--jobs", type=count, default=1, help="cores for `quality` and `power` (default: 1, for clean times)"
    )
    parser.add_argument("--out", metavar="FOLDER", help="default: results/bench-N")


def _options(args: argparse.Namespace) -> dict[str, Any]:
    return {name: getattr(args, name) for name in ("seed", "effort", "jobs", "command")}


def _finish(study: "Study", out: Path | str) -> int:
    print(f"{study}\n\nReport: {Path(out) / 'report.html'}")
    return int(any(point.errors for point in study.points))


def compare(args: argparse.Namespace) -> int:
    """Compare methods and runs on the same draws."""
    from train.studies import folders, running

    if args.draws.lstrip("-").isdecimal():
        scenario, draws = chosen_scenario(args), int(args.draws)
    else:
        scenario, draws = stored_draws(args.draws, args)  # type: ignore[assignment]
    methods = dict.fromkeys([*args.runs, *(method_names(args) or running.DEFAULT_METHODS)])
    out = args.out or folders.unused_folder("results", "compare")
    return _finish(
        running.compare(list(methods), scenario, draws, steps=args.steps, out=out, **_options(args)), out
    )


def sweep(args: argparse.Namespace) -> int:
    """Compare methods while scenario keys vary."""
    from farenv.files.documents import canonical_mapping
    from farenv.files.scenarios import split_setting, split_values
    from train.studies import running

    vary = canonical_mapping((key, split_values(text)) for key, text in map(split_setting, args.vary))
    out, methods = args.out or Path("results", "-".join(["sweep", *vary])), method_names(args) or ["fast"]
    study = running.sweep(
        vary,
        methods,
        chosen_scenario(args),
        args.draws,
        steps=args.steps,
        out=out,
        scheduler=args.scheduler,
        **_options(args),
    )
    return _finish(study, out)


def figures(args: argparse.Namespace) -> int:
    """Remake the paper's figures, and check its claims."""
    from train.paper.figure_set import make_figures

    methods = [*(method_names(args) or ["fast"]), *([args.policy] if args.policy else [])]
    out = Path(args.out or Path("results", "figures-quick" if args.quick else "figures"))
    claims, failed = make_figures(
        chosen_scenario(args),
        methods,
        out,
        quick=args.quick,
        draws=args.draws,
        scheduler=args.scheduler,
        **_options(args),
    )
    print(f"{claims.text()}\n\nReport: {out / 'report.html'}")
    return int(failed)


def replot(args: argparse.Namespace) -> None:
    """Redo a folder's figures and reports from its stored results, without solving."""
    from train.paper.figure_set import is_figure_set, redraw_figures
    from train.studies.report import write_study
    from train.studies.results import load_study

    folder = Path(args.folder)
    if is_figure_set(folder):
        redraw_figures(folder, args.style)
    else:
        write_study(folder, load_study(folder), args.style)
    print(f"Report: {folder / 'report.html'}")


def bench(args: argparse.Namespace) -> None:
    """Measure speed, quality and memory, side by side with other optimisers."""
    from train.bench.request import Request
    from train.bench.suite import run_suite
    from train.studies.folders import unused_folder

    out = Path(args.out or unused_folder("results", "bench"))
    request = Request(args.quick, args.seed, args.jobs, args.reference, args.power_optima, method_names(args))
    for section in run_suite(request, args.part, out, args.command):
        if section.table is not None:
            print(f"{section.title}\n\n{section.table.text()}\n", flush=True)
    print(f"Report: {out / 'report.html'}")
