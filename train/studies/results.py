"""What a comparison or a sweep measured, draw by draw, and its file."""

from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from farenv.errors import InputError
from farenv.files.documents import PathLike, naming, read_document, write_document
from farenv.model.scenario import Scenario
from train.studies.points import Outcome, Point
from train.studies.summary import summary_rows, summary_table

STUDY_FILE = "results.json"


@dataclass(frozen=True, eq=False)
class Study:
    """A sweep's points, or the one point of a comparison. `print(study)` shows its table."""

    methods: list[str]
    points: list[Point]
    provenance: dict[str, Any]  # seed, draws, command, versions

    @property
    def varied(self) -> list[str]:
        """The keys that the sweep varies; the first is the abscissa."""
        return list(self.points[0].values)

    def rows(self) -> list[dict[str, Any]]:
        """The summary, one row for each point and method, as in the CSV file."""
        return summary_rows(self.methods, self.points)

    def __str__(self) -> str:
        return summary_table(self.methods, self.points).text()

    def save(self, path: PathLike) -> None:
        """Write the study's file."""
        write_document(path, "sweep", _plain(self))


def _plain(value: Any) -> Any:
    if isinstance(value, Scenario):
        return value.to_dict()
    if isinstance(value, Outcome):
        return {each.name: _plain(getattr(value, each.name)) for each in fields(value)}
    if isinstance(value, Point):
        # Methods are listed, not keyed: readers fold the case of keys, and names are users' text.
        return {each.name: _plain(getattr(value, each.name)) for each in fields(value)} | {
            "outcomes": [[name, _plain(outcome)] for name, outcome in value.outcomes.items()],
            "errors": list(value.errors.items()),
        }
    if isinstance(value, Study):
        return {
            "methods": value.methods,
            "provenance": value.provenance,
            "points": list(map(_plain, value.points)),
        }
    return value.tolist() if isinstance(value, np.ndarray) else value


def _point(stored: dict[str, Any]) -> Point:
    arrays = ("ee_mbit_per_j", "feasible", "seconds")
    return Point(
        stored["values"],
        Scenario(**stored["scenario"]),
        np.array(stored["bound_mbit_per_j"]),
        np.array(stored["provably_infeasible"]),
        {
            name: Outcome(**(each | {key: np.array(each[key]) for key in arrays}))
            for name, each in stored["outcomes"]
        },
        dict(stored["errors"]),
    )


def load_study(source: PathLike) -> Study:
    """The comparison or sweep stored in a folder, or in a results file."""
    path = Path(source) / STUDY_FILE if Path(source).is_dir() else source
    stored = read_document(path, "sweep")
    with naming(path):
        try:
            return Study(
                stored["methods"], [_point(point) for point in stored["points"]], stored["provenance"]
            )
        except (KeyError, TypeError) as error:
            raise InputError(f"an entry is missing or damaged: {error}") from None
