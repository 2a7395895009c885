"""`FluidRelay-v1` with learned combiners, and the option `held`."""

from dataclasses import replace

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given, settings
from hypothesis import strategies as st

import farenv
from farenv.env.layout import combiners_from_numbers
from farenv.env.options import CHOICES
from farenv.model.channel import build_channel, unit_columns
from tests.cases import EDGES, EXTREME_SNR, on_link, scenarios

CASES = [
    on_link(link, objective)
    for link in ("relay", "uplink", "downlink")
    for objective in ("ee", "sum-rate", "min-rate", "power")
]


def make(**options):
    return gymnasium.make("farenv:FluidRelay-v1", **{"combiner": "learned"} | options).unwrapped


def moving_only_combiners(env, combiner_action):
    return np.concatenate([np.zeros(env.layout.num_variables), combiner_action])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("observation", CHOICES["observation"])
def test_the_checker_passes_and_batched_equals_single(observation):
    check_env(make(observation=observation), skip_render_check=True)
    options = {"combiner": "learned", "horizon": 3, "observation": observation}
    batched, plain = (
        gymnasium.make_vec("FluidRelay-v1", 3, mode, **options) for mode in ("vector_entry_point", "sync")
    )
    np.testing.assert_allclose(batched.reset(seed=5)[0], plain.reset(seed=5)[0], atol=1e-5)
    batched.action_space.seed(0)
    for step in range(6):
        actions = batched.action_space.sample()
        for ours, theirs in zip(batched.step(actions)[:3], plain.step(actions)[:3], strict=True):
            np.testing.assert_allclose(ours, theirs, atol=1e-5)
        if step == 1:
            for env in (batched, plain):
                env.reset(options={"reset_mask": np.arange(3) == 1})


@settings(max_examples=50)
@given(
    scenarios | st.sampled_from([*EDGES.values(), EXTREME_SNR]) | st.sampled_from(CASES),
    st.sampled_from(CHOICES["observation"]),
    st.sampled_from(CHOICES["control"]),
    st.integers(0, 999),
)
def test_any_actions_are_scored_with_the_beamformers_that_they_set(scenario, observation, control, seed):
    env, rng = make(scenario=scenario, observation=observation, control=control), np.random.default_rng(seed)
    env.reset(seed=seed)
    for size in (1.5, 1.5, 0, 1.5):
        seen, reward, _, _, info = env.step(rng.uniform(-size, size, env.action_space.shape))
        assert seen in env.observation_space and np.isfinite(reward)
    farenv.starting_designs(scenario, env.draw, env.design())  # refuses a broken limit
    true = farenv.score(scenario, env.draw, env.design())
    np.testing.assert_allclose(info["rates_bps"], true.rates_bps[0], rtol=1e-6, atol=1e-3)
    assert info["feasible"] == true.feasible[0]


def test_combiners_begin_as_matched_filters_and_change_only_by_the_action():
    env = make()
    seen, _ = env.reset(seed=0)
    first = env.design()
    matched = unit_columns(build_channel(env.scenario, env.draw, first).at_bs()[0])
    np.testing.assert_allclose(first.combiners, matched, atol=1e-12)

    action = np.random.default_rng(0).uniform(-1, 1, env.action_space.shape)
    action[env.layout.action["combiners"]] = 0
    seen = env.step(action)[0]
    np.testing.assert_allclose(env.design().combiners, matched, atol=1e-12)

    wish = np.random.default_rng(1).uniform(-1, 1, 32)
    reach = 10 ** (2 * seen[env.layout.observation["combiner_reach"]] - 1)
    env.step(moving_only_combiners(env, wish))
    expected = unit_columns(matched + reach * combiners_from_numbers(wish[None], 4))
    np.testing.assert_allclose(env.design().combiners, expected, atol=1e-5)


def test_a_given_design_keeps_its_combiners_and_a_missed_rate_is_penalised():
    env = make()
    draw = farenv.sample_draws(env.scenario, 1)
    design = farenv.starting_designs(env.scenario, draw)
    deaf = replace(design, combiners=np.roll(design.combiners, 1, axis=2))  # each listens to another user
    _, info = env.reset(options={"draw": draw, "design": deaf})
    np.testing.assert_allclose(env.design().combiners, deaf.combiners, atol=1e-12)
    shortfall = np.maximum(1 - info["rates_bps"] / env.scenario.min_rates_bps, 0).sum()
    penalty = 10 * env.scenario.bandwidth_hz / np.log(2) / info["total_power_w"] / 1e6 * shortfall
    assert shortfall > 1 and not info["feasible"]
    assert info["score_mbit_per_j"] == pytest.approx(info["ee_mbit_per_j"] - penalty)


@pytest.mark.parametrize("name", ["residual", "mixed"])
def test_an_observed_step_adds_the_observed_rate_but_does_not_reach_mmse(name):
    env = make(held=("power_w",))
    draw = farenv.sample_draws(env.scenario, 1)
    best = farenv.starting_designs(env.scenario, draw)
    askew = replace(best, combiners=best.combiners + 0.01 * np.random.default_rng(0).normal(size=(1, 4, 4)))
    seen, before = env.reset(options={"draw": draw, "design": askew})
    where = env.layout.observation
    after = env.step(moving_only_combiners(env, seen[where[f"{name}_step"]]))[-1]
    gained = (after["rates_bps"] - before["rates_bps"]) * np.log(2) / env.scenario.bandwidth_hz
    np.testing.assert_allclose(gained, 0.01 * np.sinh(4 * seen[where[f"{name}_gain"]]), rtol=1e-3)
    assert after["sum_rate_bps"] < 0.99 * farenv.score(env.scenario, draw, best).rates_bps.sum()


@pytest.mark.filterwarnings("ignore:.*FluidRelay-v0 is out of date")
def test_learned_combiners_are_refused_where_they_would_not_count():
    with pytest.raises(farenv.InputError, match="need an exact channel"):
        make(scenario={"csi_gain_error": 0.1})
    with pytest.raises(farenv.InputError, match="'learned' needs FluidRelay-v1"):
        gymnasium.make("farenv:FluidRelay-v0", combiner="learned")


@pytest.mark.filterwarnings("ignore:.*FluidRelay-v0 is out of date")
@pytest.mark.parametrize("control", CHOICES["control"])
@pytest.mark.parametrize(("version", "combiner"), [(0, "raw"), (1, "mmse"), (1, "learned")])
def test_held_parts_stay_and_have_no_gradient_while_the_others_move(version, combiner, control):
    options = {"combiner": combiner, "control": control, "held": "bs,regions,power_w"}
    env = gymnasium.make(f"farenv:FluidRelay-v{version}", **options).unwrapped
    env.reset(seed=0)
    first = env.design()
    seen = env.step(np.random.default_rng(0).uniform(-1, 0, env.action_space.shape))[0]
    gradient = seen[env.layout.observation["gradient"]]
    for name in ("bs_antennas_m", "relay_in_origin_m", "relay_out_origin_m", "power_w"):
        np.testing.assert_array_equal(getattr(env.design(), name), getattr(first, name))
        assert not gradient[env.layout.action[name]].any()
    assert not np.allclose(env.design().relay_in_antennas_m, first.relay_in_antennas_m)
