"""A study's summary as tables to read."""

import math
from collections.abc import Callable

from train.catalogue.methods import METHODS
from train.studies import notes
from train.studies.axes import axis_label
from train.studies.notes import Label, shown_values
from train.studies.points import Point, common_quantity
from train.studies.rows import all_outcomes, summary_rows, tried, without_seeds
from train.studies.statistics import Estimate, mean_of
from train.studies.tables import Row, Table, duration_text, value_text

Cell = Callable[[Row], str]
_COLUMN_NOTES = {
    "cut off": "Cut off: stopped by a limit before it converged. A method with n/a simply spends its budget.",
    "time alone": "Times are CPU time on one core, after a warm-up: per draw in a batch, and for a draw "
    "solved alone.",
}


def _figure(key: str, form: str = ".1%") -> Cell:
    return lambda row: "n/a" if math.isnan(row[key]) else format(row[key], form)


def _interval(key: str, margin: str, form: str) -> Cell:
    return lambda row: Estimate(row[key], row[margin]).text(form)


def _columns(rows: list[Row], points: list[Point], reference: str, label: Label) -> dict[str, Cell]:
    """The columns that have something to say about these rows."""

    def known(key: str) -> bool:
        return any(not math.isnan(row.get(key, math.nan)) for row in rows)

    tracked, infeasible = known("distance_m"), any(row["feasible_share"] < 1 for row in rows)
    several = any(row["method"] != reference for row in rows)
    provable = infeasible and not tracked and any(point.scenario.has_relay for point in points)
    estimated = known("missed_floor_share") and any(point.scenario.has_csi_errors for point in points)
    ratio, other = f"ratio_to_{reference}", label(reference)
    offered: list[tuple[bool, str, Cell]] = [
        (True, common_quantity(points).title, _interval("value", "value_margin", ".2f")),
        (several, f"minus {other}", _interval("difference", "difference_margin", "+.2f")),
        (several and known(ratio), f"ratio to {other}", _interval(ratio, "ratio_margin", ".3f")),
        (known("share_of_bound"), "of bound", _figure("share_of_bound")),
        (infeasible or not tracked, "feasible", _figure("feasible_share")),
        (provable, "provably infeasible", _figure("provably_infeasible_share")),
        (provable, "none found", _figure("none_found_share")),
        (estimated, "users below minimum rate", _figure("missed_floor_share")),
        (tracked, "outage", _figure("outage_share")),
        (tracked, "moved (m)", _figure("distance_m", ".2f")),
        (tracked, "energy moving", _figure("moving_energy_share")),
        (known("converged_share"), "converged", _figure("converged_share", ".0%")),
        (any(row["cut_off_share"] > 0 for row in rows), "cut off", _figure("cut_off_share", ".0%")),
        (True, "time/draw", lambda row: duration_text(row["seconds_per_draw"])),
        (known("seconds_alone"), "time alone", lambda row: duration_text(row["seconds_alone"])),
    ]
    return {title: cell for shown, title, cell in offered if shown}


def summary_table(methods: list[str], points: list[Point], reference: str, label: Label) -> Table:
    """A row for each point and method, with notes on ties, on how policies were made, and on failures."""
    rows, heads = summary_rows(methods, points, reference), [*points[0].values, "method"]
    columns = _columns(rows, points, reference, label)
    cells = [
        [*map(value_text, shown_values(point).values()), label(name), *(f(row) for f in columns.values())]
        for (point, name), row in zip(tried(methods, points), rows, strict=True)
    ]
    sentences = (
        notes.how_means_are_taken(points, is_paired=len(methods) > 1),
        *notes.rewarded_failures(points),
        *notes.ties(methods, points, label),
        *notes.gain_from_moving(methods, points, label),
        *(notes.loose_bounds(points) if "of bound" in columns else ()),
        *notes.about_methods(points, label),
        *(text for column, text in _COLUMN_NOTES.items() if column in columns),
    )
    return Table([*heads, *columns], cells, len(heads), sentences)


def _wide_cell(point: Point, name: str) -> str:
    if name not in point.outcomes:
        return "n/a"
    mean, feasible = mean_of(point.sample(name)).text(), point.outcomes[name].feasible.mean()
    return mean if feasible == 1 else f"{mean} ({feasible:.1%})"


def wide_table(methods: list[str], points: list[Point], label: Label) -> Table:
    """A row for each point and a column for each method, as a paper would print a sweep."""
    names, first = without_seeds(methods, points), points[0]
    heads = [axis_label(key, first.typed[key][1] if key in first.typed else "") for key in first.values]
    cells = []
    for point in points:
        numbers = point.values | {key: number for key, (number, _) in point.typed.items()}
        cells.append([*map(value_text, numbers.values()), *(_wide_cell(point, name) for name in names)])
    title = common_quantity(points).title
    note = f"{title[0].upper()}{title[1:]}. {notes.how_means_are_taken(points, is_paired=False)}"
    if any(outcome.feasible.mean() < 1 for *_, outcome in all_outcomes(points)):
        note += " Brackets give the share of feasible draws."
    return Table([*heads, *map(label, names)], cells, len(heads), (note, *notes.about_methods(points, label)))


def methods_table(methods: list[str], points: list[Point], label: Label) -> Table:
    """What each method is, and what it knows."""
    about = {name: (METHODS[name].what, METHODS[name].knows) for name in methods if name in METHODS}
    about |= {name: (each.what, each.knows) for _, name, each in all_outcomes(points) if each.what}
    rows = [[label(name), *about.get(name, ("", ""))] for name in without_seeds(methods, points)]
    return Table(["method", "what it is", "what it knows"], rows, 3)
