import csv
import re
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest

import classical
import farenv
import train
from farenv.model.keys import KEYS
from tests.cases import ROOT, sized
from train.methods import METHODS
from train.studies.axes import axis_label
from train.studies.points import Outcome, Point
from train.studies.results import Study
from train.studies.style import COLUMN_IN, method_style, method_styles, styled
from train.studies.tables import Table

SMALL = sized(2, 2, 2, 2)
BASE = np.random.default_rng(0).normal(40, 5, 16)
NOISE = np.tile([0.1, -0.1], 8)


def outcome(ee, **more):
    return Outcome(ee, np.ones(len(ee), bool), np.ones(len(ee)), "far", 0, [], **more)


def study_of(scenario=SMALL, **outcomes):
    return Study(list(outcomes), [Point({}, scenario, BASE + 20, np.zeros(16, bool), outcomes)], {})


def test_a_table_says_which_methods_cannot_be_told_apart():
    study = study_of(a=outcome(BASE), b=outcome(BASE + NOISE + 0.03), c=outcome(BASE - NOISE + 0.5))
    assert "Cannot be told apart on these draws: a and b." in str(study)
    assert "+0.50 ± 0.06" in str(study)  # far inside the intervals of the means, which are ± 2
    assert [(row["method"], row["other"], row["told_apart"]) for row in study.pairs()] == [
        ("a", "b", 0),
        ("a", "c", 1),
        ("b", "c", 1),
    ]
    assert "told apart" not in str(study_of(a=outcome(BASE), c=outcome(BASE + NOISE + 0.5)))


def test_a_table_warns_if_failing_raises_a_mean():
    failing = replace(outcome(0 * BASE), feasible=np.zeros(16, bool))
    assert "failing raises" in str(study_of(a=outcome(-BASE), b=failing))
    assert "failing raises" not in str(study_of(a=outcome(BASE), b=failing))


def test_seeds_that_disagree_leave_a_method_tied():
    seeds = [outcome(BASE + NOISE + offset) for offset in (2.0, -0.5, 0.0)]
    pooled = Outcome.over_seeds(seeds)
    assert "sca and ppo" in str(study_of(sca=outcome(BASE), ppo=pooled))
    assert "told apart" not in str(study_of(sca=outcome(BASE), ppo=outcome(pooled.ee_mbit_per_j)))


def test_a_table_says_what_converged_and_what_was_cut_off():
    status = ["converged"] * 4 + ["round limit"] * 10 + ["infeasible"] * 2
    study = study_of(a=outcome(BASE, status=status), b=outcome(BASE + 1))
    first, second = study.rows()
    assert (first["converged_share"], first["cut_off_share"]) == (4 / 16, 10 / 16)
    assert np.isnan(second["converged_share"]) and {"converged", "cut off"} <= set(study.table().header)


@pytest.mark.parametrize(
    ("changes", "loose"),
    [({}, False), ({"num_users": 3}, True), ({"num_users": 1}, False)],
)
def test_a_loose_bound_is_named(changes, loose):
    assert ("bound is loose" in str(study_of(SMALL.replace(**changes), a=outcome(BASE)))) == loose


def test_the_notes_of_a_sweep_say_each_thing_once():
    points = [
        replace(
            study_of(
                a=outcome(BASE, caveat=f"is new to {users} users"), b=outcome(BASE + NOISE + (users > 2))
            ).points[0],
            values={"num_users": users},
        )
        for users in (1, 2, 3)
    ]
    assert Study(["a", "b"], points, {}).table().notes[1:] == (
        "Cannot be told apart on these draws: a and b (at num_users=1, 2).",
        "a: is new to 1 users (at num_users=1). A warning of this kind holds at all 3 points of the sweep.",
    )


def test_users_text_stays_text(tmp_path):
    name = '=1+1 <b>$a_{&%$"'
    study = train.compare(
        {name: classical.solve_fixed, "b": "fixed"}, SMALL, 2, jobs=1, out=tmp_path, command="<script>"
    )
    for page in ((tmp_path / "report.html").read_text(encoding="utf-8"), study._repr_html_()):
        assert "&lt;b&gt;" in page and "<b>" not in page and "<script>" not in page and '$"' not in page
        assert "://" not in page
    for file in ("comparison.csv", "pairs.csv", "draws.csv"):
        with (tmp_path / file).open(newline="") as rows:
            assert next(csv.DictReader(rows))["method"] == f"'{name}"
    assert r"\textless{}b\textgreater{}\$a\_\{\&\%\$" in (tmp_path / "comparison.tex").read_text()
    assert (
        train.load_study(tmp_path).methods
        == [name, "b"]
        == list(train.load_study(tmp_path).points[0].outcomes)
    )


def awkward_table():
    header = ["max_power_dbm", "method", *(f"ratio to γ_{i} (Mbit/J)" for i in range(9))]
    names = [
        "[λ/2] σ² ≥ µ",
        "*Éloïse 方法",
        "runs/" + "a_long_folder/" * 6,
        "fast@hold=users/relay",
        "WWW MMM " * 9,
    ]
    rows = [["-10", name, *["-44.10 ± 0.85"] * 9] for name in names * 2]
    return Table(header, rows, 2, ("Δ ≈ 5% & more #1 ~ ^ \\ {",))


def test_latex_is_ascii_and_loses_no_figure():
    text = awkward_table().latex()
    assert text.isascii() and r"$\lambda$/2" in text and r"\'{E}lo" in text
    assert text.count(r"$-$44.10 $\pm$ 0.85") == 9 * 10


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
@pytest.mark.parametrize(
    ("preamble", "fits"),
    [(r"\documentclass{article}", False), (r"\documentclass[twocolumn]{article}\usepackage{graphicx}", True)],
)
def test_latex_compiles_and_fits_the_page_with_graphicx(preamble, fits, tmp_path):
    (tmp_path / "table.tex").write_text(awkward_table().latex())
    (tmp_path / "paper.tex").write_text(preamble + r"\begin{document}\input{table}\end{document}")
    run = subprocess.run(
        ["pdflatex", "-interaction=nonstopmode", "paper"], cwd=tmp_path, capture_output=True, text=True
    )
    assert run.returncode == 0 and ("Overfull" not in run.stdout) == fits, run.stdout


def test_built_in_methods_stay_apart_in_grey():
    with styled():
        looks = [method_style(name) for name in (*METHODS, "ppo", "sac")]
        variants = method_styles(f"fast@steps={steps}" for steps in range(12)).values()
    assert len({(look["marker"], look["linestyle"]) for look in looks}) == len(looks)
    assert len({look["marker"] for look in variants}) == 12


def test_a_method_looks_the_same_in_every_figure():
    def looks(figure):
        lines = (line for axes in figure.axes for line in axes.get_lines())
        return {line.get_label(): (line.get_color(), line.get_marker()) for line in lines}

    comparison = study_of(fast=outcome(BASE), mine=outcome(BASE), sca=outcome(BASE))
    points = [replace(comparison.points[0], values={"bandwidth_hz": hz}) for hz in (5e6, 2e7)]
    figure = Study(["sca", "mine", "fast"], points, {}).plot()
    for name in comparison.methods:
        assert looks(figure)[name] == looks(comparison.plot())[name]
    assert figure.axes[0].get_xlabel() == "bandwidth (MHz)" and list(figure.axes[0].lines[0].get_xdata()) == [
        5,
        20,
    ]
    assert figure.get_figwidth() == COLUMN_IN and figure._repr_png_().startswith(b"\x89PNG")


def test_a_sweep_is_drawn_against_the_chosen_method():
    points = [
        replace(
            study_of(sca=outcome(BASE), mine=outcome(BASE * users)).points[0], values={"num_users": users}
        )
        for users in (4, 2)
    ]
    study = Study(["sca", "mine"], points, {}, against="mine")
    assert study.plot(relative=True).axes[0].lines[0].get_xydata().tolist() == [[2, 0.5], [4, 0.25]]
    assert study.rows()[0]["difference_mbit_per_j"] == pytest.approx(-3 * BASE.mean())


def test_axes_show_quantities_and_units():
    assert not [key for key in KEYS if re.search("_|num |csi", axis_label(key))]
    keys = ("max_power_dbm", "user_speed_m_per_s", "conductivity_s_per_m", "bs_noise_dbm")
    assert list(map(axis_label, keys)) == [
        "power limit (dBm)",
        "user speed (m/s)",
        "conductivity (S/m)",
        "BS noise (dBm)",
    ]


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_stored_study_opens_and_is_shown(version, cli, tmp_path):
    stored = ROOT / "tests" / "data" / f"formats-v{version}" / "sweep.json"
    shutil.copy(stored, tmp_path / "results.json")
    study = train.load_study(tmp_path)
    assert cli("replot", tmp_path)[0] == 0 and (tmp_path / "results.json").read_bytes() == stored.read_bytes()
    assert len(repr(study)) < 120 and study._repr_html_().count("<tr>") == len(study.rows()) + 1
    study.save(tmp_path / "again.json")
    np.testing.assert_equal(train.load_study(tmp_path / "again.json").rows(), study.rows())
    assert isinstance(study.points[0].scenario, farenv.Scenario)
