import pickle
import subprocess
import sys
from dataclasses import replace

import gymnasium
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO

import agents
import farenv
from agents.learning import demonstrations
from agents.policies.policy import SHIPPED_POLICY
from agents.policies.tensor_files import read_tensors, write_tensors
from farenv.env.options import EnvOptions
from tests.cases import REFERENCE, sized


@pytest.mark.parametrize(
    ("method", "name", "share"),
    [
        ("gradient", "default", 0.91),
        ("gradient", "tight-rate", 0.6),
        ("policy", "default", 0.92),
        ("policy", "high-power", 0.85),
        ("policy", "crowded", 0.85),
        ("policy", "tight-rate", 0.6),
    ],
)
def test_share_of_the_best_known(method, name, share):
    scenario, draws = farenv.load_draws(REFERENCE / f"{name}.draws.json")
    best = farenv.score(
        scenario, draws, farenv.load_designs(REFERENCE / f"{name}.best.json", scenario, draws)
    )
    designs = (agents.solve_gradient if method == "gradient" else agents.load_policy())(scenario, draws)
    ee = farenv.score(scenario, draws, designs).counted_ee_mbit_per_j
    assert np.mean(ee / best.ee_mbit_per_j) >= share
    np.testing.assert_allclose(ee, np.max(designs.history_mbit_per_j, axis=1), rtol=1e-6)
    assert np.shape(designs.history_mbit_per_j) == (len(draws), 33)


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
    assert policy.actor(farenv.Scenario(), combiner="whitened")(
        gymnasium.make("FluidRelay-v0").reset()[0]
    ).shape == (72,)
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


def test_an_exported_model_acts_alike_and_learns_on(tmp_path):
    policy, env = agents.load_policy(), gymnasium.make("FluidRelay-v0", combiner="mmse")
    policy.export(tmp_path / "model.zip")
    model, observation = PPO.load(tmp_path / "model.zip", env), env.reset(seed=0)[0]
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
    write_tensors(path, "policy", description | {"version": 3}, weights)
    with pytest.raises(farenv.InputError, match="newer"):
        agents.load_policy(path)
    with pytest.raises(farenv.InputError, match=r"does not fit \(8, 4, 4, 4\)"):
        replace(policy, network="mlp").check(farenv.load_scenario("crowded"))
    with pytest.raises(farenv.InputError, match="trained with control='step'"):
        policy.actor(farenv.Scenario(), control="absolute")


@pytest.mark.parametrize("teacher", ["sca", "fast", "gradient"])
def test_demonstrations_improve_the_score_and_are_cached(teacher, monkeypatch):
    scenario, options = sized(2, 2, 2, 2), EnvOptions.named({"version": 1, "horizon": 6})
    request = ([demonstrations.Request(teacher, scenario, options, farenv.sample_draws(scenario, 4))], 1)
    [shown] = demonstrations.demonstrate(*request)
    assert shown.rewards.shape == (6, 4) and shown.rewards.sum(axis=0).mean() > 0.3
    monkeypatch.setattr(demonstrations, "_record", None)
    np.testing.assert_equal(demonstrations.demonstrate(*request), [shown])
