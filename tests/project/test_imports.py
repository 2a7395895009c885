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


def folder_graph(graph, folder):
    """The imports between the files and subfolders that lie directly in a folder."""

    def child(module):
        return module.removeprefix(f"{folder}.").split(".")[0] if module.startswith(f"{folder}.") else None

    children = {}
    for module, names in graph.items():
        if child(module):
            children.setdefault(child(module), set()).update({*map(child, names)} - {None, child(module)})
    return children


@pytest.mark.parametrize("folder", sorted({m.rpartition(".")[0] for m in GRAPH if "tests" not in m} - {""}))
def test_no_folders_import_each_other(folder):
    assert list(TopologicalSorter(folder_graph(GRAPH, folder)).static_order())


def test_folders_that_import_each_other_through_different_modules_would_be_caught():
    graph = {"p.a.x": {"p.b.x"}, "p.b.y": {"p.a.y"}}
    with pytest.raises(CycleError):
        TopologicalSorter(folder_graph(graph, "p")).prepare()


def test_the_model_imports_no_other_folder():
    assert not folder_graph(GRAPH, "farenv")["model"] & {"files", "kernel", "env"}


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
