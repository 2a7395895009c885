from dataclasses import replace

import gymnasium
import numpy as np
import pytest
import torch
from stable_baselines3.common.vec_env import DummyVecEnv

import agents
import farenv
from agents.learning.mix import largest_scenario, vary_scenario
from agents.learning.models import build_model
from agents.learning.settings import RECIPES
from agents.learning.training_env import TrainingVecEnv, embedding
from agents.networks.tokens import ABSENT
from farenv.env.episodes import Episodes
from farenv.env.layout import Layout
from farenv.env.options import EnvOptions
from tests.cases import sized

both = pytest.mark.parametrize("algorithm", ["ppo", "sac"])


def scrambled_policy(algorithm, scenario, options):
    """The same random weights at any size."""
    env = TrainingVecEnv(32, scenario, options)
    policy = build_model(algorithm, "structured", RECIPES[algorithm, "structured"], env, 0, "cpu").policy
    generator = torch.Generator().manual_seed(0)
    for weight in policy.parameters():
        weight.data = 0.2 * torch.randn(weight.shape, generator=generator)
    return policy


def value(policy, observations, actions):
    seen = torch.as_tensor(observations)
    judged = (
        policy.critic(seen, torch.as_tensor(actions))[0]
        if hasattr(policy, "critic")
        else policy.predict_values(seen)
    )
    return judged.detach().numpy()


@both
@pytest.mark.parametrize("combiner", ["mmse", "raw"])
def test_relabelling_users_and_antennas_relabels_the_moves(algorithm, combiner):
    scenario, options = sized(3, 4, 2, 3, min_rate_bps=2e7), EnvOptions(combiner=combiner)
    draw = farenv.sample_draws(scenario, 1)
    k, u, b, n = [2, 0, 1], [1, 3, 0, 2], [1, 0], [2, 1, 0]
    per_user = {
        name: getattr(draw, name)[:, k]
        for name in ("user_xy_m", "user_shadowing", "user_aod_rad", "relay_aoa_rad")
    }
    other = replace(
        draw, **per_user, user_nlos=draw.user_nlos[:, u][..., k], bs_nlos=draw.bs_nlos[:, n][..., b]
    )

    def relabelled(design):
        orders = {
            "user_antennas_m": k,
            "relay_in_antennas_m": u,
            "relay_out_antennas_m": b,
            "bs_antennas_m": n,
            "power_w": k,
        }
        moved = {name: getattr(design, name)[:, order] for name, order in orders.items()}
        return replace(design, **moved, combiners=design.combiners[:, n][..., k])

    policy, start, ends = (
        scrambled_policy(algorithm, scenario, options),
        farenv.starting_designs(scenario, draw),
        [],
    )
    for each in ((draw, start), (other, relabelled(start))):
        episodes = Episodes(scenario, options, 1)
        observations = episodes.begin(*each)
        for _ in range(2):
            actions = policy.predict(observations, deterministic=True)[0]
            judged, (observations, _) = value(policy, observations, actions), episodes.step(actions)
        ends.append((episodes.designs(), judged))
    assert np.abs(ends[0][0].relay_in_antennas_m - start.relay_in_antennas_m).max() > 1e-3
    assert ends[0][1] == pytest.approx(ends[1][1], rel=1e-2)
    for name in (
        "relay_in_origin_m",
        "user_antennas_m",
        "relay_in_antennas_m",
        "relay_out_antennas_m",
        "bs_antennas_m",
        "power_w",
    ):
        np.testing.assert_allclose(
            getattr(relabelled(ends[0][0]), name), getattr(ends[1][0], name), rtol=1e-3, atol=1e-6
        )


@both
def test_padding_changes_no_action_and_no_value(algorithm):
    small, options = sized(2, 3, 1, 2), EnvOptions(combiner="mmse")
    episodes, layout = Episodes(small, options, 2), Layout(largest_scenario(small), options)
    observations = episodes.begin(farenv.sample_draws(small, 2))
    seen, acted = embedding(episodes.layout, layout)
    padded = np.full((2, layout.observation_size), ABSENT, np.float32)
    padded[:, seen] = observations
    narrow, wide = (scrambled_policy(algorithm, each, options) for each in (small, largest_scenario(small)))
    actions, wide_actions = (
        narrow.predict(observations, deterministic=True)[0],
        wide.predict(padded, deterministic=True)[0],
    )
    np.testing.assert_allclose(wide_actions[:, acted], actions, atol=1e-5)
    np.testing.assert_allclose(
        value(wide, padded, wide_actions), value(narrow, observations, actions), atol=1e-4
    )


def test_the_mix_varies_sizes_powers_and_floors():
    rng = np.random.default_rng(0)
    mix = [vary_scenario(farenv.Scenario(), rng) for _ in range(200)]
    for key in ("num_users", "num_bs_antennas", "max_power_dbm", "min_rate_bps"):
        assert len({getattr(scenario, key) for scenario in mix}) >= 4
    assert np.all(np.array([scenario.sizes for scenario in mix]) <= largest_scenario(farenv.Scenario()).sizes)


def test_the_sb3_form_equals_sb3s_own_over_single_environments():
    batched, plain = (
        agents.FluidRelayVecEnv(3, horizon=2),
        DummyVecEnv([lambda: gymnasium.make("FluidRelay-v0", horizon=2)] * 3),
    )
    batched.seed(4), plain.seed(4)
    np.testing.assert_array_equal(batched.reset(), plain.reset())
    for actions in np.random.default_rng(0).uniform(-1, 1, (5, 3, 72)):
        (*ours, our_infos), (*theirs, their_infos) = batched.step(actions), plain.step(actions)
        np.testing.assert_equal(ours, theirs)
        np.testing.assert_equal([{"TimeLimit.truncated": False} | info for info in our_infos], their_infos)
