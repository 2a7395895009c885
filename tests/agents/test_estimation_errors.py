"""What rules and training do when the estimate has errors."""

import gymnasium
import numpy as np
import pytest

import agents
import farenv
import train
from agents.rules.gradient import tuned_rule
from agents.tasks.standing import STANDING_V1
from farenv.env.episodes import Episodes
from farenv.env.options import EnvOptions
from farenv.model.estimates import on_true_channel, plausible_draws

SCENARIO = farenv.load_scenario("multipath", csi_angle_error_rad=0.3)


def test_positions_from_the_corner_change_only_the_antennas_positions():
    envs = [
        gymnasium.make("farenv:FluidRelay-v1", scenario=SCENARIO, positions_from=name).unwrapped
        for name in ("centre", "corner")
    ]
    usual, shifted = (env.reset(seed=0)[0] for env in envs)
    antennas_m = farenv.starting_designs(SCENARIO, envs[1].draw).bs_antennas_m.ravel()
    position = shifted[envs[1].layout.observation["position"]]
    np.testing.assert_allclose(position[32:36], 2 * antennas_m[-4:] / SCENARIO.region_size_m, atol=1e-6)
    assert np.flatnonzero(usual != shifted).tolist() == list(range(4, 36))
    one, other = (
        tuned_rule(SCENARIO, env.options)(seen[None])
        for env, seen in zip(envs, (usual, shifted), strict=True)
    )
    np.testing.assert_allclose(one, other, atol=1e-6)


def test_gradient_gains_by_keeping_near_the_corners():
    draws = farenv.sample_draws(SCENARIO, 64)
    trusting = farenv.on_estimates(agents.solve_gradient)(SCENARIO, draws)
    own, other = (
        farenv.score(SCENARIO, draws, each) for each in (train.solve(SCENARIO, draws, "gradient"), trusting)
    )
    assert own.counted_value.mean() > 1.15 * other.counted_value.mean()


def test_small_errors_leave_gradient_as_it_is():
    scenario = SCENARIO.replace(csi_angle_error_rad=0.05, csi_gain_error=0.3)
    draws = farenv.sample_draws(scenario, 2)
    trusting = farenv.on_estimates(agents.solve_gradient)(scenario, draws)
    np.testing.assert_array_equal(
        agents.solve_gradient(scenario, draws).bs_antennas_m, trusting.bs_antennas_m
    )


@pytest.mark.parametrize("name", ["multipath", "downlink"])
def test_evolution_judges_the_design_that_an_episode_returns(name):
    scenario = farenv.load_scenario(name, csi_angle_error_rad=0.3, min_rate_bps=0)
    draws, rng = farenv.sample_draws(scenario, 2), np.random.default_rng(0)
    episodes = Episodes(scenario, EnvOptions.named({"version": 1, "horizon": 8}), 8)
    episodes.begin(draws[np.arange(8) // 4])
    while episodes.steps_left:
        episodes.step(rng.uniform(-1, 1, (8, episodes.layout.action_size)))
    samples = plausible_draws(scenario, farenv.estimate_draws(scenario, episodes.draws), 32, seed=0)
    returned = on_true_channel(scenario, samples, episodes.designs(best=True)[np.arange(8).repeat(32)])
    log_means = np.log(farenv.score(scenario, samples, returned).value.reshape(8, 32).mean(axis=1))
    merits = STANDING_V1.merit(episodes, 4)
    np.testing.assert_allclose(merits - merits[0], log_means - log_means[0], atol=1e-3)
