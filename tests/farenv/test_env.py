import itertools
from dataclasses import replace

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given, settings
from hypothesis import strategies as st
from stable_baselines3.common.env_checker import check_env as check_sb3

import farenv
from farenv.env.layout import move_limits
from farenv.env.options import CHOICES, COMBINERS
from farenv.model.channel import build_channel, interference_whitener
from farenv.model.packing import pack_designs, unpack_designs
from tests.cases import EDGES, finite_differences, scenarios

V0_CHOICES = CHOICES | {"combiner": COMBINERS[0], "observation": ("guided", "channel")}
OPTIONS = [dict(zip(CHOICES, values, strict=True)) for values in itertools.product(*V0_CHOICES.values())]
every_option = pytest.mark.parametrize("options", OPTIONS, ids=lambda options: "-".join(options.values()))


def make(**options):
    return gymnasium.make("farenv:FluidRelay-v0", **options).unwrapped


@pytest.mark.filterwarnings("error", "ignore:.*FluidRelay-v0 is out of date")
@pytest.mark.parametrize(
    "options", [*OPTIONS, {"control": "absolute", "horizon": 1}, {"render_mode": "rgb_array"}], ids=str
)
def test_checkers_pass_without_warnings(options):
    check_env(make(**options), skip_render_check="render_mode" not in options)
    check_sb3(make(**options))


@every_option
def test_batched_equals_single_across_resets(options):
    batched, plain = (
        gymnasium.make_vec("FluidRelay-v0", 3, mode, horizon=3, **options)
        for mode in ("vector_entry_point", "sync")
    )
    assert batched.metadata["autoreset_mode"] == plain.metadata["autoreset_mode"]
    np.testing.assert_equal(batched.reset(seed=5), plain.reset(seed=5))
    batched.action_space.seed(0)
    for _ in range(9):
        actions = batched.action_space.sample()
        np.testing.assert_equal(batched.step(actions), plain.step(actions))


@settings(max_examples=120)
@given(
    scenarios | st.sampled_from(list(EDGES.values())),
    st.sampled_from(OPTIONS),
    st.integers(0, 999),
    st.sampled_from(["noise", "corners", "same", "huge"]),
)
def test_any_actions_keep_every_hard_limit_and_report_the_true_score(scenario, options, seed, kind):
    env, rng = make(scenario=scenario, horizon=12, **options), np.random.default_rng(seed)
    _, first = env.reset(seed=seed)
    total, size, ended = 0.0, env.action_space.shape, False
    while not ended:
        noise = rng.uniform(-1, 1, size)
        action = {
            "noise": noise,
            "corners": np.sign(noise),
            "same": np.full(size, (-1.0) ** seed),
            "huge": noise * 1e300,
        }[kind]
        observation, reward, ended, truncated, info = env.step(action)
        scores, total = farenv.score(scenario, env.draw, env.design()), total + reward
        assert observation in env.observation_space and not truncated
        assert set(scores.broken[0]) <= {"rate"}
        np.testing.assert_allclose(info["rates_bps"], scores.rates_bps[0], rtol=1e-3, atol=100)
    assert total == pytest.approx(info["score_mbit_per_j"] - first["score_mbit_per_j"], abs=1e-9)


@pytest.mark.parametrize("combiner", COMBINERS[0])
def test_score_and_observed_gradient_against_finite_differences(combiner):
    scenario = farenv.Scenario(num_users=5, min_rate_bps=2e7, max_power_dbm=25)
    env, rng = make(scenario=scenario, combiner=combiner), np.random.default_rng(1)
    env.reset(seed=1)
    action = rng.uniform(-0.3, 0.3, env.action_space.shape)
    action[env.layout.action["power_w"]] = -0.5
    observation, *_, info = env.step(action)
    design = env.design()
    x = pack_designs(scenario, design)[0]
    share = (
        farenv.score(scenario, env.draw, design).sinr
        / farenv.score(scenario, env.draw, farenv.with_mmse(scenario, env.draw, design)).sinr
    )

    def score_nats(x, combiners=design.combiners):
        moved = replace(unpack_designs(scenario, env.draw, x[None]), combiners=combiners)
        scores = farenv.score(
            scenario, env.draw, moved if combiner == "raw" else farenv.with_mmse(scenario, env.draw, moved)
        )
        rates = np.log1p(scores.sinr * (1 if combiner == "raw" else share))
        return (
            rates.sum() * scenario.circuit_power_w / scores.total_power_w[0]
            - 10 * np.maximum(1 - rates / np.log(4), 0).sum()
        )

    def assert_shown(seen, slopes, width):
        length = np.linalg.norm(slopes.reshape(-1, width), axis=1).repeat(width)
        np.testing.assert_allclose(seen, slopes / length * np.arcsinh(length / 0.1) / 4, atol=2e-4)

    assert not info["feasible"]
    assert info["score_mbit_per_j"] == pytest.approx(score_nats(x) * scenario.mbit_per_j_per_nat)
    slopes, seen = (
        finite_differences(score_nats, x, 1e-7) * move_limits(scenario)[2],
        observation[env.layout.observation["gradient"]],
    )
    assert_shown(seen[:-5], slopes[:-5], 2)
    assert_shown(seen[-5:], slopes[-5:], 1)
    if combiner == "raw":
        parts = design.combiners[0].T.copy().view(float).ravel()
        slopes = finite_differences(
            lambda v: score_nats(x, v.view(complex).reshape(5, 4).T[None]), parts, 1e-7
        )
        assert_shown(observation[env.layout.observation["combiner_gradient"]], slopes / 2, 8)


def test_whitened_combiners_follow_their_definition():
    env = make()
    env.reset(seed=0)
    *_, info = env.step(np.zeros(72))
    start = farenv.starting_designs(env.scenario, env.draw)
    assert info["ee_mbit_per_j"] == pytest.approx(
        farenv.score(env.scenario, env.draw, start).ee_mbit_per_j[0]
    )
    action = np.zeros(72)
    action[40 + 2] = 0.5  # at right angles to v*, for the first user
    env.step(action)
    users, noise = build_channel(env.scenario, env.draw, start).at_bs()
    root = interference_whitener(users, noise, start.power_w)[0, 0]
    aim, optimum = np.linalg.solve(root, env.design().combiners[0, :, 0]), root @ users[0, :, 0]
    assert abs(np.vdot(aim, optimum)) / np.linalg.norm(aim) / np.linalg.norm(optimum) == pytest.approx(
        1.25**-0.5
    )


@pytest.mark.parametrize("combiner", ["whitened", "raw"])
def test_reset_takes_a_draw_and_any_design(combiner):
    env, rng = make(combiner=combiner), np.random.default_rng(0)
    draw = farenv.sample_draws(env.scenario, 1, 9)
    design = farenv.starting_designs(env.scenario, draw)
    design = replace(
        design, combiners=rng.normal(size=(1, 4, 8)).view(complex), power_w=design.power_w * [1, 0.5, 0, 1]
    )
    observation, info = env.reset(options={"draw": draw, "design": design})
    expected = farenv.score(env.scenario, draw, design).rates_bps[0]
    assert observation in env.observation_space
    np.testing.assert_allclose(info["rates_bps"], expected, rtol=1e-7, atol=1e-6)
    np.testing.assert_allclose(
        farenv.score(env.scenario, draw, env.design()).rates_bps[0], expected, rtol=1e-7
    )
    with pytest.raises(farenv.InputError, match="breaks the limits on bs_antennas_m"):
        env.reset(options={"design": replace(design, bs_antennas_m=np.zeros((1, 4, 2)))})


def test_absolute_control_reaches_any_valid_layout_and_step_control_is_bounded():
    env, stepper = make(control="absolute", combiner="mmse"), make(combiner="mmse")
    low, high, reach = move_limits(env.scenario)
    start = pack_designs(
        env.scenario, farenv.starting_designs(env.scenario, farenv.sample_draws(env.scenario, 1))
    )[0]
    target = start.copy()
    target[12:20] = start[12:20][::-1]  # antennas trade places
    for each in (env, stepper):
        each.reset(seed=0)
    env.step(2 * (target - low) / (high - low) - 1)
    np.testing.assert_allclose(pack_designs(env.scenario, env.design())[0], target, atol=1e-12)
    stepper.step(np.full(40, -7.0))
    np.testing.assert_allclose(start - pack_designs(env.scenario, stepper.design())[0], reach)


@pytest.mark.parametrize(
    "action",
    [np.full(72, np.nan), np.full(72, np.inf), np.zeros(71), np.zeros((1, 72)), np.zeros(72, complex), "up"],
)
def test_a_bad_action_is_refused_and_changes_nothing(action):
    env, twin = make(), make()
    env.reset(seed=0), twin.reset(seed=0)
    with pytest.raises(farenv.InputError, match="an action must"):
        env.step(action)
    np.testing.assert_equal(env.step(np.ones(72)), twin.step(np.ones(72)))


def test_misuse_is_explained():
    for options, cause in [
        ({"combiner": "white"}, "'whitened'"),
        ({"horizn": 3}, "'horizon'"),
        ({"horizon": 0}, "between 1"),
    ]:
        with pytest.raises(farenv.InputError, match=cause):
            make(**options)
    env = make(horizon=1)
    env.reset()
    assert env.step(np.zeros(72))[2]
    with pytest.raises(farenv.InputError, match="call reset"):
        env.step(np.zeros(72))


def test_the_picture_follows_the_design():
    env = make(render_mode="rgb_array")
    env.reset(seed=0)
    before = env.render()
    env.step(np.ones(72))
    assert before.shape == (560, 960, 3) and before.dtype == np.uint8
    assert 0 < np.mean(before != env.render()) < 0.3
