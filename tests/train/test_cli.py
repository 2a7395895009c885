import json
import os
import re
import subprocess
import sys

import numpy as np
import pytest

import farenv
import train
from tests.cases import REFERENCE, ROOT, assert_same

DRAWS, BEST = REFERENCE / "default.draws.json", REFERENCE / "default.best.json"
FORMATS = ROOT / "tests" / "data" / "formats-v1"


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
        (["sweep", "--vary", "max_power_dbm=0:20:5"], "FIRST:STEP:LAST"),
        (["sweep", "--vary", "max_power_dbm=0:0:5"], "FIRST:STEP:LAST"),
        (["sweep", "--vary", "max_power_dbm=0:1e-9:5"], "10,000 points"),
        (["sweep", "--vary", "user_radius_m=1,2", "--draws", DRAWS], "already drawn"),
        (["solve", "--steps", "1.5"], "not a whole number"),
        (["solve", "--steps", "nan"], "not a whole number"),
        (["solve", "--rollouts", 0], "rollouts must be"),
        (["solve", "--hold", "wall"], "the groups are"),
        (["solve", "--method", "fast@efort=low"], "'effort'"),
        (["solve", "--port-spacing", "-1"], "positive length"),
        (["compare", "--method", "fixed", "--against", "fxed"], "'fixed'"),
        (["compare", DRAWS], "expected 'farenv-designs'"),
        (["compare", "--draws", 0], "between 1 and"),
        (["bench", "--part", "power"], "needs --power-optima"),
        (["compare", "--scenario", "downlink", "--method", "sca"], "on the downlink link, use fixed, fpa,"),
        (["sweep", "--vary", "link=uplink,downlink", "--method", "policy"], "works on the relay link"),
        (["solve", "--set", "rate_weights=[1,2,3,4]", "--method", "sris"], "no rate weights"),
        (["figures", "--scenario", "uplink"], "farenv sweep"),
        (["compare", "--method", "fixed", "--label", "fxed=A"], "'fixed'"),
        (["compare", "--method", "fixed", "--label", "fixed"], "METHOD=NAME"),
        (["compare", "--method", "fixed", "fpa", "--label", "fixed=fpa"], "two methods would be labelled"),
        (["compare", "--method", "fixed", "--plot", "outge"], "'outage'"),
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
    assert re.search(rb"Mean EE [\d.]+ \+/- ", plain.stdout)
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)


def test_version(cli):
    assert cli("--version")[:2] == (0, f"farenv {farenv.__version__}\n")


def test_a_sweep_takes_a_draws_file_and_a_range(cli):
    code, _, err = cli(
        "sweep", "--vary", "max_power_dbm=0:5:1e1", "--method", "fixed", "--draws", DRAWS, "--out", "s"
    )
    scenario, draws = farenv.load_draws(DRAWS)
    assert code == 0 and "warning" not in err
    for point, power_dbm in zip(train.load_study("s").points, (0, 5, 10), strict=True):
        changed = scenario.replace(max_power_dbm=power_dbm)
        scores = farenv.score(changed, draws, train.solve(changed, draws, "fixed"))
        assert point.outcomes["fixed"].ee_mbit_per_j == pytest.approx(scores.counted_ee_mbit_per_j)


@pytest.mark.parametrize(
    ("words", "stayed"),
    [
        (["solve", DRAWS, "--set", "bandwidth_hz=1e8"], ["bs_noise_dbm"]),
        (["solve", DRAWS, "--set", "wavelength_m=0.2"], ["region_size_m", "min_spacing_m"]),
        (["solve", "--scenario", FORMATS / "scenario.toml", "--set", "bandwidth_hz=1e8"], ["bs_noise_dbm"]),
        (["compare", FORMATS / "run", "--draws", "2e0", "--set", "bandwidth_hz=1e8"], ["bs_noise_dbm"]),
        (["sweep", "--draws", DRAWS, "--vary", "bandwidth_hz=1e7,1e8"], ["bs_noise_dbm"]),
        (["solve", DRAWS, "--set", "bandwidth_hz=1e8", "--set", "bs_noise_dbm=-94"], []),
        (["solve", "--set", "bandwidth_hz=1e8"], []),
    ],
)
def test_stored_values_that_do_not_follow_a_change_are_named(cli, words, stayed):
    code, _, err = cli(*words, "--method", "fixed")
    assert code == 0 and sorted(re.findall(r"(\w+) stays at", err)) == sorted(stayed)
