"""What a comparison or a sweep measured, draw by draw, and its file."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from farenv.documents import PathLike, naming, read_document, write_document
from farenv.errors import InputError, unknown
from farenv.model.scenario import Scenario
from train.studies.notes import Label
from train.studies.points import Outcome, Point
from train.studies.quantities import Quantity
from train.studies.rows import pair_rows, reference_method, summary_rows
from train.studies.summary import methods_table, summary_table, wide_table
from train.studies.tables import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

STUDY_FILE = "results.json"
PLOTS = ("objective", "ee", "sum-rate", "min-rate", "power", "outage", "cdf")
_VERSION = 3


def checked_labels(labels: Mapping[str, str] | None, methods: Sequence[str]) -> dict[str, str]:
    """The labels, refused if one is for no method or if two methods would look the same."""
    labels = {name: str(text) for name, text in (labels or {}).items()}
    for name in labels.keys() - set(methods):
        raise unknown("method to label", name, methods)
    shown = [labels.get(name, name) for name in methods]
    for text in shown:
        if shown.count(text) > 1:
            raise InputError(f"two methods would be labelled {text!r}")
    return labels


def checked_plots(plots: Iterable[str]) -> list[str]:
    """The names of figures, refused unless each is one of `PLOTS`."""
    names = [plots] if isinstance(plots, str) else list(dict.fromkeys(plots))
    for name in set(names) - set(PLOTS):
        raise unknown("plot", name, PLOTS)
    return names


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """A sweep's points, or the one point of a comparison. `print(study)` and a notebook show its table.

    Attributes:
        methods: Their names, in the order of the table.
        points: The outcomes in each scenario.
        provenance: The seed, the number of draws, the command and the versions.
        against: The method that differences and ratios refer to, if the user chose one.
        labels: The names that tables and figures give to methods, where these differ from their own.
        plots: The figures that its report has beside the usual ones.
    """

    methods: list[str]
    points: list[Point]
    provenance: dict[str, Any]
    against: str | None = None
    _: KW_ONLY
    labels: dict[str, str] = field(default_factory=dict)
    plots: list[str] = field(default_factory=list)

    @property
    def varied(self) -> list[str]:
        """The keys that the sweep varies; the first is the abscissa."""
        return list(self.points[0].values)

    @property
    def reference(self) -> str:
        """What differences refer to: `against`, or else `hold`, `sca`, `fpa` or the first method."""
        return self.against or reference_method(self.methods, self.points)

    def rows(self) -> list[dict[str, Any]]:
        """The summary, one row for each point and method, as in the CSV file."""
        return summary_rows(self.methods, self.points, self.reference)

    def pairs(self) -> list[dict[str, Any]]:
        """The paired difference of every two methods at each point, as in `pairs.csv`."""
        return pair_rows(self.methods, self.points)

    def _label(self, more: Mapping[str, str] | None = None) -> Label:
        labels = checked_labels(self.labels | dict(more or {}), self.methods)
        return lambda name: labels.get(name, name)

    def table(self, *, wide: bool = False, labels: Mapping[str, str] | None = None) -> Table:
        """The summary to read, with `.text()`, `.latex()` and `.html()`.

        Args:
            wide: Only the objective, with a column for each method.
            labels: Names for methods, as in `plot`.
        """
        if wide:
            return wide_table(self.methods, self.points, self._label(labels))
        return summary_table(self.methods, self.points, self.reference, self._label(labels))

    def legend(self) -> Table:
        """What each method is, and what it knows."""
        return methods_table(self.methods, self.points, self._label())

    def plot(
        self,
        *,
        relative: bool = False,
        style: str | None = None,
        show: str | None = None,
        labels: Mapping[str, str] | None = None,
    ) -> "Figure":
        """A figure of the study. A notebook shows it, and `.savefig(path)` writes it.

        Args:
            relative: For a sweep, show the objective relative to the `reference` method's.
            style: A matplotlib style, by name or file.
            show: "objective", "ee", "sum-rate", "min-rate", "power", "outage" (on a logarithmic axis) or
                "cdf" (of the objective). By default the objective, which a comparison sets against time.
            labels: Names for the legend, such as {"fast": "Proposed"}.
        """
        from train.studies.plots import study_figure
        from train.studies.style import styled

        checked_plots([] if show is None else [show])
        if relative and show not in (None, "objective"):
            raise InputError(f"only the objective can be plotted relative to a method, not {show}")
        reference = self.reference if relative else None
        with styled(style):
            return study_figure(self.methods, self.points, show, reference, self._label(labels))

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
        by_method = record.keys() & {"outcomes", "errors", "labels"}
        return record | {key: list(record[key].items()) for key in by_method}
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    return None if isinstance(value, float) and math.isnan(value) else value


def _outcome(stored: dict[str, Any]) -> Outcome:
    """What an earlier version lacks takes its default."""
    numbers = (
        "ee_mbit_per_j",
        "ee_by_seed_mbit_per_j",
        "value",
        "value_by_seed",
        "seconds",
        "rates_bps",
        "power_w",
    )
    arrays: dict[str, Any] = {key: np.array(stored[key], float) for key in numbers if stored.get(key)}
    arrays["feasible"] = np.array(stored["feasible"])
    arrays["measures"] = {key: np.array(values) for key, values in stored.get("measures", {}).items()}
    arrays["curve"] = np.array(stored.get("curve", []), float).tolist()
    arrays["seconds_alone"] = float(np.array(stored.get("seconds_alone"), float))
    return Outcome(**(stored | arrays))


def _quantity(label: str, unit: str, sign: int, infeasible_value: float | None) -> Quantity:
    return Quantity(label, unit, sign, math.nan if infeasible_value is None else infeasible_value)


def _point(stored: dict[str, Any]) -> Point:
    return Point(
        values=stored["values"],
        scenario=Scenario(**stored["scenario"]),
        bound_mbit_per_j=np.array(stored["bound_mbit_per_j"], float),
        provably_infeasible=np.array(stored["provably_infeasible"]),
        outcomes={name: _outcome(each) for name, each in stored["outcomes"]},
        errors=dict(stored["errors"]),
        quantity=_quantity(*stored.get("quantity", Point.quantity)),
        typed={key: (number, unit) for key, (number, unit) in stored.get("typed", {}).items()},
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
                labels=dict(stored.get("labels", ())),
                plots=stored.get("plots", []),
            )
        except (AttributeError, KeyError, TypeError, ValueError) as error:
            raise InputError(f"an entry is missing or damaged: {error}") from None
