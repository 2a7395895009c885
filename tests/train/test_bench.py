import csv
import json
from functools import partial

import numpy as np
import pytest

import classical
import farenv
from tests.cases import sized
from train.bench.peer_solvers import solve_cma, solve_lbfgsb
from train.bench.races import seconds_to_reach
from train.bench.speed import peak_megabytes


@pytest.mark.parametrize(("peer", "budget"), [(solve_lbfgsb, 8), (solve_cma, 3000)])
def test_each_peer_is_a_serious_optimiser(peer, budget):
    scenario = sized(2, 2, 2, 2)
    draws = farenv.sample_draws(scenario, 2)
    ours, theirs = (
        farenv.score(scenario, draws, d)
        for d in (classical.solve_fast(scenario, draws), peer(scenario, draws, budget, 0))
    )
    assert theirs.counted_ee_mbit_per_j.mean() > 0.95 * ours.ee_mbit_per_j.mean()


def test_time_to_reach():
    rows = [
        {"method": m, "ee_mbit_per_j": ee, "seconds_per_draw": s}
        for m, ee, s in [("a", 1, 1), ("a", 3, 5), ("a", 4, 9), ("b", 9, 2)]
    ]
    reached = [seconds_to_reach(rows, "a", level) for level in (0, 1, 2, 3, 3.5, 5)]
    np.testing.assert_allclose(reached, [1, 1, 5**0.5, 5, 45**0.5, np.nan])


def test_memory_grows_with_the_draws_only_as_the_results_do():
    scenario = farenv.Scenario()
    draws = farenv.sample_draws(scenario, 2000)
    designs = classical.solve_fixed(scenario, draws)
    for work in (partial(farenv.score, scenario), lambda d, _: classical.upper_bound_mbit_per_j(scenario, d)):
        few, many = (peak_megabytes(partial(work, draws[:n], designs[:n])) for n in (200, 2000))
        assert many - few < 1800 * 400 / 1e6


def test_the_command_reads_a_file_of_optima(cli, tmp_path):
    cases = {"power_cost": 4, "cases": [{"gains": [[1000]], "optimum": 4.8061874}]}
    (tmp_path / "optima.json").write_text(json.dumps(cases))
    code, out, _ = cli(
        "bench",
        "--quick",
        "--part",
        "power",
        "quality",
        "--method",
        "fast",
        "--power-optima",
        "optima.json",
        "--out",
        "b",
    )
    assert (
        code == 0
        and "100.00%" in out
        and "Power control" in (tmp_path / "b/report.html").read_text(encoding="utf-8")
    )
    with (tmp_path / "b/quality.csv").open(newline="") as file:
        rows = {row["set"]: row for row in csv.DictReader(file)}
    assert len(rows) == 10 and -1 < float(rows.pop("uplink-power")["shortfall_db"]) < 0.1
    assert all(0.9 < float(row["share_of_best_known"]) < 1.05 for row in rows.values())
