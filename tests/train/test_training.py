import csv
import json
import time
from dataclasses import replace
from importlib.metadata import version

import numpy as np
import pytest
from filelock import FileLock
from stable_baselines3 import SAC
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from tensorboard.plugins.hparams.metadata import SESSION_START_INFO_TAG, parse_session_start_info_plugin_data

import agents
import farenv
import train
from agents.learning.mix import TrainingScenarios
from agents.learning.pacing import Pacer
from agents.learning.training_env import TrainingVecEnv
from agents.tasks.recipes import STANDING_RECIPES
from agents.tasks.standing import STANDING_V1
from agents.tensor_files import read_tensors
from farenv.env import rendering
from farenv.env.episodes import Episodes
from farenv.env.options import EnvOptions
from tests.cases import ROOT, sized
from train.learning import baselines, board, closing, run_draws, trainer, validation
from train.learning.criterion import MERIT, Criterion, has_strayed
from train.learning.resolving import recipe_of, report_unused, resolve
from train.learning.run_draws import RunDraws
from train.learning.run_spec import RunSpec, read_spec

SMALL = sized(2, 2, 2, 2)
EE = "held_out/ee_mbit_per_j"
TINY = train.TrainConfig(
    steps=384, envs=8, horizon=4, batch_size=32, checkpoints=3, draws=2, benchmark="fast-low", compare=False
)
FLAGS = [
    "--steps",
    64,
    "--horizon",
    4,
    "--draws",
    2,
    "--benchmark",
    "fast-low",
    "--jobs",
    1,
    "--checkpoints",
    1,
]


@pytest.fixture(autouse=True)
def no_pictures(monkeypatch, request):
    """Drawing the layout takes longer than a tiny run's training."""
    if "tensorboard" not in request.node.name:
        monkeypatch.setattr(rendering, "render_design", lambda *_: np.zeros((2, 2, 3), np.uint8))


def run(config, folder, scenario=SMALL, **options):
    return train.train(config, scenario, out=folder, jobs=1, **options)


def column(folder, name="selection/ee_mbit_per_j"):
    with (folder / "curve.csv").open(newline="") as file:
        return [float(row[name]) for row in csv.DictReader(file)]


def checkpoint(folder):
    return read_tensors(folder / trainer.CHECKPOINT_FILE, "checkpoint")[1]


def events(folder):
    return EventAccumulator(str(folder)).Reload()


@pytest.mark.parametrize(
    "config",
    [
        train.TrainConfig("ppo", steps=20_000),
        train.TrainConfig("sac", steps=4096, envs=32, batch_size=128),
        train.TrainConfig("ppo", steps=2, envs=2, combiner="mmse", horizon=8, evolve=25),
    ],
    ids=["ppo", "sac", "evolution"],
)
def test_it_learns(config, tmp_path):
    run(replace(config, checkpoints=1, draws=4, benchmark="fast-low", compare=False), tmp_path, "default")
    ee = column(tmp_path)
    assert ee[0] < 25 and ee[-1] > (33 if config.evolve else 37)


@pytest.mark.parametrize("algorithm", ["ppo", "sac"])
def test_a_warm_start_is_good_before_any_step_and_learning_never_takes_it_lower(algorithm, tmp_path):
    # This learning rate wrecks the clone.
    config = replace(
        TINY,
        algorithm=algorithm,
        warm_start="fast",
        demonstrations=32,
        horizon=12,
        learning_rate=0.1,
        draws=4,
    )
    run(config, tmp_path)
    ee, draws = column(tmp_path), farenv.sample_draws(SMALL, 32, stream="validation")
    assert (
        ee[0] > 1.2 * farenv.score(SMALL, draws, farenv.starting_designs(SMALL, draws)).ee_mbit_per_j.mean()
    )
    kept = farenv.score(SMALL, draws, agents.load_policy(tmp_path)(SMALL, draws)).counted_ee_mbit_per_j.mean()
    assert kept == pytest.approx(max(ee)) and min(ee) == pytest.approx(ee[0])
    undone = events(tmp_path / "tensorboard" / algorithm).Scalars("selection/undone_ee_mbit_per_j")
    assert min(event.value for event in undone) < 0.98 * ee[0]
    record = agents.load_policy(tmp_path).record
    assert (record.cloned_from, record.steps) == ("fast", column(tmp_path, "step")[np.argmax(ee)])
    if algorithm == "sac":
        assert checkpoint(tmp_path)["model/replay/rewards"].size == 32 * 12 + 384


@pytest.mark.parametrize("wreck", [0.0, np.nan], ids=["collapse", "nan"])
def test_a_run_that_goes_wrong_returns_to_its_best_weights_and_says_so(wreck, tmp_path, monkeypatch, caplog):
    learn, rates = trainer.Trainer._learn, []

    def wrecking(self, end, bar):
        if len(self.curve) == 2:
            self.model.policy.network.points.head.weight.data[:] = wreck
            self.model.policy.network.points.head.bias.data[:] = -50  # no step has any length
        learn(self, end, bar)
        rates.append(self.model.lr_schedule(1))

    monkeypatch.setattr(trainer.Trainer, "_learn", wrecking)
    config = replace(TINY, steps=6144, envs=64, horizon=8, batch_size=64, draws=16, benchmark="gradient")
    run(replace(config, target_kl=0, learning_rate=2e-3), tmp_path)
    ee = column(tmp_path)
    assert ee[2] == ee[1] > 1.1 * ee[0] and column(tmp_path, "rollbacks") == [0, 0, 1, 1]
    assert column(tmp_path, "step") == [0, 2048, 4096, 6144] and rates[-1] == pytest.approx(2e-3 / 12 / 2)
    assert sum("going back to the weights of step 2,048" in line for line in caplog.messages) == 1
    assert "no better" not in caplog.text


@pytest.mark.parametrize(
    ("merits", "strayed"),
    [
        ([20, 100, 98, 97, 98], True),
        ([20, 100, 95, 95], False),  # the dip may still heal
        ([20, 100, 95, 99, 95], False),
        ([20, 100, 98, 98, 100, 98], False),  # after going back, the count begins anew
        ([0, 0, 0, 0], False),
    ],
)
def test_a_run_has_strayed_when_a_small_loss_lasts(merits, strayed):
    assert has_strayed([{MERIT: merit} for merit in merits]) == strayed


def test_a_run_that_learns_nothing_says_so(cli):
    code, _, err = cli("train", "ppo", *FLAGS, "--learning-rate", 0, "--no-compare", "--out", "run")
    assert code == 0 and "ended no better than an untrained policy" in err and "Try more --steps" in err
    assert err.startswith("PPO plays FluidRelay-v1 for 64 steps") and "beamformers are not learned" in err
    assert agents.load_policy("run").describe() == "untrained; best checkpoint, at 0 of 64 steps"


def test_the_pace_settles_where_the_divergence_meets_its_target():
    recipe = replace(STANDING_RECIPES["ppo", "guided"], steps=10**9, learning_rate=1.0, target_kl=0.2)
    pacer, divergences = Pacer.starting(recipe), []
    for step in range(30):
        divergences.append(5 * pacer.rate(step) ** 2)
        pacer.adapt(divergences[-1], step)
    assert max(divergences) <= 0.2 and pacer.rate(30) == pytest.approx(0.2)
    late = recipe.steps * 3 // 4  # a quarter of the divergence is left, which allows half the rate
    for _ in range(30):
        pacer.adapt(5 * pacer.rate(late) ** 2, late)
    assert pacer.rate(late) == pytest.approx(0.1)


def test_paying_the_best_gives_the_running_maximum_of_the_plain_return():
    returns, actions = [], np.random.default_rng(0).uniform(-1, 1, (8, 16, 22))
    for pay_best in (False, True):
        scenarios, options = TrainingScenarios(SMALL), EnvOptions.named({"version": 1, "horizon": 4})
        env = TrainingVecEnv(16, STANDING_V1, scenarios, options, pay_best=pay_best)
        env.seed(0)
        env.reset()
        returns.append(np.reshape([env.step(each)[1] for each in actions], (2, 4, 16)).cumsum(axis=1))
    assert returns[0].min() < 0 < returns[0].max()
    np.testing.assert_allclose(returns[1], np.maximum.accumulate(returns[0].clip(0), axis=1), atol=1e-5)


def test_held_parts_stay_in_training_and_in_every_method_beside_it(cli, monkeypatch):
    moved_m, step = [], Episodes.step

    def recording(episodes, actions):
        before, result = episodes.variables().copy(), step(episodes, actions)
        moves = np.abs(episodes.variables() - before)
        moved_m.append([moves[:, episodes.layout.action[f"{k}_antennas_m"]].max() for k in ("bs", "user")])
        return result

    monkeypatch.setattr(Episodes, "step", recording)
    monkeypatch.setattr(closing, "default_methods", lambda _: ("gradient",))
    code, out, err = cli("train", "ppo", *FLAGS, "--hold", "bs", "--out", "run")
    bs_m, users_m = np.max(moved_m, axis=0)
    assert code == 0 and bs_m == 0 < users_m and "Held fixed: the BS antennas" in err
    assert out.count("holds bs fixed") >= 1 and agents.load_policy("run").options.held == ("bs_antennas_m",)
    assert cli("train", "ppo", "--resume", "run", "--steps", 128, "--jobs", 1)[0] == 0
    assert np.max(moved_m, axis=0)[0] == 0


@pytest.mark.parametrize(
    ("name", "changes", "settings", "tag"),
    [
        ("downlink", {"rate_weights": [2, 1]}, {"algorithm": "sac"}, "weighted_sum_rate_mbit_per_s"),
        ("uplink", {}, {"warm_start": "fast", "demonstrations": 4}, "lowest_rate_mbit_per_s"),
        ("uplink", {"objective": "power", "min_rate_bps": 1e7}, {"policy": "mlp"}, "transmit_power_dbm"),
    ],
    ids=["sum-rate", "min-rate", "power"],
)
def test_a_run_is_judged_by_the_objective_of_its_link(name, changes, settings, tag, tmp_path):
    scenario = farenv.load_scenario(name, num_users=2, num_bs_antennas=2, **changes)
    run(replace(TINY, **settings), tmp_path, scenario)
    draws, curve = farenv.sample_draws(scenario, 16, stream="validation"), column(tmp_path, "selection/merit")
    scores = farenv.score(scenario, draws, agents.load_policy(tmp_path)(scenario, draws))
    best = column(tmp_path, f"selection/{tag}")[np.argmax(curve)]
    assert np.nanmean(scores.counted_value) == pytest.approx(best) and len(set(curve)) > 1
    level = events(tmp_path / "tensorboard" / "gradient").Scalars(f"held_out/{tag}")[0].value
    rule = agents.solve_gradient(scenario, draws[:2], steps=4)
    assert level == pytest.approx(np.nanmean(farenv.score(scenario, draws[:2], rule).counted_value))


def test_giving_up_a_hard_draw_does_not_count_as_saving_power():
    criterion = Criterion(farenv.load_scenario("uplink", objective="power", min_rate_bps=1e6))
    served, given_up = (criterion.merits(np.array([0.0, hard_dbm])).mean() for hard_dbm in (26.0, np.nan))
    assert served > given_up


def test_a_warm_start_over_the_mix_serves_other_sizes(tmp_path, monkeypatch):
    monkeypatch.setattr(validation, "MIXED_SCENARIOS", 2)
    config = replace(
        TINY, mix=True, combiner="mmse", warm_start="gradient", demonstrations=64, steps=2, envs=2
    )
    run(config, tmp_path)
    scenario = sized(3, 4, 4, 4)
    draws = farenv.sample_draws(scenario, 16)
    start, end = (
        farenv.score(scenario, draws, solve(scenario, draws)).ee_mbit_per_j.mean()
        for solve in (farenv.starting_designs, agents.load_policy(tmp_path))
    )
    assert end > 1.2 * start


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"algorithm": "sac"},
        {"policy": "mlp"},
        {"env_version": 0},
        {"algorithm": "sac", "policy": "mlp"},
        {"steps": 32, "evolve": 6, "mix": True},
    ],
    ids=str,
)
def test_an_interrupted_run_resumes_to_the_very_same_end(changes, tmp_path, monkeypatch):
    monkeypatch.setattr(validation, "MIXED_SCENARIOS", 2)
    config, broken, whole = replace(TINY, **changes), tmp_path / "broken", tmp_path / "whole"
    run(config, whole)
    write, calls = trainer.write_tensors, iter(range(99))

    def interrupted(*arguments):
        if next(calls) == 2:
            raise KeyboardInterrupt
        write(*arguments)

    monkeypatch.setattr(trainer, "write_tensors", interrupted)
    with pytest.raises(KeyboardInterrupt):
        run(config, broken)
    assert len(column(broken)) == 2
    train.resume(broken, jobs=1)
    np.testing.assert_equal(checkpoint(broken), checkpoint(whole))
    logged = events(broken / "tensorboard" / config.algorithm).Scalars("held_out/ee_mbit_per_j")
    assert [event.step for event in logged] == column(whole, "step")


def test_event_files_sort_in_the_order_of_writing_however_quick_the_resume(tmp_path):
    draws = RunDraws(SMALL, 0)
    asked = RunSpec(config=resolve(TINY, draws), draws=draws)
    for first_step in range(3):
        board.Board(asked, tmp_path, first_step).close()
    assert len({path.name.split(".")[3] for path in (tmp_path / "tensorboard" / "ppo").iterdir()}) == 3


def test_training_draws_are_fresh_and_depend_on_the_seed(tmp_path, monkeypatch):
    seen, draw_from = [], run_draws.draw_from

    def recording(*arguments):
        draws = draw_from(*arguments)
        seen.extend(draws.bs_shadowing)
        return draws

    monkeypatch.setattr(run_draws, "draw_from", recording)
    run(TINY, tmp_path / "a")
    train.resume(tmp_path / "a", steps=768, jobs=1)
    run(replace(TINY, seed=1), tmp_path / "b")
    assert column(tmp_path / "a", "step")[-1] == 768 and len(seen) > 36
    seen += [
        v
        for stream in ("test", "validation")
        for v in farenv.sample_draws(SMALL, 32, stream=stream).bs_shadowing
    ]
    assert len(set(seen)) == len(seen)


def test_tensorboard_and_the_run_folder(tmp_path):
    run(replace(TINY, checkpoints=1, start_from="fast-low", start_designs=4), tmp_path)
    learned, level = (events(tmp_path / "tensorboard" / name) for name in ("ppo", "fast-low"))
    ee, classical_ee = (each.Scalars("held_out/ee_mbit_per_j")[-1].value for each in (learned, level))
    last = {
        tag.removeprefix("held_out/"): learned.Scalars(tag)[-1].value for tag in learned.Tags()["scalars"]
    }
    assert last["ratio_to_benchmark"] == pytest.approx(ee / classical_ee) and ee >= classical_ee * (1 - 1e-6)
    assert ee == pytest.approx(last["sum_rate_mbit_per_s"] / last["total_power_w"], rel=1e-3)
    assert last["feasible_share"] == 1 and 0 < last["transmit_power_mw"] < 6.33 and "train/value_loss" in last
    assert learned.Images("held_out/layout")[0].width == 960
    assert last["rollout/ep_len_mean"] == 4 and last["time/fps"] > 0 and "rollout/ep_rew_mean" in last
    session = parse_session_start_info_plugin_data(
        learned.PluginTagToContent("hparams")[SESSION_START_INFO_TAG]
    )
    assert (
        session.hparams["envs"].number_value == 8 and session.hparams["start_from"].string_value == "fast-low"
    )
    assert learned.PluginTagToContent("custom_scalars")
    stored = json.loads((tmp_path / "config.json").read_text())
    assert stored["config"]["learning_rate"] > 0 and stored["scenario"]["num_users"] == 2
    assert stored["versions"]["torch"] == version("torch")


def test_several_seeds_end_with_the_comparison_and_their_spread(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(closing, "default_methods", lambda _: ("gradient", "sca"))
    sizes = [word for key in ("users", "bs_antennas") for word in ("--set", f"num_{key}=1")]
    code, out, _ = cli("train", "sac", *FLAGS, *sizes, "--seeds", 3, 4, "--out", "my run é")
    outcomes = train.load_study("my run é/comparison").points[0].outcomes
    means = [outcomes[f"sac seed {seed}"].ee_mbit_per_j.mean() for seed in (3, 4)]
    assert code == 0 and means[0] != means[1] and "ratio to sca" in out and "fpa" in outcomes
    assert f"{np.std(means, ddof=1):.2f} |" in out.split("standard deviation")[1].splitlines()[0]
    assert cli("train", "sac", "--resume", "my run é", "--jobs", 1)[0] == 0
    assert cli("export", "my run é/seed-3", "--out", "m.zip")[0] == 0
    assert SAC.load(tmp_path / "m.zip").action_space.shape == (4 + 2 * 10 + 1,)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--scenario", "paper-literal"], "nothing to train on: the minimum rate provably cannot be met"),
        (["--device", "cuda:99"], "device 'cuda:99' is not available"),
        (["--observation", "channel", "--policy", "structured"], "needs --observation guided"),
        (["--warm-start", "fst"], "'fast'"),
        (["--warm-start", "fast", "--control", "absolute"], "clones moves"),
        (["--envs", 500_000], "beyond the limit"),
        (["--learning-rate", "nan"], "learning_rate must be"),
        (["--split", "1,1,1"], "give one with --draws"),
        (["--env-version", 1, "--combiner", "raw"], "needs FluidRelay-v0"),
        (["--hold", "wall"], "cannot hold 'wall'"),
        (["--scenario", "uplink", "--hold", "relay"], "has no relay"),
        (["--scenario", "uplink", "--env-version", 0], "use --env-version 1"),
        (["--scenario", "downlink", "--mix"], "--mix covers only"),
        (["--target-kl", -1], "target_kl must be"),
        (["--seeds", 1, 1], "distinct"),
        (["--resume", "nowhere"], "not a run folder"),
        (["--resume", "nowhere", "--gamma", 0.5], "--gamma cannot change"),
    ],
)
def test_mistakes_are_explained_before_any_work(cli, tmp_path, flags, cause):
    code, out, err = cli("train", "ppo", *flags)
    assert (code, out, err.count("\n")) == (2, "", 1) and cause in err
    assert not list(tmp_path.iterdir())


def test_a_run_is_neither_overwritten_nor_shared(tmp_path):
    run(replace(TINY, checkpoints=1), tmp_path)
    with pytest.raises(farenv.InputError, match="not empty"):
        run(TINY, tmp_path)
    with FileLock(tmp_path / ".lock"), pytest.raises(farenv.InputError, match="another process"):
        train.resume(tmp_path)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_resuming_with_fewer_steps_says_so_and_changes_nothing(cli, tmp_path):
    run(replace(TINY, checkpoints=1), tmp_path / "run")
    before = contents(tmp_path)
    code, _, err = cli("train", "ppo", "--resume", "run", "--steps", "1e2")
    assert code == 2 and "already trained 384 steps, more than 100" in err and contents(tmp_path) == before


def test_a_policy_records_the_stages_up_to_its_own_checkpoint(tmp_path, monkeypatch):
    config = replace(TINY, steps=32, evolve=2, checkpoints=1, warm_start="gradient", demonstrations=4)
    monkeypatch.setattr(trainer, "merit", lambda figures: figures.get("step", np.inf))  # the last is the best
    run(config, tmp_path)
    made = (
        "cloned from gradient (4 episodes), then {0} steps of PPO, then 2 generations of evolution strategies"
    )
    made += "; best checkpoint, at {1:,} of {1:,} steps"
    assert agents.load_policy(tmp_path).describe() == made.format(32, 32 + 2 * 512 * 4)
    train.resume(tmp_path, steps=96, jobs=1)
    assert agents.load_policy(tmp_path).describe() == made.format(96, 96 + 2 * 512 * 4)
    assert column(tmp_path, "step")[-1] == 96 + 2 * 512 * 4
    with pytest.raises(farenv.InputError, match="already trained 2 generations, more than 1"):
        train.resume(tmp_path, evolve=1)
    train.resume(tmp_path, evolve=3, jobs=1)
    assert agents.load_policy(tmp_path).record.generations == 3


def test_slow_levels_wait_for_the_end_of_training_and_then_span_the_curve(tmp_path, monkeypatch):
    rows_when_solved, solved = {}, validation.solved

    def recording(job, jobs):
        rows = len(trainer.read_tensors(tmp_path / trainer.CHECKPOINT_FILE, "checkpoint")[0]["curve"])
        rows_when_solved.setdefault(job.method.name, rows)
        return solved(job, jobs)

    monkeypatch.setattr(validation, "solved", recording)
    run(replace(TINY, eval_seed=77), tmp_path)
    assert rows_when_solved.pop("fpa") and rows_when_solved == {"gradient": 1, "fast-low": 4, "fast": 4}
    level = events(tmp_path / "tensorboard" / "fast-low").Scalars(EE)
    assert [event.step for event in level] == column(tmp_path, "step")
    assert len(events(tmp_path / "tensorboard" / "fpa").Scalars(EE)) == len(level)
    ratios = np.divide(column(tmp_path, EE), column(tmp_path, "level/fast-low"))
    assert column(tmp_path, board.RATIO) == pytest.approx(ratios)


def test_a_spare_core_solves_levels_meanwhile():
    asked = RunSpec(config=TINY, draws=RunDraws(SMALL, 78))
    job = baselines.job_of(asked, "fast-low", asked.draws.first("validation", 2))
    assert not baselines.is_ready(job)
    with baselines.solving_meanwhile([job], spare_cores=1):
        deadline = time.monotonic() + 300
        while not baselines.is_ready(job) and time.monotonic() < deadline:
            time.sleep(0.1)
    assert baselines.is_ready(job)


def test_a_draws_file_is_split_in_order_and_no_other_draw_is_used(cli, tmp_path, monkeypatch):
    draws, played, begin = farenv.sample_draws(SMALL, 20, seed=5), set(), Episodes.begin
    farenv.save_draws(tmp_path / "all.json", SMALL, draws)

    def recording(episodes, own, *arguments, choose_powers=False):
        played.update([] if choose_powers else own.bs_shadowing if episodes.count > 1 else [])
        return begin(episodes, own, *arguments, choose_powers=choose_powers)

    monkeypatch.setattr(Episodes, "begin", recording)
    monkeypatch.setattr(closing, "default_methods", lambda _: ("gradient",))
    flags = [
        *FLAGS,
        "--draws",
        "all.json",
        "--split",
        "50,20,30",
        "--warm-start",
        "gradient",
        "--demonstrations",
        8,
    ]
    code, _, err = cli("train", "ppo", *flags, "--out", "run")
    assert code == 0 and "the first 10 train, the next 4 validate and the last 6 test" in err
    assert len(played) > 5 and played <= set(draws[:10].bs_shadowing)
    policy, outcomes = agents.load_policy("run"), train.load_study("run/comparison").points[0].outcomes
    validated, tested = (
        farenv.score(SMALL, part, policy(SMALL, part)).counted_ee_mbit_per_j
        for part in (draws[10:14], draws[14:])
    )
    assert max(column(tmp_path / "run")) == pytest.approx(validated.mean())
    np.testing.assert_allclose(outcomes["ppo"].ee_mbit_per_j, tested)
    (tmp_path / "all.json").unlink()
    assert cli("train", "ppo", "--resume", "run", "--steps", 128, "--jobs", 1)[0] == 0
    assert (
        "leaves none for validation"
        in cli("train", "ppo", "--draws", "run/draws/test.npz", "--split", "60,1,39")[2]
    )


@pytest.mark.parametrize(
    ("changes", "settings"),
    [
        ({"channel": "multipath"}, {"observation": "paths"}),
        ({"channel": "multipath", "csi_gain_error": 0.1}, {"warm_start": "fast", "demonstrations": 4}),
        ({"csi_angle_error_rad": 0.1}, {"observation": "channel", "env_version": 1}),
    ],
    ids=str,
)
def test_validation_on_paths_and_estimates_is_the_true_score(changes, settings, tmp_path):
    scenario = SMALL.replace(**changes)
    run(replace(TINY, checkpoints=1, **settings), tmp_path, scenario)
    draws, policy = farenv.sample_draws(scenario, 16, stream="validation"), agents.load_policy(tmp_path)
    true = farenv.score(scenario, draws, policy(scenario, draws)).counted_ee_mbit_per_j.mean()
    assert max(column(tmp_path)) == pytest.approx(true) and policy.caveat(scenario) is None


def test_a_short_run_takes_fewer_copies_and_keeps_its_number_of_rollouts():
    short, usual = (
        resolve(train.TrainConfig(steps=steps), RunDraws(SMALL, 0)) for steps in (np.int64(40_000), None)
    )
    assert (short.envs, short.steps) == (32, 40_960) and usual.envs > 32 and type(short.steps) is int


def test_sac_is_paid_the_best_score_only_where_it_can_tell_which_that_is():
    exact, estimated = (RunDraws(SMALL.replace(csi_gain_error=error), 0) for error in (0, 0.1))
    assert resolve(train.TrainConfig("sac"), exact).pay_best
    assert not resolve(train.TrainConfig("sac"), estimated).pay_best


@pytest.mark.parametrize("version", [1, 2])
def test_a_released_run_keeps_its_own_recipe(version):
    spec = read_spec(ROOT / "tests" / "data" / f"formats-v{version}" / "run")
    recipe = recipe_of(resolve(spec.config, spec.draws))
    assert (recipe.copies_a_draw, recipe.pay_best) == (1, False) and recipe.gae_lambda < 1
    rates = [Pacer.starting(recipe).rate(step) for step in (0, recipe.steps / 2)]
    assert rates == [spec.config.learning_rate, spec.config.learning_rate / 2]


def test_every_generation_changes_weights_however_few_an_interval_has(tmp_path):
    run(replace(TINY, steps=32, checkpoints=20), tmp_path)
    heads = [checkpoint(tmp_path)["model/weights/network.points.head.weight"]]
    for total in (1, 2):
        train.resume(tmp_path, evolve=total, jobs=1)
        heads.append(checkpoint(tmp_path)["model/weights/network.points.head.weight"])
    assert np.abs(np.diff(heads, axis=0)).max(axis=(1, 2)).min() > 1e-4


@pytest.mark.parametrize(
    ("settings", "expected"),
    [({}, (1, "mmse")), ({"policy": "mlp"}, (0, "whitened")), ({"combiner": "mmse"}, (1, "mmse"))]
    + [({"combiner": name}, (0, name)) for name in ("whitened", "raw")],
    ids=str,
)
def test_a_combiner_that_is_asked_for_is_trained(settings, expected):
    config = resolve(replace(TINY, **settings), RunDraws(SMALL, 0))
    assert (config.env_version, config.combiner) == expected and resolve(config, RunDraws(SMALL, 0)) == config


@pytest.mark.parametrize(
    ("settings", "unused"),
    [
        (
            {"demonstrations": 4, "start_designs": 4, "rollouts": 2},
            ["demonstrations", "start-designs", "rollouts"],
        ),
        ({"algorithm": "sac", "gae_lambda": 0.5, "clip_range": 0.1}, ["gae-lambda", "clip-range"]),
        ({"combiner": "whitened", "observation": "paths", "batch_size": 33}, ["batch-size", "combiner"]),
        ({"warm_start": "fast", "demonstrations": 4, "gae_lambda": 0.5, "combiner": "whitened"}, []),
    ],
    ids=str,
)
def test_settings_that_nothing_takes_are_reported(settings, unused, caplog):
    asked = replace(TINY, **settings)
    report_unused(asked, resolve(asked, RunDraws(SMALL, 0)), SMALL, has_seeds=False)
    assert [line.split()[0] for line in caplog.messages] == [f"--{name}" for name in unused]


def test_an_hparam_is_a_number_in_every_run_or_in_none():
    kinds = []
    for config, scenario in (
        (TINY, SMALL),
        (replace(TINY, algorithm="sac", warm_start="fast"), SMALL.replace(max_power_dbm=[1, 2])),
        (train.TrainConfig(compare=False), farenv.load_scenario("moving")),
    ):
        draws = RunDraws(scenario, 0)
        settings = board.sortable_settings(RunSpec(config=resolve(config, draws), draws=draws))
        kinds.append({name: isinstance(value, str) for name, value in settings.items()})
    assert kinds[0] == kinds[1] == kinds[2] and not kinds[0]["demonstrations"]
