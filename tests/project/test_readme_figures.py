import importlib

import pytest

from tests.cases import ROOT


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "scripts")
    return importlib.import_module("check_readme")


def test_every_section_with_figures_is_measured(script):
    stated = script.stated_figures((ROOT / "README.md").read_text(encoding="utf-8"))
    assert stated.keys() == {heading for heading, _ in script.PARTS.values()}


def test_only_a_figure_outside_its_interval_differs(script, capsys):
    stated = script.stated_figures("# A\n| 10.0 ± 0.5 | -2 ± 1% |\n## B\nnone")["A"]
    measured = [script.Estimate(10.4, 9.0), script.Estimate(-3.1, 9.0)]
    assert script.count_differences(stated, measured) == 1
    assert [line.split()[-1] for line in capsys.readouterr().out.splitlines()] == ["agrees", "DIFFERS"]
