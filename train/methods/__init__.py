"""Methods: whatever turns a scenario and draws into designs or tracks, and the names that users give them."""

# ruff: noqa: E402
from farenv.plugins import shadows

for _clash in shadows(("classical", "agents")):  # the imports below would fail with no hint of the cause
    raise ImportError(_clash)

from train.methods.built_ins import METHODS, built_in, policy_method
from train.methods.finding import MethodLike, Methods, find_method, find_methods
from train.methods.method import Method, Solver, chain
from train.methods.settings import Settings

__all__ = [
    "METHODS",
    "Method",
    "MethodLike",
    "Methods",
    "Settings",
    "Solver",
    "built_in",
    "chain",
    "find_method",
    "find_methods",
    "policy_method",
]
