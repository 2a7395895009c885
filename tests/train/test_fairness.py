"""Stored results belong to one method, times are comparable, and what does nothing is named."""

import errno
import functools
import os
import subprocess
import sys
import time
from dataclasses import replace

import numpy as np
import psutil
import pytest

import agents
import classical
import farenv
import train
from tests.cases import REFERENCE, ROOT, assert_same, sized
from train.methods import Settings, find_method
from train.studies import assignments

SMALL = sized(2, 2, 2, 2)
DRAWS = farenv.sample_draws(SMALL, 4)


def scaled(scenario, draws, share):
    designs = classical.solve_fixed(scenario, draws)
    return replace(designs, power_w=share * designs.power_w)


class Scaler:
    version = 1

    def __init__(self, share):
        self.share = share

    def __call__(self, scenario, draws):
        return scaled(scenario, draws, self.share)


def closure(share):
    def solve(scenario, draws):
        return scaled(scenario, draws, share)

    solve.version = 1
    return solve


def bound(share):
    solve = functools.partial(scaled, share=share)
    solve.version = 1
    return solve


@pytest.mark.parametrize("make", [Scaler, closure, bound])
def test_two_methods_of_one_name_and_version_keep_their_own_results(make, tmp_path):
    for _ in range(2):
        methods = {"full": find_method(make(1.0), Settings()), "quiet": find_method(make(0.05), Settings())}
        work = [assignments.Assignment(SMALL, DRAWS, method) for method in methods.values()]
        full, quiet = assignments.run_assignments(work, 1, tmp_path)
        np.testing.assert_allclose(quiet.power_w, 0.05 * full.power_w)
        assert len(list(tmp_path.iterdir())) == 2


def test_two_files_with_one_function_name_differ_and_are_announced(tmp_path, capsys):
    for name in "ab":
        (tmp_path / f"{name}.py").write_text("def solve(s, d): pass\nsolve.version = 1")
    a, b, again = (find_method(f"{tmp_path / name}.py:solve", Settings()).key for name in "aba")
    assert a == again != b and capsys.readouterr().err.count("about to run") == 2


def test_a_stored_result_depends_on_the_code_of_every_package(monkeypatch):
    work = assignments.Assignment(SMALL, DRAWS, find_method("policy", Settings()))
    before = work.key()
    monkeypatch.setattr(
        "farenv.cache.source_digest", lambda *folders: [f.name == "classical" for f in folders]
    )
    edited = work.key()
    monkeypatch.setattr("farenv.cache.source_digest", lambda *folders: [False for _ in folders])
    assert len({before, edited, work.key()}) == 3


def test_times_leave_out_the_first_call_and_are_given_for_a_batch_and_a_draw_alone(monkeypatch):
    clock = [0.0]
    monkeypatch.setattr("train.methods.method.Method._cpu_seconds", lambda _: clock[0])

    def solve(scenario, draws):
        clock[0] += (0 if clock[0] else 1000) + 8 + len(draws)  # set-up, each call, each draw
        return classical.solve_fixed(scenario, draws)

    [row] = train.compare([solve], SMALL, DRAWS, jobs=1).rows()
    assert (row["seconds_per_draw"], row["seconds_alone"]) == (3, 9)


def test_waiting_is_not_cpu_time(monkeypatch):
    monkeypatch.setattr(time, "process_time", lambda: 5.0)
    assert not train.solve(SMALL, DRAWS, "fixed").seconds.any()


def test_the_gain_from_moving_is_stated_against_fpa():
    scenario = SMALL.replace(max_power_dbm=40)
    study = train.compare(["fixed", "fpa", "fast-low"], scenario, DRAWS, jobs=1)
    fixed, fpa, fast = (row["ee_mbit_per_j"] for row in study.rows())
    assert fpa > 1.5 * fixed and f"fast-low has {fast / fpa:.2f} ±" in str(study)
    moving = SMALL.replace(channel="multipath", user_speed_m_per_s=0.3, num_blocks=4)
    assert "Gain from moving" not in str(train.compare(["fpa", "hold"], moving, 2, jobs=1))
    assert "add fpa" in str(train.compare(["fixed", "random"], scenario, DRAWS))


@pytest.mark.parametrize(
    ("setting", "taker"),
    [({"rollouts": 2}, "gradient"), ({"port_spacing": 0.3}, "selection"), ({"effort": "low"}, "fast")],
)
def test_a_setting_that_nothing_takes_is_named(setting, taker, caplog):
    train.solve(SMALL, DRAWS[0], taker, **setting, jobs=1)
    assert "no effect" not in caplog.text
    train.compare(["fixed"], SMALL, DRAWS, **setting)
    assert "has no effect on these methods" in caplog.text and taker in caplog.text


def test_steps_lengthen_the_policy_as_well_as_gradient():
    policy = agents.load_policy()
    longer = replace(policy, options=replace(policy.options, horizon=48))
    assert_same(train.solve(SMALL, DRAWS, "policy", steps=48), longer(SMALL, DRAWS))
    assert str(train.compare(["gradient", "policy"], SMALL, DRAWS, steps=48)).count("48 steps") == 2


@pytest.mark.parametrize(
    ("vary", "words"),
    [
        ({"antenna_speed_m_per_s": [1, 2]}, "no effect while the users stand"),
        ({"region_size_m": "1,4 wavelengths"}, "holds for that value alone"),
        ({"port_spacing": [0.1, 0.2]}, "--port-spacing has no effect"),
    ],
)
def test_a_sweep_that_may_not_do_what_was_meant_says_so(vary, words, caplog):
    train.sweep(vary, ["fixed"], SMALL, 2)
    assert words in caplog.text


def test_at_speed_0_users_stand_whatever_the_draws_hold_and_whoever_is_listed(caplog):
    moving = SMALL.replace(channel="multipath", user_speed_m_per_s=3, num_blocks=4)
    request = moving.replace(user_speed_m_per_s=0), farenv.sample_draws(moving, 2)
    alone, beside = (train.compare(names, *request, jobs=1).rows()[0] for names in (["fpa"], ["fpa", "hold"]))
    assert beside["value"] == pytest.approx(alone["value"]) and "the draws hold velocities" in caplog.text


def test_traced_draws_are_refitted_to_other_sizes(cli):
    file, changes = REFERENCE / "street.draws.npz", {"num_bs_antennas": 2, "region_size_m": 0.2}
    stored, draws = farenv.load_draws(file)
    scenario = stored.replace(**changes)
    draws = farenv.model.tracing.refit_draws(stored, scenario, draws)
    expected = train.compare(["fixed"], scenario, draws).rows()[0]["value"]
    flags = ["--draws", file, "--method", "fixed", "--set", "num_bs_antennas=2", "--out", "s"]
    assert cli("sweep", "--vary", "region_size_m=0.2", *flags)[0] == 0
    assert train.load_study("s").rows()[0]["value"] == pytest.approx(expected) != 0


def test_a_full_cache_costs_only_the_reuse(monkeypatch, caplog, tmp_path):
    def full(path, *_, **__):
        raise OSError(errno.ENOSPC, "No space left on device", str(path))

    monkeypatch.setattr(assignments, "save_solution", full)
    work = [assignments.Assignment(SMALL, draw, find_method("fixed", Settings())) for draw in DRAWS]
    results = assignments.run_assignments(work, 1, assignments.shared_store())
    assert_same(farenv.Designs.join(results), classical.solve_fixed(SMALL, DRAWS))
    assert caplog.text.count(str(assignments.shared_store())) == 1
    with pytest.raises(OSError, match=tmp_path.name):
        assignments.run_assignments(work, 1, tmp_path)


def test_workers_end_with_a_killed_sweep(tmp_path):
    (tmp_path / "slow.py").write_text(
        "import os, pathlib, time\n"
        "def solve(s, d):\n pathlib.Path(f'{os.getpid()}.pid').touch()\n time.sleep(100)"
    )
    words = ["sweep", "--vary", "num_users=1,2", "--method", "slow.py:solve", "--draws", "1", "--jobs", "2"]
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    with subprocess.Popen(
        [sys.executable, "-m", "train", *words], cwd=tmp_path, env=environment, stderr=subprocess.DEVNULL
    ) as sweep:
        while not list(tmp_path.glob("*.pid")) and sweep.poll() is None:
            time.sleep(0.1)
        worker = psutil.Process(int(next(tmp_path.glob("*.pid")).stem))
        sweep.kill()
    for _ in range(300):
        try:
            if worker.status() == psutil.STATUS_ZOMBIE:
                return
        except psutil.NoSuchProcess:
            return
        time.sleep(0.1)
    pytest.fail("a worker outlived its sweep")
