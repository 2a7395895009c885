"""Methods against stored answers: the best designs known, and certified optima of power control."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from joblib import delayed
from tqdm import tqdm

from classical.alternating.power_control import solve_power_control
from farenv import InputError, load_designs, load_draws, score
from farenv.documents import decode, naming, parse_json, read_bytes, required
from farenv.files.entries import entry_list, real_array
from farenv.model.arrays import Array
from farenv.parallel import worker_pool
from farenv.units import parse_quantity
from train.bench.options import BenchOptions, Measured
from train.methods import Method, Settings, find_methods
from train.studies.assignments import Assignment, designs_or_raise, run_assignments
from train.studies.points import Outcome
from train.studies.quantities import objective_quantity
from train.studies.statistics import mean_of
from train.studies.tables import Row, plain_table

METHODS = "fast-high fast fast-low policy gradient sca pso selection paper static fpa".split()  # noqa: SIM905
QUICK_METHODS = ("fast", "gradient", "policy")
# The problem that the published optima belong to, unless the file gives these keys.
POWER_PROBLEM = {"max_power": 1.0, "circuit_power": 1.0, "power_cost": 15.0}


def _quality_rows(file: Path, methods: list[Method], options: BenchOptions) -> list[Row]:
    """On one reference set, a row for each of the methods that cover it."""
    name, (scenario, draws) = file.name.removesuffix(".draws.json"), load_draws(file)
    best = score(scenario, draws, load_designs(file.with_name(f"{name}.best.json"), scenario, draws)).value
    if options.quick:
        draws, best = draws[:2], best[:2]
    quantity, rows = objective_quantity(scenario), []
    fitting = [method for method in methods if not method.refusal(scenario)]
    results = run_assignments(
        [Assignment(scenario, draws, each) for each in fitting], options.jobs, label=name
    )
    for method, result in zip(fitting, results, strict=True):
        outcome = Outcome.of(scenario, draws, designs_or_raise(result))
        shortfall = mean_of(quantity.sign * (best - outcome.value)).value
        row = {
            "set": name,
            "method": method.name,
            "draws": len(draws),
            "share_of_best_known": float(np.mean(outcome.value / best)) if quantity.has_ratios else math.nan,
            "feasible_share": float(outcome.feasible.mean()),
            "seconds_per_draw": float(outcome.seconds.mean()),
            "shortfall_db": math.nan if quantity.has_ratios else shortfall,
        }
        rows.append(row)
    return rows


def measure_quality(options: BenchOptions) -> Measured:
    """How near each method comes to the best known designs, on every set in the reference folder."""
    files = sorted(Path(str(options.reference)).glob("*.draws.json"))
    if not files:
        raise InputError(f"{options.reference} holds no NAME.draws.json")
    names = options.methods or (QUICK_METHODS if options.quick else METHODS)
    methods = find_methods(names, Settings(options.seed))
    rows = [row for file in files for row in _quality_rows(file, methods, options)]
    if not rows:
        raise InputError(f"these methods cover none of the sets in {options.reference}")
    titles = {
        "set": "set",
        "method": "method",
        "share_of_best_known": "share of the best known",
        "shortfall_db": "more power (dB)",
        "feasible_share": "feasible",
        "seconds_per_draw": "time/draw",
    }
    note = (
        "Means over a set's draws, under its own objective. An infeasible design has a share of 0, and is "
        "left out of the power. A method is missing from a set that it does not cover."
    )
    return Measured(plain_table(rows, titles, note), rows)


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


def measure_power_control(options: BenchOptions) -> Measured:
    """The power step against a file of {"cases": [{"gains", "optimum"}]}."""
    cases, problem = _read_power_cases(str(options.power_optima))
    cases = cases[:: 20 if options.quick else 1]
    calls = [delayed(_both_ways)(gains, problem, options.seed) for gains, _ in cases]
    solving = worker_pool(options.jobs, "generator")(calls)
    found = np.array(list(tqdm(solving, "power control", len(cases), mininterval=1)))
    optima = np.array([optimum for _, optimum in cases])
    rows = [
        {
            "start": start,
            "cases": len(cases),
            "mean_share": np.mean(values / optima),
            "worst_share": np.min(values / optima),
            "largest_excess": np.max(values - optima),
        }
        for start, values in zip(("full power alone", "with K + 1 restarts"), found.T, strict=True)
    ]
    titles = {key: key.replace("_", " ") for key in rows[0]}
    note = "Shares are of the stored optimum. It is certified only to a tolerance, so a share can pass 100%."
    return Measured(plain_table(rows, titles, note), rows)
