"""`hold`, `greedy`, `plan` and `chase`."""

from functools import partial

import gymnasium
import numpy as np
import pytest
from scipy.optimize import minimize

import farenv
from agents import load_tracking_policy, track_gradient
from classical.tracking.plan import Planner, track_plan
from classical.tracking.proximal import proximal_lengths, track_greedy
from classical.tracking.safeguard import Safeguard
from classical.tracking.simple import track_chase, track_hold
from farenv.kernel.stepping.tracking import Walk, tracking_start, unpack_tracks
from farenv.model.packing import pack_designs
from farenv.model.tracks import all_antennas_m
from tests.cases import EDGES, REFERENCE
from tests.tracking_cases import SHORT, wandering_tracks

METHODS = {
    "hold": track_hold,
    "greedy": track_greedy,
    "gradient": track_gradient,
    "plan": partial(track_plan, iterations=40),
    "chase": partial(track_chase, effort="low"),
}
DRAWS = farenv.sample_draws(SHORT, 3)
every_method = pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)


def mean_ee(scenario, draws, tracks):
    return farenv.score_tracks(scenario, draws, tracks).counted_ee_mbit_per_j.mean()


def test_knowing_more_earns_more():
    scenario = farenv.load_scenario("moving")
    draws = farenv.sample_draws(scenario, 12)
    methods = (track_hold, track_greedy, track_gradient, partial(track_plan, iterations=120))
    hold, greedy, gradient, plan = (mean_ee(scenario, draws, method(scenario, draws)) for method in methods)
    assert greedy > 1.08 * hold and gradient > 1.04 * greedy and plan > 1.02 * gradient


@every_method
def test_all_begin_at_the_common_start_and_ignore_their_neighbours(method):
    tracks = method(SHORT, DRAWS)
    np.testing.assert_array_equal(all_antennas_m(tracks.start), all_antennas_m(tracking_start(SHORT, DRAWS)))
    np.testing.assert_allclose(method(SHORT, DRAWS[2]).antennas_m, tracks.antennas_m[2:], atol=1e-9)
    assert (tracks.seconds > 0).all()


@every_method
@pytest.mark.parametrize("name", ["zero power", "one of each", "tightest grid", "more users than antennas"])
def test_tracks_keep_all_limits_at_the_edges(method, name):
    scenario = EDGES[name].replace(channel="multipath", user_speed_m_per_s=1, num_blocks=4)
    draws = farenv.sample_draws(scenario, 2)
    assert not any(farenv.score_tracks(scenario, draws, method(scenario, draws)).broken)


@every_method
def test_with_errors_a_method_sees_only_the_estimate(method):
    scenario = SHORT.replace(csi_gain_error=0.2, csi_angle_error_rad=0.1)
    tracks, believed = method(scenario, DRAWS), method(SHORT, farenv.estimate_draws(scenario, DRAWS))
    np.testing.assert_array_equal(tracks.antennas_m, believed.antennas_m)
    assert not np.allclose(tracks.antennas_m, method(SHORT, DRAWS).antennas_m)


@every_method
def test_held_antennas_stay_on_their_grid(method):
    tracks = method(SHORT, DRAWS, held=("relay_in_antennas_m",))
    grid_m = farenv.starting_designs(SHORT, DRAWS).relay_in_antennas_m
    assert (tracks.path_m()[:, :, 4:8] == grid_m[:, None]).all()


def test_greedy_on_its_own_knows_only_the_present():
    """Users who walk another way look the same at t = 0, so the first move must be the same."""
    start = farenv.starting_designs(SHORT, DRAWS)
    turned = farenv.Draws(**vars(DRAWS) | {"user_velocity_m_per_s": -DRAWS.user_velocity_m_per_s})
    for method, same in ((partial(track_greedy, safeguard=False), True), (track_gradient, False)):
        one, other = (method(SHORT, draws, start).path_m() for draws in (DRAWS, turned))
        assert np.array_equal(one[:, 1], other[:, 1]) == same and (one[:, 1] != one[:, 0]).any()


@pytest.mark.parametrize("case", ["street", "five users"])
def test_no_tracker_loses_to_holding_where_minimum_rates_bind(case):
    if case == "street":
        scenario, draws = farenv.load_draws(REFERENCE / "street.draws.npz")
    else:
        scenario = farenv.load_scenario("moving", num_users=5, num_blocks=24)
        draws = farenv.sample_draws(scenario, 12)
    start = tracking_start(scenario, draws)
    hold = mean_ee(scenario, draws, track_hold(scenario, draws, start))
    assert mean_ee(scenario, draws, track_greedy(scenario, draws, start, safeguard=False)) < 0.8 * hold
    for method in (track_greedy, track_gradient, load_tracking_policy()):
        assert mean_ee(scenario, draws, method(scenario, draws, start)) >= 0.98 * hold


def test_the_power_control_ends_the_outages_of_standing_still_unless_the_powers_are_held():
    scenario = SHORT.replace(num_users=5, user_speed_m_per_s=1, antenna_energy_j_per_m=1e4)
    draws = farenv.sample_draws(scenario, 12)
    start = tracking_start(scenario, draws)
    assert farenv.score_tracks(scenario, draws, track_hold(scenario, draws, start)).outage.any()
    for method in (track_greedy, METHODS["plan"]):
        scores = farenv.score_tracks(scenario, draws, method(scenario, draws, start))
        assert scores.feasible.all() and not scores.outage.any()
        powers_w = method(scenario, draws, start, held=["power_w"]).power_w
        np.testing.assert_allclose(powers_w, np.broadcast_to(start.power_w[:, None], powers_w.shape))


def test_the_safeguard_lets_a_move_uphill_pass_and_refuses_its_opposite():
    scenario = SHORT.replace(min_rate_bps=0, antenna_energy_j_per_m=0, antenna_speed_m_per_s=1e3)
    x = pack_designs(scenario, farenv.starting_designs(scenario, DRAWS))
    step = (
        1e-5
        * Walk(scenario, DRAWS).slopes(x, np.ones(3), 1)[1]
        * (np.arange(40) >= 12)
        * (np.arange(40) < 36)
    )
    np.testing.assert_array_equal(Safeguard(scenario, DRAWS).next_block(x, x + step), x + step)
    np.testing.assert_array_equal(Safeguard(scenario, DRAWS).next_block(x, x - step), x)


def test_plan_refuses_more_blocks_than_it_can_hold():
    scenario = SHORT.replace(num_blocks=10_000, num_user_paths=512)
    with pytest.raises(farenv.InputError, match="lower num_blocks"):
        track_plan(scenario, farenv.sample_draws(scenario, 1))


def test_the_methods_expect_the_rates_that_fast_users_are_scored_with():
    scenario = SHORT.replace(user_speed_m_per_s=3, min_rate_bps=0)
    draws = farenv.sample_draws(scenario, 3)
    tracks = wandering_tracks(scenario, draws)
    planner = Planner(scenario, draws, tracks.start)
    _, ee_bit_per_j = planner.with_power_control(planner.vectors(planner.plan_of(tracks)), ())
    np.testing.assert_allclose(ee_bit_per_j / 1e6, farenv.score_tracks(scenario, draws, tracks).ee_mbit_per_j)


def test_nothing_moves_when_moving_is_too_dear():
    scenario = SHORT.replace(antenna_energy_j_per_m=1e4)
    hold = farenv.score_tracks(scenario, DRAWS, track_hold(scenario, DRAWS))
    assert not farenv.score_tracks(scenario, DRAWS, track_greedy(scenario, DRAWS)).distance_m.any()
    plan = farenv.score_tracks(scenario, DRAWS, METHODS["plan"](scenario, DRAWS))
    assert (plan.ee_mbit_per_j >= hold.ee_mbit_per_j * (1 - 1e-12)).all()


def test_chase_wins_when_moving_is_free_and_loses_when_it_is_not():
    free = SHORT.replace(antenna_speed_m_per_s=1e6, antenna_energy_j_per_m=0, user_speed_m_per_s=0.2)
    draws = farenv.sample_draws(free, 4)
    assert mean_ee(free, draws, METHODS["chase"](free, draws)) > 1.03 * mean_ee(
        free, draws, track_hold(free, draws)
    )
    assert mean_ee(SHORT, DRAWS, METHODS["chase"](SHORT, DRAWS)) < mean_ee(
        SHORT, DRAWS, track_hold(SHORT, DRAWS)
    )


@pytest.mark.parametrize("price", [0.0, 0.4, 2.0, 9.0])
def test_the_proximal_step_solves_its_problem(price):
    rng = np.random.default_rng(1)
    excess, steps = np.maximum(rng.normal(0.5, 0.6, 6), 0), rng.uniform(0.3, 2, 6)
    solved = minimize(
        lambda z: price * z[-1] - np.sum(excess * z[:-1] - z[:-1] ** 2 / (2 * steps)),
        np.ones(7),
        bounds=[(0, None)] * 7,
        constraints={"type": "ineq", "fun": lambda z: z[-1] - z[:-1]},
        tol=1e-12,
    )
    np.testing.assert_allclose(proximal_lengths(excess[None], steps, price)[0], solved.x[:-1], atol=1e-5)


def test_the_plan_climbs_the_gradient_of_the_scorer():
    scenario, rng = SHORT.replace(min_rate_bps=0, max_power_dbm=35), np.random.default_rng(0)
    start = farenv.starting_designs(scenario, DRAWS)
    planner = Planner(scenario, DRAWS, start)
    plan, direction = rng.normal(0, 0.005, (2, *planner.standing.shape)) * (np.arange(40) >= 4)
    plan[..., -4:], direction[..., -4:] = -0.5, 100 * direction[..., -4:]

    def tracks(step):
        return unpack_tracks(scenario, start, planner.vectors(plan + step * direction))

    above, below = (
        np.log(farenv.score_tracks(scenario, DRAWS, tracks(h)).ee_mbit_per_j) for h in (1e-5, -1e-5)
    )
    gradient = planner.gradient(planner.plan_of(tracks(0)), 1e-9)
    np.testing.assert_allclose(
        np.sum(gradient * direction, axis=(1, 2)) / 6, (above - below) / 2e-5, rtol=1e-4
    )


EVERY_TRACKER = METHODS | {"policy": lambda *arguments: load_tracking_policy()(*arguments)}


@pytest.mark.parametrize("method", EVERY_TRACKER.values(), ids=EVERY_TRACKER)
def test_tracks_stay_in_regions_that_are_lines_or_points(method):
    scenario = SHORT.replace(user_region_m=0, bs_region_m=[1.5, 0], user_speed_m_per_s=0.5)
    tracks = method(scenario, DRAWS)
    assert not any(farenv.score_tracks(scenario, DRAWS, tracks).broken)
    assert not tracks.antennas_m[:, :, :4].any() and not tracks.antennas_m[:, :, -4:, 1].any()


@pytest.mark.parametrize("keys", [{"link": "uplink"}, {"objective": "sum-rate"}], ids=str)
def test_tracking_is_refused_outside_the_papers_case(keys):
    scenario = farenv.load_scenario("multipath", **keys)
    draws = farenv.sample_draws(scenario, 1)
    for method in (*EVERY_TRACKER.values(), tracking_start):
        with pytest.raises(farenv.InputError, match=next(iter(keys))):
            method(scenario, draws)
    with pytest.raises(farenv.InputError, match=next(iter(keys))):
        gymnasium.make("farenv:FluidRelayTracking-v0", scenario=scenario)
