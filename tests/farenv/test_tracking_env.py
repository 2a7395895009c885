"""`FluidRelayTracking-v0`."""

from dataclasses import replace

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from stable_baselines3.common.env_checker import check_env as check_for_sb3

import farenv
from farenv.env.tracking.layout import LOOKAHEAD_BLOCKS
from farenv.env.tracking.rendering import TrackPicture, gain_maps
from farenv.kernel.stepping.tracking import tracking_start
from farenv.model.channel import build_channel
from farenv.model.tracks import all_antennas_m, with_antennas
from tests.cases import EDGES, finite_differences
from tests.tracking_cases import SHORT, plain_accounts, wandering_tracks

NAME = "farenv:FluidRelayTracking-v0"
FORMS = ("guided", "channel")
ERRORS = {"csi_gain_error": 0.1, "csi_angle_error_rad": 0.1}
MOVING = {"channel": "multipath", "user_speed_m_per_s": 0.3, "num_blocks": 6}


def make(scenario=SHORT, **options):
    return gymnasium.make(NAME, scenario=scenario, **options).unwrapped


def noise(env, size, seed=0):
    return np.random.default_rng(seed).normal(0, size, (env.scenario.num_blocks, *env.action_space.shape))


def play(env, actions, **reset):
    first, _ = env.reset(**reset)
    observations, rewards, ended, _, infos = zip(*map(env.step, actions), strict=True)
    assert np.all(ended[-1]) and not np.any(ended[:-1])
    return (
        np.array([first, *observations]),
        np.array(rewards),
        {k: np.array([i[k] for i in infos]) for k in infos[0]},
    )


@pytest.mark.parametrize("observation", FORMS)
def test_both_checkers_pass(observation):
    check_env(make(observation=observation, render_mode="rgb_array" if observation == "guided" else None))
    check_for_sb3(make(observation=observation))


@pytest.mark.parametrize("changes", [{}, {"min_rate_bps": 8e7}, ERRORS, {"max_power_dbm": 40}])
def test_the_accounts_match_plain_numpy_and_the_return_is_the_ee(changes):
    env = make(SHORT.replace(**changes))
    _, rewards, info = play(env, noise(env, 0.17), seed=1)
    bits, joules, moved_m, outage = plain_accounts(env.scenario, env.draw, env.track())
    for name, expected in {"bits": bits, "joules": joules, "moved_m": moved_m, "outage": outage}.items():
        np.testing.assert_allclose(info[name], expected, rtol=1e-8, err_msg=name)
    assert rewards.sum() == pytest.approx(bits.sum() / joules.sum() / 1e6, rel=1e-8)
    assert info["ee_mbit_per_j"][-1] == pytest.approx(rewards.sum())
    assert moved_m.all() and bits.any() and (outage.any() or "min_rate_bps" not in changes)


def test_the_return_ranks_policies_as_bits_over_joules_where_a_sum_of_ratios_does_not():
    env, rng = make(SHORT.replace(antenna_energy_j_per_m=8.5)), np.random.default_rng(0)
    returns, ratios, sums = [], [], []
    for seed in range(12):
        _, rewards, info = play(
            env, noise(env, 0.15, seed) * (rng.random((6, 1)) < 0.5) * rng.uniform(1, 2), seed=3
        )
        returns.append(rewards.sum())
        ratios.append(info["bits"].sum() / info["joules"].sum())
        sums.append(np.sum(info["bits"] / info["joules"]))
    assert list(np.argsort(returns)) == list(np.argsort(ratios)) != list(np.argsort(sums))


def test_zero_and_small_actions_stand_still_at_the_common_start():
    env = make()
    actions = np.random.default_rng(0).uniform(-0.07, 0.07, (6, 36))
    actions[0] = 0
    _, _, info = play(env, actions, seed=2)
    start = tracking_start(SHORT, env.draw)
    assert not info["moved_m"].any()
    np.testing.assert_array_equal(all_antennas_m(env.design()), all_antennas_m(start))
    np.testing.assert_array_equal(env.design().power_w, start.power_w)
    grids = farenv.starting_designs(SHORT, env.draw)
    assert (
        farenv.score(SHORT, env.draw, start).ee_mbit_per_j
        > 2 * farenv.score(SHORT, env.draw, grids).ee_mbit_per_j
    )


def test_an_action_moves_as_the_specification_says():
    env, draw = make(), farenv.sample_draws(SHORT, 1)
    start = farenv.starting_designs(SHORT, draw)
    env.reset(options={"draw": draw, "design": start})
    action = np.zeros(36)
    action[:4], action[-1] = (0.33, -0.44, 1, 1), -0.55
    env.step(action)
    moves_m = (all_antennas_m(env.design()) - all_antennas_m(start))[0]
    np.testing.assert_allclose(moves_m[:2], 0.145 * np.array([[0.15, -0.2], [0.5**0.5] * 2]))
    assert not moves_m[2:].any()
    np.testing.assert_allclose(env.design().power_w / start.power_w, [[1, 1, 1, 10**-0.5]])
    asked = env.layout.encode(moves_m.view(complex).T, np.log(env.design().power_w / start.power_w))
    np.testing.assert_allclose(env.layout.decode(asked), env.layout.decode(action[None]), atol=1e-12)


@pytest.mark.parametrize("observation", FORMS)
@pytest.mark.parametrize(
    "scenario",
    [
        *(each.replace(**MOVING) for each in EDGES.values()),
        SHORT.replace(region_size_m=0.2, num_blocks=40),
        SHORT.replace(antenna_speed_m_per_s=1e6, antenna_energy_j_per_m=0),
        farenv.Scenario(num_blocks=3),
    ],
    ids=[*EDGES, "cramped", "free moves", "standing users"],
)
def test_all_limits_hold_under_wild_actions(scenario, observation):
    env = gymnasium.make_vec(NAME, 9, scenario=scenario, observation=observation)
    observations, rewards, _ = play(env, noise(env, np.geomspace(0.1, 3, 9)[:, None]), seed=0)
    scores = farenv.score_tracks(scenario, env.draws, env.tracks())
    assert not any(scores.broken)
    assert all(each in env.observation_space for each in observations)
    np.testing.assert_allclose(rewards.sum(axis=0), scores.ee_mbit_per_j, rtol=1e-6, atol=1e-9)


def test_spacing_never_moves_an_antenna_that_was_told_to_stand():
    env, draw = make(), farenv.sample_draws(SHORT, 1)
    start, actions = farenv.starting_designs(SHORT, draw), np.zeros((6, 36))
    actions[:, env.layout.action["bs_antennas_m"].start] = 0.8  # towards its neighbour
    play(env, actions, options={"draw": draw, "design": start})
    antennas_m = env.design().bs_antennas_m[0]
    np.testing.assert_array_equal(antennas_m[1:], start.bs_antennas_m[0, 1:])
    assert np.hypot(*(antennas_m[1:] - antennas_m[0]).T).min() == pytest.approx(0.15, rel=0.01)


def test_the_observed_gradients_are_those_of_later_blocks():
    scenario = SHORT.replace(num_blocks=16, min_rate_bps=0, max_power_dbm=30)
    env = make(scenario)
    env.reset(seed=0)
    for action in noise(env, 0.2)[:2]:
        observation, *_ = env.step(action)
    design = env.design()

    def ee(x, block):
        later = farenv.advance_draws(scenario, env.draw, block * 0.05)
        moved = with_antennas(design, 0.3 * x[:32].reshape(1, 16, 2), np.exp(x[None, 32:]))
        return farenv.score(scenario, later, farenv.with_mmse(scenario, later, moved)).ee_mbit_per_j[0]

    x = np.r_[all_antennas_m(design).ravel() / 0.3, np.log(design.power_w[0])]
    for ahead in (0, 5):
        expected = finite_differences(lambda x, ahead=ahead: ee(x, 2 + ahead), x) / ee(x, 2)
        seen = observation[env.layout.observation[f"gradient_{ahead}"]]
        np.testing.assert_allclose(seen, expected, atol=1e-5)
    assert not observation[env.layout.observation[f"gradient_{LOOKAHEAD_BLOCKS[-1]}"]].any()


def test_the_channel_form_shows_the_present_gains():
    env = make(observation="channel")
    observations, _, _ = play(env, np.zeros((6, 36)), seed=0)
    gains = observations[:, env.layout.observation["gains"]].astype(float).view(complex)
    true = farenv.advance_draws(SHORT, env.draw, 0.3).user_path_gains.ravel()
    np.testing.assert_allclose(gains[6], true / np.sqrt(np.mean(np.abs(true) ** 2)), rtol=1e-5)
    turn = np.exp(1j * observations[0, env.layout.observation["doppler"]])
    np.testing.assert_allclose(gains[1], gains[0] * turn, rtol=1e-5)


@pytest.mark.parametrize("observation", FORMS)
def test_with_errors_only_the_estimate_is_observed(observation):
    scenario, draw = SHORT.replace(**ERRORS), farenv.sample_draws(SHORT, 1)
    env, believing = make(scenario, observation=observation), make(observation=observation)
    seen, rewards, _ = play(env, noise(env, 0.17), options={"draw": draw})
    estimate = farenv.estimate_draws(scenario, draw)
    believed, hoped, _ = play(believing, noise(env, 0.17), options={"draw": estimate})
    np.testing.assert_array_equal(seen, believed)
    assert rewards.sum() < 0.98 * hoped.sum()


def test_the_design_in_play_has_the_rates_of_the_last_block():
    env = make()
    _, _, info = play(env, noise(env, 0.2), seed=0)
    scores = farenv.score(SHORT, farenv.advance_draws(SHORT, env.draw, 0.3), env.design())
    np.testing.assert_allclose(scores.rates_bps[0], info["rates_bps"][-1], rtol=1e-8)


@pytest.mark.parametrize("observation", FORMS)
def test_the_batch_agrees_with_single_copies_through_masked_resets(observation):
    scenario = SHORT.replace(**ERRORS)
    batch = gymnasium.make_vec(NAME, 3, scenario=scenario, observation=observation)
    singles = gymnasium.make_vec(NAME, 3, "sync", scenario=scenario, observation=observation)
    results = []
    for env in (batch, singles):
        steps = [env.reset(seed=4)[0]]
        for count, action in enumerate(np.random.default_rng(0).normal(0, 0.2, (16, 3, 36))):
            if count == 2:
                steps.append(env.reset(options={"reset_mask": np.array([False, True, False])})[0])
            observations, rewards, ended, _, info = env.step(action)
            steps += [observations, rewards, ended, info["bits"], info["joules"]]
        results.append(steps)
    for ours, theirs in zip(*results, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-5, atol=1e-6)


def test_fast_users_keep_their_reward_and_are_warned_of_once():
    with pytest.warns(UserWarning, match="not the reported EE") as caught:
        env = make(SHORT.replace(user_speed_m_per_s=3))
        for seed in range(2):
            _, rewards, _ = play(env, noise(env, 0.17), seed=seed)
    assert len(caught) == 1
    bits, joules, _, _ = plain_accounts(env.scenario, env.draw, env.track(), instants=1)
    assert rewards.sum() == pytest.approx(bits.sum() / joules.sum() / 1e6, rel=1e-8)


def test_the_observation_paths_is_replaced_with_a_warning():
    with pytest.warns(UserWarning, match="shows 'channel' instead"):
        env = make(observation="paths")
    np.testing.assert_array_equal(env.reset(seed=0)[0], make(observation="channel").reset(seed=0)[0])


def test_mistakes_are_named():
    env = make()
    with pytest.raises(farenv.InputError, match="reset"):
        env.step(np.zeros(36))
    with pytest.raises(farenv.InputError, match="horizon"):
        make(horizon=3)
    env.reset(seed=0)
    with pytest.raises(farenv.InputError, match="finite"):
        env.step(np.full(36, np.nan))
    outside = replace(env.design(), user_antennas_m=env.design().user_antennas_m + 1)
    with pytest.raises(farenv.InputError, match="user_antennas_m"):
        env.reset(options={"design": outside})


def test_a_picture_names_its_method_and_the_speed():
    draw = farenv.sample_draws(SHORT, 1)
    picture = TrackPicture(SHORT, draw, wandering_tracks(SHORT, draw), method="mine", width_pixels=320)
    picture.frame(2)
    assert picture._title.get_text().startswith("mine, with users walking at 0.3 m/s")


def test_a_gain_map_is_what_an_antenna_sees_where_it_stands():
    draw = farenv.sample_draws(SHORT, 1)
    design = tracking_start(SHORT, draw)
    channel, maps = (
        build_channel(SHORT, draw, design),
        gain_maps(SHORT, draw, design, all_antennas_m(design)[0]),
    )
    user, bs = np.abs(channel.user[0]) ** 2, np.abs(channel.bs[0]) ** 2
    heard = np.abs(channel.bs @ channel.wall @ channel.user)[0] ** 2 @ (design.power_w * channel.user_gain)[0]
    np.testing.assert_allclose(np.diag(maps[:4, :4]), user.sum(axis=0))
    np.testing.assert_allclose(maps[4, 4:8], user.sum(axis=1))
    np.testing.assert_allclose(maps[5, 8:12], bs.sum(axis=0))
    np.testing.assert_allclose(maps[6, 12:], heard)


def test_held_parts_keep_their_start_whatever_the_action():
    env = gymnasium.make("farenv:FluidRelayTracking-v0", scenario=SHORT, held=["bs"]).unwrapped
    env.reset(seed=0)
    env.step(np.full(env.action_space.shape, 0.5, np.float32))
    path_m = env.track().path_m()[0]
    assert (path_m[:, -4:] == farenv.starting_designs(SHORT, env.draw).bs_antennas_m).all()
    assert (path_m[1, :-4] != path_m[0, :-4]).any()
