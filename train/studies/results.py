"""What a comparison or a sweep measured, draw by draw, and its file."""

import math
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from farenv.documents import PathLike, naming, read_document, write_document
from farenv.errors import InputError
from farenv.model.scenario import Scenario
from train.studies.points import Outcome, Point
from train.studies.summary import pair_rows, reference_method, summary_rows, summary_table
from train.studies.tables import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

STUDY_FILE = "results.json"
_VERSION = 2


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """A sweep's points, or the one point of a comparison. `print(study)` and a notebook show its table.

    Attributes:
        methods: Their names, in the order of the table.
        points: The outcomes in each scenario.
        provenance: The seed, the number of draws, the command and the versions.
        against: The method that differences and ratios refer to, if the user chose one.
    """

    methods: list[str]
    points: list[Point]
    provenance: dict[str, Any]
    against: str | None = None

    @property
    def varied(self) -> list[str]:
        """The keys that the sweep varies; the first is the abscissa."""
        return list(self.points[0].values)

    @property
    def reference(self) -> str:
        """What differences and ratios refer to: `against`, or else `hold`, `sca` or the first method."""
        return self.against or reference_method(self.methods, self.points)

    def rows(self) -> list[dict[str, Any]]:
        """The summary, one row for each point and method, as in the CSV file."""
        return summary_rows(self.methods, self.points, self.reference)

    def pairs(self) -> list[dict[str, Any]]:
        """The paired difference in EE of every two methods at each point, as in `pairs.csv`."""
        return pair_rows(self.methods, self.points)

    def table(self) -> Table:
        """The summary to read, with `.text()`, `.latex()` and `.html()`."""
        return summary_table(self.methods, self.points, self.reference)

    def plot(self, *, relative: bool = False, style: str | None = None) -> "Figure":
        """The study's figure. A notebook shows it, and `.savefig(path)` writes it.

        Args:
            relative: For a sweep, show EE as a ratio to the `reference` method's.
            style: A matplotlib style, by name or file.
        """
        from train.studies.plots import study_figure
        from train.studies.style import styled

        with styled(style):
            return study_figure(self.methods, self.points, self.reference if relative else None)

    def __str__(self) -> str:
        return self.table().text()

    def __repr__(self) -> str:
        swept = f" at {len(self.points)} points of {', '.join(self.varied)}" if self.varied else ""
        return f"<Study of {', '.join(self.methods)}{swept} on {len(self.points[0].bound_mbit_per_j)} draws>"

    def _repr_html_(self) -> str:
        return self.table().html()

    def save(self, path: PathLike) -> None:
        """Write the study's file."""
        write_document(path, "sweep", _plain(self), _VERSION)


def _plain(value: Any) -> Any:
    if isinstance(value, Scenario):
        return value.to_dict()
    if isinstance(value, Study | Point | Outcome):
        record = {each.name: _plain(getattr(value, each.name)) for each in fields(value)}
        # Methods are listed, not keyed: readers fold the case of keys, and names are users' text.
        return record | {key: list(record[key].items()) for key in ("outcomes", "errors") if key in record}
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, list):
        return list(map(_plain, value))
    return None if isinstance(value, float) and math.isnan(value) else value


def _outcome(stored: dict[str, Any]) -> Outcome:
    """What version 1 lacks takes its default."""
    numbers = ("ee_mbit_per_j", "seconds", "ee_by_seed_mbit_per_j")
    arrays: dict[str, Any] = {key: np.array(stored[key], float) for key in numbers if stored.get(key)}
    arrays["feasible"] = np.array(stored["feasible"])
    arrays["measures"] = {key: np.array(values) for key, values in stored.get("measures", {}).items()}
    return Outcome(**(stored | arrays))


def _point(stored: dict[str, Any]) -> Point:
    return Point(
        values=stored["values"],
        scenario=Scenario(**stored["scenario"]),
        bound_mbit_per_j=np.array(stored["bound_mbit_per_j"], float),
        provably_infeasible=np.array(stored["provably_infeasible"]),
        outcomes={name: _outcome(each) for name, each in stored["outcomes"]},
        errors=dict(stored["errors"]),
    )


def load_study(source: PathLike) -> Study:
    """The comparison or sweep stored in the folder or results file `source`."""
    path = Path(source) / STUDY_FILE if Path(source).is_dir() else source
    stored = read_document(path, "sweep", _VERSION)
    with naming(path):
        try:
            return Study(
                methods=stored["methods"],
                points=[_point(point) for point in stored["points"]],
                provenance=stored["provenance"],
                against=stored.get("against"),
            )
        except (AttributeError, KeyError, TypeError, ValueError) as error:
            raise InputError(f"an entry is missing or damaged: {error}") from None
