"""What it takes to make a result again."""

import os
import platform
from typing import Any

from farenv import __version__
from farenv.cache import library_versions


def provenance(command: str, **facts: Any) -> dict[str, Any]:
    """The command, the given facts, the versions in use and the kind of machine."""
    versions = {"farenv": __version__, "python": platform.python_version(), **library_versions()}
    machine = f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores"
    return {"command": command, **facts, "machine": machine, "versions": versions}
