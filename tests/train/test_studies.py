import csv
import functools
import itertools
import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import classical
import farenv
import train
from tests.cases import EDGES, sized
from train.methods import Settings, find_method
from train.studies import assignments, plans
from train.studies.axes import axis_values
from train.studies.folders import OutputFolder, claim_folder, new_folder

SMALL = sized(2, 2, 2, 2)


def ee_of(study):
    return [
        {name: outcome.ee_mbit_per_j for name, outcome in point.outcomes.items()} for point in study.points
    ]


@pytest.mark.parametrize("edge", EDGES)
def test_every_method_is_finite_and_right_at_the_edges(edge):
    scenario = EDGES[edge]
    draw = farenv.sample_draws(scenario, 1, 1)
    solvers = {
        name: find_method(name, Settings(effort="low"))
        for name in (
            "fixed",
            "random",
            "fast",
            "gradient",
            "policy",
            "sris",
            "sris-passive",
            "afr",
            "afr-amplifying",
        )
    }
    solvers |= {
        v: functools.partial(classical.run_algorithm4, variant=v, max_rounds=2, sweeps=1)
        for v in ("sca", "paper")
    }
    bound = classical.upper_bound_mbit_per_j(scenario, draw)[0]
    start = farenv.score(scenario, draw, farenv.starting_designs(scenario, draw)).counted_ee_mbit_per_j[0]
    for name, solver in solvers.items():
        designs = solver(scenario, draw)
        scores = farenv.score(scenario, draw, designs)
        assert set(scores.broken[0]) <= {"rate"} and np.isfinite(scores.ee_mbit_per_j[0]), name
        assert designs.relay != "far" or scores.counted_ee_mbit_per_j[0] <= bound * (1 + 1e-9), name
        assert designs.status != ("solver failure",), name
        if name in ("fast", "sca", "gradient", "policy"):
            assert scores.counted_ee_mbit_per_j[0] >= start * (1 - 1e-6), name
        if name in ("fast", "sca", "paper"):
            assert scores.feasible[0], name


def test_a_comparison_reports_what_was_measured(tmp_path):
    scenario = SMALL.replace(min_rate_bps=9e7)
    study = train.compare(["fast-low", "fixed"], scenario, 12, jobs=1, out=tmp_path)
    draws = farenv.sample_draws(scenario, 12)
    scores = farenv.score(scenario, draws, classical.solve_fast(scenario, draws, effort="low"))
    with (tmp_path / "comparison.csv").open(newline="") as file:
        fast, fixed = csv.DictReader(file)
    assert float(fast["ee_mbit_per_j"]) == pytest.approx(np.mean(scores.ee_mbit_per_j * scores.feasible))
    assert 0 < float(fast["feasible_share"]) == scores.feasible.mean() < 1
    assert float(fast["none_found_share"]) + float(fast["provably_infeasible_share"]) == pytest.approx(
        1 - scores.feasible.mean()
    )
    assert float(fixed["ratio_to_fast-low"]) == pytest.approx(
        float(fixed["ee_mbit_per_j"]) / float(fast["ee_mbit_per_j"])
    )
    assert str(train.load_study(tmp_path)) == str(study)
    assert (tmp_path / "comparison.pdf").read_bytes().startswith(b"%PDF")


def test_proven_infeasibility_is_told_apart_and_announced(cli):
    code, _, err = cli(
        "compare", "--method", "fixed", "--set", "max_power_dbm=-90", "--draws", 2, "--out", "c"
    )
    row = train.load_study("c").rows()[0]
    assert code == 0 and "provably cannot be met" in err
    assert (row["feasible_share"], row["provably_infeasible_share"], row["none_found_share"]) == (0, 1, 0)


def test_a_killed_sweep_resumes_with_nothing_lost_or_stale(tmp_path, monkeypatch):
    monkeypatch.setattr(plans, "DRAWS_TIMED_ALONE", 0)
    attempt, done, budget = assignments._attempt, [], [3]

    def counted(index, task):
        if len(done) == budget[0]:
            raise KeyboardInterrupt
        done.append(index)
        return attempt(index, task)

    def sweep(out=tmp_path, scenario=SMALL, **options):
        return train.sweep(
            {"max_power_dbm": [0, "10 mW"]}, ["fast-low"], scenario, 16, jobs=1, out=out, **options
        )

    monkeypatch.setattr(assignments, "_attempt", counted)
    with pytest.raises(KeyboardInterrupt):
        sweep()
    budget[0], damaged = 99, next((tmp_path / "store").iterdir())
    damaged.write_text(damaged.read_text()[:50])
    resumed = sweep()
    assert len(done) == 3 + 2
    np.testing.assert_equal(ee_of(resumed), ee_of(sweep(None)))
    done.clear()
    assert (
        ee_of(sweep(scenario=SMALL.replace(relay_noise_dbm=-60)))[0]["fast-low"].mean()
        < ee_of(resumed)[0]["fast-low"].mean()
    )
    assert len(done) == 4
    np.testing.assert_equal(ee_of(train.load_study(tmp_path / "earlier-1")), ee_of(resumed))


def test_everything_that_affects_a_result_is_in_its_key(tmp_path):
    draws = farenv.sample_draws(SMALL, 2)
    variants = [
        (SMALL, draws[0], Settings()),
        (SMALL, draws[1], Settings()),
        (SMALL.replace(min_rate_bps=0), draws[0], Settings()),
    ]
    variants += [(SMALL, draws[0], Settings(seed=1)), (SMALL, draws[0], Settings(effort="low"))]
    assert (
        len(
            {
                assignments.Assignment(s, d, find_method("fast", settings)).file(tmp_path)
                for s, d, settings in variants
            }
        )
        == 5
    )
    assert (
        assignments.Assignment(SMALL, draws, find_method(classical.solve_fixed, Settings())).file(tmp_path)
        is None
    )


@pytest.mark.parametrize("name", ["gradient", "policy", "policy+gradient"])
def test_a_way_of_playing_is_in_the_key(name):
    ways = [{}, {"held": "bs"}, {"held": "users"}, {"rollouts": 2}, {"rollouts": 2, "seed": 1}]
    methods = [find_method(name, Settings(**way)) for way in ways]
    assert len({method.key for method in (*methods, methods[0].tracking(SMALL))}) == 6


def test_missed_floors_are_counted_by_user_on_the_true_channel():
    scenario = SMALL.replace(min_rate_bps=[9e7, 0], csi_gain_error=1)
    study, draws = train.compare(["fixed"], scenario, 32), farenv.sample_draws(scenario, 32)
    rates_bps = farenv.score(scenario, draws, classical.solve_fixed(scenario, draws)).rates_bps
    assert 0 < study.rows()[0]["missed_floor_share"] == np.mean(rates_bps[:, 0] < 9e7) / 2
    assert "users below minimum rate" in study.table().header


def test_one_failed_point_does_not_end_the_rest(tmp_path):
    def picky(scenario, draws):
        return classical.solve_fixed(scenario, draws[: 1 // (3 - scenario.num_users) + 9])

    study = train.sweep(
        {"num_users": [3, 2], "max_power_dbm": [0, 5]}, [picky, "fixed"], SMALL, 2, jobs=1, out=tmp_path
    )
    assert [list(point.outcomes) for point in study.points] == [["fixed"]] * 2 + [["picky", "fixed"]] * 2
    assert "ZeroDivisionError" in study.points[0].errors["picky"] and "picky failed" in str(study)


def test_a_point_that_kills_its_worker_does_not_end_the_rest():
    def fatal(scenario, draws):
        return os._exit(1) if scenario.num_users == 2 else farenv.starting_designs(scenario, draws)

    study = train.sweep({"num_users": [1, 2, 3]}, [fatal], SMALL, 2, jobs=2)
    assert [bool(point.outcomes) for point in study.points] == [True, False, True]
    assert "worker process died" in study.points[1].errors["fatal"]


def test_a_folder_of_other_files_is_left_alone(tmp_path):
    (tmp_path / "report.html").write_text("mine")
    with pytest.raises(farenv.InputError, match="holds other files"):
        train.compare(["fixed"], out=tmp_path)
    assert (tmp_path / "report.html").read_text() == "mine"


def test_cores_and_a_cluster_that_loses_a_worker_give_identical_results(tmp_path):
    from distributed import LocalCluster

    gate = tmp_path / "gate"

    def stalling(scenario, draws):
        """Holds the first worker that takes it, so that it is killed in the middle of a task."""
        if not gate.exists():
            gate.write_text(str(os.getpid()))
            time.sleep(120)
        return classical.solve_fixed(scenario, draws)

    def kill():
        import psutil

        for _ in range(1200):
            time.sleep(0.1)
            if gate.exists() and gate.read_text():
                return psutil.Process(int(gate.read_text())).kill()

    request = ({"num_users": [1, 2, 3]}, ["fast-low", stalling], SMALL, 16)
    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        killer = threading.Thread(target=kill)
        killer.start()
        remote = train.sweep(*request, scheduler=cluster.scheduler_address)
        killer.join()
    assert int(gate.read_text()) != os.getpid() and not any(point.errors for point in remote.points)
    for jobs in (1, 2):
        np.testing.assert_equal(ee_of(remote), ee_of(train.sweep(*request, jobs=jobs)))


def test_commands_started_together_get_folders_of_their_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with ThreadPoolExecutor(8) as pool:
        assert len(set(pool.map(lambda _: new_folder("runs", "ppo"), range(64)))) == 64
    with (
        OutputFolder(None, "sweep", resumes=True) as first,
        OutputFolder(None, "sweep", resumes=True) as second,
    ):
        assert (first.path.name, second.path.name) == ("sweep", "sweep-1")
        with pytest.raises(farenv.InputError, match="another command is writing"):
            train.compare(["fixed"], out=first.path)
    with OutputFolder(None, "sweep", resumes=True) as later:
        assert later.path == first.path


def test_earlier_results_stay_together_if_one_file_is_open(tmp_path, monkeypatch):
    claim_folder(tmp_path, "one")
    for name in "abc":
        (tmp_path / name).write_text(name)
    before, rename, calls = set(tmp_path.iterdir()), Path.rename, itertools.count(1)

    def as_on_windows(path, target):
        if next(calls) == 3:
            raise PermissionError
        return rename(path, target)

    monkeypatch.setattr(Path, "rename", as_on_windows)
    with pytest.raises(farenv.InputError, match="is in use"):
        claim_folder(tmp_path, "another")
    assert set(tmp_path.iterdir()) == before


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("0:5:20", "0,5,10,15,20"),
        ("0:0.1:0.3", "0.0,0.1,0.2,0.3"),
        ("1:3,8", "1,2,3,8"),
        ("10:-4:0", "10,6,2"),
        ("5:5:10 MHz", "5 MHz,10 MHz"),
        ("2:2", "2"),
        ("isotropic,mine.py:law", "isotropic,mine.py:law"),
    ],
)
def test_ranges_are_matlabs(text, values):
    assert axis_values(text) == values.split(",")
