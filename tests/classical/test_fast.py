import numpy as np
import pytest

import classical
import farenv
from farenv.kernel.local import LocalSearch, Space
from farenv.model.relays import RELAYS
from tests.cases import REFERENCE, assert_same, finite_differences, mmse_scores, random_x, sized


@pytest.mark.parametrize(
    ("name", "share"), [("default", 0.975), ("high-power", 0.975), ("crowded", 0.95), ("tight-rate", 0.95)]
)
def test_share_of_the_best_known(name, share):
    scenario, draws = farenv.load_draws(REFERENCE / f"{name}.draws.json")
    best = farenv.score(
        scenario, draws, farenv.load_designs(REFERENCE / f"{name}.best.json", scenario, draws)
    )
    scores = farenv.score(scenario, draws, classical.solve_fast(scenario, draws))
    assert scores.feasible.all()
    assert np.all(scores.rates_bps >= scenario.min_rates_bps * (1 - 1e-9))
    assert np.mean(scores.ee_mbit_per_j / best.ee_mbit_per_j) >= share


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
