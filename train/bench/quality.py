"""Methods against stored answers: the best designs known, and certified optima of power control."""

from pathlib import Path
from typing import Any

import numpy as np
from joblib import Parallel, delayed
from tqdm import tqdm

from classical.alternating.power_control import solve_power_control
from farenv import InputError, load_designs, load_draws, score
from farenv.documents import decode, naming, parse_json, read_bytes, required
from farenv.files.entries import entry_list, real_array
from farenv.model.arrays import Array
from farenv.units import parse_quantity
from train.bench.options import BenchOptions, Measured
from train.methods import Settings, find_methods
from train.studies.assignments import Assignment, designs_or_raise, run_assignments
from train.studies.tables import Table, duration_text

METHODS = (
    "fast-low",
    "fast",
    "fast-high",
    "sca",
    "paper",
    "pso",
    "selection",
    "static",
    "gradient",
    "policy",
)
# The problem that the published optima belong to, unless the file gives these keys.
POWER_PROBLEM = {"max_power": 1.0, "circuit_power": 1.0, "power_cost": 15.0}


def measure_quality(request: BenchOptions) -> Measured:
    """Each method's mean share of the best known EE, for every pair of files in the reference folder."""
    files = sorted(Path(str(request.reference)).glob("*.draws.json"))
    if not files:
        raise InputError(f"{request.reference} holds no NAME.draws.json")
    methods = find_methods(
        request.methods or (("fast", "gradient", "policy") if request.quick else METHODS),
        Settings(request.seed),
    )
    rows, cells = [], [[method.name] for method in methods]
    for file in files:
        name, (scenario, draws) = file.name.removesuffix(".draws.json"), load_draws(file)
        best = score(
            scenario, draws, load_designs(file.with_name(f"{name}.best.json"), scenario, draws)
        ).ee_mbit_per_j
        draws, best = (draws[:2], best[:2]) if request.quick else (draws, best)
        results = run_assignments(
            [Assignment(scenario, draws, method) for method in methods], request.jobs, label=name
        )
        for method, line, designs in zip(methods, cells, map(designs_or_raise, results), strict=True):
            scores, seconds = score(scenario, draws, designs), float(np.mean(np.asarray(designs.seconds)))
            share, feasible = (
                float(np.mean(scores.counted_ee_mbit_per_j / best)),
                float(scores.feasible.mean()),
            )
            figures = {"share_of_best_known": share, "feasible_share": feasible, "seconds_per_draw": seconds}
            rows.append({"set": name, "method": method.name, "draws": len(draws), **figures})
            line.append(
                f"{share:.1%}, {duration_text(seconds)}"
                + (f", {feasible:.0%} feasible" if feasible < 1 else "")
            )
    note = "Mean share of the best known EE, time per draw, and the feasible share if it is below 100%."
    return Measured(
        Table(["method", *dict.fromkeys(str(row["set"]) for row in rows)], cells, 1, (note,)), rows
    )


def _read_power_cases(path: str) -> tuple[list[tuple[Array, float]], dict[str, Any]]:
    with naming(path):
        document = parse_json(decode(read_bytes(path)))
        if not isinstance(document, dict):
            raise InputError("expected an object with the key 'cases'")
        cases = [
            (real_array(required(c, "gains")), parse_quantity(required(c, "optimum")))
            for c in entry_list(document, "cases")
        ]
        return cases, {key: parse_quantity(document.get(key, value)) for key, value in POWER_PROBLEM.items()}


def _both_ways(gains: Array, problem: dict[str, Any], seed: int) -> list[float]:
    return [
        solve_power_control(gains, restarts=n, seed=seed, **problem).efficiency for n in (0, len(gains) + 1)
    ]


def measure_power_control(request: BenchOptions) -> Measured:
    """The power step against a file of {"cases": [{"gains", "optimum"}]}."""
    cases, problem = _read_power_cases(str(request.power_optima))
    cases = cases[:: 20 if request.quick else 1]
    solving = Parallel(request.jobs, return_as="generator")(
        delayed(_both_ways)(g, problem, request.seed) for g, _ in cases
    )
    found, optima = (
        np.array(list(tqdm(solving, "power control", len(cases), mininterval=1))),
        np.array([case[1] for case in cases]),
    )
    rows, cells = [], []
    for label, values in zip(("full power alone", "with K + 1 restarts"), found.T, strict=True):
        mean, worst, excess = np.mean(values / optima), np.min(values / optima), np.max(values - optima)
        rows.append(
            {
                "start": label,
                "cases": len(cases),
                "mean_share": mean,
                "worst_share": worst,
                "largest_excess": excess,
            }
        )
        cells.append([label, f"{mean:.2%}", f"{worst:.2%}", f"{excess:.4f}"])
    note = f"{len(cases)} cases. A stored optimum is certified only to a tolerance, so a share can pass 100%."
    return Measured(
        Table(["start", "mean share of the optimum", "worst share", "largest excess"], cells, 1, (note,)),
        rows,
    )
