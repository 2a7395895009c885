"""The installer's choices, with every command replaced by a record of it."""

import tomllib

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from scripts import install
from tests.cases import ROOT


@pytest.mark.parametrize(
    ("gpu", "ci", "works", "tried", "warns"),
    [
        (True, "", "", [], False),
        (False, "", "+cpu", ["+cpu"], False),
        (False, "", "uv", ["+cpu", "uv>=", "--torch-backend=cpu"], False),
        (False, "", "uv>=", ["+cpu", "uv>=", "--torch-backend=cpu"], True),
        (False, "true", "uv", ["+cpu"], True),
    ],
)
def test_a_cpu_build_is_sought_only_where_it_helps(monkeypatch, capsys, gpu, ci, works, tried, warns):
    commands = []

    def succeeds(*command):
        commands.append(" ".join(map(str, command)))
        return works in commands[-1]

    monkeypatch.setattr(install, "succeeds", succeeds)
    monkeypatch.setattr(install.sys, "platform", "linux")
    monkeypatch.setattr(install.shutil, "which", lambda name: name if gpu else None)
    monkeypatch.setenv("CI", ci)
    install.install_cpu_torch("python", ROOT / "constraints.txt")
    assert all(part in command for part, command in zip(tried, commands, strict=True))
    assert ("CUDA" in capsys.readouterr().out) == warns


def test_every_dependency_has_a_lower_bound_and_a_tested_version_within_its_bounds():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    pins = (line.split("==") for line in (ROOT / "constraints.txt").read_text().splitlines()[1:])
    tested = {canonicalize_name(name): version for name, version in pins}
    lowest = dict(line.split("==") for line in install.lowest_versions())
    for requirement in map(Requirement, project["dependencies"]):
        assert tested[requirement.name] in requirement.specifier
        assert lowest[requirement.name] in requirement.specifier
