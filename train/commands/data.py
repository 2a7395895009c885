"""`farenv draw`, `solve` and `score`."""

import argparse
import json
import logging
from typing import TYPE_CHECKING, Any

from train.commands.flags import (
    METHOD_HELP,
    SETTINGS,
    add_command,
    chosen_draws,
    chosen_scenario,
    count,
    method_settings,
    stored_draws,
)

if TYPE_CHECKING:
    from farenv import Draws, Scenario
    from farenv.files.solutions import Solution

_FILE = "a .json, .mat or .npz file"
_DRAWS = 32
_SOLVERS = ("sca", "fast", "adam")
_log = logging.getLogger(__name__)


def register(commands: Any) -> None:
    """Add the commands."""
    parser = add_command(commands, "draw", draw, "scenario", "set", "seed", "jobs", "overwrite")
    parser.add_argument("--draws", type=count, default=_DRAWS, help=f"how many (default: {_DRAWS})")
    parser.add_argument("--stream", default="test", help="test (the default), validation or training")
    parser.add_argument("--out", required=True, metavar="FILE", help=_FILE)

    parser = add_command(commands, "solve", solve, "scenario", "set", *SETTINGS, "jobs", "overwrite")
    parser.add_argument(
        "draws",
        nargs="?",
        default=_DRAWS,
        metavar="DRAWS",
        help=f"a draws file (default: {_DRAWS} test draws of --seed)",
    )
    parser.add_argument(
        "--method", help=f"{METHOD_HELP} (default: the first of {', '.join(_SOLVERS)} that fits)"
    )
    parser.add_argument("--start", metavar="DESIGNS", help="a designs file to start from")
    parser.add_argument(
        "--out",
        metavar="DESIGNS",
        help=f"{_FILE}, of tracks if the users move; without it only the table is printed",
    )

    parser = add_command(commands, "score", score, "scenario", "set")
    parser.add_argument("draws", metavar="DRAWS", help="a draws file")
    parser.add_argument("designs", metavar="DESIGNS", help="a file of designs or of tracks")
    parser.add_argument("--json", action="store_true", help="print a JSON list instead of a table")


def draw(args: argparse.Namespace) -> None:
    """Sample channel draws into a file."""
    from farenv import sample_draws, save_draws
    from farenv.documents import check_target
    from train.studies.plans import warn_if_impossible

    scenario = chosen_scenario(args)
    check_target(args.out, args.overwrite)
    draws = sample_draws(scenario, args.draws, args.seed, stream=args.stream)
    warn_if_impossible(scenario, draws)
    save_draws(args.out, scenario, draws, overwrite=args.overwrite)
    print(f"{len(draws)} draws written to {args.out}")


def solve(args: argparse.Namespace) -> None:
    """Find a design, or for moving users a track, for each draw with one method."""
    import farenv
    from farenv.documents import check_target
    from farenv.files.solutions import save_solution
    from train.methods import Settings, find_method
    from train.studies import running

    settings = Settings(**method_settings(args))
    candidates = [find_method(name, settings) for name in ([args.method] if args.method else _SOLVERS)]
    scenario, given = chosen_draws(args, candidates)
    method = next((each for each in candidates if not each.refusal(scenario)), candidates[0])
    if method is not candidates[0]:
        _log.info("Solving with %s; --method chooses another.", method.name)
    draws = farenv.sample_draws(scenario, given, args.seed) if isinstance(given, int) else given
    if args.out is not None:
        check_target(args.out, args.overwrite)
    start = None if args.start is None else farenv.load_designs(args.start, scenario, draws)
    solution = running.solve(scenario, draws, method, start, jobs=args.jobs, **method_settings(args))
    if args.out is not None:
        save_solution(
            args.out, scenario, draws, solution, method=args.method or method.name, overwrite=args.overwrite
        )
    _print_scores(scenario, draws, solution)


def score(args: argparse.Namespace) -> None:
    """Score designs or tracks on their draws. If the users move, designs are held for the episode."""
    from farenv.files.solutions import load_solution, score_solution
    from farenv.model.designs import Designs
    from farenv.model.tracks import hold_designs
    from train.studies.points import TRACK_MEASURES

    scenario, draws = stored_draws(args.draws, args)
    solution = load_solution(args.designs, scenario, draws)
    if scenario.has_motion and isinstance(solution, Designs):
        solution = hold_designs(scenario, solution)
    if not args.json:
        return _print_scores(scenario, draws, solution)
    scores = score_solution(scenario, draws, solution)
    names = ("ee_mbit_per_j", "rates_bps", "feasible", *TRACK_MEASURES, "value")
    columns = {name: getattr(scores, name).tolist() for name in names if hasattr(scores, name)}
    columns["broken"] = scores.broken
    print(json.dumps([dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]))


def _print_scores(scenario: "Scenario", draws: "Draws", solution: "Solution") -> None:
    from farenv.files.solutions import score_solution
    from farenv.model.tracks import TrackScores
    from train.studies.quantities import objective_quantity
    from train.studies.statistics import mean_of
    from train.studies.tables import Table

    scores = score_solution(scenario, draws, solution)
    labels = {
        "draw": list(map(str, range(len(scores)))),
        "feasible": [f"no: {', '.join(broken)}" if broken else "yes" for broken in scores.broken],
    }
    if solution.status:
        labels["status"] = list(solution.status)
    quantity = objective_quantity(scenario)
    figures = {
        quantity.title: (scores.value, ".3f"),
        "EE (Mbit/J)": (scores.ee_mbit_per_j, ".3f"),
        "sum rate (Mbit/s)": (scores.rates_bps.sum(axis=1) / 1e6, ".3f"),
        "lowest rate (Mbit/s)": (scores.rates_bps.min(axis=1) / 1e6, ".3f"),
    }
    if isinstance(scores, TrackScores):
        figures["outage"] = scores.outage_share, ".1%"
        figures["moved (m)"] = scores.distance_m, ".2f"
        figures["energy moving"] = scores.moving_energy_share, ".1%"
    columns = labels | {title: [format(v, form) for v in values] for title, (values, form) in figures.items()}
    infeasible = "is left out" if quantity.skips_infeasible else f"counts as {quantity.infeasible_value:g}"
    mean = mean_of(scores.counted_value).text()
    note = (
        f"Mean {quantity.label} {mean} {quantity.unit} (95% interval; an infeasible "
        f"design {infeasible}), {scores.feasible.sum()} of {len(scores)} feasible."
    )
    rows = [list(cells) for cells in zip(*columns.values(), strict=True)]
    print(Table(list(columns), rows, len(labels), (note,)).text())
