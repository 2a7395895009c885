import numpy as np
import pytest

import classical
import farenv
from classical.search import chains, fast
from classical.search.fast import Searcher
from farenv.kernel.search.local import LocalSearch, Space
from farenv.model.relays import RELAYS
from farenv.model.scoring import broken_limits
from tests.cases import (
    EXTREME_SNR,
    REFERENCE,
    assert_same,
    finite_differences,
    mmse_scores,
    random_x,
    reference_set,
    sized,
)


@pytest.mark.parametrize(
    ("name", "share"),
    [
        ("default", 0.975),
        ("high-power", 0.975),
        ("crowded", 0.96),
        ("tight-rate", 0.96),
        ("multipath", 0.965),
        ("rayleigh", 0.96),
    ],
)
def test_share_of_the_best_known(name, share):
    scenario, draws, best = reference_set(name)
    scores = farenv.score(scenario, draws, classical.solve_fast(scenario, draws))
    assert scores.feasible.all()
    assert np.all(scores.rates_bps >= scenario.min_rates_bps * (1 - 1e-9))
    assert np.mean(scores.ee_mbit_per_j / best.ee_mbit_per_j) >= share


def test_the_status_says_when_the_last_climb_was_cut_off(monkeypatch):
    scenario, draws, _ = reference_set("default")
    assert classical.solve_fast(scenario, draws[:2], effort="low").status == ("converged",) * 2
    monkeypatch.setattr(fast, "POLISH_EVALUATIONS", 1)
    start = farenv.starting_designs(scenario, draws[:2])
    assert Searcher(scenario).solve(draws[:2], start, (1, 0), 0, 1).status == ("evaluation limit",) * 2


def test_a_seed_gives_the_same_designs_for_any_jobs_and_batch():
    scenario = farenv.Scenario()
    draws = farenv.sample_draws(scenario, 5)
    one, three, other = (
        classical.solve_fast(scenario, draws, effort="low", jobs=j, seed=s)
        for j, s in ((1, 0), (3, 0), (1, 1))
    )
    assert_same(one, three)
    assert_same(one[3:], classical.solve_fast(scenario, draws[3:], effort="low"))
    assert not np.array_equal(one.relay_in_antennas_m, other.relay_in_antennas_m)


def test_a_start_is_never_made_worse_and_held_fields_stay():
    scenario, draws = farenv.load_draws(REFERENCE / "tight-rate.draws.json")
    start = classical.solve_fast(scenario, draws[:3])
    result = classical.solve_fast(scenario, draws[:3], start, effort="low", seed=1, held=["bs_antennas_m"])
    before, after = (
        farenv.score(scenario, draws[:3], each).counted_ee_mbit_per_j for each in (start, result)
    )
    assert np.all(after >= before - 1e-9)
    np.testing.assert_array_equal(result.bs_antennas_m, start.bs_antennas_m)


@pytest.mark.parametrize("relay", RELAYS)
def test_the_objective_and_its_gradient_for_every_relay(relay):
    scenario, rng = (
        sized(3, 4, 3, 4, min_rate_bps=3e7, max_power_dbm=20, region_size_m=0.3),
        np.random.default_rng(0),
    )
    draw = farenv.sample_draws(scenario, 1)
    space, x = Space(scenario, relay), random_x(scenario, rng)
    x = np.append(x, -rng.random(space.size - len(x)))
    search, multipliers = LocalSearch(space, draw, x[None]), rng.random(space.num_limits)

    def judged(x, name="lagrangian"):
        search.climbs["trial.multipliers"] = multipliers
        search.run(x[None], 1)
        return search.climbs[f"trial.{name}"][0]

    scores = mmse_scores(scenario, draw, x, relay)
    assert judged(x, "objective") == pytest.approx(
        21 * np.log(np.log1p(scores.sinr).sum() / scores.total_power_w[0]), rel=1e-9
    )
    assert judged(x, "violation") > 0
    np.testing.assert_allclose(judged(x, "gradient"), finite_differences(judged, x), rtol=1e-4, atol=1e-5)


def test_fixed_and_random():
    scenario, draws = farenv.load_draws(REFERENCE / "default.draws.json")
    fixed = classical.solve_fixed(scenario, draws)
    assert farenv.score(scenario, draws, fixed).ee_mbit_per_j.mean() == pytest.approx(20.4, abs=0.01)
    few, many = (
        farenv.score(scenario, draws, classical.solve_random(scenario, draws, steps=n)) for n in (2, 32)
    )
    assert many.feasible.all() and many.ee_mbit_per_j.mean() > few.ee_mbit_per_j.mean() + 3


def counted_ee(scenario, draws, designs):
    return farenv.score(scenario, draws, designs).counted_ee_mbit_per_j


def test_at_very_high_snr_a_random_start_is_improved_by_the_search_itself():
    draws = farenv.sample_draws(EXTREME_SNR, 12)
    start = classical.solve_random(EXTREME_SNR, draws)
    before = counted_ee(EXTREME_SNR, draws, start)
    assert np.all(before > 0)
    assert np.all(
        counted_ee(EXTREME_SNR, draws, classical.solve_fast(EXTREME_SNR, draws, start, effort="low")) > before
    )


@pytest.mark.parametrize(("antennas", "size_m"), [(4, 0.15), (4, 0.17), (9, 0.3)])
def test_restarts_explore_when_the_antennas_barely_fit(antennas, size_m):
    scenario = sized(4, antennas, 4, 4, region_size_m=size_m)
    draws = farenv.sample_draws(scenario, 8)
    designs = classical.solve_fast(scenario, draws)
    helped = classical.solve_fast(scenario, draws, classical.solve_random(scenario, draws))
    assert not np.any(list(broken_limits(scenario, designs).values()))
    ee = counted_ee(scenario, draws, designs).mean()
    assert ee > 0.98 * counted_ee(scenario, draws, helped).mean()
    start = farenv.starting_designs(scenario, draws)
    one_climb = Searcher(scenario).solve(draws, start, (1, 0), 0, 1)
    assert ee > 1.1 * counted_ee(scenario, draws, one_climb).mean()


def test_floors_that_provably_cannot_be_met_get_no_restarts(monkeypatch):
    scenario = farenv.Scenario(num_users=8, min_rate_bps=2e7)
    draws = farenv.sample_draws(scenario, 2)
    classical.solve_fast(farenv.Scenario(), farenv.sample_draws(farenv.Scenario(), 1), effort="low")
    monkeypatch.setattr(chains, "run_chain", None)
    designs = classical.solve_fast(scenario, draws, effort="high")
    assert designs.status == ("infeasible",) * 2
    assert farenv.score(scenario, draws, designs).broken == (("rate",),) * 2


def test_the_best_powers_are_found_far_below_the_limit():
    loose, near = (farenv.Scenario(bs_power_dbm=10, relay_power_dbm=0, max_power_dbm=p) for p in (80, 20))
    draws = farenv.sample_draws(near, 8)
    found = [counted_ee(s, draws, classical.solve_fast(s, draws, effort="low")).mean() for s in (loose, near)]
    assert found[0] == pytest.approx(found[1], rel=0.02)
