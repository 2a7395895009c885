import csv
from dataclasses import replace

import numpy as np
import pytest

import farenv
from train.paper import experiments, figure_set
from train.paper.claims import CLAIMS, claim_rows
from train.paper.verdicts import FAILS, HOLDS, UNKNOWN, always_above, exceeds, largest_gain, rises

NOISE = np.random.default_rng(0).normal(size=(3, 40))
NOISE -= NOISE.mean(axis=1, keepdims=True)
BASE = 40 + 5 * NOISE[0] + np.array([[0], [5], [10]])


def test_verdicts_follow_the_paired_interval():
    assert [exceeds(BASE[0] + shift + NOISE[1], BASE[0]) for shift in (1, -1, 0.1)] == [HOLDS, FAILS, UNKNOWN]
    assert exceeds(BASE[0, :3] + 9, BASE[0, :3]) == UNKNOWN
    assert always_above(BASE + np.array([[3], [3], [-3]]), BASE).verdict == FAILS
    assert [rises([BASE[order]]) for order in ([0, 1, 2], [2, 1, 0], [0, 2, 1], [0, 0, 0])] == [
        HOLDS,
        FAILS,
        FAILS,
        UNKNOWN,
    ]


def test_a_stated_gain_is_confirmed_refuted_or_left_open():
    better = BASE * np.array([[1.1], [1.2339], [1.2]])
    assert largest_gain(better + NOISE, BASE, 23.39).verdict == HOLDS
    assert largest_gain(better + NOISE, BASE, 39.94).verdict == FAILS
    assert largest_gain(better + 15 * NOISE, BASE, 23.39).verdict == UNKNOWN


def test_the_nominal_snr():
    expected = 10 * np.log10(10**-2.5 * 50**-2.6 * np.hypot(5, 49.7) ** -2.6 / 10**-13.4)
    assert experiments.nominal_snr_db(farenv.Scenario()) == pytest.approx(expected)


def test_the_figure_set(cli, tmp_path):
    sizes = [word for array in ("relay_out", "bs") for word in ("--set", f"num_{array}_antennas=2")]
    code, out, _ = cli(
        "figures",
        "--quick",
        "--draws",
        1,
        *sizes,
        "--method",
        "gradient",
        "--policy",
        "--jobs",
        1,
        "--out",
        "f",
    )
    folder = tmp_path / "f"
    assert code == 0 and "23.39%" in out
    for name in ("convergence", *experiments.EXPERIMENTS):
        assert all(
            (folder / f"{name}.{suffix}").stat().st_size > 300 for suffix in ("pdf", "png", "csv", "tex")
        )
    assert (folder / "report.html").read_text(encoding="utf-8").count("data:image/png") == 7
    with (folder / "distance.csv").open(newline="") as file:
        assert {row["method"] for row in csv.DictReader(file)} == {
            "gradient",
            "policy",
            "sris",
            "sris-passive",
            "afr",
            "afr-amplifying",
        }

    # The verdicts come from the data: planted results change them.
    studies = figure_set.load_studies(folder)
    assert {row["claim"] for row in claim_rows(studies)} == set(CLAIMS)
    for gain, verdict in ((1.2339, HOLDS), (2.0, FAILS)):
        for point in studies["bs-noise", "thermal-bs"].points:
            for name, outcome in point.outcomes.items():
                point.outcomes[name] = replace(
                    outcome, ee_mbit_per_j=BASE[0] * gain + NOISE[1] if name == "gradient" else BASE[0]
                )
        assert [row["verdict"] for row in claim_rows(studies) if row["claim"] == "29a"] == [verdict] * 2
    del studies["distance", "thermal-bs"].points[0].outcomes["sris"]
    assert next(row for row in claim_rows(studies) if row["claim"] == "19")["verdict"] == UNKNOWN
