"""Files of every released format. They are never rewritten; a new version adds a folder."""

import json
import shutil

import gymnasium
import numpy as np
import pytest
from stable_baselines3 import PPO, SAC

import agents
import farenv
import train
from tests.cases import ROOT

FILES = ROOT / "tests" / "data" / "formats-v1"
EXPECTED = json.loads((FILES / "expected.json").read_text())
SCENARIO = farenv.Scenario(
    num_users=2, num_relay_in_antennas=3, num_relay_out_antennas=2, num_bs_antennas=1, max_power_dbm=[5, 10]
)


def test_scenario():
    assert farenv.load_scenario(FILES / "scenario.toml") == SCENARIO


@pytest.mark.parametrize("suffix", ["json", "mat"])
def test_draws_and_designs(suffix):
    scenario, draws = farenv.load_draws(FILES / f"draws.{suffix}")
    designs = farenv.load_designs(FILES / f"designs.{suffix}", scenario, draws)
    assert scenario == SCENARIO and designs.status is not None
    assert farenv.score(scenario, draws, designs).ee_mbit_per_j == pytest.approx(
        EXPECTED["designs"], rel=1e-9
    )
    for name, values in vars(farenv.sample_draws(scenario, 2)).items():  # a seed's draws are released too
        np.testing.assert_allclose(values, getattr(draws, name), rtol=1e-9)


def test_policy():
    scenario, draws = farenv.load_draws(FILES / "draws.json")
    designs = agents.load_policy(FILES / "run" / "policy.safetensors")(scenario, draws)
    np.testing.assert_allclose(designs.history_mbit_per_j, EXPECTED["policy"], rtol=1e-3)


def test_run(tmp_path):
    folder = shutil.copytree(FILES / "run", tmp_path / "run")
    before = (folder / "curve.csv").read_text().splitlines()
    train.resume(folder, steps=2 * EXPECTED["steps"], jobs=1)
    after = (folder / "curve.csv").read_text().splitlines()
    assert [line.split(",")[:3] for line in after[: len(before)]] == [line.split(",")[:3] for line in before]
    assert after[-1].startswith(f"{2 * EXPECTED['steps']},")


def test_sweep():
    rows = train.load_study(FILES / "sweep.json").rows()
    assert [row["ee_mbit_per_j"] for row in rows] == pytest.approx(EXPECTED["sweep"])
    assert [row["bs_noise_dbm"] for row in rows] == [-104, -104, -90, -90]


def test_the_environment_v0_behaves_as_released():
    env = gymnasium.make("FluidRelay-v0")
    env.reset(seed=0)
    steps = [env.step(np.sin(np.arange(72.0) + step)) for step in range(3)]
    np.testing.assert_allclose([step[1] for step in steps], EXPECTED["rewards"], rtol=1e-7)
    np.testing.assert_allclose(steps[-1][0], EXPECTED["observation"], atol=1e-5)


@pytest.mark.parametrize(("name", "algorithm"), [("shipped-ppo.zip", PPO), ("sac.zip", SAC)])
def test_exported_models_open_and_act_as_they_did(name, algorithm):
    model = algorithm.load(FILES / name)
    observation = np.sin(np.arange(model.observation_space.shape[0], dtype=np.float32))
    expected = json.loads((FILES / "exports.json").read_text())[name]
    np.testing.assert_allclose(model.predict(observation, deterministic=True)[0], expected, atol=1e-5)
