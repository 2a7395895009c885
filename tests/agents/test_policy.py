import json
import pickle
import subprocess
import sys
from dataclasses import replace
from functools import partial

import gymnasium
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO, SAC

import agents
import classical
import farenv
from agents.learning.warm_start import Lesson, demonstrate
from agents.networks.acting import get_weights
from agents.policies.policy import SHIPPED_POLICY
from agents.policies.record import TrainingRecord
from agents.tensor_files import read_tensors, write_tensors
from farenv.documents import header
from farenv.env.options import EnvOptions
from tests.agents.models import untrained_model
from tests.cases import REFERENCE, sized

SOLVERS = {"gradient": agents.solve_gradient, "policy": agents.load_policy().solve}
# Mean EE in Mbit/J on the first 256 test draws. Rounding alone can send an episode to another optimum, so
# the least accepted lies 0.4% to 2% below what is measured.
LEAST_EE = {
    "default": (farenv.Scenario(), {"gradient": 44.7, "policy": 44.7}),
    "multipath": (farenv.load_scenario("multipath"), {"gradient": 46.6, "policy": 46.6}),
    "crowded": (farenv.load_scenario("crowded"), {"gradient": 36.3, "policy": 36.4}),
    "tight-rate": (farenv.load_scenario("tight-rate"), {"gradient": 21.4, "policy": 21.3}),
    "five users": (farenv.Scenario(num_users=5, min_rate_bps=18e6), {"gradient": 23.9, "policy": 23.9}),
}


def scores_of(solve, scenario, count=256):
    draws = farenv.sample_draws(scenario, count)
    return farenv.score(scenario, draws, solve(scenario, draws))


@pytest.mark.parametrize("method", SOLVERS)
@pytest.mark.parametrize("name", LEAST_EE)
def test_mean_ee_and_feasibility_on_unseen_draws(method, name):
    scenario, least = LEAST_EE[name]
    scores = scores_of(SOLVERS[method], scenario)
    assert scores.counted_ee_mbit_per_j.mean() >= least[method] and scores.feasible.mean() >= 0.99


@pytest.mark.parametrize("damaged", ["points.first", "points.second", "points.head"])
def test_that_level_would_notice_damage_to_one_layer(damaged):
    policy, (scenario, least) = agents.load_policy(), LEAST_EE["default"]
    name = f"network.{damaged}.weight"
    broken = replace(policy, weights=policy.weights | {name: np.roll(policy.weights[name], 1, axis=1)})
    assert scores_of(broken.solve, scenario).counted_ee_mbit_per_j.mean() < least["policy"]


@pytest.mark.parametrize("method", SOLVERS)
@pytest.mark.parametrize(("name", "share"), [("default", 0.91), ("high-power", 0.94), ("multipath", 0.87)])
def test_share_of_the_best_known(method, name, share):
    scenario, draws = farenv.load_draws(REFERENCE / f"{name}.draws.json")
    best = farenv.score(
        scenario, draws, farenv.load_designs(REFERENCE / f"{name}.best.json", scenario, draws)
    )
    designs = SOLVERS[method](scenario, draws)
    ee = farenv.score(scenario, draws, designs).counted_ee_mbit_per_j
    assert np.mean(ee / best.ee_mbit_per_j) >= share
    np.testing.assert_allclose(ee, np.max(designs.history_mbit_per_j, axis=1), rtol=1e-6)
    assert np.shape(designs.history_mbit_per_j) == (len(draws), 33)


@pytest.mark.parametrize(
    "scenario",
    [
        farenv.Scenario(max_power_dbm=55),
        farenv.Scenario(bs_power_dbm=10, relay_power_dbm=0, max_power_dbm=23),
        sized(1, 2, 2, 2, max_power_dbm=60, bs_power_dbm=-3, relay_power_dbm=-3, bs_noise_dbm=-174),
        sized(8, 8, 8, 8, channel="multipath", max_power_dbm=55),
        sized(3, 8, 5, 3, max_power_dbm=0, bs_power_dbm=45, bs_noise_dbm=-95),
    ],
    ids=repr,
)
def test_no_scale_of_power_or_noise_makes_them_collapse(scenario):
    level = scores_of(
        partial(classical.solve_fast, effort="low", jobs=1), scenario, 32
    ).counted_ee_mbit_per_j.mean()
    for solve in SOLVERS.values():
        assert scores_of(solve, scenario, 32).counted_ee_mbit_per_j.mean() >= 0.88 * level


def test_a_policy_says_once_where_it_leaves_its_training(caplog):
    policy, scenario = (
        agents.load_policy(),
        sized(9, 2, 2, 2, min_rate_bps=0, max_power_dbm=61, region_size_m=0.6),
    )
    assert policy.caveat("tight-rate") is None and policy.caveat("multipath") is None
    for _ in range(2):
        policy(scenario, farenv.sample_draws(scenario, 1))
    [line] = caplog.messages
    for remark in (
        "num_users=9 (trained from 1 to 8)",
        "max_power_dbm=61",
        "region_size_m=0.6 (trained at 0.9)",
    ):
        assert remark in line
    narrow = replace(policy, record=TrainingRecord(steps=64))
    assert "channel=multipath (trained at paper)" in narrow.caveat("multipath")
    assert narrow.describe() == "64 steps of PPO from scratch"


def test_the_shipped_policy_is_small_and_improves_sizes_beyond_its_training():
    scenario = sized(10, 12, 9, 11, region_size_m=1.5)
    draws = farenv.sample_draws(scenario, 4)
    start, end = (
        farenv.score(scenario, draws, solve(scenario, draws))
        for solve in (farenv.starting_designs, agents.load_policy())
    )
    assert end.counted_ee_mbit_per_j.mean() > 1.2 * start.ee_mbit_per_j.mean()
    assert SHIPPED_POLICY.stat().st_size < 1e6


def test_loading_never_unpickles(monkeypatch, tmp_path):
    def refuse(*_, **__):
        raise AssertionError("unpickled")

    for module, name in ((pickle, "load"), (pickle, "loads"), (pickle, "Unpickler"), (torch, "load")):
        monkeypatch.setattr(module, name, refuse)
    policy = agents.load_policy()
    assert policy.actor("default")(gymnasium.make("FluidRelay-v1").reset()[0]).shape == (40,)
    policy.export(tmp_path / "model.zip")
    with pytest.raises(farenv.InputError, match="does not load pickled"):
        agents.load_policy(tmp_path / "model.zip")


def test_a_new_process_gives_the_same_ee():
    code = (
        "import agents, farenv; s = farenv.Scenario(); d = farenv.sample_draws(s, 4);"
        "print(farenv.score(s, d, agents.load_policy()(s, d)).ee_mbit_per_j.tolist())"
    )
    scenario = farenv.Scenario()
    draws = farenv.sample_draws(scenario, 4)
    here = farenv.score(scenario, draws, agents.load_policy()(scenario, draws)).ee_mbit_per_j
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == str(here.tolist())


def test_an_exported_model_names_its_environment_acts_alike_and_learns_on(cli, tmp_path):
    policy, path = agents.load_policy(), tmp_path / "model.zip"
    code, out, _ = cli("export", "policy", "--out", path)
    note = PPO.load(path).farenv
    assert code == 0 and "gymnasium.make('farenv:FluidRelay-v1'" in out and note["made"] == policy.describe()
    env = gymnasium.make(note["id"], scenario=note["scenario"], **note["options"])
    scores, same = (scores_of(each, policy.scenario, 2) for each in (policy, agents.as_policy(path)))
    np.testing.assert_array_equal(scores.ee_mbit_per_j, same.ee_mbit_per_j)
    model, observation = PPO.load(path, env), env.reset(seed=0)[0]
    before = model.predict(observation, deterministic=True)[0]
    np.testing.assert_allclose(before, policy.actor(farenv.Scenario())(observation), atol=1e-6)
    model.learn(32)
    assert not np.array_equal(model.predict(observation, deterministic=True)[0], before)


def test_damaged_or_unfit_policies_are_explained(tmp_path):
    path, policy = tmp_path / "p.safetensors", agents.load_policy()
    path.write_bytes(SHIPPED_POLICY.read_bytes()[:-100])
    with pytest.raises(farenv.InputError, match="cut short"):
        agents.load_policy(path)
    description, weights = read_tensors(SHIPPED_POLICY, "policy")
    write_tensors(path, "policy", description | {"version": 99}, weights)
    with pytest.raises(farenv.InputError, match="newer"):
        agents.load_policy(path)
    with pytest.raises(farenv.InputError, match=r"does not fit \(8, 4, 4, 4\)"):
        replace(policy, network="mlp").check(farenv.load_scenario("crowded"))
    with pytest.raises(farenv.InputError, match="trained with control='step'"):
        policy.actor(farenv.Scenario(), control="absolute")
    with pytest.raises(farenv.InputError, match=r"it plays gymnasium.make\('farenv:FluidRelay-v1'"):
        policy.actor("default")(np.zeros(390))


def test_a_checkpoint_may_be_larger_than_any_document(tmp_path):
    size, text = 2**31 + 8, json.dumps(header("checkpoint") | {"curve": []}).encode()
    entries = {
        "description.json": {"dtype": "U8", "shape": [len(text)], "data_offsets": [0, len(text)]},
        "best/weight": {"dtype": "U8", "shape": [1], "data_offsets": [len(text), len(text) + 1]},
        "model/replay": {
            "dtype": "U8",
            "shape": [size],
            "data_offsets": [len(text) + 1, len(text) + 1 + size],
        },
    }
    table = json.dumps(entries).encode()
    with (tmp_path / "large").open("wb") as file:  # sparse, so that it takes no room
        file.write(len(table).to_bytes(8, "little") + table + text + b"\7")
        file.truncate(file.tell() + size)
    description, arrays = read_tensors(tmp_path / "large", "checkpoint", prefix="best")
    assert description["curve"] == [] and arrays["best/weight"].tolist() == [7]


@pytest.mark.parametrize("teacher", ["sca", "fast", "gradient"])
def test_demonstrations_improve_the_score_and_are_cached(teacher, monkeypatch):
    scenario, options = sized(2, 2, 2, 2), EnvOptions.named({"version": 1, "horizon": 6})
    request = ([Lesson(teacher, scenario, options, farenv.sample_draws(scenario, 4))], 1)
    [shown] = demonstrate(*request)
    assert shown.rewards.shape == (6, 4) and shown.rewards.sum(axis=0).mean() > 0.3
    monkeypatch.setattr(Lesson, "record", None)
    np.testing.assert_equal(demonstrate(*request), [shown])


@pytest.mark.parametrize("combiner", ["mmse", "whitened"])
def test_a_program_written_for_v0_can_play_a_policy_trained_in_v1(combiner):
    scenario = farenv.Scenario()
    draws, policy = farenv.sample_draws(scenario, 64), replace(agents.load_policy(), file_for_v0=None)
    act = policy.actor(scenario, combiner=combiner)
    env = gymnasium.make("FluidRelay-v0", combiner=combiner)
    assert act(env.reset(seed=0)[0]) in env.action_space
    in_v0, in_v1 = (
        farenv.score(scenario, draws, designs).counted_ee_mbit_per_j.mean()
        for designs in (
            agents.solve_with_agent(scenario, draws, act, combiner=combiner),
            policy(scenario, draws),
        )
    )
    assert in_v0 > 0.98 * in_v1


def test_in_v0_the_shipped_policy_does_what_it_did_in_the_first_release():
    scenario = farenv.load_scenario("tight-rate")
    draws, act = farenv.sample_draws(scenario, 256), agents.load_policy().actor(scenario)
    designs = agents.solve_with_agent(scenario, draws, act, combiner="mmse", rate_penalty=4)
    assert farenv.score(scenario, draws, designs).counted_ee_mbit_per_j.mean() == pytest.approx(16.2, abs=0.6)


@pytest.mark.parametrize(("algorithm", "kind"), [("ppo", PPO), ("sac", SAC)])
def test_an_export_keeps_v1s_spaces_and_also_predicts_in_v0(algorithm, kind, tmp_path):
    scenario, options = sized(2, 3, 2, 2, max_power_dbm=[5, 9]), EnvOptions.named({"version": 1})
    rng, untrained = (
        np.random.default_rng(0),
        get_weights(untrained_model(algorithm, scenario, options).policy),
    )
    weights = {name: rng.normal(0, 0.2, each.shape).astype(np.float32) for name, each in untrained.items()}
    policy = agents.Policy(algorithm, "structured", scenario, options, weights)
    policy.export(tmp_path / "first.zip")
    kind.load(tmp_path / "first.zip", gymnasium.make("FluidRelay-v1", scenario=scenario)).save(
        tmp_path / "again"
    )
    model = kind.load(tmp_path / "again.zip")
    for combiner in ("mmse", "whitened"):
        env = gymnasium.make("FluidRelay-v0", scenario=scenario, combiner=combiner)
        observation = env.reset(seed=0)[0]
        action = model.predict(observation, deterministic=True)[0]
        assert (
            action in env.action_space and model.predict(observation)[0] in env.action_space and action.any()
        )
        np.testing.assert_allclose(action, policy.actor(scenario)(observation), atol=1e-6)
        assert model.predict(np.stack([observation] * 3))[0].shape == (3, len(action))
    with pytest.raises(farenv.InputError, match="--combiner raw"):
        model.predict(gymnasium.make("FluidRelay-v0", scenario=scenario, combiner="raw").reset()[0])


def test_in_v0_the_shipped_export_acts_as_the_first_releases_until_its_weights_change(tmp_path):
    agents.load_policy().export(tmp_path / "model.zip")
    model, first = (
        PPO.load(tmp_path / "model.zip"),
        PPO.load(REFERENCE.parent / "formats-v1" / "shipped-ppo.zip"),
    )
    observation = gymnasium.make("FluidRelay-v0", combiner="mmse").reset(seed=0)[0]
    expected = first.predict(observation, deterministic=True)[0]
    np.testing.assert_allclose(model.predict(observation, deterministic=True)[0], expected, atol=1e-6)
    model.policy.network.points.head.bias.data += 1e-6
    assert np.abs(model.predict(observation, deterministic=True)[0] - expected).max() > 0.01


def test_the_call_that_export_prints_makes_the_runs_environment(cli, tmp_path):
    scenario = sized(2, 3, 2, 2, channel="multipath", max_power_dbm=[5, 9], carrier_hz=28e9)
    replace(agents.load_policy(), scenario=scenario).save(tmp_path / "policy.safetensors")
    out = cli("export", "policy.safetensors", "--out", "model.zip")[1]
    env = eval(out.split("It plays: ")[1].splitlines()[0])
    assert (
        env.unwrapped.scenario == scenario
        and PPO.load("model.zip", env).policy_kwargs["architecture"] == "guided"
    )
