"""Files of every released format. They are never rewritten; a new version adds a folder."""

import json
import runpy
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


V2 = FILES.with_name("formats-v2")
LEARNED = json.loads((V2 / "learning.json").read_text())


def test_a_policy_of_version_1_says_that_its_making_is_not_recorded():
    policy = agents.load_policy(FILES / "run")
    assert policy.environment()[0] == "farenv:FluidRelay-v0" and "does not record" in policy.describe()


@pytest.mark.parametrize(("opener", "name"), [(agents.load_policy, "run"), (agents.as_policy, "ppo.zip")])
def test_a_policy_of_version_2_and_its_export(opener, name):
    policy = opener(V2 / name)
    designs = policy(*farenv.load_draws(V2 / "run" / "draws" / "test.npz"))
    np.testing.assert_allclose(designs.history_mbit_per_j, LEARNED["policy"], rtol=1e-3)
    assert policy.describe().startswith(LEARNED["made"])


@pytest.mark.parametrize(
    ("name", "algorithm"), [("tracking-ppo.zip", PPO), ("tracking-sac.zip", SAC), ("paths-ppo.zip", PPO)]
)
def test_exported_tracking_and_paths_models_act_as_they_did_and_can_be_saved_again(name, algorithm, tmp_path):
    expected = json.loads((V2 / "exports.json").read_text())[name]
    algorithm.load(V2 / name).save(tmp_path / name)
    for folder in (V2, tmp_path):
        model = algorithm.load(folder / name)
        action, _ = model.predict(np.float32(expected["observation"]), deterministic=True)
        np.testing.assert_allclose(action, expected["action"], atol=1e-5)
    assert agents.as_policy(V2 / name).tracks == name.startswith("tracking")


V3 = FILES.with_name("formats-v3")


@pytest.mark.parametrize("suffix", ["json", "mat", "npz"])
@pytest.mark.parametrize("link", ["uplink", "downlink"])
def test_scenarios_draws_and_designs_of_version_3(link, suffix):
    scenario, draws = farenv.load_draws(V3 / f"{link}.draws.{suffix}")
    designs = farenv.load_designs(V3 / f"{link}.designs.{suffix}", scenario, draws)
    assert scenario == farenv.load_scenario(V3 / f"{link}.toml")
    assert (scenario.link, scenario.bs_region_m) == (link, (0.9, 0))
    stored = json.loads((V3 / f"{link}.designs.json").read_text())
    expected = [design["value"] for design in stored["designs"]]
    assert stored["version"] == 3
    assert farenv.score(scenario, draws, designs).value == pytest.approx(expected, rel=1e-9)
    for name, values in vars(farenv.sample_draws(scenario, 2)).items():
        np.testing.assert_allclose(values, getattr(draws, name), rtol=1e-9)


def test_a_run_of_version_2(tmp_path):
    folder = shutil.copytree(V2 / "run", tmp_path / "run")
    train.resume(folder, steps=1088, jobs=1)
    steps = [line.split(",")[0] for line in (folder / "curve.csv").read_text().splitlines()]
    assert steps[:3] == ["step", "0", "1036"] and int(steps[3]) >= 1088


@pytest.mark.parametrize("observation", LEARNED["environment"])
def test_the_environment_v1_behaves_as_released(observation):
    scenario, expected = agents.load_policy(V2 / "run").scenario, LEARNED["environment"][observation]
    env = gymnasium.make("FluidRelay-v1", scenario=scenario, observation=observation)
    env.reset(seed=0)
    steps = [env.step(np.sin(np.arange(25.0) + step)) for step in range(3)]
    np.testing.assert_allclose([step[1] for step in steps], expected["rewards"], atol=1e-4)
    np.testing.assert_allclose(steps[-1][0], expected["observation"], atol=1e-4)


@pytest.mark.parametrize(
    "command", ["agents.gradient_tuning", "agents.tracking.tuning", "agents.tracking.shipping"]
)
def test_the_released_commands_find_their_recipes(command):
    found = runpy.run_module(command)
    assert callable(found["main"]) and found["__file__"].startswith(str(ROOT / "scripts"))
