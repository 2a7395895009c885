"""A study's numbers as rows, for CSV files and data frames."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from farenv.model.relays import FAR
from train.studies.points import Outcome, Point
from train.studies.statistics import NO_ESTIMATE, Estimate, difference_of, mean_of, ratio_of
from train.studies.tables import Row, value_text

# The columns beside the objective, with their names in `Point.sample`.
_OTHER_QUANTITIES = {
    "sum_rate_mbit_per_s": "sum-rate",
    "lowest_rate_mbit_per_s": "min-rate",
    "transmit_power_dbm": "power",
    "outage_share": "outage",
}


def all_outcomes(points: list[Point]) -> Iterator[tuple[Point, str, Outcome]]:
    """Every (point, method's name, outcome)."""
    return ((point, name, outcome) for point in points for name, outcome in point.outcomes.items())


def without_seeds(methods: list[str], points: list[Point]) -> list[str]:
    """The methods, with the seeds of one training left to their mean."""
    seeds = {name for _, name, outcome in all_outcomes(points) if outcome.group}
    return [name for name in methods if name not in seeds]


def reference_method(methods: list[str], points: list[Point]) -> str:
    """What differences and ratios refer to: `hold`, or else `sca`, `fpa` or the first method."""
    names = without_seeds(methods, points)
    return next(name for name in ("hold", "sca", "fpa", *names) if name in names)


def _value_cells(point: Point) -> Row:
    """The varied keys' values, as the first cells of a row."""
    return {key: value_text(v) if isinstance(v, list) else v for key, v in point.values.items()}


def _measures(points: list[Point]) -> list[str]:
    return list(dict.fromkeys(key for *_, outcome in all_outcomes(points) for key in outcome.measures))


def _mean(point: Point, method: str, name: str) -> Estimate:
    return mean_of(point.sample(method, name)) if method in point.outcomes else NO_ESTIMATE


def _difference(point: Point, method: str, other: str, name: str = "objective") -> Estimate:
    if method not in point.outcomes or other not in point.outcomes:
        return NO_ESTIMATE
    return difference_of(point.sample(method, name), point.sample(other, name))


def ratio_at(point: Point, method: str, other: str) -> Estimate:
    """The ratio of two methods' mean objectives, where both have a result and a ratio makes sense."""
    if method not in point.outcomes or other not in point.outcomes or not point.quantity.has_ratios:
        return NO_ESTIMATE
    return ratio_of(point.sample(method), point.sample(other))


def _endings(status: list[str]) -> tuple[float, float]:
    """The shares of draws that converged and that met a limit; NaN for a method with no such test."""
    converged = [each == "converged" for each in status]
    cut_off = [each.endswith("limit") for each in status]
    if not any(converged + cut_off):
        return math.nan, math.nan
    return float(np.mean(converged)), float(np.mean(cut_off))


def summary_row(point: Point, method: str, reference: str) -> Row:
    """One method at one point. If it failed there, its numbers are NaN."""
    outcome = point.outcomes.get(method)
    value, ee = _mean(point, method, "objective"), _mean(point, method, "ee")
    difference = _difference(point, method, reference)
    ee_difference = _difference(point, method, reference, "ee")
    ratio = ratio_at(point, method, reference)
    feasible = float(outcome.feasible.mean()) if outcome else math.nan
    converged, cut_off = _endings(outcome.status if outcome else [])
    bound_share = proven = math.nan
    if outcome and outcome.relay == FAR and not outcome.is_tracked:  # what the bound and its proof cover
        bound_share = ratio_of(outcome.ee_mbit_per_j, point.bound_mbit_per_j).value
        proven = float(point.provably_infeasible.mean())
    return _value_cells(point) | {
        "method": method,
        "draws": len(point.bound_mbit_per_j),
        "ee_mbit_per_j": ee.value,
        "ee_margin_mbit_per_j": ee.margin,
        f"ratio_to_{reference}": ratio.value,
        "ratio_margin": ratio.margin,
        "share_of_bound": bound_share,
        "feasible_share": feasible,
        "provably_infeasible_share": proven,
        "none_found_share": float(np.round(1 - feasible - np.nan_to_num(proven), 12)) + 0.0,  # never -0.0
        "seconds_per_draw": float(outcome.seconds.mean()) if outcome else math.nan,
        "solver_failures": outcome.solver_failures if outcome else 0,
        "error": point.errors.get(method, ""),
        "difference_mbit_per_j": ee_difference.value,
        "difference_margin_mbit_per_j": ee_difference.margin,
        "converged_share": converged,
        "cut_off_share": cut_off,
        **{key: float(values.mean()) for key, values in (outcome.measures if outcome else {}).items()},
        "description": outcome.description if outcome else "",
        "quantity": point.quantity.title,
        "value": value.value,
        "value_margin": value.margin,
        "difference": difference.value,
        "difference_margin": difference.margin,
        **{key: _mean(point, method, name).value for key, name in _OTHER_QUANTITIES.items()},
        "seconds_alone": outcome.seconds_alone if outcome else math.nan,
    }


def tried(methods: list[str], points: list[Point]) -> list[tuple[Point, str]]:
    """Each point with each method that was tried there, in the order of the rows."""
    return [(point, name) for point in points for name in methods if name in point.outcomes | point.errors]


def summary_rows(methods: list[str], points: list[Point], reference: str) -> list[Row]:
    """One row for each point and method, with differences and ratios to `reference`."""
    rows = [summary_row(point, name, reference) for point, name in tried(methods, points)]
    keys = max(rows, key=len, default={})  # a method that failed has no measures
    return [{key: row.get(key, math.nan) for key in keys} for row in rows]


def paired_differences(methods: list[str], point: Point) -> Iterator[tuple[str, str, Estimate]]:
    """Every two methods and the difference of their objectives."""
    names = [name for name in without_seeds(methods, [point]) if name in point.outcomes]
    for first, second in itertools.combinations(names, 2):
        yield first, second, _difference(point, first, second)


def pair_rows(methods: list[str], points: list[Point]) -> list[Row]:
    """One row for each point and two methods: `method` minus `other`, with the paired interval."""
    rows = []
    for point in points:
        for first, second, difference in paired_differences(methods, point):
            ee = _difference(point, first, second, "ee")
            cells = {
                "method": first,
                "other": second,
                "difference_mbit_per_j": ee.value,
                "difference_margin_mbit_per_j": ee.margin,
                "told_apart": int(difference.excludes_zero),
                "difference": difference.value,
                "difference_margin": difference.margin,
            }
            rows.append(_value_cells(point) | cells)
    return rows


def draw_rows(points: list[Point]) -> list[Row]:
    """One row for each point, method and draw. A mean over seeds is left out, as its members are there."""
    rows, measures = [], _measures(points)
    for point, method, outcome in all_outcomes(points):
        if outcome.value_by_seed is not None:
            continue
        count = len(outcome.feasible)
        columns: dict[str, Any] = {
            "draw": range(count),
            "ee_mbit_per_j": outcome.ee_mbit_per_j,
            "feasible": outcome.feasible.astype(int),
            "seconds": outcome.seconds,
            "status": outcome.status or [""] * count,
            **{key: outcome.measures.get(key, [math.nan] * count) for key in measures},
            "value": outcome.value,
            **{key: point.sample(method, name) for key, name in _OTHER_QUANTITIES.items()},
        }
        first = _value_cells(point) | {"method": method}
        for cells in zip(*(np.asarray(column).tolist() for column in columns.values()), strict=True):
            rows.append(first | dict(zip(columns, cells, strict=True)))
    return rows
