"""Studies under every link and objective, with numbers worked out from `farenv.score`."""

import csv
import json
import os

import numpy as np
import pytest
from scipy import stats

import classical
import farenv
import train
from tests.cases import assert_same, sized
from train.methods import default_methods
from train.studies.statistics import share_interval

SMALL = sized(2, 2, 2, 2)
POWER = SMALL.replace(objective="power", min_rate_bps=4e7)


def scores_of(scenario, name, count):
    draws = farenv.sample_draws(scenario, count)
    return farenv.score(scenario, draws, train.solve(scenario, draws, name, jobs=1))


def half_width(values):
    return stats.t.ppf(0.975, len(values) - 1) * stats.sem(values)


def test_power_is_averaged_over_feasible_draws_and_paired_over_those_of_both(tmp_path):
    study = train.compare(["fast-low", "fpa"], POWER, 24, jobs=1, out=tmp_path)
    fast, fpa = (scores_of(POWER, name, 24) for name in study.methods)
    both = fast.feasible & fpa.feasible
    assert 1 < both.sum() < fast.feasible.sum()
    (row, other), difference = study.rows(), (fast.value - fpa.value)[both]
    assert (other["value"], other["value_margin"]) == pytest.approx(
        (fpa.value[fpa.feasible].mean(), half_width(fpa.value[fpa.feasible]))
    )
    assert (row["difference"], row["difference_margin"]) == pytest.approx(
        (difference.mean(), half_width(difference))
    )
    assert row["ee_mbit_per_j"] == pytest.approx(fast.counted_ee_mbit_per_j.mean())
    assert study.table().header[1:4] == ["transmit power (dBm)", "minus fpa", "feasible"]
    assert "feasible draws only" in str(study) and f"fast-low is {-difference.mean():.2f} ±" in str(study)
    assert str(train.load_study(tmp_path)) == str(study)


def test_a_method_that_is_never_feasible_has_no_mean_power(tmp_path):
    vary = {"min_rate_bps": [1e6, 1e9]}
    study = train.sweep(vary, ["fixed", "fpa"], POWER, 2, jobs=1, out=tmp_path, plots=["cdf", "power"])
    assert [row[1:] for row in study.table(wide=True).rows][1] == ["n/a (0.0%)"] * 2
    assert study.plot(relative=True).axes[0].get_ylabel() == "transmit power minus that of\nfpa (dB)"


@pytest.mark.parametrize(
    ("changes", "title"),
    [
        ({"objective": "min-rate"}, "lowest rate (Mbit/s)"),
        ({"objective": "sum-rate", "rate_weights": [1, 3]}, "weighted sum rate (Mbit/s)"),
        ({"link": "downlink", "wall_loss_db": 20}, "EE (Mbit/J)"),
    ],
)
def test_tables_rows_and_figures_show_the_objective(changes, title):
    scenario = SMALL.replace(**changes)
    study, scores = train.compare(["fpa"], scenario, 4), scores_of(scenario, "fpa", 4)
    [row], outcome = study.rows(), study.points[0].outcomes["fpa"]
    assert study.table().header[1] == title == study.plot(show="cdf").axes[0].get_xlabel()
    assert row["value"] == pytest.approx(scores.value.mean()) and "of bound" not in study.table().header
    assert row["sum_rate_mbit_per_s"] == pytest.approx(scores.rates_bps.sum(axis=1).mean() / 1e6)
    assert row["transmit_power_dbm"] == pytest.approx(
        np.mean(10 * np.log10(outcome.power_w.sum(axis=1))) + 30
    )
    np.testing.assert_allclose(outcome.rates_bps, scores.rates_bps)


def test_default_comparisons_choose_methods_that_fit():
    assert {"fpa", "paper", "sca", "policy"} < set(default_methods(SMALL))
    for scenario in (farenv.load_scenario("downlink"), POWER, SMALL.replace(rate_weights=[1, 2])):
        names = set(default_methods(scenario))
        assert {"fixed", "fpa", "gradient", "fast"} <= names and not names & {"paper", "sca", "policy"}


def test_in_a_sweep_of_the_link_a_method_fails_only_where_it_does_not_fit():
    relay, uplink = train.sweep({"link": "relay,uplink"}, ["fpa", "policy"], SMALL, 2).points
    assert list(relay.outcomes) == ["fpa", "policy"] and "works on the relay link" in uplink.errors["policy"]
    expected = scores_of(SMALL.replace(link="uplink"), "fpa", 2).counted_value
    np.testing.assert_allclose(uplink.outcomes["fpa"].value, expected)


def test_score_prints_the_objective(cli, tmp_path):
    draws = farenv.sample_draws(POWER, 6)
    designs = classical.solve_fpa(POWER, draws)
    farenv.save_draws(tmp_path / "d.json", POWER, draws)
    farenv.save_designs(tmp_path / "x.json", POWER, draws, designs)
    rows = json.loads(cli("score", "d.json", "x.json", "--json")[1])
    assert [row["value"] for row in rows] == pytest.approx(10 * np.log10(designs.power_w.sum(axis=1)) + 30)
    assert "Mean transmit power" in cli("score", "d.json", "x.json")[1]
    assert "Solving with fast" in cli("solve", "d.json", "--jobs", 1)[2]


def test_the_port_spacing_is_swept_in_the_unit_that_was_typed(cli):
    sizes = [f"--set={key}=2" for key in ("num_users", "num_relay_in_antennas", "num_relay_out_antennas")]
    flags = ["--set=num_bs_antennas=2", "--method", "selection", "--draws", 2, "--jobs", 1, "--out", "s"]
    code, out, err = cli("sweep", "--vary", "port-spacing=0.5:0.5:1 wavelengths", *sizes, *flags)
    study, draws = train.load_study("s"), farenv.sample_draws(SMALL, 2)
    assert code == 0 and "0.5 wavelengths" in out and "warning" not in err and "selection:" not in out
    for point, spacing_m in zip(study.points, (0.15, 0.3), strict=True):
        designs = classical.solve_selection(SMALL, draws, port_spacing_m=spacing_m)
        assert point.values == {"port_spacing_m": spacing_m}
        np.testing.assert_allclose(
            point.outcomes["selection"].value, farenv.score(SMALL, draws, designs).value
        )
    [axes] = study.plot().axes  # all are feasible, so there is no strip
    assert (axes.get_xlabel(), list(axes.lines[0].get_xdata())) == ("port spacing (wavelengths)", [0.5, 1])


def test_outage_is_drawn_on_a_logarithmic_axis():
    floors_bps = [0, 5e7, 8e7]
    study = train.sweep({"min_rate_bps": floors_bps}, ["fixed"], SMALL, 64)
    lowest_bps = scores_of(SMALL, "fixed", 64).rates_bps.min(axis=1)
    expected = [np.mean(lowest_bps < floor) for floor in floors_bps]
    assert expected[0] == 0 < expected[1] and [row["outage_share"] for row in study.rows()] == expected
    [axes] = study.plot(show="outage").axes
    assert axes.get_yscale() == "log" and study.plot().axes[1].get_ylabel() == "feasible"
    np.testing.assert_array_equal(axes.lines[0].get_ydata(), [np.nan, *expected[1:]])
    assert share_interval(3 / 64, 64) == pytest.approx(tuple(stats.binomtest(3, 64).proportion_ci()))


def test_labels_reach_tables_and_figures_without_solving_again(cli, tmp_path, monkeypatch):
    flags = ["--method", "fixed", "random@steps=2", "--draws", 2, "--out", "s"]
    assert cli("sweep", "--vary", "max_power_dbm=0,5", "--label", "fixed=FPA", *flags)[0] == 0
    monkeypatch.setattr("train.studies.assignments._attempt", None)
    assert cli("replot", "s", "--label", "random@steps=2=Best of N=2", "--plot", "sum-rate")[0] == 0
    latex = (tmp_path / "s/sweep.tex").read_text()
    assert "FPA & Best of N=2" in latex and (tmp_path / "s/sum-rate.pdf").exists()
    page = (tmp_path / "s/report.html").read_text(encoding="utf-8")
    assert "random layouts" in page and "through a fluid antenna relay" in page
    with (tmp_path / "s/sweep.csv").open(newline="") as file:
        assert next(csv.DictReader(file))["method"] == "fixed"
    study = train.load_study("s")
    plain, named = (study.plot(labels=each).axes[0].lines[0] for each in ({}, {"fixed": "Mine"}))
    assert (plain.get_label(), named.get_label(), named.get_marker()) == ("FPA", "Mine", plain.get_marker())


def test_a_changed_objective_under_one_name_is_solved_anew(tmp_path):
    file, values = tmp_path / "goal.py", []
    for stamp, sign in enumerate("+-"):
        file.write_text(f"def goal(s, channel, designs): return 9 {sign} designs.bs_antennas_m.sum((1, 2))")
        os.utime(file, (stamp * 10, stamp * 10))
        scenario = SMALL.replace(objective=f"{file}:goal")
        study = train.compare(["random"], scenario, 2, jobs=1, out=tmp_path / "out")
        values.append(study.rows()[0]["value"])
        assert values[-1] == pytest.approx(scores_of(scenario, "random", 2).counted_value.mean())
    assert default_methods(scenario) == ("fixed", "fpa", "random", "adam")
    file.unlink()
    assert train.load_study(tmp_path / "out").table().header[1] == "goal"


@pytest.mark.parametrize("name", ["robust", "fixed+robust"])
def test_robust_is_told_the_size_of_the_errors(name):
    scenario = SMALL.replace(channel="multipath", csi_angle_error_rad=0.3)
    draws = farenv.sample_draws(scenario, 2)
    start = classical.solve_fixed(scenario, draws) if "+" in name else None
    expected = classical.solve_robust(scenario, draws, start, effort="low", jobs=1)
    assert_same(train.solve(scenario, draws, name, effort="low", jobs=1), expected)
