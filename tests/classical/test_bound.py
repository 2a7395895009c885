import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import classical
import farenv
from classical.bound import infeasibility_reason
from tests.cases import EDGES, REFERENCE, scenarios, sized


@pytest.mark.parametrize(
    ("name", "mean"), [("default", 51.0), ("crowded", 51.4), ("high-power", 71.5), ("tight-rate", 29.6)]
)
def test_reference_means(name, mean):
    scenario, draws = farenv.load_draws(REFERENCE / f"{name}.draws.json")
    assert classical.upper_bound_mbit_per_j(scenario, draws).mean() == pytest.approx(mean, abs=0.05)


@settings(max_examples=150)
@given(scenarios | st.sampled_from(list(EDGES.values())), st.integers(0, 999))
def test_no_design_exceeds_the_bound_or_refutes_the_certificate(scenario, seed):
    draws = farenv.sample_draws(scenario, 2, seed)
    scores = farenv.score(scenario, draws, classical.solve_fast(scenario, draws, effort="low", jobs=1))
    bound = classical.upper_bound_mbit_per_j(scenario, draws)
    assert all(set(broken) <= {"rate"} for broken in scores.broken)
    assert np.all(np.isfinite(bound)) and np.all(scores.counted_ee_mbit_per_j <= bound * (1 + 1e-9))
    assert not np.any(scores.feasible & classical.provably_infeasible(scenario, draws))


def test_the_bound_is_nearly_reached_by_a_single_link():
    scenario = sized(1, 1, 1, 1)
    draws = farenv.sample_draws(scenario, 5)
    reached = farenv.score(scenario, draws, classical.solve_fast(scenario, draws, effort="low")).ee_mbit_per_j
    np.testing.assert_allclose(reached, classical.upper_bound_mbit_per_j(scenario, draws), rtol=5e-3)


def test_large_arrays_stay_finite():
    scenario = sized(64, 64, 64, 64, region_size_m=2, bs_noise_dbm=-200)
    draws = farenv.sample_draws(scenario, 1)
    start = farenv.score(scenario, draws, farenv.starting_designs(scenario, draws))
    assert start.ee_mbit_per_j[0] < classical.upper_bound_mbit_per_j(scenario, draws)[0] < 1e4


@pytest.mark.parametrize(
    ("scenario", "reason"),
    [
        (farenv.load_scenario("paper-literal"), "-90 dBm/Hz"),
        (farenv.Scenario(num_users=8, min_rate_bps=1.01e7), "spatial streams"),
    ],
)
def test_the_certificate_says_why(scenario, reason):
    assert reason in infeasibility_reason(scenario, farenv.sample_draws(scenario, 20))
    possible = scenario.replace(relay_noise_dbm=-90, min_rate_bps=0.99e7)
    assert infeasibility_reason(possible, farenv.sample_draws(possible, 20)) is None
