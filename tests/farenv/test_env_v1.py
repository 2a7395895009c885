from dataclasses import replace

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given, settings
from hypothesis import strategies as st
from stable_baselines3.common.env_checker import check_env as check_sb3

import farenv
from farenv.env.episodes import Episodes
from farenv.env.measuring import HOPS, SLOPE_UNIT
from farenv.env.options import CHOICES, EnvOptions
from farenv.kernel.stepping.observing import GRADIENT_UNIT
from farenv.model.channel import build_channel
from farenv.model.packing import pack_designs, unpack_designs
from tests.cases import EDGES, EXTREME_SNR, finite_differences, scenarios, sized

V1 = EnvOptions.named({"version": 1})
TIGHT = farenv.load_scenario("tight-rate")
every_observation = pytest.mark.parametrize("observation", CHOICES["observation"])


def make(**options):
    return gymnasium.make("farenv:FluidRelay-v1", **options).unwrapped


@pytest.mark.filterwarnings("error")
@every_observation
def test_checkers_pass_without_warnings(observation):
    check_env(make(observation=observation), skip_render_check=True)
    check_sb3(make(observation=observation, control="absolute"))


@every_observation
@pytest.mark.parametrize("error", [0, 0.1])
def test_batched_equals_single_while_the_power_control_works(observation, error):
    scenario = TIGHT.replace(csi_gain_error=error)
    batched, plain = (
        gymnasium.make_vec("FluidRelay-v1", 3, mode, scenario=scenario, horizon=3, observation=observation)
        for mode in ("vector_entry_point", "sync")
    )
    np.testing.assert_equal(batched.reset(seed=5), plain.reset(seed=5))
    batched.action_space.seed(0)
    for step in range(6):
        actions = batched.action_space.sample()
        np.testing.assert_equal(batched.step(actions), plain.step(actions))
        if step == 1:
            ours, theirs = (
                env.reset(options={"reset_mask": np.arange(3) == 1})[0] for env in (batched, plain)
            )
            np.testing.assert_array_equal(ours, theirs)


@settings(max_examples=80)
@given(
    scenarios | st.sampled_from([*EDGES.values(), EXTREME_SNR]),
    st.sampled_from(CHOICES["observation"]),
    st.sampled_from(CHOICES["control"]),
    st.integers(0, 999),
)
def test_any_actions_keep_every_hard_limit_and_report_the_true_score(scenario, observation, control, seed):
    env, rng = make(scenario=scenario, observation=observation, control=control), np.random.default_rng(seed)
    env.reset(seed=seed)
    for _ in range(4):
        seen, reward, _, _, info = env.step(rng.uniform(-1.5, 1.5, env.action_space.shape))
        assert seen in env.observation_space and np.isfinite(reward)
    farenv.starting_designs(scenario, env.draw, env.design())  # refuses a broken limit
    true = farenv.score(scenario, env.draw, env.design())
    assert info["ee_mbit_per_j"] == pytest.approx(true.ee_mbit_per_j[0], rel=1e-6, abs=1e-9)
    assert info["feasible"] == true.feasible[0]


def least_powers(scenario, draws, designs, asked_w):
    """Yates's iteration p = max(asked, what meets the floor), without any limit."""
    users, relay_noise = build_channel(scenario, draws, designs).at_bs()
    noise = np.eye(users.shape[1]) + relay_noise @ relay_noise.conj().swapaxes(1, 2)
    gram, power_w = users.conj().swapaxes(1, 2) @ np.linalg.solve(noise, users), asked_w + 1e-12
    for _ in range(1500):
        errors = np.linalg.inv(np.eye(scenario.num_users) + gram * power_w[:, None]).diagonal(0, 1, 2).real
        power_w = np.clip(power_w * scenario.min_sinrs / (1 / errors - 1), asked_w, 1.0)
    return power_w


def wandered(scenario, count, options=V1):
    episodes, rng = Episodes(scenario, options, count), np.random.default_rng(0)
    episodes.begin(farenv.sample_draws(scenario, count))
    for _ in range(3):
        observations, _ = episodes.step(rng.uniform(-0.6, 1, (count, episodes.layout.action_size)))
    seen = {name: observations[:, span].astype(float) for name, span in episodes.layout.observation.items()}
    boosts = 0.3 * np.sinh(4 * seen["boost"])
    return episodes, seen, episodes.info()["power_w"] * np.exp(-boosts), boosts


BINDING = sized(4, 3, 3, 3, min_rate_bps=1.3e7)


def test_the_powers_are_the_least_that_meet_the_floors_after_the_least_back_off():
    episodes, _, asked_w, boosts = wandered(BINDING, 64)
    designs, feasible, limit_w = episodes.designs(), episodes.info()["feasible"], BINDING.max_powers_w[0]
    alone_w = least_powers(BINDING, episodes.draws, designs, 0 * asked_w)
    np.testing.assert_array_equal(feasible, alone_w.max(axis=1) <= limit_w)

    back_off = np.minimum(boosts.min(axis=1, keepdims=True), 0)
    expected_w = least_powers(BINDING, episodes.draws, designs, asked_w * np.exp(back_off))
    np.testing.assert_allclose(designs.power_w[feasible], expected_w[feasible], rtol=1e-3)
    backed_off = back_off[:, 0] < -1e-3
    np.testing.assert_allclose(designs.power_w[backed_off].max(axis=1), limit_w, rtol=1e-6)
    short = episodes.info()["rates_bps"][~feasible]
    np.testing.assert_allclose(short, short[:, :1] + 0 * short, rtol=1e-5)
    assert min(np.sum(~backed_off), np.sum(backed_off & feasible), np.sum(~feasible)) >= 3


def test_the_gradient_is_that_of_the_score_with_the_floors_held():
    episodes, seen, asked_w, boosts = wandered(BINDING, 64)
    info, reach, powers = episodes.info(), episodes.limits[2], episodes.layout.action["power_w"]
    backed_off = boosts.min(axis=1) < -1e-3
    for kind in (~backed_off & (boosts.max(axis=1) > 0.1), backed_off & info["feasible"], ~info["feasible"]):
        row = np.flatnonzero(kind)[0]
        draw, one = episodes.draws[row], Episodes(BINDING.replace(min_spacing_m=0), V1, 1)
        one.begin(draw)

        def score(x, one=one):
            return one._judge(x[None])[0][0]

        x = pack_designs(BINDING, replace(episodes.designs()[row], power_w=asked_w[row, None]))[0]
        unit = (
            BINDING.circuit_power_w
            / info["total_power_w"][row]
            * np.sum(1 - 2 ** (-info["rates_bps"][row] / 1e7))
            / 3
        )
        expected = finite_differences(score, x, 1e-5) * reach / unit
        squashed = seen["gradient"][row, : powers.start].reshape(-1, 2)
        lengths = np.linalg.norm(squashed, axis=1, keepdims=True)
        slopes = (squashed / lengths * GRADIENT_UNIT * np.sinh(4 * lengths)).ravel()
        np.testing.assert_allclose(slopes, expected[: powers.start], atol=0.02 * np.abs(expected).max())
        free = boosts[row] <= boosts[row].min() + 1e-4 if info["feasible"][row] else []
        by_power = GRADIENT_UNIT * np.sinh(4 * seen["gradient"][row, powers])
        np.testing.assert_allclose(by_power[free], expected[powers][free], atol=0.02 * np.abs(expected).max())


@pytest.mark.parametrize(
    "changes",
    [{"max_power_dbm": 55}, {"max_power_dbm": [60, 5, 23, 40], "bs_power_dbm": 10, "relay_power_dbm": 0}],
)
def test_an_episode_begins_near_the_best_common_power(changes):
    scenario = farenv.Scenario(**changes)
    draws, episodes = farenv.sample_draws(scenario, 8), Episodes(scenario, V1, 8)
    episodes.begin(draws)
    start, scanned = farenv.starting_designs(scenario, draws), []
    for level_w in np.geomspace(1e-5, 1e3, 60):
        trial = farenv.with_mmse(scenario, draws, replace(start, power_w=np.minimum(start.power_w, level_w)))
        scanned.append(farenv.score(scenario, draws, trial).counted_ee_mbit_per_j)
    assert np.all(episodes.info()["ee_mbit_per_j"] > 0.97 * np.max(scanned, axis=0))


def test_scaling_every_power_and_noise_alike_changes_no_observation():
    levels = ("max_power_dbm", "bs_power_dbm", "relay_power_dbm", "bs_noise_dbm", "relay_noise_dbm")
    louder = TIGHT.replace(**{key: getattr(TIGHT, key) + 25 for key in levels})
    first, second = (np.hstack(list(wandered(scenario, 4)[1].values())) for scenario in (TIGHT, louder))
    np.testing.assert_allclose(first, second, atol=1e-3)


def test_a_feasible_starting_design_is_played_as_it_is():
    episodes = wandered(BINDING, 64)[0]
    rows = np.flatnonzero(episodes.info()["feasible"])
    again, designs = Episodes(BINDING, V1, len(rows)), episodes.designs(rows=rows)
    again.begin(episodes.draws[rows], designs)
    np.testing.assert_allclose(again.info()["power_w"], designs.power_w, rtol=1e-6)


def test_with_errors_the_true_channel_gets_the_powers_chosen_on_the_estimate():
    noisy = BINDING.replace(csi_gain_error=0.05)
    episodes = wandered(noisy, 32)[0]
    estimate, designs = farenv.estimate_draws(noisy, episodes.draws), episodes.designs()
    believed = farenv.score(BINDING, estimate, farenv.with_mmse(BINDING, estimate, designs))
    true = farenv.score(noisy, episodes.draws, designs)
    np.testing.assert_allclose(episodes.info()["rates_bps"], true.rates_bps, rtol=1e-7)
    assert believed.feasible.mean() > true.feasible.mean() + 0.2


@pytest.mark.parametrize("channel", ["paper", "multipath"])
def test_the_paths_observation_has_each_hop_and_its_slopes_and_no_gradient(channel):
    scenario = sized(2, 3, 4, 2, channel=channel)
    episodes, seen, *_ = wandered(scenario, 1, replace(V1, observation="paths"))
    assert not [name for name in seen if "gradient" in name]
    x = episodes.variables()[0]
    for (name, (senders, receivers)), field in zip(HOPS.items(), ("user", "wall", "bs"), strict=True):

        def hop(x, field=field):
            return getattr(
                build_channel(scenario, episodes.draws, unpack_designs(scenario, episodes.draws, x[None])),
                field,
            )[0]

        size = np.sqrt(np.mean(np.abs(hop(x)) ** 2))
        shown = seen[name].view(complex).reshape(5, *hop(x).shape) * size
        slopes = finite_differences(hop, x, 1e-7).T * scenario.wavelength_m / SLOPE_UNIT
        by_receiver, by_sender = (
            slopes[episodes.layout.action[end]].reshape(-1, 2, *hop(x).shape).sum(axis=0)
            for end in (receivers, senders)
        )
        np.testing.assert_allclose(shown, [hop(x), *by_receiver, *by_sender], atol=1e-5)


def test_options_of_the_other_version_are_refused():
    with pytest.raises(farenv.InputError, match="'raw' needs FluidRelay-v0"):
        make(combiner="raw")
    with pytest.raises(farenv.InputError, match="needs FluidRelay-v1"):
        EnvOptions(observation="paths")
