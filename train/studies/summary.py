"""A study's summary, as rows of numbers and as a table to read."""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from classical.bound import looseness
from farenv.model.relays import FAR
from train.studies.points import TRACK_MEASURES, Outcome, Point
from train.studies.statistics import NO_ESTIMATE, Estimate, difference_of, mean_of, ratio_of
from train.studies.tables import Table, duration_text, value_text

Row = dict[str, Any]


def reference_method(methods: list[str], points: list[Point]) -> str:
    """What differences and ratios refer to: `hold` or else `sca` if it is there, or else the first method."""
    seeds = {name for point in points for name, outcome in point.outcomes.items() if outcome.group}
    return next(name for name in ("hold", "sca", *methods) if name in methods and name not in seeds)


def value_cells(point: Point) -> Row:
    """The varied keys' values, as the first cells of a row."""
    return {key: value_text(v) if isinstance(v, list) else v for key, v in point.values.items()}


def place_text(values: dict[str, Any]) -> str:
    """Such as "num_users=2, max_power_dbm=5"."""
    return ", ".join(f"{key}={value_text(value)}" for key, value in values.items())


def _outcomes(points: list[Point]) -> Iterator[tuple[Point, str, Outcome]]:
    return ((point, name, outcome) for point in points for name, outcome in point.outcomes.items())


def _row(point: Point, name: str, reference: str, measures: list[str]) -> Row:
    outcome, base = point.outcomes.get(name), point.outcomes.get(reference)
    ee = ratio = difference = NO_ESTIMATE
    feasible = seconds = bound_share = proven = converged = cut_off = math.nan
    if outcome is not None:
        ee, feasible, seconds = mean_of(outcome.sample), outcome.feasible.mean(), outcome.seconds.mean()
        if base is not None:
            ratio, difference = (
                ratio_of(outcome.sample, base.sample),
                difference_of(outcome.sample, base.sample),
            )
        if outcome.relay == FAR and not outcome.is_tracked:  # what the bound and its certificate cover
            bound_share = ratio_of(outcome.ee_mbit_per_j, point.bound_mbit_per_j).value
            proven = point.provably_infeasible.mean()
        stopped = [status == "converged" for status in outcome.status]
        limited = [status.endswith("limit") for status in outcome.status]
        if any(stopped + limited):
            converged, cut_off = float(np.mean(stopped)), float(np.mean(limited))
    measured = outcome.measures if outcome else {}
    return value_cells(point) | {
        "method": name,
        "draws": len(point.bound_mbit_per_j),
        "ee_mbit_per_j": ee.value,
        "ee_margin_mbit_per_j": ee.margin,
        f"ratio_to_{reference}": ratio.value,
        "ratio_margin": ratio.margin,
        "share_of_bound": bound_share,
        "feasible_share": float(feasible),
        "provably_infeasible_share": float(proven),
        "none_found_share": float(np.round(1 - feasible - np.nan_to_num(proven), 12)) + 0.0,
        "seconds_per_draw": float(seconds),
        "solver_failures": outcome.solver_failures if outcome else 0,
        "error": point.errors.get(name, ""),
        "difference_mbit_per_j": difference.value,
        "difference_margin_mbit_per_j": difference.margin,
        "converged_share": converged,
        "cut_off_share": cut_off,
        **{key: float(np.mean(measured.get(key, math.nan))) for key in measures},
        "description": outcome.description if outcome else "",
    }


def summary_rows(methods: list[str], points: list[Point], reference: str) -> list[Row]:
    """One row for each point and method that was tried there, with differences and ratios to `reference`."""
    measures = list(dict.fromkeys(key for *_, outcome in _outcomes(points) for key in outcome.measures))
    return [
        _row(point, name, reference, measures)
        for point in points
        for name in methods
        if name in point.outcomes | point.errors
    ]


def _pairs(methods: list[str], point: Point) -> Iterator[tuple[str, str, Estimate]]:
    """Every two methods and their difference; the seeds of one training count as one method."""
    names = [name for name in methods if name in point.outcomes and not point.outcomes[name].group]
    for first, second in itertools.combinations(names, 2):
        yield first, second, difference_of(point.outcomes[first].sample, point.outcomes[second].sample)


def pair_rows(methods: list[str], points: list[Point]) -> list[Row]:
    """One row for each point and two methods: EE of `method` minus that of `other`, with its interval."""
    return [
        value_cells(point)
        | {
            "method": first,
            "other": second,
            "difference_mbit_per_j": difference.value,
            "difference_margin_mbit_per_j": difference.margin,
            "told_apart": int(difference.excludes_zero),
        }
        for point in points
        for first, second, difference in _pairs(methods, point)
    ]


def _with_places(remarks: list[tuple[str, Point]], points: list[Point]) -> list[str]:
    """Each remark once, and the points at which it holds unless it holds at all."""
    places: dict[str, list[dict[str, Any]]] = {}
    for remark, point in remarks:
        places.setdefault(remark, []).append(point.values)

    def where(found: list[dict[str, Any]]) -> str:
        if len(found) == len(points):
            return ""
        if len(found) > 3:
            return f" (at {len(found)} of {len(points)} points)"
        if len(found[0]) > 1:
            return f" (at {' and '.join(map(place_text, found))})"
        [key] = found[0]
        return f" (at {key}={', '.join(value_text(values[key]) for values in found)})"

    return [remark + where(found) for remark, found in places.items()]


def _caveats(points: list[Point]) -> Iterator[str]:
    """A method's caveat once: in a sweep its numbers change from point to point."""
    found: dict[str, list[str]] = {}
    for _, name, outcome in _outcomes(points):
        if outcome.caveat and not outcome.group:
            found.setdefault(name, []).append(outcome.caveat.rstrip("."))
    for name, texts in found.items():
        same = texts == texts[:1] * len(points)
        yield f"{name}: {texts[0]}" + (
            "." if same else f"; this or the like at {len(texts)} of {len(points)} points."
        )


def _notes(methods: list[str], points: list[Point], columns: list[str]) -> list[str]:
    remarks = []
    for point in points:
        remarks += [(f"{name} failed: {error}", point) for name, error in point.errors.items()]
        if "of bound" in columns and (reason := looseness(point.scenario)):
            remarks.append(
                (f'The bound is loose ({reason}): "of bound" is no distance from the optimum', point)
            )
    for point, name, outcome in _outcomes(points):
        seeds = len(np.atleast_2d(outcome.sample))
        said = [
            seeds > 1 and f"the mean of {seeds} seeds, with intervals that cover seeds as well as draws",
            not outcome.group and outcome.description,
            outcome.solver_failures
            and f"a solver failed in {outcome.solver_failures} draw(s); the last good design counts",
        ]
        remarks += [(f"{name}: {text.rstrip('.')}", point) for text in said if isinstance(text, str) and text]
    notes = [f"{note}." for note in _with_places(remarks, points)] + list(_caveats(points))
    if any(point.scenario.has_csi_errors for point in points):
        notes.append("Methods see an estimate, and are scored on the true channel.")
    ties = [
        (f"{first} and {second}", point)
        for point in points
        for first, second, difference in _pairs(methods, point)
        if not difference.excludes_zero
    ]
    if ties:
        notes.insert(0, f"Cannot be told apart on these draws: {'; '.join(_with_places(ties, points))}.")
    if "cut off" in columns:
        notes.append(
            "Cut off: stopped by a limit before it converged; n/a: a fixed budget, with no such test."
        )
    return notes


def _figure(key: str, form: str = ".1%") -> Callable[[Row], str]:
    return lambda row: "n/a" if math.isnan(row[key]) else format(row[key], form)


def _interval(key: str, margin: str, form: str) -> Callable[[Row], str]:
    return lambda row: Estimate(row[key], row[margin]).text(form)


def _columns(rows: list[Row], points: list[Point], reference: str) -> dict[str, Callable[[Row], str]]:
    """The columns that have something to say about these rows."""

    def known(key: str) -> bool:
        return any(not math.isnan(row.get(key, math.nan)) for row in rows)

    tracked, infeasible = known(TRACK_MEASURES[0]), any(row["feasible_share"] < 1 for row in rows)
    several = any(row["method"] != reference for row in rows)
    estimated = known("missed_floor_share") and any(point.scenario.has_csi_errors for point in points)
    difference = _interval("difference_mbit_per_j", "difference_margin_mbit_per_j", "+.2f")
    offered = [
        (True, "EE (Mbit/J)", _interval("ee_mbit_per_j", "ee_margin_mbit_per_j", ".2f")),
        (several, f"minus {reference}", difference),
        (several, f"ratio to {reference}", _interval(f"ratio_to_{reference}", "ratio_margin", ".3f")),
        (not tracked, "of bound", _figure("share_of_bound")),
        (infeasible or not tracked, "feasible", _figure("feasible_share")),
        (infeasible and not tracked, "provably infeasible", _figure("provably_infeasible_share")),
        (infeasible and not tracked, "none found", _figure("none_found_share")),
        (estimated, "floors missed", _figure("missed_floor_share")),
        (tracked, "outage", _figure("outage_share")),
        (tracked, "moved (m)", _figure("distance_m", ".2f")),
        (tracked, "energy moving", _figure("moving_energy_share")),
        (known("converged_share"), "converged", _figure("converged_share", ".0%")),
        (any(row["cut_off_share"] > 0 for row in rows), "cut off", _figure("cut_off_share", ".0%")),
        (True, "time/draw", lambda row: duration_text(row["seconds_per_draw"])),
    ]
    return {title: cell for shown, title, cell in offered if shown}


def summary_table(methods: list[str], points: list[Point], reference: str | None = None) -> Table:
    """The summary, with notes on ties, on how policies were made, and on all that went wrong."""
    reference = reference or reference_method(methods, points)
    rows, labels = summary_rows(methods, points, reference), [*points[0].values, "method"]
    columns = _columns(rows, points, reference)
    cells = [
        [*(value_text(row[key]) for key in labels), *(cell(row) for cell in columns.values())] for row in rows
    ]
    counted = (
        "A block in outage counts no bits." if "outage" in columns else "An infeasible design counts as EE 0."
    )
    paired = "; differences and ratios are paired" if len(methods) > 1 else ""
    legend = f"Means over {rows[0]['draws']} shared draws, ± 95% interval{paired}. {counted}"
    return Table([*labels, *columns], cells, len(labels), (legend, *_notes(methods, points, list(columns))))
