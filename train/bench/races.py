"""EE against time: `fast` beside its peers, and optimisers started from the policy."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from matplotlib.figure import Figure
from tqdm import tqdm

from classical.alternating.algorithm4 import run_algorithm4
from classical.search.fast import EFFORTS, Searcher
from farenv import Designs, Draws, Scenario, sample_draws, score, starting_designs
from train.bench.peer_solvers import solve_adam, solve_cma, solve_lbfgsb
from train.bench.request import Measured, Request
from train.methods import Settings, built_in, chain, find_method
from train.studies.statistics import Estimate, mean_of
from train.studies.style import EE_LABEL, add_legend, line_style
from train.studies.tables import Table, duration_text

Entrants = Mapping[tuple[str, str], Callable[[Scenario, Draws], Designs]]


def _race(entrants: Entrants, count: int, seed: int) -> list[dict[str, Any]]:
    scenario, rows = Scenario(), []
    draws = sample_draws(scenario, count, seed)
    for (name, setting), solver in tqdm(entrants.items(), "racing", mininterval=1):
        designs = solver(scenario, draws)
        assert designs.seconds is not None
        ee = mean_of(score(scenario, draws, designs).counted_ee_mbit_per_j)
        figures = {
            "ee_mbit_per_j": ee.value,
            "ee_margin_mbit_per_j": ee.margin,
            "seconds_per_draw": float(designs.seconds.mean()),
        }
        rows.append({"method": name, "setting": setting, "draws": count, **figures})
    return rows


def seconds_to_reach(rows: list[dict[str, Any]], method: str, ee_mbit_per_j: float) -> float:
    """The time of the method's quickest setting that reaches this mean EE; NaN if none does."""
    times = [
        r["seconds_per_draw"] for r in rows if r["method"] == method and r["ee_mbit_per_j"] >= ee_mbit_per_j
    ]
    return float(min(times, default=math.nan))


def _cells(row: dict[str, Any]) -> list[str]:
    ee = Estimate(row["ee_mbit_per_j"], row["ee_margin_mbit_per_j"])
    return [row["method"], row["setting"], ee.text(), duration_text(row["seconds_per_draw"])]


def _sooner(rows: list[dict[str, Any]], method: str, row: dict[str, Any]) -> list[str]:
    seconds = seconds_to_reach(rows, method, row["ee_mbit_per_j"])
    return (
        ["not reached", ""]
        if math.isnan(seconds)
        else [duration_text(seconds), f"{row['seconds_per_draw'] / seconds:,.0f}"]
    )


def _fast(scenario: Scenario, draws: Draws, budget: tuple[int, int], seed: int) -> Designs:
    return Searcher(scenario).solve(draws, starting_designs(scenario, draws), budget, seed, 1)


def race_peers(request: Request) -> Measured:
    """Every optimiser at rising budgets, on one core and the same default draws."""
    seed, size = request.seed, 1 if request.quick else 4
    budgets = {name: budget for name, budget in EFFORTS.items() if name != "high" or not request.quick}
    between = [(1, 0), (1, 300), (1, 2000), (1, 4000), (1, 20_000), (2, 20_000), (4, 30_000)][: 2 * size]
    budgets |= {f"{chains} x {each} evaluations": (chains, each) for chains, each in between}
    entrants: dict[tuple[str, str], Any] = {}
    for setting, budget in sorted(budgets.items(), key=lambda item: math.prod(item[1])):
        entrants["fast", setting] = partial(_fast, budget=budget, seed=seed)
    for restarts in (1, 8, 32, 128)[:size]:
        entrants["L-BFGS-B", f"{restarts} starts"] = partial(solve_lbfgsb, restarts=restarts, seed=seed)
    for evaluations in (1_500, 6_000, 24_000)[:size]:
        entrants["CMA-ES", f"{evaluations} evaluations"] = partial(
            solve_cma, evaluations=evaluations, seed=seed
        )
    for restarts in (1, 8, 32, 128)[:size]:
        entrants["Adam", f"{restarts} starts"] = partial(solve_adam, restarts=restarts, seed=seed)
    for variant in ("sca", "paper"):
        limits: dict[str, Any] = {"max_rounds": 1} if request.quick else {}
        entrants[variant, "1 round" if limits else "default"] = partial(
            run_algorithm4, variant=variant, **limits
        )
    rows = _race(entrants, 2 if request.quick else 16, seed)

    curves = {name: [row for row in rows if row["method"] == name] for name, _ in entrants}
    cells = [[*_cells(row), "", ""] for row in curves["fast"] if row["setting"] in EFFORTS]
    for name in list(curves)[1:]:
        best = max(curves[name], key=lambda row: row["ee_mbit_per_j"])
        cells.append([*_cells(best), *_sooner(rows, "fast", best)])
    header = ["method", "setting", EE_LABEL, "time/draw", "fast gets there in", "times sooner"]
    note = f"{rows[0]['draws']} default draws, one core. Each peer is shown at its best setting."
    return Measured(Table(header, cells, 2, (note,)), rows, _figure(curves))


def _figure(curves: dict[str, list[dict[str, Any]]]) -> Figure:
    figure = Figure(figsize=(7.16, 3.5), layout="constrained")
    whole, top = figure.subplots(1, 2)
    for axes in (whole, top):
        for number, (name, rows) in enumerate(curves.items()):
            axes.plot(
                [r["seconds_per_draw"] for r in rows],
                [r["ee_mbit_per_j"] for r in rows],
                label=name,
                **line_style(number),
            )
        axes.set(xscale="log", xlabel="time per draw on one core (s)", ylabel=EE_LABEL)
    best = max(row["ee_mbit_per_j"] for rows in curves.values() for row in rows)
    whole.set_title("All methods")
    top.set(title="The top 4%", ylim=(0.96 * best, 1.004 * best))
    for row in curves["fast"]:
        if row["setting"] in EFFORTS:
            place = (row["seconds_per_draw"], row["ee_mbit_per_j"])
            top.annotate(
                row["setting"], place, xytext=(-3, 4), textcoords="offset points", ha="right", fontsize=8
            )
    add_legend(figure, 6)
    return figure


def race_starts(request: Request) -> Measured:
    """The shipped policy before and after the optimisers, against each of them alone."""
    settings = Settings(request.seed)
    policy = find_method("policy", settings)
    entrants: dict[tuple[str, str], Any] = {("sca", "cold"): find_method("sca", settings)}
    for setting, limits in {"1 round of 1 sweep": (1, 1), "1 round": (1, 5)}.items():
        short = built_in("sca", "run_algorithm4", 1, max_rounds=limits[0], sweeps=limits[1])
        entrants["policy+sca", setting] = chain(policy, short)
    for name in ("policy+sca", "policy", "sca+policy", "fast-low", "policy+fast-low"):
        entrants[name, "default"] = find_method(name, settings)
    rows = _race(entrants, 1 if request.quick else 16, request.seed)
    seconds, times = _sooner(rows, "policy+sca", rows[0])
    reached = f"policy+sca reaches the mean EE of cold sca in {seconds}: {times} times sooner."
    note = reached if times else "policy+sca does not reach the mean EE of cold sca."
    return Measured(
        Table(["method", "setting", EE_LABEL, "time/draw"], list(map(_cells, rows)), 2, (note,)), rows
    )
