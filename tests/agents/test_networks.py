import pickle
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import torch

import farenv
from agents.learning.mix import key_ranges, largest_scenario, vary_scenario
from agents.learning.training_env import embedding
from agents.networks.acting import Network
from agents.networks.paths import hop_pulls
from agents.networks.tokens import ABSENT
from agents.policies.record import outside_training
from agents.rules.gradient import GROUPS, WEIGHTS, momentum_rule
from agents.tasks.table import task_of
from farenv.env.episodes import Episodes
from farenv.env.layout import Layout
from farenv.env.options import EnvOptions
from farenv.env.tracking.layout import TrackingOptions
from farenv.model.channel import build_channel
from tests.agents.models import untrained_model
from tests.cases import sized

both = pytest.mark.parametrize("algorithm", ["ppo", "sac"])


def scrambled_policy(algorithm, scenario, options):
    """The same random weights at any size."""
    policy = untrained_model(algorithm, scenario, options).policy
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
@pytest.mark.parametrize(
    "named",
    [
        {"combiner": "mmse"},
        {"combiner": "raw"},
        {"version": 1},
        {"version": 1, "observation": "paths"},
        {"version": 1, "combiner": "learned"},
    ],
    ids=str,
)
def test_relabelling_users_and_antennas_relabels_the_moves(algorithm, named):
    scenario, options = sized(3, 4, 2, 3, min_rate_bps=1e7), EnvOptions.named(named)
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
@pytest.mark.parametrize(("version", "combiner"), [(0, "mmse"), (1, "mmse"), (1, "learned")])
def test_padding_changes_no_action_and_no_value(algorithm, version, combiner):
    small, options = sized(2, 3, 1, 2), EnvOptions(combiner=combiner, version=version)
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


def test_the_mix_spans_the_ranges_that_it_states_and_no_more():
    base, rng = farenv.Scenario(), np.random.default_rng(0)
    mix, ranges = [vary_scenario(base, rng) for _ in range(400)], key_ranges(base)
    assert not any(outside_training(base, ranges, scenario) for scenario in mix)
    assert {scenario.channel for scenario in mix} == set(ranges.pop("channel"))
    for key, (low, high) in ranges.items():
        assert np.ptp([getattr(scenario, key) for scenario in mix]) > 0.8 * (high - low), key
    assert np.all(np.array([scenario.sizes for scenario in mix]) <= largest_scenario(base).sizes)


def test_the_pulls_of_a_hop_are_the_slopes_of_its_statistics():
    scenario, shift_m = sized(3, 4, 2, 5, channel="multipath"), 1e-4
    draws = farenv.sample_draws(scenario, 1)
    start = farenv.starting_designs(scenario, draws)
    episodes = Episodes(scenario, EnvOptions.named({"version": 1, "observation": "paths"}), 1)
    observed = torch.as_tensor(episodes.begin(draws, start)[:, episodes.layout.observation["bs_hop"]].T)
    received, sent, _ = hop_pulls(observed, receivers=5)
    mean_eigenvalue = np.sum(np.abs(build_channel(scenario, draws, start).bs) ** 2) / 2

    def statistics(field, antenna, axis, sign):
        places = getattr(start, field).copy()
        places[0, antenna, axis] += sign * shift_m
        [matrix] = build_channel(scenario, draws, replace(start, **{field: places})).bs
        eigenvalues = np.linalg.eigvalsh(matrix.conj().T @ matrix) / mean_eigenvalue - 1
        return np.array([np.sum(eigenvalues**order) / (2 * order) for order in (1, 2, 3)])

    for field, pulls in (("bs_antennas_m", received), ("relay_out_antennas_m", sent)):
        for place in np.ndindex(pulls.shape[1:3]):
            slopes = (statistics(field, *place, 1) - statistics(field, *place, -1)) / (2 * shift_m)
            np.testing.assert_allclose(pulls[:, *place, 0], slopes * scenario.wavelength_m, atol=1e-4)


@both
@pytest.mark.parametrize(
    "options",
    [
        EnvOptions(combiner="raw"),
        EnvOptions.named({"version": 1}),
        EnvOptions.named({"version": 1, "observation": "paths"}),
        TrackingOptions(),
    ],
    ids=["guided-v0", "guided", "paths", "tracking"],
)
def test_the_traced_network_acts_as_sb3s_policy_on_other_observations_than_the_recorded_one(
    algorithm, options
):
    scenario = farenv.load_scenario("moving", num_blocks=8)
    policy, layout = (
        scrambled_policy(algorithm, scenario, options),
        task_of(options).layout(scenario, options),
    )
    act = Network.of(policy).actor(layout)
    observations = np.random.default_rng(0).uniform(0, 1, (3, layout.observation_size)).astype(np.float32)
    observations[0] = 0  # recorded where no minimum rate is tight
    for observation in observations:
        np.testing.assert_array_equal(act(observation), policy.predict(observation, deterministic=True)[0])
    np.testing.assert_array_equal(act(observations), policy.predict(observations, deterministic=True)[0])
    assert pickle.loads(pickle.dumps(act))(observations).shape == (3, layout.action_size)


def without_relay(layout):
    """A layout with only the users' and the BS's antennas, and where its entries lie in `layout`."""

    def packed(places):
        ends = np.cumsum([len(each) for each in places.values()])
        spans = {name: slice(end - len(places[name]), end) for name, end in zip(places, ends, strict=True)}
        return spans, np.concatenate(list(places.values()))

    action, acted = packed({name: np.r_[span] for name, span in layout.action.items() if "relay" not in name})
    places = {
        name: np.r_[span] for name, span in layout.observation.items() if name not in ("wall_hop", "bs_hop")
    }
    observation, seen = packed(
        {name: own[acted] if len(own) == layout.action_size else own for name, own in places.items()}
    )
    return SimpleNamespace(action=action, observation=observation, num_variables=len(acted)), seen, acted


@pytest.mark.parametrize("observation", ["guided", "paths"])
def test_a_layout_without_a_relay_gets_the_moves_of_its_own_parts(observation):
    scenario, options = sized(2, 3, 3, 3), EnvOptions.named({"version": 1, "observation": observation})
    episodes, policy = Episodes(scenario, options, 2), scrambled_policy("ppo", scenario, options)
    observations = episodes.begin(farenv.sample_draws(scenario, 2))
    layout, seen, acted = without_relay(episodes.layout)
    tokens = type(policy.tokeniser)(layout)(torch.as_tensor(observations[:, seen]))
    moves = policy.network.gaussian(tokens)[0].detach().numpy()
    assert moves.shape == (2, len(acted)) and np.isfinite(moves).all() and moves.any(axis=0).all()
    if observation == "guided":
        padded = observations.copy()
        padded[:, np.setdiff1d(np.arange(padded.shape[1]), seen)] = ABSENT
        expected = policy.network.gaussian(policy.tokeniser(torch.as_tensor(padded)))[0].detach().numpy()
        np.testing.assert_allclose(moves, expected[:, acted], atol=1e-5)
        weights = np.random.default_rng(0).normal(size=(len(GROUPS), len(WEIGHTS)))
        whole = momentum_rule(episodes.layout, weights)(observations)
        np.testing.assert_array_equal(momentum_rule(layout, weights)(observations[:, seen]), whole[:, acted])
