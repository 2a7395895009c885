import re
import shlex

import pytest

import farenv
from farenv.model.scenario import KEYS
from tests.cases import ROOT
from train.cli import build_parser

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(language):
    found = [
        (page, text)
        for page in PAGES
        for text in re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)
    ]
    return pytest.mark.parametrize("text", [text for _, text in found], ids=[page.stem for page, _ in found])


@blocks("python")
def test_python_examples_run_and_show_finite_results(text, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    exec(text, {"__name__": "example"})
    out = capsys.readouterr().out
    assert bool(out) == ("print(" in text) and not re.search(r"\bnan\b|failed", out)


@blocks("sh")
def test_commands_run(text, cli, monkeypatch):
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    for program, *words in map(shlex.split, text.splitlines()):
        code, out, err = cli(*words)
        assert (program, code) == ("farenv", 0) and out, err


@blocks("console")
def test_long_commands_exist(text):
    for words in (shlex.split(line, comments=True) for line in text.replace("\\\n", "").splitlines()):
        if words[0] == "farenv":
            assert build_parser().parse_args(words[1:]).run
        elif words[0] == "python" and words[1].endswith(".py"):
            assert (ROOT / words[1]).exists()
        elif words[0] == "make":
            assert f"\n{words[1]}:" in (ROOT / "Makefile").read_text()


@blocks("toml")
def test_scenario_examples_load(text, tmp_path):
    (tmp_path / "s.toml").write_text(text, encoding="utf-8")
    assert farenv.load_scenario(tmp_path / "s.toml") != farenv.Scenario()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings
            ]


def test_every_scenario_key_is_documented():
    page = (ROOT / "docs" / "model.md").read_text(encoding="utf-8")
    assert [key for key in KEYS if f"`{key}`" not in page] == []
