import ast
import subprocess
import sys
from graphlib import CycleError, TopologicalSorter

import pytest

from tests.cases import ROOT

LAYERS = ["farenv", "classical", "agents", "train"]


def import_graph(root, packages):
    """For each module, the project's modules that it imports anywhere, inside functions too."""
    paths = {
        ".".join(path.relative_to(root).with_suffix("").parts).removesuffix(".__init__"): path
        for package in packages
        for path in (root / package).rglob("*.py")
    }

    def imported(path):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{path}: imports are absolute"
                for name in (f"{node.module}.{alias.name}" for alias in node.names):
                    yield name if name in paths else node.module

    return {module: set(imported(path)) & paths.keys() for module, path in paths.items()}


GRAPH = import_graph(ROOT, [*LAYERS, "tests"])


@pytest.mark.parametrize("package", LAYERS)
def test_imports_point_one_way(package):
    used = {name.split(".")[0] for m, names in GRAPH.items() if m.split(".")[0] == package for name in names}
    assert "farenv" in used
    assert not used & {*LAYERS[LAYERS.index(package) + 1 :], "tests"}


def test_no_modules_import_each_other():
    order = list(TopologicalSorter(GRAPH).static_order())
    assert order.index("farenv.model.channel") < order.index("farenv.model.scoring")


def test_a_long_circle_through_a_function_would_be_caught(tmp_path):
    (tmp_path / "p").mkdir()
    for name, code in {
        "a": "import p.b",
        "b": "from p import c",
        "c": "def f():\n from p.a import g",
    }.items():
        (tmp_path / "p" / f"{name}.py").write_text(code)
    with pytest.raises(CycleError):
        TopologicalSorter(import_graph(tmp_path, ["p"])).prepare()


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
