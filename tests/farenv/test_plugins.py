"""Code that a stored file names is announced before it runs."""

import pytest

import farenv

LAW = "import sys\nprint('running', file=sys.stderr)\ndef law(uniform, los_rad):\n    return uniform\n"


@pytest.mark.parametrize(
    ("name", "file"),
    [
        ("by_file.py", "by_file.py"),
        ("announced_module", "announced_module.py"),
        ("announced_package.inner.laws", "announced_package/inner/laws.py"),
    ],
)
def test_a_law_that_a_scenario_file_names_is_announced_once(name, file, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    path = tmp_path.resolve() / file
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(LAW)
    (tmp_path / "s.toml").write_text(f'channel = "multipath"\nscattering = "{name}:law"\n')
    scenario = farenv.load_scenario("s.toml")
    assert capsys.readouterr().err == ""
    for seed in range(2):
        farenv.sample_draws(scenario, 1, seed)
    assert capsys.readouterr().err.splitlines() == [f"farenv: about to run {path}", "running"]
