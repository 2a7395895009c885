"""`farenv draw`, `solve` and `score`."""

import argparse
import json
from typing import TYPE_CHECKING, Any

from train.commands.flags import METHOD_HELP, add_command, chosen_scenario, count, stored_draws

if TYPE_CHECKING:
    from farenv import Scores


def register(commands: Any) -> None:
    """Add the commands."""
    parser = add_command(commands, "draw", draw, "scenario", "set", "seed", "jobs", "overwrite")
    parser.add_argument("--draws", type=count, default=32, help="how many (default: 32)")
    parser.add_argument("--stream", default="test", help="test (the default), validation or training")
    parser.add_argument("--out", required=True, metavar="FILE", help="a .json or .mat file")

    parser = add_command(
        commands, "solve", solve, "scenario", "set", "seed", "effort", "steps", "jobs", "overwrite"
    )
    parser.add_argument(
        "draws", nargs="?", metavar="DRAWS", help="a draws file (default: 32 test draws of --seed)"
    )
    parser.add_argument("--method", default="sca", help=f"{METHOD_HELP} (default: sca)")
    parser.add_argument("--start", metavar="DESIGNS", help="a designs file to start from")
    parser.add_argument(
        "--out", metavar="DESIGNS", help="a .json or .mat file; without it only the table is printed"
    )

    parser = add_command(commands, "score", score, "scenario", "set")
    parser.add_argument("draws", metavar="DRAWS")
    parser.add_argument("designs", metavar="DESIGNS")
    parser.add_argument("--json", action="store_true", help="print a JSON list instead of a table")


def draw(args: argparse.Namespace) -> None:
    """Sample channel draws into a file."""
    from farenv import sample_draws, save_draws
    from farenv.files.documents import check_target
    from train.studies.running import warn_if_impossible

    scenario = chosen_scenario(args)
    check_target(args.out, args.overwrite)
    draws = sample_draws(scenario, args.draws, args.seed, stream=args.stream)
    warn_if_impossible(scenario, draws)
    save_draws(args.out, scenario, draws, overwrite=args.overwrite)
    print(f"{len(draws)} draws written to {args.out}")


def solve(args: argparse.Namespace) -> None:
    """Find a design for each draw with one method."""
    import farenv
    import train
    from farenv.files.documents import check_target

    if args.draws is None:
        scenario = chosen_scenario(args)
        draws = farenv.sample_draws(scenario, 32, args.seed)
    else:
        scenario, draws = stored_draws(args.draws, args)
    if args.out is not None:
        check_target(args.out, args.overwrite)
    start = None if args.start is None else farenv.load_designs(args.start, scenario, draws)
    designs = train.solve(
        scenario,
        draws,
        args.method,
        start,
        seed=args.seed,
        effort=args.effort,
        steps=args.steps,
        jobs=args.jobs,
    )
    if args.out is not None:
        farenv.save_designs(args.out, scenario, draws, designs, method=args.method, overwrite=args.overwrite)
    _print_scores(farenv.score(scenario, draws, designs), designs.status)


def score(args: argparse.Namespace) -> None:
    """Score designs on their draws."""
    import farenv

    scenario, draws = stored_draws(args.draws, args)
    designs = farenv.load_designs(args.designs, scenario, draws)
    scores = farenv.score(scenario, draws, designs)
    if not args.json:
        return _print_scores(scores, designs.status)
    columns = {name: getattr(scores, name).tolist() for name in ("ee_mbit_per_j", "rates_bps", "feasible")}
    columns["broken"] = scores.broken
    print(json.dumps([dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]))


def _print_scores(scores: "Scores", status: tuple[str, ...] | None) -> None:
    from train.studies.statistics import mean_of
    from train.studies.tables import Table

    rows = []
    for index, broken in enumerate(scores.broken):
        verdict = f"no: {', '.join(broken)}" if broken else "yes"
        flag = " (solver failure)" if status and status[index] == "solver failure" else ""
        rates_mbps = scores.rates_bps[index] / 1e6
        figures = (scores.ee_mbit_per_j[index], rates_mbps.sum(), rates_mbps.min())
        rows.append([str(index), verdict + flag, *(f"{figure:.3f}" for figure in figures)])
    mean = (
        f"Mean EE {mean_of(scores.counted_ee_mbit_per_j).text()} Mbit/J "
        f"(95% interval; infeasible counts as 0), {scores.feasible.sum()} of {len(scores)} feasible."
    )
    print(
        Table(
            ["draw", "feasible", "EE (Mbit/J)", "sum rate (Mbit/s)", "least rate (Mbit/s)"], rows, 2, (mean,)
        ).text()
    )
