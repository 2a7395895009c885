"""Installs farenv into a clean environment and uses it from another folder.

    python scripts/check_install.py [wheel] [git]

`git` installs the committed state of this checkout from its file URL. The folder's name holds a
space and an accent, the installed packages are made read-only, and the console is ASCII.
"""

import argparse
import os
import shutil
import stat
import subprocess
import sys
import tempfile
from pathlib import Path

from install import ROOT, install

PACKAGES = ("farenv", "classical", "agents", "train")
USE_ENVIRONMENT = """
import gymnasium, sys
env = gymnasium.make("farenv:FluidRelay-v0")
env.reset(seed=0)
assert env.step(env.action_space.sample())[4]["ee_mbit_per_j"] > 0
print(ascii(sys.modules["farenv"].__file__))
"""


def requirement(source: str, folder: Path) -> str:
    """What pip is to install."""
    if source == "git":
        return f"git+{ROOT.as_uri()}"
    # Building from a copy leaves the checkout clean, and keeps stale build folders out of the wheel.
    copy = shutil.copytree(
        ROOT,
        folder / "source",
        ignore=shutil.ignore_patterns(".*", "build", "runs", "results", "site", "*.egg-info"),
    )
    subprocess.run([sys.executable, "-m", "pip", "wheel", "-q", "--no-deps", "-w", folder, copy], check=True)
    shutil.rmtree(copy)
    return str(next(folder.glob("farenv-*.whl")))


def check(source: str, folder: Path) -> None:
    """Install from `source` and run the main commands; raises on any failure."""
    print(f"[{source}] installing", flush=True)
    programs = install(folder / "env", requirement(source, folder))
    settings = {k: v for k, v in os.environ.items() if k != "PYTHONPATH"} | {"PYTHONIOENCODING": "ascii"}

    def run(program: str, *words: str) -> str:
        print(f"[{source}] {program} {' '.join(words).splitlines()[0]}", flush=True)
        command = [str(programs / program), *words]
        return subprocess.run(
            command, cwd=folder, env=settings, check=True, stdout=subprocess.PIPE, text=True
        ).stdout

    site = next((folder / "env").rglob("site-packages"))
    installed = sorted(path for name in PACKAGES for path in [site / name, *(site / name).rglob("*")])
    for path in installed:
        path.chmod(path.stat().st_mode & ~(stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH))

    assert run("farenv", "--version").startswith("farenv ")
    assert "site-packages" in run("python", "-c", USE_ENVIRONMENT)
    run("farenv", "draw", "--draws", "4", "--out", "tirages é.json")
    assert "4 of 4 feasible" in run(
        "farenv", "solve", "tirages é.json", "--method", "policy", "--out", "d.json"
    )
    assert "ratio to sca" in run(
        "farenv", "train", "ppo", "--steps", "2048", "--draws", "2", "--checkpoints", "2"
    )
    assert (folder / "runs" / "ppo-1" / "comparison" / "report.html").exists()
    assert all((site / name / "py.typed").exists() for name in PACKAGES)
    written = {path for name in PACKAGES for path in (site / name).rglob("*")} - set(installed)
    assert not written, f"the installed packages were written to: {written}"
    print(f"[{source}] ok")


def main() -> None:
    """Check each source that is asked for."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("sources", nargs="*", default=["wheel", "git"])
    for source in parser.parse_args().sources:
        if source not in ("wheel", "git"):
            parser.error(f"a source is wheel or git, not {source!r}")
        with tempfile.TemporaryDirectory(prefix="farenv é ") as folder:
            check(source, Path(folder))


if __name__ == "__main__":
    main()
