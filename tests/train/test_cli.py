import json
import os
import subprocess
import sys

import numpy as np
import pytest

import farenv
import train
from tests.cases import REFERENCE, assert_same

DRAWS, BEST = REFERENCE / "default.draws.json", REFERENCE / "default.best.json"


@pytest.mark.parametrize("suffix", ["json", "mat"])
def test_draw_solve_score(cli, suffix):
    draws, designs = f"my draws é.{suffix}", f"out/designs.{suffix}"
    assert cli("draw", "--draws", 3, "--seed", 4, "--set", "bandwidth_hz=20 MHz", "--out", draws)[0] == 0
    scenario, stored = farenv.load_draws(draws)
    assert_same(stored, farenv.sample_draws(farenv.Scenario(bandwidth_hz=2e7), 3, 4))
    code, out, _ = cli("solve", draws, "--method", "fast", "--effort", "low", "--out", designs)
    assert code == 0 and "3 of 3 feasible" in out
    rows = json.loads(cli("score", draws, designs, "--json")[1])
    expected = farenv.score(scenario, stored, train.solve(scenario, stored, "fast-low"))
    assert [row["ee_mbit_per_j"] for row in rows] == pytest.approx(expected.ee_mbit_per_j)
    assert np.shape([row["rates_bps"] for row in rows]) == (3, 4) and all(
        row["feasible"] is True for row in rows
    )


def test_the_best_known_designs_score_as_stored(cli):
    rows = json.loads(cli("score", DRAWS, BEST, "--json")[1])
    stored = [design["ee_mbit_per_j"] for design in json.loads(BEST.read_text())["designs"]]
    assert [row["ee_mbit_per_j"] for row in rows] == pytest.approx(stored, rel=1e-6)


def test_a_sweep_with_a_method_from_a_file_and_a_new_style(cli, tmp_path):
    (tmp_path / "mine.py").write_text(
        "import farenv\ndef start(s, d):\n    return farenv.starting_designs(s, d)\n"
    )
    flags = [
        "--vary",
        "user_center_m=[5,80],[5,120]",
        "--method",
        "mine.py:start,fixed",
        "--draws",
        2,
        "--jobs",
        1,
    ]
    assert cli("sweep", *flags, "--out", "s")[0] == 0
    near, far = (point.outcomes["start"].ee_mbit_per_j for point in train.load_study("s").points)
    assert np.all(near > far)
    before = [(tmp_path / "s" / name).read_bytes() for name in ("sweep.png", "sweep.csv")]
    assert cli("replot", "s", "--style", "grayscale")[0] == 0
    assert (tmp_path / "s/sweep.png").read_bytes() != before[0] and (
        tmp_path / "s/sweep.csv"
    ).read_bytes() == before[1]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["draw", "--out", "d.json", "--set", "num_user=3"], "'num_users'"),
        (["draw", "--out", "d.json", "--scenario", "crowdd"], "neither a file nor a named scenario"),
        (["draw", "--out", "d.json", "--scenario", "no.toml"], "no.toml: cannot be read"),
        (["draw", "--out", "d.json", "--draws", 10**10], "between 1 and"),
        (["draw", "--out", DRAWS], "exists"),
        (["draw", "--out", DRAWS / "d.json"], "cannot be written"),
        (["draw"], "required: --out"),
        (["solve", DRAWS, "--method", "fsat"], "'fast'"),
        (["solve", DRAWS, "--method", "runs/none"], "no run folder"),
        (["solve", DRAWS, "--effort", "max"], "unknown effort"),
        (["solve", DRAWS, "--jobs", 0], "jobs must be"),
        (["solve", DRAWS, "--set", "num_users=3"], "has shape"),
        (["solve", DRAWS, "--set", "user_radius_m=3"], "already drawn"),
        (["score", BEST, DRAWS], "expected 'farenv-draws'"),
        (["score", DRAWS, REFERENCE / "high-power.best.json"], "8 design(s) for 24 draw(s)"),
        (["sweep", "--vary", "num_bs_antennas=4,100"], "num_bs_antennas=100: "),
        (["sweep", "--vary", "num_users"], "expected key=value"),
        (["compare", "--set", "num_users=65"], "limited to 64"),
        (["compare", "--draws", 0], "between 1 and"),
        (["bench", "--part", "power"], "needs --power-optima"),
        (["replot", "."], "results.json: cannot be read"),
    ],
)
def test_a_mistake_exits_2_with_one_message(cli, tmp_path, words, cause):
    code, out, err = cli(*words)
    assert (code, out, err.count("\n")) == (2, "", 1) and cause in err
    assert not list(tmp_path.iterdir())


def test_output_survives_an_ascii_console_and_a_closed_pipe():
    command = [sys.executable, "-m", "train", "score", DRAWS, BEST]
    plain = subprocess.run(
        command, env=os.environ | {"PYTHONIOENCODING": "ascii"}, capture_output=True, check=True
    )
    assert b"47.72 +/- " in plain.stdout
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)


def test_version(cli):
    assert cli("--version")[:2] == (0, f"farenv {farenv.__version__}\n")
