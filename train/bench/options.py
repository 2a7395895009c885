"""What a benchmark is asked, and what each of its parts answers."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from train.studies.tables import Table


@dataclass(frozen=True)
class BenchOptions:
    """The flags of `farenv bench`."""

    quick: bool = False
    seed: int = 0
    jobs: int = 1
    reference: str | None = None
    power_optima: str | None = None
    methods: Sequence[str] = ()


class Measured(NamedTuple):
    """A table to read, the numbers behind it, and perhaps a figure."""

    table: Table
    rows: list[dict[str, Any]]
    figure: Figure | None = None
