import ast
import os
import subprocess
import sys

import pytest

from tests.cases import ROOT

LAYERS = ["farenv", "classical", "agents", "train"]


def imported_packages(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module.split(".")[0]


@pytest.mark.parametrize("package", LAYERS)
def test_imports_point_one_way(package):
    used = {name for path in (ROOT / package).rglob("*.py") for name in imported_packages(path)}
    assert "farenv" in used
    assert not used & {*LAYERS[LAYERS.index(package) + 1 :], "tests"}


@pytest.mark.parametrize(
    ("code", "heavy"),
    [
        ("import farenv, gymnasium; gymnasium.make('FluidRelay-v0')", {"torch", "cvxpy", "matplotlib"}),
        (
            "import train.cli; train.cli.build_parser().format_help()",
            {"numpy", "numba", "torch", "gymnasium"},
        ),
        ("import classical, agents; classical.solve_fast, agents.solve_gradient", {"torch", "cvxpy"}),
    ],
)
def test_heavy_libraries_load_only_when_needed(code, heavy):
    loaded = subprocess.check_output(
        [sys.executable, "-c", f"{code}; import sys; print(*sys.modules)"], text=True
    )
    assert not heavy & set(loaded.split())


def test_compiled_code_is_cached_outside_the_package(tmp_path):
    code = (
        "from farenv.kernel.algebra import phasor; phasor(1.0); print(sum(phasor.stats.cache_hits.values()))"
    )
    settings = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"} | {
        "FARENV_CACHE": str(tmp_path)
    }
    assert [
        subprocess.check_output([sys.executable, "-c", code], env=settings).strip() for _ in range(2)
    ] == [b"0", b"1"]
    assert list(tmp_path.rglob("*.nbc"))
