"""What a person runs: training, comparisons, sweeps and the `farenv` command."""

from typing import Any

_MODULES = {
    "TrainConfig": "learning.config",
    "compare": "studies.running",
    "load_study": "studies.results",
    "solve": "studies.running",
    "sweep": "studies.running",
    "train": "learning.runs",
    "resume": "learning.runs",
}
__all__ = list(_MODULES)


def __getattr__(name: str) -> Any:
    from farenv.lazy import lazy_names  # importing farenv would slow `farenv --help`

    return lazy_names(__name__, _MODULES)(name)
