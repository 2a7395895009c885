"""A study's summary, as rows of numbers and as a table to read."""

import math
from typing import Any

import numpy as np

from farenv.model.relays import FAR
from train.studies.points import Point
from train.studies.statistics import NO_ESTIMATE, Estimate, mean_of, ratio_of
from train.studies.tables import Table, duration_text, value_text


def reference_method(methods: list[str]) -> str:
    """What ratios refer to: `sca` if it is there, or else the first method."""
    return "sca" if "sca" in methods else methods[0]


def _row(point: Point, name: str, reference: str) -> dict[str, Any]:
    outcome, base = point.outcomes.get(name), point.outcomes.get(reference)
    ee = ratio = NO_ESTIMATE
    feasible = seconds = bound_share = proven = math.nan
    if outcome is not None:
        ee, feasible, seconds = (
            mean_of(outcome.ee_mbit_per_j),
            outcome.feasible.mean(),
            outcome.seconds.mean(),
        )
        ratio = ratio_of(outcome.ee_mbit_per_j, base.ee_mbit_per_j) if base else NO_ESTIMATE
        if outcome.relay == FAR:  # the bound and its certificate do not cover the baselines
            bound_share = ratio_of(outcome.ee_mbit_per_j, point.bound_mbit_per_j).value
            proven = point.provably_infeasible.mean()
    return {key: value_text(v) if isinstance(v, list) else v for key, v in point.values.items()} | {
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
    }


def summary_rows(methods: list[str], points: list[Point]) -> list[dict[str, Any]]:
    """One row for each point and method that was tried there."""
    reference = reference_method(methods)
    return [_row(p, name, reference) for p in points for name in methods if name in p.outcomes | p.errors]


def _share(value: float) -> str:
    return "n/a" if math.isnan(value) else f"{value:.1%}"


def summary_table(methods: list[str], points: list[Point]) -> Table:
    """The summary; the two kinds of infeasibility get columns when any draw is infeasible."""
    rows, reference, varied = summary_rows(methods, points), reference_method(methods), list(points[0].values)
    shares = {"of bound": "share_of_bound", "feasible": "feasible_share"}
    if any(row["feasible_share"] < 1 for row in rows):
        shares |= {"provably infeasible": "provably_infeasible_share", "none found": "none_found_share"}
    cells, notes = [], []
    for row in rows:
        labels = [*(value_text(row[key]) for key in varied), row["method"]]
        ee = Estimate(row["ee_mbit_per_j"], row["ee_margin_mbit_per_j"])
        ratio = Estimate(row[f"ratio_to_{reference}"], row["ratio_margin"])
        figures = [ee.text(), ratio.text(".3f"), *(_share(row[key]) for key in shares.values())]
        cells.append([*labels, *figures, duration_text(row["seconds_per_draw"])])
        if row["error"]:
            notes.append(f"{', '.join(labels)} failed: {row['error']}")
        if row["solver_failures"]:
            notes.append(
                f"{', '.join(labels)}: a solver failed in {row['solver_failures']} draw(s); "
                "the last good design counts."
            )
    header = [*varied, "method", "EE (Mbit/J)", f"ratio to {reference}", *shares, "time/draw"]
    legend = (
        f"Means over {rows[0]['draws']} shared draws, ± 95% interval. An infeasible design counts as EE 0."
    )
    return Table(header, cells, len(varied) + 1, (legend, *notes))
