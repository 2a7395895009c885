import csv

import numpy as np
import pytest

import classical
import farenv
from train.paper.claims import CLAIMS
from train.paper.drawing import experiment_figure
from train.paper.experiments import EXPERIMENTS
from train.paper.figure_set import load_studies
from train.studies import style

RELAYS = {"sris", "sris-passive", "afr", "afr-amplifying"}


def read(path, **wanted):
    with path.open(newline="", encoding="utf-8") as file:
        return [row for row in csv.DictReader(file) if wanted.items() <= row.items()]


def mean_ee(scenario, solve, *arguments, **options):
    draws = farenv.sample_draws(scenario, 1)
    ee = farenv.score(scenario, draws, solve(scenario, draws, *arguments, **options)).counted_ee_mbit_per_j
    assert ee[0] > 0
    return pytest.approx(ee[0], rel=1e-5)


def test_the_figure_set_shows_what_the_solvers_give(cli, tmp_path, monkeypatch):
    monkeypatch.setitem(style._RC, "savefig.dpi", 40)
    sizes = {"num_relay_out_antennas": 2, "num_bs_antennas": 2}
    changes = [word for key, value in sizes.items() for word in ("--set", f"{key}={value}")]
    code, out, _ = cli(
        "figures", "--quick", "--draws", 1, *changes, "--method", "fast", "random", "--jobs", 1, "--out", "f"
    )
    folder = tmp_path / "f"
    assert code == 0 and "23.39%" in out
    assert (folder / "report.html").read_text(encoding="utf-8").count("data:image/png") == 7
    for optimiser in ("paper", "fast"):
        assert {row["claim"] for row in read(folder / "claims.csv", optimiser=optimiser)} == set(CLAIMS)
    assert {row["method"] for row in read(folder / "distance.csv")} == {"fast", "random"} | RELAYS
    assert {row["method"] for row in read(folder / "distance-paper.csv")} == {"paper"} | RELAYS

    # One point, solved afresh, stands in the tables and on the curves.
    far = farenv.Scenario(**sizes, bs_noise_dbm=-174, user_center_m=[5, 130], user_rectangle_m=[40, 20])
    expected = {
        ("distance", "fast"): mean_ee(far, classical.solve_fast, effort="low"),
        ("distance", "afr"): mean_ee(far, classical.solve_baseline, "afr", effort="low"),
        ("distance-paper", "afr"): mean_ee(far, classical.solve_baseline, "afr", restarts=False),
        ("distance-paper", "paper"): mean_ee(
            far, classical.run_algorithm4, variant="paper", max_rounds=1, sweeps=1
        ),
    }
    for (table, method), ee in expected.items():
        row = read(folder / f"{table}.csv", reading="quiet-bs", method=method)[-1]
        assert (float(row[EXPERIMENTS["distance"].x_label]), float(row["ee_mbit_per_j"])) == (130, ee)
    with style.styled():
        lines = {
            line.get_label(): line
            for line in experiment_figure(load_studies(folder), "distance", {}).axes[1].lines
        }
        for label, key in {
            "FAR (fast)": ("distance", "fast"),
            "FAR (paper)": ("distance-paper", "paper"),
            "AFR": ("distance", "afr"),
        }.items():
            assert tuple(lines[label].get_xydata()[-1]) == (130, expected[key])
            assert lines[label].get_color() == style.method_style(key[1])["color"]

    row = read(folder / "headline.csv", bs_noise_dbm="-104", optimiser="fast")[0]
    assert float(row["far_mbit_per_j"]) == mean_ee(
        farenv.Scenario(**sizes), classical.solve_fast, effort="low"
    )
    gain = 100 * (float(row["far_mbit_per_j"]) / float(row["afr_mbit_per_j"]) - 1)
    assert float(row["over_afr_percent"]) == pytest.approx(gain, rel=1e-4)
    rounds = read(folder / "convergence.csv", reading="thermal-bs", method="paper", num_users="4")
    assert [row["round"] for row in rounds] == ["0", "1"]
    assert np.diff([float(row["ee_mbit_per_j"]) for row in rounds]) > 0

    # A set as the first release stored it has neither of these parts.
    for path in [*folder.glob("data/*.paper.json"), *folder.glob("data/headline.*")]:
        path.unlink(missing_ok=True)
    monkeypatch.setattr("train.paper.figure_set.write_figure", lambda *_: (folder / "snr.png").read_bytes())
    assert cli("replot", "f")[0] == 0
    assert {each["optimiser"] for each in read(folder / "claims.csv")} == {"fast"}
    assert read(folder / "headline.csv", bs_noise_dbm="-104") == [row]
