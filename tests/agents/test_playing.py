from dataclasses import replace

import numpy as np
import pytest
from stable_baselines3 import A2C, TD3

import agents
import classical
import farenv
from farenv.model.channel import unit_columns
from tests.cases import reference_set, sized

SMALL = sized(3, 2, 3, 2)
DRAWS = farenv.sample_draws(SMALL, 6)
SOLVERS = pytest.mark.parametrize(
    "solve", [agents.solve_gradient, agents.load_policy().solve], ids=["gradient", "policy"]
)


def ee(designs, scenario=SMALL, draws=DRAWS):
    return farenv.score(scenario, draws, designs).counted_ee_mbit_per_j


@SOLVERS
def test_rollouts_keep_the_best_episode_and_never_lose_to_one(solve):
    one, many = (solve(SMALL, DRAWS, rollouts=count) for count in (1, 8))
    assert ee(many).mean() > 1.005 * ee(one).mean() and np.all(ee(many) > 0.98 * ee(one))
    np.testing.assert_allclose(ee(many), np.max(many.history_mbit_per_j, axis=1), rtol=1e-6)
    assert not np.array_equal(ee(many), ee(solve(SMALL, DRAWS, rollouts=8, seed=1)))


def test_a_draws_rollouts_do_not_depend_on_the_other_draws():
    together, alone = (agents.solve_gradient(SMALL, draws, rollouts=3) for draws in (DRAWS, DRAWS[4]))
    np.testing.assert_array_equal(together.history_mbit_per_j[4], alone.history_mbit_per_j[0])


@SOLVERS
@pytest.mark.parametrize(
    "held", [("bs_antennas_m", "relay_in_origin_m"), ("power_w", "relay_out_antennas_m")]
)
def test_held_fields_keep_their_starting_values(solve, held):
    start, designs = farenv.starting_designs(SMALL, DRAWS), solve(SMALL, DRAWS, rollouts=2, held=held)
    for name in held:
        np.testing.assert_allclose(getattr(designs, name), getattr(start, name), rtol=1e-14)
    assert ee(designs).mean() > 1.1 * ee(start).mean()


@SOLVERS
def test_the_result_is_never_below_a_start_that_stands_on_its_floors(solve):
    start = classical.solve_fast(SMALL, DRAWS, effort="low", jobs=1)
    assert np.all(ee(solve(SMALL, DRAWS, start)) >= ee(start))


@SOLVERS
def test_with_errors_only_the_estimate_is_played(solve):
    noisy = SMALL.replace(csi_gain_error=0.2)
    believed, designs = solve(SMALL, farenv.estimate_draws(noisy, DRAWS)), solve(noisy, DRAWS)
    np.testing.assert_array_equal(designs.relay_in_antennas_m, believed.relay_in_antennas_m)
    np.testing.assert_allclose(ee(designs), ee(farenv.with_mmse(SMALL, DRAWS, believed)))


@pytest.mark.parametrize("algorithm", [A2C, TD3])
def test_a_model_its_zip_and_a_function_of_one_observation_play_alike(algorithm, tmp_path):
    env = agents.FluidRelayVecEnv(1, SMALL, env_id="FluidRelay-v1", horizon=3)
    model = algorithm("MlpPolicy", env, seed=0, policy_kwargs={"net_arch": [8]}).learn(5)
    model.save(tmp_path / "model.zip")
    named = {"env_id": "FluidRelay-v1", "horizon": 3}
    first, *others = (
        policy(SMALL, DRAWS).history_mbit_per_j
        for policy in (
            agents.as_policy(model),
            agents.as_policy(tmp_path / "model.zip", **named),
            agents.as_policy(lambda observation: model.predict(observation, deterministic=True), **named),
        )
    )
    assert np.shape(first) == (6, 4) and np.ptp(first, axis=1).min() > 0
    np.testing.assert_allclose(others, [first, first], rtol=1e-4)
    with pytest.raises(farenv.InputError, match="name its options"):
        agents.as_policy(tmp_path / "model.zip")(SMALL, DRAWS)


def test_what_is_no_agent_is_explained(tmp_path):
    (tmp_path / "cut.zip").write_bytes(b"PK\x03\x04")
    for agent, cause in (
        (tmp_path / "cut.zip", "not a stable-baselines3 model"),
        ("none.zip", "cannot be read"),
        (3, "not int"),
    ):
        with pytest.raises(farenv.InputError, match=cause):
            agents.as_policy(agent)
    with pytest.raises(farenv.InputError, match="must have shape"):
        agents.as_policy(lambda _: np.zeros(3))(SMALL, DRAWS)
    with pytest.raises(farenv.InputError, match="rollouts must be between"):
        agents.solve_gradient(SMALL, DRAWS, rollouts=0)
    with pytest.raises(farenv.InputError, match="breaks the limits"):
        start = farenv.starting_designs(SMALL, DRAWS)
        agents.solve_gradient(SMALL, DRAWS, replace(start, power_w=2 * start.power_w))


def test_a_version_that_changes_the_named_environment_is_reported(caplog):
    agents.as_policy(np.sin, "FluidRelay-v1", version=1), agents.as_policy(np.sin, version=1)
    assert not caplog.messages
    assert "plays FluidRelay-v1" in agents.as_policy(np.sin, "FluidRelay-v0", version=1).describe()
    assert caplog.messages == ["version=1 turns FluidRelay-v0 into FluidRelay-v1"]


@pytest.mark.parametrize("name", ["downlink", "downlink-line", "uplink", "uplink-power"])
def test_gradient_is_as_good_as_one_local_climb_on_the_links_without_a_relay(name):
    scenario, draws, best = reference_set(name)
    scores = farenv.score(scenario, draws, agents.solve_gradient(scenario, draws))
    assert scores.feasible.all()
    if scenario.objective == "power":
        assert np.mean(scores.value - best.value) < 2.5
    else:
        assert np.mean(scores.value / best.value) > 0.85


@pytest.mark.parametrize("name", ["default", "downlink", "uplink"])
def test_gradient_full_brings_its_own_beamformers_close_to_mmse(name):
    draws = farenv.sample_draws(name, 8)
    designs = agents.solve_gradient_full(name, draws)
    own, ideal = (
        farenv.score(name, draws, each) for each in (designs, farenv.with_mmse(name, draws, designs))
    )
    assert own.feasible.all() and 0.99 < np.median(own.value / ideal.value) < 1
    assert (
        own.value.mean() > 0.95 * farenv.score(name, draws, agents.solve_gradient(name, draws)).value.mean()
    )


def test_rollouts_hand_learned_combiners_no_mmse_start_and_keep_the_held_option():
    def still(observations):
        return np.zeros((len(observations), 40 + 32))

    draws = farenv.sample_draws("default", 4)
    designs = agents.solve_with_agent(
        "default", draws, still, rollouts=4, version=1, combiner="learned", held="bs"
    )
    matched = unit_columns(farenv.build_channel("default", draws, designs).at_bs()[0])
    np.testing.assert_allclose(designs.combiners, matched, atol=1e-9)
    np.testing.assert_array_equal(
        designs.bs_antennas_m, farenv.starting_designs("default", draws).bs_antennas_m
    )
    with pytest.raises(farenv.InputError, match="need an exact channel"):
        agents.solve_gradient_full({"csi_gain_error": 0.1}, draws)


def test_the_shipped_full_policy_sets_its_own_beamformers_nearly_as_well_as_mmse():
    draws = farenv.sample_draws("default", 32)
    designs = agents.load_full_policy()("default", draws)
    own, ideal = (
        ee(each, "default", draws) for each in (designs, farenv.with_mmse("default", draws, designs))
    )
    assert (
        np.all(own < ideal)
        and own.mean() > 0.97 * ee(agents.solve_gradient("default", draws), "default", draws).mean()
    )
