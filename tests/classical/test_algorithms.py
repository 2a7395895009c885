import itertools
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from types import SimpleNamespace

import clarabel
import numpy as np
import pytest

import classical
import farenv
from classical.alternating import algorithm3
from farenv.model.designs import ANTENNA_FIELDS, ORIGIN_FIELDS
from tests.cases import EDGES, REFERENCE, assert_same, sized

both = pytest.mark.parametrize("variant", ["sca", "paper"])
SMALL = sized(2, 2, 2, 2, max_power_dbm=40)
DRAW = farenv.sample_draws(SMALL, 1)


@both
@pytest.mark.parametrize(("number", "fields"), [(1, ORIGIN_FIELDS), (2, ANTENNA_FIELDS), (3, ("power_w",))])
def test_each_algorithm_improves_all_its_own_variables_and_no_others(variant, number, fields):
    start = farenv.starting_designs(SMALL, DRAW)
    result = getattr(classical, f"run_algorithm{number}")(SMALL, DRAW, start, variant=variant)
    everything = (*ORIGIN_FIELDS, *ANTENNA_FIELDS, "power_w")
    assert (
        tuple(n for n in everything if not np.allclose(getattr(result, n), getattr(start, n), 0, 1e-12))
        == fields
    )
    before, after = (farenv.score(SMALL, DRAW, each) for each in (start, result))
    assert after.feasible[0] and after.ee_mbit_per_j[0] > before.ee_mbit_per_j[0]


@both
def test_an_infeasible_start_becomes_feasible_and_then_ee_never_falls(variant):
    scenario = farenv.load_scenario("tight-rate")
    draws = farenv.sample_draws(scenario, 2)
    assert not farenv.score(scenario, draws, farenv.starting_designs(scenario, draws)).feasible.any()
    designs = classical.run_algorithm4(scenario, draws, variant=variant, max_rounds=3, sweeps=1)
    scores = farenv.score(scenario, draws, designs)
    assert scores.feasible.all()
    for history, ee in zip(designs.history_mbit_per_j, scores.ee_mbit_per_j, strict=True):
        assert 0 < history[0] < history[-1] == pytest.approx(ee)
        assert np.all(np.diff(history) >= 0)


def test_positions_rescue_a_start_that_no_powers_can():
    scenario = sized(2, 2, 2, 2, min_rate_bps=6.5e7)
    draw = farenv.sample_draws(scenario, 1)
    assert classical.solve_fast(scenario, draw, held=ORIGIN_FIELDS + ANTENNA_FIELDS).status == ("infeasible",)
    assert farenv.score(scenario, draw, classical.run_algorithm4(scenario, draw, max_rounds=0)).feasible[0]


@both
def test_a_hopeless_draw_is_reported(variant):
    scenario = SMALL.replace(min_rate_bps=1e9)
    designs = classical.run_algorithm4(scenario, DRAW, variant=variant)
    assert designs.status == ("infeasible",)
    assert farenv.score(scenario, DRAW, designs).broken == (("rate",),)


@both
def test_a_solver_failure_returns_the_last_good_design_flagged(variant, monkeypatch):
    solver, calls = clarabel.DefaultSolver, itertools.count()

    def failing(*data):
        gave_up = SimpleNamespace(x=[], status=clarabel.SolverStatus.NumericalError)
        return solver(*data) if next(calls) < 1 else SimpleNamespace(solve=lambda: gave_up)

    monkeypatch.setattr(clarabel, "DefaultSolver", failing)
    designs = classical.run_algorithm4(SMALL, DRAW, variant=variant)
    history = designs.history_mbit_per_j[0]
    assert designs.status == ("solver failure",)
    assert (
        history[0] < history[-1] == pytest.approx(farenv.score(SMALL, DRAW, designs).counted_ee_mbit_per_j[0])
    )


@both
def test_the_scale_of_powers_and_noises_does_not_matter(variant):
    louder = {
        key: getattr(SMALL, key) + 40
        for key in ("max_power_dbm", "relay_noise_dbm", "bs_noise_dbm", "bs_power_dbm", "relay_power_dbm")
    }
    first, second = (
        farenv.score(s, DRAW, classical.run_algorithm4(s, DRAW, variant=variant, max_rounds=1, sweeps=1)).sinr
        for s in (SMALL, SMALL.replace(**louder))
    )
    np.testing.assert_allclose(first, second, rtol=1e-2)


@both
def test_algorithm_3_finds_the_best_power_of_a_single_link(variant):
    scenario = sized(1, 1, 1, 1, max_power_dbm=40)
    draw = farenv.sample_draws(scenario, 1)
    start = farenv.starting_designs(scenario, draw)
    gain, powers_w = farenv.score(scenario, draw, start).sinr[0, 0] / 10, np.linspace(0, 10, 100_001)
    best = np.max(10 * np.log2(1 + gain * powers_w) / (powers_w + scenario.circuit_power_w))
    result = classical.run_algorithm3(scenario, draw, start, variant=variant)
    assert farenv.score(scenario, draw, result).ee_mbit_per_j[0] == pytest.approx(best, rel=1e-4)


def test_a_result_does_not_depend_on_the_draws_before_it():
    draws = farenv.sample_draws(SMALL, 2)
    assert_same(
        classical.run_algorithm4(SMALL, draws, max_rounds=1)[1],
        classical.run_algorithm4(SMALL, draws[1], max_rounds=1),
    )


@both
def test_threads_give_the_results_of_one(variant):
    draws = farenv.sample_draws(SMALL, 4)

    def solve(draw):
        return classical.run_algorithm4(SMALL, draw, variant=variant, max_rounds=2)

    with ThreadPoolExecutor(4) as threads:
        assert_same(farenv.Designs.join(list(threads.map(solve, draws))), solve(draws))


def test_the_closed_form_at_full_power_is_where_the_joint_steps_lead(monkeypatch):
    scenario = sized(2, 3, 3, 3)
    draws = farenv.sample_draws(scenario, 2)
    quick = classical.run_algorithm4(scenario, draws, variant="paper", max_rounds=4)
    assert np.allclose(quick.power_w, scenario.max_powers_w)
    monkeypatch.setattr(algorithm3, "_powers_are_settled", lambda iterate: False)
    solved = classical.run_algorithm4(scenario, draws, variant="paper", max_rounds=4)
    np.testing.assert_allclose(quick.history_mbit_per_j, solved.history_mbit_per_j, rtol=1e-5)


def test_paper_says_whether_it_converged_and_then_is_well_above_its_start():
    scenario = farenv.load_scenario("default")
    draw = farenv.sample_draws(scenario, 1, stream="training")
    assert classical.run_algorithm4(scenario, draw, variant="paper", max_rounds=2).status == ("round limit",)
    designs = classical.run_algorithm4(scenario, draw, variant="paper", max_rounds=2000)
    history = designs.history_mbit_per_j[0]
    assert designs.status == ("converged",) and history[-1] < history[-2] * 1.0001
    # These were computed with every step solved as a cone program through cvxpy.
    np.testing.assert_allclose(
        history[[0, 5, 15, 60, 120]], [26.429, 28.549, 30.452, 33.332, 35.1], atol=0.01
    )


@pytest.mark.parametrize(
    ("name", "variant", "rounds", "share"),
    [
        ("default", "sca", 3, 0.86),
        ("multipath", "sca", 3, 0.8),
        ("default", "paper", 30, 0.6),
        ("multipath", "paper", 30, 0.5),
    ],
)
def test_the_share_of_the_best_known_ee(name, variant, rounds, share):
    scenario, draws = farenv.load_draws(REFERENCE / f"{name}.draws.json")
    best = farenv.score(
        scenario, draws, farenv.load_designs(REFERENCE / f"{name}.best.json", scenario, draws)
    )
    designs = classical.run_algorithm4(scenario, draws[:4], variant=variant, max_rounds=rounds)
    reached = farenv.score(scenario, draws[:4], designs)
    assert np.mean(reached.counted_ee_mbit_per_j / best.ee_mbit_per_j[:4]) > share


@both
def test_edge_cases_keep_the_limits_and_fail_no_step(variant):
    for edge, scenario in EDGES.items():
        draw = farenv.sample_draws(scenario, 1)
        designs = classical.run_algorithm4(scenario, draw, variant=variant, max_rounds=2, sweeps=1)
        scores = farenv.score(scenario, draw, designs)
        assert designs.status != ("solver failure",), edge
        assert scores.broken[0] == (("rate",) if designs.status == ("infeasible",) else ()), edge


@both
def test_the_scale_of_the_path_gains_does_not_matter(variant):
    scenario = SMALL.replace(channel="multipath", user_rician_factor=0, bs_rician_factor=0)
    draw = farenv.sample_draws(scenario, 1)
    faint = replace(
        draw, user_path_gains=1e-4 * draw.user_path_gains, bs_path_gains=1e-4 * draw.bs_path_gains
    )
    first, second = (
        classical.run_algorithm4(s, d, variant=variant, max_rounds=2, sweeps=1).history_mbit_per_j
        for s, d in ((scenario, draw), (scenario.replace(reference_gain_db=80), faint))
    )
    np.testing.assert_allclose(first, second, rtol=1e-3)
