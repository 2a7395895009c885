"""The manual's examples run. A page's blocks run in order, in one folder and one namespace.

A block whose first line is a comment with a file's name is saved as that file, as a reader would.
"""

import dataclasses
import re
import shlex
import shutil
import subprocess
import sys

import pytest
from matplotlib import pyplot

import farenv
from farenv.model.keys import KEYS
from farenv.model.paths import Hop
from tests.cases import ROOT
from train.cli import build_parser

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
RUN = ("python", "sh", "matlab")


def page_id(page):
    return page.relative_to(ROOT).with_suffix("").as_posix().removeprefix("docs/")


def blocks_of(page, *languages):
    found = re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)
    return [(language, text) for language, text in found if language in languages]


def blocks(language):
    found = [(page, text) for page in PAGES for _, text in blocks_of(page, language)]
    return pytest.mark.parametrize("text", [text for _, text in found], ids=[page_id(p) for p, _ in found])


@pytest.mark.parametrize("page", [page for page in PAGES if blocks_of(page, *RUN)], ids=page_id)
def test_a_page_can_be_followed_to_its_end(page, cli, tmp_path, monkeypatch, capsys):
    if blocks_of(page, "matlab") and not shutil.which("octave-cli"):
        pytest.skip("Octave is not installed")
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    monkeypatch.setattr(sys, "path", [*sys.path, str(tmp_path)])
    pyplot.switch_backend("agg")
    namespace, shown = {"__name__": "example"}, []

    def command(program, *words):
        if program == "python":
            return subprocess.check_output([sys.executable, *words], text=True)
        code, out, err = cli(*words)
        assert (program, code) == ("farenv", 0) and out, err
        return out

    for language, text in blocks_of(page, *RUN, "toml"):
        out = ""
        if saved := re.match(r"# (\w+\.(?:py|toml))\n", text):
            (tmp_path / saved[1]).write_text(text, encoding="utf-8")
        elif language == "python":
            exec(text, namespace)
            out = capsys.readouterr().out
            assert bool(out) == ("print(" in text), text
        elif language == "sh":
            out = "".join(command(*shlex.split(line)) for line in text.replace("\\\n", "").splitlines())
        elif language == "matlab":
            out = subprocess.check_output(["octave-cli", "--norc", "--eval", text], text=True)
        shown.append(out)
        assert not re.search(r"\b(nan|NaN)\b|failed", out), out
    print(*shown)  # for `pytest -rP`
    pyplot.close("all")
    for name in (path.stem for path in tmp_path.glob("*.py")):
        sys.modules.pop(name, None)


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


@pytest.mark.parametrize("page", PAGES, ids=page_id)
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


def test_the_names_in_the_table_of_symbols_exist():
    classes = {name: getattr(farenv, name) for name in ("Scenario", "Draws", "Designs", "Channel", "Scores")}
    classes["Hop"] = Hop
    names = re.findall(r"`(\w+)\.(\w+)`", (ROOT / "docs" / "symbols.md").read_text(encoding="utf-8"))
    assert len(names) > 40
    for owner, name in names:
        assert name in [*dir(classes[owner]), *(field.name for field in dataclasses.fields(classes[owner]))]
