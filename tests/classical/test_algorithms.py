import cvxpy as cp
import numpy as np
import pytest

import classical
import farenv
from farenv.model.designs import ANTENNA_FIELDS, ORIGIN_FIELDS
from tests.cases import REFERENCE, assert_same, sized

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
    solve, calls = cp.Problem.solve, iter(range(10**6))

    def failing(problem, *arguments, **options):
        if next(calls) >= 8:
            raise cp.SolverError("gave up")
        return solve(problem, *arguments, **options)

    monkeypatch.setattr(cp.Problem, "solve", failing)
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


def test_sca_comes_near_the_best_known_designs():
    scenario, draws = farenv.load_draws(REFERENCE / "default.draws.json")
    best = farenv.score(
        scenario, draws, farenv.load_designs(REFERENCE / "default.best.json", scenario, draws)
    )
    reached = farenv.score(scenario, draws[:4], classical.run_algorithm4(scenario, draws[:4], max_rounds=3))
    assert np.mean(reached.counted_ee_mbit_per_j / best.ee_mbit_per_j[:4]) > 0.86
