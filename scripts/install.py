"""Makes a virtual environment and installs this checkout into it, with PyTorch's CPU build if that will do.

    python scripts/install.py FOLDER [--extras test] [--lowest]

It needs nothing but Python. `--lowest` takes the least versions that pyproject.toml allows, in
place of those of constraints.txt.
"""

import argparse
import os
import re
import shutil
import subprocess
import sys
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def lowest_versions() -> list[str]:
    """`name==version` for the lower bound of everything that the product or its tests need."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    extras = project["optional-dependencies"]
    declared = [*project["dependencies"], *extras["dask"], *extras["test"]]
    bounds = (re.match(r"([\w-]+)(?:\[.*\])?>=([\d.]+)", requirement) for requirement in declared)
    return [f"{bound[1]}=={bound[2]}" for bound in bounds if bound]


def succeeds(*command: object) -> bool:
    """Whether a command ends well; what it prints is dropped."""
    return subprocess.run(list(map(str, command)), capture_output=True).returncode == 0


def install_cpu_torch(python: Path, constraints: Path) -> None:
    """Try to install PyTorch's CPU build, where the ordinary one would bring CUDA that nothing can use."""
    if sys.platform != "linux" or shutil.which("nvidia-smi"):
        return
    torch = next(
        line for line in constraints.read_text(encoding="utf-8").splitlines() if line.startswith("torch==")
    )
    pip = (python, "-m", "pip", "install")
    if succeeds(*pip, "--no-deps", f"{torch}+cpu"):
        return
    # uv knows where PyTorch publishes its CPU builds. CI keeps to the sources that pip is set up with.
    uv = (python, "-m", "uv", "pip", "install", "--python", python, "--torch-backend=cpu", "--no-deps")
    if os.environ.get("CI") or not (succeeds(*pip, "uv>=0.8") and succeeds(*uv, torch)):
        print("No CPU build of PyTorch can be had; the ordinary one may bring gigabytes of CUDA.", flush=True)


def install(folder: Path, *requirement: str, lowest: bool = False) -> Path:
    """Run `pip install *requirement` in the environment `folder`; returns the folder of its programs."""
    venv.create(folder, with_pip=True, symlinks=os.name != "nt")
    programs, constraints = folder / ("Scripts" if os.name == "nt" else "bin"), ROOT / "constraints.txt"
    if lowest:
        constraints = folder / "lowest.txt"
        constraints.write_text("\n".join(lowest_versions()), encoding="utf-8")
    install_cpu_torch(programs / "python", constraints)
    # With the checkout on PYTHONPATH, pip would take it for installed.
    settings = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    pip = [str(programs / "python"), "-m", "pip", "install", "--quiet", "-c", str(constraints)]
    subprocess.run([*pip, *requirement], env=settings, check=True)
    return programs


def main() -> None:
    """Install as the command line asks."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--extras", default="test", help="of pyproject.toml, with commas (default: test)")
    parser.add_argument("--lowest", action="store_true")
    args = parser.parse_args()
    try:
        install(args.folder.absolute(), "-e", f"{ROOT}[{args.extras}]", lowest=args.lowest)
    except subprocess.CalledProcessError as error:
        sys.exit(error.returncode)  # pip has said why


if __name__ == "__main__":
    main()
