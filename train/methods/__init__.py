"""Methods: whatever turns a scenario and draws into designs or tracks, and the names that users give them."""

# ruff: noqa: E402
from farenv.plugins import shadows

for _clash in shadows(("classical", "agents")):  # the imports below would fail with no hint of the cause
    raise ImportError(_clash)

from train.catalogue.methods import METHODS
from train.methods.built_ins import built_in, default_methods
from train.methods.finding import MethodLike, Methods, find_method, find_methods, warn_of_unused_settings
from train.methods.method import Method, chain
from train.methods.settings import Settings

__all__ = [
    "METHODS",
    "Method",
    "MethodLike",
    "Methods",
    "Settings",
    "built_in",
    "chain",
    "default_methods",
    "find_method",
    "find_methods",
    "warn_of_unused_settings",
]
