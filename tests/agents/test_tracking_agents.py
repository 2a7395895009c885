"""Networks, training and the shipped policy for walking users."""

from functools import partial

import numpy as np
import pytest
import torch
from stable_baselines3 import PPO

import agents
import classical
import farenv
import train
from agents.learning.mix import TrainingScenarios
from agents.learning.training_env import TrainingVecEnv, fresh_draws
from agents.learning.warm_start import warm_start
from agents.networks.acting import Actor
from agents.networks.tracking import TrackingActor, TrackingTokeniser
from agents.rules.tracking import GRADIENT_FILE
from agents.tasks.tracking import TRACKING
from classical.tracking.proximal import proximal_rule, read_settings
from farenv.env.tracking.episodes import TrackingEpisodes
from farenv.env.tracking.layout import TrackingLayout, TrackingOptions
from scripts.shipping import backpropagation
from tests.agents.models import untrained_model
from tests.tracking_cases import SHORT

OPTIONS = TrackingOptions()


def mean_ee(scenario, draws, method):
    return farenv.score_tracks(scenario, draws, method(scenario, draws)).counted_ee_mbit_per_j.mean()


def test_the_shipped_policy_is_not_below_its_control():
    scenario = farenv.load_scenario("moving")
    draws, policy = farenv.sample_draws(scenario, 32), agents.load_tracking_policy()
    assert mean_ee(scenario, draws, policy) > mean_ee(scenario, draws, agents.track_gradient)
    assert "through the model" in policy.describe() and "PPO" not in policy.describe()


@pytest.mark.parametrize(
    ("changes", "least"),
    [
        ({"num_users": 3, "num_bs_antennas": 6, "num_relay_in_antennas": 5}, 1.02),
        ({"antenna_speed_m_per_s": 0.94, "antenna_energy_j_per_m": 8.5}, 0.97),
        ({"max_power_dbm": 40}, 1.02),
    ],
)
def test_the_shipped_policy_fits_other_sizes_and_prices(changes, least):
    scenario = farenv.load_scenario("moving", num_blocks=32, **changes)
    draws = farenv.sample_draws(scenario, 8)
    hold = mean_ee(scenario, draws, classical.track_hold)
    assert mean_ee(scenario, draws, agents.load_tracking_policy()) > least * hold


def test_an_agent_that_does_nothing_holds():
    draws = farenv.sample_draws(SHORT, 2)
    tracks = agents.track_with_agent(
        SHORT, draws, lambda seen: np.zeros((len(seen), 36)), observation="channel"
    )
    np.testing.assert_array_equal(tracks.antennas_m, classical.track_hold(SHORT, draws).antennas_m)


def test_torch_decodes_actions_as_the_environment_does():
    layout, actions = TrackingLayout(SHORT, OPTIONS), np.random.default_rng(0).normal(0, 0.6, (50, 36))
    decoded = backpropagation.decoded(layout, torch.from_numpy(actions))
    np.testing.assert_allclose(decoded, layout.decode(actions)[:, 4:], atol=1e-12)


def test_the_actor_can_play_as_the_control_does():
    scenario, actor, settings = farenv.load_scenario("moving"), TrackingActor(), read_settings(GRADIENT_FILE)
    episodes, rule = TrackingEpisodes(scenario, OPTIONS, 8), proximal_rule(scenario, settings)
    actor.act_as(settings)
    seen = episodes.begin(farenv.sample_draws(scenario, 8))
    for _ in range(8):
        seen, _ = episodes.step(rule(seen))
    mean = actor.gaussian(TrackingTokeniser(episodes.layout)(torch.from_numpy(seen)))[0].detach().numpy()
    ours, theirs = (episodes.layout.decode(actions)[:, :-4] for actions in (mean, rule(seen)))
    assert np.linalg.norm(ours - theirs) < 0.1 * np.linalg.norm(theirs)


def test_the_gradient_through_the_model_matches_finite_differences(monkeypatch):
    monkeypatch.setattr(backpropagation, "SMOOTHING_WAVELENGTHS", 1e-7)
    monkeypatch.setattr(backpropagation, "_MOST_FEEDBACK", 1e9)
    scenario, actor = SHORT.replace(num_blocks=18), TrackingActor()
    actor.act_as(read_settings(GRADIENT_FILE))

    def log_ee():
        ee = backpropagation.accumulate_gradient(
            actor, scenario, farenv.sample_draws(scenario, 1), np.zeros((18, 1, 36))
        )
        return np.log(ee[0])

    log_ee()
    for index, slope in enumerate(-actor.head.bias.grad.numpy()[:4]):
        actor.head.bias.data[index] += 2e-4
        above = log_ee()
        actor.head.bias.data[index] -= 4e-4
        assert slope == pytest.approx((above - log_ee()) / 4e-4, rel=0.03, abs=0.002)
        actor.head.bias.data[index] += 2e-4


def test_training_rewards_cancel_the_luck_of_the_draw_and_show_the_ee():
    env = TrainingVecEnv(8, TRACKING, TrainingScenarios(SHORT), OPTIONS, copies_a_draw=4)
    env.seed(0)
    env.reset()
    actions, shown = np.zeros((8, 36)), np.zeros(8)
    for block in range(6):
        actions[0, 0] = 0.9 * (block == 5)
        rewards = env.step(actions)[1]
        shown += env.unscaled_rewards
        np.testing.assert_allclose(rewards if block < 5 else rewards[1::2], 0, atol=1e-6)
    assert rewards[0] < 0 and rewards[2] == pytest.approx(-rewards[0] / 3)
    draws, _ = fresh_draws(SHORT, np.random.default_rng(0), 2)
    hold = farenv.score_tracks(SHORT, draws, classical.track_hold(SHORT, draws))
    np.testing.assert_allclose(shown[2:4], hold.ee_mbit_per_j)


def test_a_clone_of_the_plan_beats_holding_still():
    scenario = SHORT.replace(num_blocks=32)
    model = untrained_model("ppo", scenario, OPTIONS)
    warm_start(model, "plan", 16, fresh_draws, 1)
    draws = farenv.sample_draws(scenario, 16)
    clone = partial(agents.track_with_agent, act=Actor(model.policy))
    assert mean_ee(scenario, draws, clone) > 1.03 * mean_ee(scenario, draws, classical.track_hold)


def test_ppo_learns_to_beat_holding_still(tmp_path):
    scenario = SHORT.replace(num_blocks=24)
    draws = farenv.sample_draws(scenario, 16)
    untrained = partial(agents.track_with_agent, act=Actor(untrained_model("ppo", scenario, OPTIONS).policy))
    hold = mean_ee(scenario, draws, classical.track_hold)
    assert mean_ee(scenario, draws, untrained) == pytest.approx(hold)
    config = train.TrainConfig(steps=30_000, checkpoints=1, draws=2, benchmark="hold", compare=False)
    train.train(config, scenario, out=tmp_path / "run", jobs=1)
    assert mean_ee(scenario, draws, partial(train.solve, method=tmp_path / "run", jobs=1)) > 1.05 * hold


def test_the_exported_policy_acts_alike(tmp_path):
    policy = agents.load_tracking_policy()
    policy.export(tmp_path / "policy.zip")
    observations = TrackingEpisodes(SHORT, OPTIONS, 3).begin(farenv.sample_draws(SHORT, 3))
    actions = PPO.load(tmp_path / "policy.zip").predict(observations, deterministic=True)[0]
    np.testing.assert_array_equal(actions, policy.actor(SHORT)(observations))


def test_a_users_agent_keeps_its_own_moves():
    draws, actions = farenv.sample_draws(SHORT, 1), np.full((1, 36), 0.9)
    tracks = agents.as_policy(lambda _: actions[0], "FluidRelayTracking-v0")(SHORT, draws)
    np.testing.assert_array_equal(
        tracks.antennas_m, agents.track_with_agent(SHORT, draws, lambda _: actions).antennas_m
    )
    assert not np.array_equal(tracks.antennas_m, classical.track_hold(SHORT, draws).antennas_m)
