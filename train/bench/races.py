"""EE against time: `fast` beside its peers, and optimisers started from the policy."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from itertools import pairwise
from typing import Any

from matplotlib.figure import Figure
from tqdm import tqdm

from classical.alternating.algorithm4 import MAX_ROUNDS
from classical.search.fast import EFFORTS, Searcher
from farenv import Designs, Draws, Scenario, sample_draws, starting_designs
from train.bench.options import BenchOptions, Measured
from train.bench.peer_solvers import solve_cma, solve_lbfgsb
from train.methods import Method, Settings, built_in, chain, find_method
from train.methods.timing import solve_warm
from train.studies.points import Outcome
from train.studies.statistics import mean_of
from train.studies.style import EE_LABEL, PAGE_IN, TIME_LABEL, add_legend, method_styles
from train.studies.tables import Row, duration_text, plain_table

Entrants = Mapping[tuple[str, str], Callable[[Scenario, Draws], Any]]

DRAWS = 32
LEVELS = {"low": 0.85, "middle": 0.92, "high": 0.97}  # shares of the best mean EE that any entrant reaches


def _race(entrants: Entrants, count: int, seed: int) -> list[Row]:
    scenario, rows = Scenario(), []
    draws = sample_draws(scenario, count, seed)
    for (name, setting), solver in tqdm(entrants.items(), "racing", mininterval=1):
        method = solver if isinstance(solver, Method) else Method(name, solver)
        outcome = Outcome.of(scenario, draws, solve_warm(method, scenario, draws))
        ee, seconds = mean_of(outcome.ee_mbit_per_j), float(outcome.seconds.mean())
        figures = {"ee_mbit_per_j": ee.value, "ee_margin_mbit_per_j": ee.margin, "seconds_per_draw": seconds}
        rows.append({"method": name, "setting": setting, "draws": count, **figures})
    return rows


def seconds_to_reach(rows: list[Row], method: str, ee_mbit_per_j: float) -> float:
    """When the method's mean EE reaches this level; NaN if none of its settings does.

    Between two settings it is interpolated in the logarithm of time, so that a coarse choice of settings
    counts against no method. Nothing is assumed below the quickest setting.
    """
    points = sorted((r["seconds_per_draw"], r["ee_mbit_per_j"]) for r in rows if r["method"] == method)
    for (early, below), (late, reached) in pairwise([points[0], *points]):
        if reached >= ee_mbit_per_j:
            share = (ee_mbit_per_j - below) / (reached - below) if below < ee_mbit_per_j else 0.0
            return float(early * (late / early) ** share)
    return math.nan


def _arrival(rows: list[Row], method: str, ee_mbit_per_j: float, against: str) -> str:
    seconds, other = (seconds_to_reach(rows, name, ee_mbit_per_j) for name in (method, against))
    if math.isnan(seconds):
        return "not reached"
    return duration_text(seconds) + (
        "" if method == against or math.isnan(other) else f" ({seconds / other:,.1f}×)"
    )


def _fast(scenario: Scenario, draws: Draws, budget: tuple[int, int], seed: int) -> Designs:
    return Searcher(scenario).solve(draws, starting_designs(scenario, draws), budget, seed, 1)


def _peers(options: BenchOptions) -> Entrants:
    seed, size = options.seed, 1 if options.quick else None
    budgets = {name: budget for name, budget in EFFORTS.items() if name != "high" or not options.quick}
    between = [(1, 0), (1, 1000), (1, 6000), (1, 40_000), (4, 50_000)][:size]
    budgets |= {f"{chains} x {each} evaluations": (chains, each) for chains, each in between}
    entrants: dict[tuple[str, str], Any] = {}
    for setting, budget in sorted(budgets.items(), key=lambda item: math.prod(item[1])):
        entrants["fast", setting] = partial(_fast, budget=budget, seed=seed)
    for restarts in (1, 2, 8, 32, 128)[:size]:
        entrants["L-BFGS-B", f"{restarts} starts"] = partial(solve_lbfgsb, restarts=restarts, seed=seed)
    for effort in ("low", "default", "high")[:size]:
        entrants["adam", effort] = find_method("adam", Settings(seed, effort))
    for evaluations in (1_500, 4_000, 16_000)[:size]:
        entrants["CMA-ES", f"{evaluations} evaluations"] = partial(
            solve_cma, evaluations=evaluations, seed=seed
        )
    for effort in ("low", "default", "high")[:size]:
        entrants["pso", effort] = find_method("pso", Settings(seed, effort))
    for variant, rounds in [("sca", 1), ("sca", 3), ("sca", MAX_ROUNDS), ("paper", MAX_ROUNDS)][:size]:
        entrants[variant, f"{rounds} rounds"] = find_method(variant, Settings(max_rounds=rounds))
    return entrants


def race_peers(options: BenchOptions) -> Measured:
    """Every optimiser at rising budgets, on one core and the same default draws."""
    rows = _race(_peers(options), 2 if options.quick else DRAWS, options.seed)
    curves = {
        name: [row for row in rows if row["method"] == name]
        for name in dict.fromkeys(r["method"] for r in rows)
    }
    levels = {name: share * max(row["ee_mbit_per_j"] for row in rows) for name, share in LEVELS.items()}
    titles = {"method": "method"}
    titles |= {name: f"{name}: {level:.1f} Mbit/J" for name, level in levels.items()}
    titles |= {"ee_mbit_per_j": f"its best {EE_LABEL}", "seconds_per_draw": "in"}
    summary = [
        max(curve, key=lambda row: row["ee_mbit_per_j"])
        | {name: _arrival(rows, method, level, "fast") for name, level in levels.items()}
        for method, curve in curves.items()
    ]
    note = (
        f"CPU time per draw until the mean over {rows[0]['draws']} default draws reaches a level, "
        "and in brackets how many times sooner fast does."
    )
    return Measured(plain_table(summary, titles, note), rows, _figure(curves))


def _figure(curves: dict[str, list[Row]]) -> Figure:
    figure = Figure(figsize=(PAGE_IN, 3.2), layout="constrained")
    whole, top = figure.subplots(1, 2)
    styles = method_styles(curves)
    for axes in (whole, top):
        for name, rows in curves.items():
            axes.plot(
                [r["seconds_per_draw"] for r in rows],
                [r["ee_mbit_per_j"] for r in rows],
                label=name,
                **styles[name],
            )
        axes.set(xscale="log", xlabel=TIME_LABEL, ylabel=EE_LABEL)
    best = max(row["ee_mbit_per_j"] for rows in curves.values() for row in rows)
    whole.set_title("All methods")
    top.set(title="The top 6%", ylim=(0.94 * best, 1.004 * best))
    for row in curves["fast"]:
        if row["setting"] in EFFORTS:
            place = (row["seconds_per_draw"], row["ee_mbit_per_j"])
            top.annotate(
                row["setting"], place, xytext=(-3, 4), textcoords="offset points", ha="right", fontsize=8
            )
    add_legend(figure, 7)
    return figure


def race_starts(options: BenchOptions) -> Measured:
    """The shipped policy before and after the optimisers, against each of them alone."""
    settings = Settings(options.seed)
    policy = find_method("policy", settings)
    entrants: dict[tuple[str, str], Any] = {("sca", "cold"): find_method("sca", settings)}
    for setting, limits in {"1 round of 1 sweep": (1, 1), "1 round": (1, 5)}.items():
        short = built_in("sca", settings, max_rounds=limits[0], sweeps=limits[1])
        entrants["policy+sca", setting] = chain(policy, short)
    for name in ("policy+sca", "policy", "sca+policy", "fast-low", "policy+fast-low"):
        entrants[name, "default"] = find_method(name, settings)
    rows = _race(entrants, 1 if options.quick else DRAWS, options.seed)
    arrival = _arrival(rows, "policy+sca", rows[0]["ee_mbit_per_j"], "policy+sca")
    note = f"CPU time on {rows[0]['draws']} default draws. policy+sca at the mean EE of cold sca: {arrival}."
    titles = {"method": "method", "setting": "setting", "ee_mbit_per_j": EE_LABEL}
    titles |= {"ee_margin_mbit_per_j": "± at 95%", "seconds_per_draw": "time/draw"}
    return Measured(plain_table(rows, titles, note), rows)
