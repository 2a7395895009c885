import csv
import json
from functools import partial

import numpy as np
import pytest
import torch

import classical
import farenv
from tests.cases import finite_differences, mmse_scores, random_x, sized
from train.bench.adam_peer import TorchModel, solve_adam
from train.bench.numpy_env import rates_and_gradient
from train.bench.peer_solvers import solve_cma, solve_lbfgsb
from train.bench.races import seconds_to_reach
from train.bench.speed import peak_megabytes


def test_the_yardsticks_compute_the_same_model():
    scenario = sized(3, 4, 2, 3, path_loss_exponent=0, max_power_dbm=-60)
    draw, x = farenv.sample_draws(scenario, 1), random_x(scenario, np.random.default_rng(0))
    rates, gradient = rates_and_gradient(scenario, draw, x)
    np.testing.assert_allclose(rates, np.log1p(mmse_scores(scenario, draw, x).sinr[0]))
    np.testing.assert_allclose(
        gradient,
        finite_differences(lambda x: np.log1p(mmse_scores(scenario, draw, x).sinr).sum(), x),
        atol=1e-5,
    )
    scenario = scenario.replace(path_loss_exponent=2.6, max_power_dbm=30)
    value = TorchModel(scenario, draw)(torch.tensor(x[None]))[0].item()
    assert value * scenario.mbit_per_j_per_nat == pytest.approx(
        mmse_scores(scenario, draw, x).ee_mbit_per_j[0]
    )


@pytest.mark.parametrize(("peer", "budget"), [(solve_lbfgsb, 8), (solve_cma, 3000), (solve_adam, 8)])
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
    assert seconds_to_reach(rows, "a", 2) == 5 and np.isnan(seconds_to_reach(rows, "a", 5))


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
        assert [0.95 < float(row["share_of_best_known"]) < 1.05 for row in csv.DictReader(file)] == [True] * 4
