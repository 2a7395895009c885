import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import classical
import farenv
from classical.bound import infeasibility_reason, looseness
from classical.bound.gains import best_gains
from farenv.model.channel import build_channel
from farenv.model.packing import unpack_designs
from tests.cases import EDGES, REFERENCE, random_x, scenarios, sized


@pytest.mark.parametrize(
    ("name", "mean", "share"),
    [
        ("default", 51.0, 0.95),
        ("crowded", 48.4, 0.85),
        ("high-power", 71.5, 0.97),
        ("tight-rate", 28.2, 0.95),
        ("multipath", 59.0, 0.87),
        ("rayleigh", 83.8, 0.76),
    ],
)
def test_the_best_known_designs_lie_below_the_bound_and_near_it(name, mean, share):
    scenario, draws = farenv.load_draws(REFERENCE / f"{name}.draws.json")
    best = farenv.score(
        scenario, draws, farenv.load_designs(REFERENCE / f"{name}.best.json", scenario, draws)
    )
    bound = classical.upper_bound_mbit_per_j(scenario, draws)
    assert bound.mean() == pytest.approx(mean, abs=0.05)
    assert np.all(best.ee_mbit_per_j < bound) and best.ee_mbit_per_j.mean() > share * bound.mean()


@pytest.mark.parametrize("frozen", [False, True], ids=["paths", "paths and a frozen part"])
@pytest.mark.parametrize(("size", "paths"), [(1, 3), (2, 1), (2, 4), (3, 1), (3, 3)])
def test_the_gains_of_both_hops_are_bounded_wherever_the_antennas_stand(size, paths, frozen):
    scenario = sized(
        3, size, size, size, channel="multipath", num_user_paths=paths, num_bs_paths=paths, bs_rician_factor=1
    ).replace(reference_gain_db=-7)
    draw, rng = farenv.sample_draws(scenario, 1, size), np.random.default_rng(0)
    if frozen:
        other = farenv.sample_draws(scenario.replace(channel="paper"), 1)
        draw = replace(draw, user_nlos=other.user_nlos, bs_nlos=other.bs_nlos)
    copies = draw[[0] * 3000]
    designs = unpack_designs(scenario, copies, np.array([random_x(scenario, rng) for _ in range(3000)]))
    channel, gains = build_channel(scenario, copies, designs), best_gains(scenario, draw)
    users = channel.user_gain * np.sum(np.abs(channel.user) ** 2, axis=1) / gains.users
    squared = np.linalg.svd(channel.bs @ channel.wall, compute_uv=False) ** 2
    modes = squared / (scenario.bs_noise_w / channel.bs_gain[:, None] + scenario.relay_noise_w * squared)
    streams = gains.streams[0]
    shares = (np.cumprod(modes, axis=1)[:, :streams] / np.exp(gains.log_modes[:, :streams])).max(axis=0)
    assert 0.5 < users.max() <= 1 and 0.02 < shares.min() <= shares.max() <= 1
    assert np.all(np.linalg.matrix_rank(channel.bs) <= streams)


@pytest.mark.parametrize("floor_bps", [0, 1e6])
def test_the_bound_is_nearly_reached_in_pure_line_of_sight(floor_bps):
    scenario = farenv.Scenario(bs_rician_factor="inf", user_rician_factor="inf", min_rate_bps=floor_bps)
    draws = farenv.sample_draws(scenario, 3)
    reached = farenv.score(scenario, draws, classical.solve_fast(scenario, draws)).counted_ee_mbit_per_j
    shares = reached / classical.upper_bound_mbit_per_j(scenario, draws)
    assert np.all((shares > 0.98) & (shares <= 1))
    assert looseness(scenario) is looseness(farenv.Scenario()) is None
    assert looseness(farenv.load_scenario("crowded")) == "more users than streams"


def test_memory_does_not_grow_with_the_number_of_draws():
    scenario = sized(64, 4, 4, 4, min_rate_bps=1e4)
    peaks = []
    for count in (2, 20):
        draws = farenv.sample_draws(scenario, count)
        tracemalloc.start()
        classical.upper_bound_mbit_per_j(scenario, draws), classical.provably_infeasible(scenario, draws)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.5 * peaks[0]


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
        (farenv.Scenario(num_users=8, min_rate_bps=1.01e7), "the arrays give fewer than 4"),
        (farenv.Scenario(bs_rician_factor="inf", min_rate_bps=4.2e6), "paths to the BS give fewer than 1"),
    ],
)
def test_the_certificate_says_why(scenario, reason):
    assert reason in infeasibility_reason(scenario, farenv.sample_draws(scenario, 20))
    possible = scenario.replace(relay_noise_dbm=-90, min_rate_bps=0.98 * scenario.min_rate_bps)
    assert infeasibility_reason(possible, farenv.sample_draws(possible, 20)) is None
