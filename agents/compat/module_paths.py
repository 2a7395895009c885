"""Module paths that released zips pickle, or that released commands name, and the files that answer them."""

import sys
from importlib.machinery import ModuleSpec
from importlib.util import spec_from_file_location
from pathlib import Path
from typing import Any

_ZIPS = Path(__file__).with_name("zips.py")
_SHIPPING = Path(__file__).parents[2] / "scripts" / "shipping"
_FILES = {
    "agents.structured": _ZIPS,
    "agents.networks.architecture": _ZIPS,
    "agents.tracking.networks": _ZIPS,
    "agents.gradient_tuning": _SHIPPING / "gradient_rule.py",
    "agents.tracking.tuning": _SHIPPING / "tracking_rules.py",
    "agents.tracking.shipping": _SHIPPING / "tracking_policy.py",
}


class _Finder:
    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name == "agents.tracking":
            return ModuleSpec(name, None, is_package=True)
        if name not in _FILES:
            return None
        if not _FILES[name].exists():
            raise ModuleNotFoundError(f"{name} remakes a shipped file, and runs only in a checkout of farenv")
        return spec_from_file_location(name, _FILES[name])


def install() -> None:
    """Let Python import these paths."""
    sys.meta_path.insert(0, _Finder())
