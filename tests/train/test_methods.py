import json
import os
import runpy
import shutil
import subprocess
import sys
from dataclasses import replace

import gymnasium
import numpy as np
import pytest

import agents
import classical
import farenv
import train
from farenv.model.estimates import estimate_draws, without_csi_errors
from farenv.model.relays import RELAYS
from tests.cases import ROOT, assert_same, sized
from train.commands.flags import METHOD_HELP
from train.methods import METHODS, Settings, find_method

SMALL = sized(2, 2, 2, 2)
DRAWS = farenv.sample_draws(SMALL, 3)
MOVING = SMALL.replace(channel="multipath", user_rician_factor=1, user_speed_m_per_s=0.3, num_blocks=4)
TRACKERS = ("hold", "greedy", "gradient", "policy", "plan", "chase")
STANDING = [
    name for name in METHODS if name not in ("hold", "greedy", "plan", "chase", "fast-low", "fast-high")
]
RUN = ROOT / "tests" / "data" / "formats-v1" / "run"


def trusts_estimates(name):
    return not (METHODS[name].estimates_itself or METHODS[name].needs_exact_channel)


def ee_of(study, name):
    return study.points[0].outcomes[name].ee_mbit_per_j


def test_the_help_names_every_method():
    assert [name for name in METHODS if name not in METHOD_HELP] == []


def test_the_manual_lists_the_methods_as_they_are_declared():
    script = runpy.run_path(str(ROOT / "scripts" / "list_methods.py"))
    assert script["current_page"]() == script["PAGE"].read_text(encoding="utf-8"), "run list_methods.py"


def test_a_chain_starts_the_second_method_from_the_first():
    chained = train.solve(SMALL, DRAWS, "policy+fast-low", jobs=1)
    assert_same(
        chained, classical.solve_fast(SMALL, DRAWS, train.solve(SMALL, DRAWS, "policy"), effort="low")
    )
    with pytest.raises(farenv.InputError, match="takes no starting design"):
        train.solve(SMALL, DRAWS, "fast+fixed")


def test_names_and_numpy_scalars_are_accepted(tmp_path):
    draws = farenv.sample_draws(farenv.load_scenario("crowded"), 1)
    assert_same(
        train.solve("crowded", draws, "random", seed=np.int64(3), steps=np.int32(4)),
        classical.solve_random(farenv.load_scenario("crowded"), draws, seed=3, steps=4),
    )
    vary = {"max_power_dbm": np.arange(2, dtype=np.float32), "num_users": np.int8(2)}
    train.sweep(vary, "fixed", "multipath", np.int64(2), seed=np.uint8(1), jobs=np.int64(1), out=tmp_path)
    assert train.load_study(tmp_path).points[1].values == {"max_power_dbm": 1, "num_users": 2}


@pytest.mark.parametrize(
    "name", [*(n for n in STANDING if n not in ("fixed", "fpa", *RELAYS)), "gradient+fast"]
)
def test_held_groups_stay_at_the_common_start(name):
    start = farenv.starting_designs(SMALL, DRAWS[0])
    designs = train.solve(
        SMALL, DRAWS[0], name, held=["users", "relay", "regions"], effort="low", rollouts=2, jobs=1
    )
    moved = [
        key
        for key, value in vars(start).items()
        if key.endswith("_m") and not np.allclose(value, getattr(designs, key), rtol=0, atol=1e-9)
    ]
    assert moved == ["bs_antennas_m"]


def test_one_method_takes_settings_of_its_own():
    study = train.compare(
        ["fast-low", "fast-low@hold=users/bs", "random@steps=1e1@seed=2"], SMALL, DRAWS, jobs=1
    )
    held = classical.solve_fast(SMALL, DRAWS, effort="low", held=["user_antennas_m", "bs_antennas_m"])
    for name, designs in zip(
        study.methods[1:], (held, classical.solve_random(SMALL, DRAWS, steps=10, seed=2)), strict=True
    ):
        np.testing.assert_allclose(
            ee_of(study, name), farenv.score(SMALL, DRAWS, designs).counted_ee_mbit_per_j
        )
    assert "holds users, bs fixed" in str(study)
    with pytest.raises(farenv.InputError, match="give it a parameter `held`"):
        train.solve(SMALL, DRAWS, classical.solve_fixed, held="bs")


@pytest.mark.parametrize(("name", "idle"), [("fast@rollouts=4", True), ("gradient@rollouts=4", False)])
def test_a_setting_that_changes_nothing_is_named(name, idle, caplog):
    assert find_method(name, Settings()).name == name and ("no effect" in caplog.text) == idle


def test_the_port_spacing_follows_the_wavelength():
    scenario = SMALL.replace(wavelength_m=0.1)
    designs = train.solve(scenario, DRAWS, "selection", port_spacing="1 wavelength", jobs=1)
    assert_same(designs, classical.solve_selection(scenario, DRAWS, port_spacing_m=0.1))


def test_rollouts_make_a_curve_beside_fast():
    study = train.compare(["gradient", "policy", "fast"], SMALL, DRAWS, rollouts=6, seed=1, jobs=1)
    outcomes = study.points[0].outcomes
    assert [len(outcome.curve) for outcome in outcomes.values()] == [
        3,
        3,
        1,
    ]  # 1, 2 and 4 rollouts; low effort
    for rollouts, ee in ((1, outcomes["gradient"].curve[0][1]), (6, ee_of(study, "gradient").mean())):
        designs = agents.solve_gradient(SMALL, DRAWS, rollouts=rollouts, seed=1)
        assert ee == pytest.approx(farenv.score(SMALL, DRAWS, designs).counted_ee_mbit_per_j.mean())
    assert f"policy: {agents.load_policy().describe()}; best of 6 rollouts" in str(study)
    assert [len(line.get_xdata()) for line in study.plot().axes[0].lines].count(4) == 2


def test_nothing_of_the_true_channel_reaches_a_method():
    scenario, seen = SMALL.replace(csi_gain_error=0.3, csi_angle_error_rad=0.2), []
    believed, estimate = without_csi_errors(scenario), estimate_draws(scenario, DRAWS)

    def spy(scenario, draws, start=None):
        seen.append((draws, start))
        return start

    truly_combined = farenv.starting_designs(scenario, DRAWS)
    results = [train.solve(scenario, DRAWS, spy, truly_combined, jobs=1)]
    chain = train.methods.chain(find_method("fixed", Settings()), find_method(spy, Settings()))
    results.append(train.solve(scenario, DRAWS, chain, jobs=1))
    for (draws, start), result in zip(seen, results, strict=True):
        assert draws.fingerprint() == estimate.fingerprint() != DRAWS.fingerprint()
        assert_same(start, farenv.with_mmse(believed, estimate, start))
        assert_same(result, farenv.with_mmse(scenario, DRAWS, start))


@pytest.mark.parametrize("name", [*(n for n in STANDING if trusts_estimates(n)), "gradient@rollouts=3+fast"])
def test_every_method_decides_from_the_estimate_alone(name):
    scenario = SMALL.replace(csi_gain_error=0.3, csi_angle_error_rad=0.05)  # too small for gradient to heed
    designs = train.solve(scenario, DRAWS[0], name, effort="low", jobs=1)
    believed = train.solve(SMALL, estimate_draws(scenario, DRAWS[0]), name, effort="low", jobs=1)
    assert_same(designs, farenv.with_mmse(scenario, DRAWS[0], believed))


def test_trackers_share_their_start_and_other_methods_hold():
    draws = farenv.sample_draws(MOVING, 2)
    tracks = {
        name: train.solve(MOVING, draws, name, effort="low", jobs=1)
        for name in (*TRACKERS, "fixed", "fixed+greedy", "afr")
    }
    for name in TRACKERS:
        assert_same(tracks[name].start, tracks["hold"].start)
    expected = {
        "gradient": agents.track_gradient(MOVING, draws),
        "fixed+greedy": classical.track_greedy(MOVING, draws, classical.solve_fixed(MOVING, draws)),
    }
    for name, direct in expected.items():
        np.testing.assert_array_equal(tracks[name].antennas_m, direct.antennas_m)
    assert_same(tracks["fixed"].start, classical.solve_fixed(MOVING, draws))
    assert (
        not farenv.score_tracks(MOVING, draws, tracks["fixed"]).distance_m.any()
        and tracks["afr"].relay == "afr"
    )
    with pytest.raises(farenv.InputError, match="returns tracks"):
        train.solve(MOVING, draws, "greedy+fast")


def test_a_sweep_over_speed_judges_tracks_at_every_point(tmp_path):
    request = ({"user_speed_m_per_s": [0, 0.3]}, ["gradient", "hold", "fixed"], MOVING, 2)
    study = train.sweep(*request, jobs=1, out=tmp_path)
    draws = farenv.sample_draws(MOVING, 2)
    scores = farenv.score_tracks(MOVING, draws, agents.track_gradient(MOVING, draws))
    rows = study.rows()
    for key in ("ee_mbit_per_j", "outage_share", "distance_m", "moving_energy_share"):
        assert rows[3][key] == pytest.approx(getattr(scores, key).mean())
        assert key in (tmp_path / "draws.csv").read_text().splitlines()[0]
    assert rows[0]["ratio_to_hold"] == pytest.approx(1, abs=0.02) and rows[2]["distance_m"] == 0
    assert "of bound" not in study.table().header and "energy moving" in (tmp_path / "report.html").read_text(
        encoding="utf-8"
    )
    assert str(train.sweep(*request, jobs=1, out=tmp_path)) == str(study) == str(train.load_study(tmp_path))


def test_an_agent_plays_the_environment_that_suits_the_users():
    from stable_baselines3 import PPO

    draws, env = farenv.sample_draws(MOVING, 2), gymnasium.make("FluidRelayTracking-v0", scenario=MOVING)
    standing = MOVING.replace(user_speed_m_per_s=0)
    own = {
        "pushes": lambda _: np.ones(env.action_space.shape),
        "tracks": PPO("MlpPolicy", env),
        "stands": PPO("MlpPolicy", gymnasium.make("FluidRelay-v0", scenario=standing)),
    }
    outcomes = train.compare(own, MOVING, draws).points[0].outcomes
    assert (
        outcomes["pushes"].measures["distance_m"].all()
        and not outcomes["stands"].measures["distance_m"].any()
    )
    assert ["Tracking" in outcome.description for outcome in outcomes.values()] == [True, True, False]


def test_solve_writes_tracks_that_score_and_compare_read(cli):
    cli("draw", "--scenario", "moving", "--set", "num_blocks=4", "--draws", 2, "--out", "d.json")
    assert "moved (m)" in cli("solve", "d.json", "--method", "greedy", "--out", "t.npz")[1]
    rows = json.loads(cli("score", "d.json", "t.npz", "--json")[1])
    assert cli("compare", "t.npz", "--method", "greedy", "--draws", "d.json", "--out", "c")[0] == 0
    for name in ("t.npz", "greedy"):
        assert ee_of(train.load_study("c"), name) == pytest.approx([row["ee_mbit_per_j"] for row in rows])
    assert "outage_share" in rows[0]


def test_a_designs_file_enters_a_comparison(cli, tmp_path):
    many = farenv.sample_draws(SMALL, 300)
    farenv.save_draws(tmp_path / "draws.mat", SMALL, many)
    designs = farenv.starting_designs(SMALL, many)
    farenv.save_designs(tmp_path / "mine.mat", SMALL, many, designs)
    assert cli("compare", "mine.mat", "--draws", "draws.mat", "--method", "fixed")[0] == 0
    study = train.load_study("results/compare-1")
    assert ee_of(study, "mine.mat") == pytest.approx(farenv.score(SMALL, many, designs).counted_ee_mbit_per_j)
    assert study.table().rows[0][-1] == "n/a"  # the time to read a file is not the time to solve
    code, _, err = cli("compare", "mine.mat", "--method", "fixed")
    assert code == 2 and "mine.mat" in err and not (tmp_path / "results/compare-2").exists()


def test_sb3_models_zips_and_functions_of_an_observation_are_methods(tmp_path, caplog):
    from stable_baselines3 import PPO

    model = PPO("MlpPolicy", gymnasium.make("FluidRelay-v0", scenario=SMALL), seed=0)
    model.policy.action_net.weight.data *= 50
    model.save(tmp_path / "model.zip")

    def act(observation, deterministic=True):
        assert observation.ndim == 1
        return model.predict(observation, deterministic=deterministic)[0]

    study = train.compare({"model": model, "zip": tmp_path / "model.zip", "act": act}, SMALL, DRAWS, jobs=1)
    designs = agents.solve_with_agent(SMALL, DRAWS, lambda seen: model.predict(seen, deterministic=True)[0])
    for name in study.methods:
        assert ee_of(study, name) == pytest.approx(
            farenv.score(SMALL, DRAWS, designs).counted_ee_mbit_per_j, rel=1e-3
        )
    assert "unpickling" in caplog.text


def test_a_run_brings_its_scenario(cli):
    trained_in = agents.load_policy(RUN).scenario
    code, _, err = cli("compare", RUN, "--method", "fixed", "--draws", 2, "--out", "a")
    assert code == 0 and "Using the scenario of" in err and "num_users=2" in err
    assert train.load_study("a").points[0].scenario == trained_in != farenv.Scenario()
    cli("sweep", "--method", RUN, "--vary", "min_rate_bps=0", "--draws", 2, "--out", "b")
    assert train.load_study("b").points[0].scenario == trained_in.replace(min_rate_bps=0)
    assert "Using" not in cli("compare", RUN, "--method", "fixed", "--draws", 2, "--scenario", "default")[2]


def test_a_run_with_several_seeds_is_one_method(tmp_path):
    policy = agents.load_policy(RUN)
    for seed in (0, 1):
        shutil.copytree(RUN, tmp_path / f"seed-{seed}")
        weights = {name: (1 + seed) * value for name, value in policy.weights.items()}
        replace(policy, weights=weights).save(tmp_path / f"seed-{seed}" / "policy.safetensors")
    study = train.compare({"ppo": tmp_path, "fixed": "fixed"}, policy.scenario, 4, out=tmp_path / "c")
    assert study.methods == ["ppo seed-0", "ppo seed-1", "ppo", "fixed"] and study.reference == "ppo"
    stored = train.load_study(tmp_path / "c").points[0].outcomes["ppo"]
    np.testing.assert_array_equal(stored.sample, [ee_of(study, name) for name in study.methods[:2]])
    assert "cover seeds as well as draws" in str(study) and len(study.pairs()) == 1


def python(*words, folder):
    # As after `pip install -e`, the project is found only after the script's own folder.
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    return subprocess.run(
        [sys.executable, *words], cwd=folder, env=environment, capture_output=True, text=True
    )


def test_a_method_imports_its_neighbours_in_workers_and_hides_no_package(tmp_path):
    files = {
        "train.py": "raise SystemExit('the wrong train')",
        "agents.py": "raise SystemExit('the wrong agents')",
        "early.py": "from farenv import starting_designs\ndef begin(s, d): return starting_designs(s, d)",
        "late.py": "SHARE = 0.5",
        "mine.py": "import agents, dataclasses\nfrom early import begin\ndef solve(s, d):\n import late\n"
        " return dataclasses.replace(x := begin(s, d), power_w=late.SHARE * x.power_w)",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    command = "import sys; from train.cli import main; sys.exit(main())"
    words = ["solve", "--method", "mine.py:solve+gradient", "--steps", "1", "--jobs", "2"]
    run = python("-P", "-c", command, *words, folder=tmp_path)
    assert run.returncode == 0 and "32 of 32 feasible" in run.stdout, run.stderr
    assert "mine.py imports 'agents' and gets" in run.stderr


def test_two_helpers_of_one_name_are_not_confused(tmp_path):
    for folder in (tmp_path / "a", tmp_path / "b"):
        folder.mkdir()
        (folder / "twin_helper.py").write_text("def solve(s, d): pass")
        (folder / "mine.py").write_text("from twin_helper import solve")
    find_method(f"{tmp_path / 'a' / 'mine.py'}:solve", Settings())
    with pytest.raises(farenv.InputError, match="imports 'twin_helper' and gets"):
        find_method(f"{tmp_path / 'b' / 'mine.py'}:solve", Settings())


@pytest.mark.parametrize(
    ("file", "script", "named"),
    [
        ("agents", "from train import compare", True),
        ("train", "import farenv, train; train.compare", True),
        ("train", "import farenv", False),
    ],
)
def test_a_script_is_told_which_of_its_files_hides_a_package(file, script, named, tmp_path):
    (tmp_path / f"{file}.py").write_text("")
    (tmp_path / "script.py").write_text(script)
    assert (f"{file}.py hides farenv's package" in python("script.py", folder=tmp_path).stderr) == named
