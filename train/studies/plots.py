"""Figures of comparisons and sweeps. They are drawn without pyplot, so they need no screen."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from farenv.errors import InputError
from farenv.model.arrays import Array
from train.studies.axes import axis_label, key_quantity
from train.studies.notes import Label
from train.studies.points import Point, common_quantity
from train.studies.quantities import BUILT_IN
from train.studies.rows import all_outcomes, ratio_at, without_seeds
from train.studies.statistics import NO_ESTIMATE, Estimate, difference_of, mean_of, share_interval
from train.studies.style import (
    COLUMN_IN,
    PAGE_IN,
    TIME_LABEL,
    add_legend,
    case_style,
    literal,
    method_styles,
    new_figure,
)
from train.studies.tables import value_text

Band = tuple[float, float, float]  # a value, and the two ends of its 95% interval
_BOUND_STYLE: dict[str, Any] = {"color": "0.4", "linestyle": (0, (6, 2, 1, 2)), "linewidth": 0.8}


class Curve(NamedTuple):
    """One method along an axis, with the keyword arguments of `plot` that give its look."""

    label: str
    method: str
    xs: list[Any]
    points: list[Point]
    style: dict[str, Any]


def _band(estimate: Estimate) -> Band:
    return estimate.value, estimate.low, estimate.high


def _mean_band(sample: Array, shown: str = "objective") -> Band:
    mean = mean_of(sample)
    if shown == "outage":
        return (mean.value, *share_interval(mean.value, sample.shape[-1]))
    # The interval of a mean of values that are never negative ends at 0.
    return mean.value, mean.low if np.any(sample < 0) else max(mean.low, 0.0), mean.high


def _draw_bands(
    axes: Axes, xs: Sequence[Any], bands: Sequence[Band], label: str, style: dict[str, Any]
) -> None:
    value, low, high = np.array(bands).T
    axes.plot(xs, value, label=literal(label), **style)
    axes.fill_between(xs, low, high, color=style["color"], alpha=0.15, linewidth=0)


def draw_band(
    axes: Axes, xs: Sequence[Any], samples: Sequence[Array], label: str, style: dict[str, Any]
) -> None:
    """Means of the samples, one at each of `xs`, with their 95% band."""
    _draw_bands(axes, xs, [_mean_band(sample) for sample in samples], label, style)


def _title(points: list[Point], shown: str) -> str:
    if shown == "outage":
        return "outage probability"
    return literal(BUILT_IN[shown].title if shown in BUILT_IN else common_quantity(points).title)


def _on_log_scale(bands: list[Band], shown: str) -> bool:
    return shown == "outage" and any(value > 0 for value, _, _ in bands)


def _without_zeros(bands: list[Band]) -> list[Band]:
    """A logarithmic axis has no place for an outage that was never seen."""
    return [band if band[0] > 0 else (math.nan,) * 3 for band in bands]


def _scale_abscissa(axes: Axes, curves: list[Curve]) -> None:
    xs = [x for curve in curves for x in curve.xs]
    if xs and all(isinstance(x, int) for x in xs):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    elif xs and not isinstance(xs[0], str) and min(xs) > 0 and max(xs) > 200 * min(xs):
        axes.set_xscale("log")


def _draw_means(axes: Axes, curves: list[Curve], shown: str) -> None:
    points = [point for curve in curves for point in curve.points]
    bands = [[_mean_band(p.sample(curve.method, shown), shown) for p in curve.points] for curve in curves]
    all_bands = [band for own in bands for band in own]
    is_log = _on_log_scale(all_bands, shown)
    for curve, own in zip(curves, bands, strict=True):
        _draw_bands(axes, curve.xs, _without_zeros(own) if is_log else own, curve.label, curve.style)
    title = _title(points, shown) if points else ""
    axes.set_ylabel(title)
    if is_log:
        axes.set_yscale("log")
    elif "(dB" not in title and not any(value < 0 for value, _, _ in all_bands):
        highest = axes.get_ylim()[1]
        axes.set_ylim(-0.025 * highest, 1.02 * highest)  # from 0, with room for the markers


def _strip(curves: list[Curve]) -> tuple[str, list[list[float]]] | None:
    """The title of the strip below the means, and each curve's shares; None if all went well throughout."""
    outcomes = [[point.outcomes[curve.method] for point in curve.points] for curve in curves]
    if any(outcome.is_tracked for own in outcomes for outcome in own):
        title, measure = "outage", "outage_share"
    elif any(point.scenario.has_csi_errors for curve in curves for point in curve.points):
        title, measure = "users below\nminimum rate", "missed_floor_share"
    else:
        shares = [[float(outcome.feasible.mean()) for outcome in own] for own in outcomes]
        return ("feasible", shares) if any(share < 1 for own in shares for share in own) else None
    shares = [[float(np.mean(outcome.measures.get(measure, np.nan))) for outcome in own] for own in outcomes]
    return (title, shares) if any(share > 0 for own in shares for share in own) else None


def _draw_strip(axes: Axes, curves: list[Curve], title: str, shares: list[list[float]]) -> None:
    for curve, own in zip(curves, shares, strict=True):
        axes.plot(curve.xs, own, **curve.style)
    axes.set_ylabel(title)
    if title == "feasible":
        axes.set(ylim=(-0.15, 1.15), yticks=(0, 1))
    else:
        highest = max(axes.get_ylim()[1], 0.01)
        axes.set_ylim(-0.1 * highest, 1.1 * highest)
    axes.yaxis.set_major_formatter(lambda value, _: f"{100 * value:g}%")


def sweep_figure(panels: dict[str, list[Curve]], x_label: str, shown: str = "objective") -> Figure:
    """For each titled panel, means with 95% bands. One panel takes one column of a journal.

    Args:
        panels: The curves under each title.
        x_label: The quantity on the abscissa, with its unit.
        shown: The quantity on the ordinate, as `Point.sample` names it. Below the objective, a strip
            shows the share of feasible draws, unless all are.
    """
    every = [curve for curves in panels.values() for curve in curves]
    strip = _strip(every) if shown == "objective" else None
    heights = [4.0] if strip is None else [4.0, 1.0 if strip[0] == "feasible" else 2.0]
    width_in = PAGE_IN if len(panels) > 1 else COLUMN_IN
    figure = new_figure(width_in, 3.0 if strip else 2.5, {curve.label for curve in every})
    grid = figure.subplots(len(heights), len(panels), sharex=True, squeeze=False, height_ratios=heights)
    shares = iter(strip[1] if strip else ())
    for (title, curves), column in zip(panels.items(), grid.T, strict=True):
        _draw_means(column[0], curves, shown)
        column[0].set_title(literal(title))
        if strip:
            _draw_strip(column[1], curves, strip[0], [next(shares) for _ in curves])
        column[-1].set_xlabel(literal(x_label))
        _scale_abscissa(column[-1], curves)
    figure.align_ylabels()
    add_legend(figure, 6)
    return figure


def _in_units(key: str, points: list[Point]) -> tuple[list[Any], str]:
    """A key's values as an axis shows them, and their unit: the typed one, or one that keeps them short."""
    if key in points[0].typed:
        return [point.typed[key][0] for point in points], points[0].typed[key][1]
    values, unit = [point.values[key] for point in points], key_quantity(key)[1]
    if not all(isinstance(value, int | float) for value in values):
        return list(map(value_text, values)), unit
    if unit in ("Hz", "bit/s"):
        for prefix, scale in (("G", 1e9), ("M", 1e6), ("k", 1e3)):
            if max(values) >= scale:
                return [value / scale for value in values], prefix + unit
    return values, unit


def _case_text(point: Point, keys: list[str]) -> str:
    """Such as "bandwidth = 20 MHz, number of users = 4"."""
    words = []
    for key in keys:
        [number], unit = _in_units(key, [point])
        words.append(f"{key_quantity(key)[0]} = {value_text(number)} {unit}".strip())
    return ", ".join(words)


def _curves(
    methods: list[str], points: list[Point], xs: list[Any], keys: list[str], label: Label
) -> list[Curve]:
    """A curve for each method and each combination of the values of `keys`."""
    cases: dict[str, list[tuple[Any, Point]]] = {}
    for x, point in zip(xs, points, strict=True):
        cases.setdefault(_case_text(point, keys), []).append((x, point))
    curves = []
    for name, style in method_styles(without_seeds(methods, points)).items():
        for number, (case, placed) in enumerate(cases.items()):
            found = [(x, point) for x, point in placed if name in point.outcomes]
            if not isinstance(xs[0], str):
                found.sort(key=lambda pair: pair[0])
            if found:
                curve = Curve(
                    label=f"{label(name)}, {case}" if case else label(name),
                    method=name,
                    xs=[x for x, _ in found],
                    points=[point for _, point in found],
                    style=case_style(style, number, len(cases)) if case else style,
                )
                curves.append(curve)
    return curves


def _draw_distributions(axes: Axes, curves: list[Curve], title: str) -> None:
    for number, curve in enumerate(curves):
        values = curve.points[0].sample(curve.method).ravel()
        # The markers of each curve begin elsewhere, so that those of close curves do not hide one another.
        every = (0.04 * (1 + number % 6), 0.25)
        if not np.isnan(values).all():
            axes.ecdf(values[~np.isnan(values)], label=literal(curve.label), markevery=every, **curve.style)
    is_partial = any(curve.points[0].quantity.skips_infeasible for curve in curves)
    axes.set(xlabel=title, ylabel="CDF over feasible draws" if is_partial else "CDF", ylim=(-0.04, 1.04))


def _comparison_figure(curves: list[Curve], point: Point) -> Figure:
    figure = new_figure(COLUMN_IN, 4.2, {curve.label for curve in curves} | {"upper bound"})
    speed, spread = figure.subplots(2, 1, height_ratios=(5, 4))
    _draw_distributions(spread, curves, literal(point.quantity.title))
    for curve in curves:
        outcome, style = point.outcomes[curve.method], curve.style
        mean, seconds = mean_of(outcome.sample), outcome.seconds.mean()
        if math.isnan(mean.value):
            continue
        if math.isnan(seconds):  # a file that does not say what it cost
            speed.axhline(mean.value, **(style | {"markersize": 6}))
            continue
        speed.errorbar(seconds, mean.value, mean.margin, capsize=2, markersize=6, elinewidth=0.8, **style)
        if outcome.curve:
            speed.plot(*np.array([*outcome.curve, [seconds, mean.value]]).T, markersize=3, **style)
        if seconds > 0:
            speed.set_xscale("log")
    if not np.isnan(point.bound_mbit_per_j).any():
        spread.ecdf(point.bound_mbit_per_j, label="upper bound", **_BOUND_STYLE)
        speed.axhline(point.bound_mbit_per_j.mean(), **_BOUND_STYLE)
    speed.set(xlabel=TIME_LABEL, ylabel=literal(f"mean {point.quantity.title}"))
    figure.align_ylabels()
    add_legend(figure, 6)
    return figure


def _side_by_side_figure(curves: list[Curve], point: Point, shown: str) -> Figure:
    """One line for each method of a comparison, with its mean and interval."""
    figure = new_figure(COLUMN_IN, 0.7 + 0.22 * len(curves), set())
    axes = figure.subplots()
    bands = [_mean_band(point.sample(curve.method, shown), shown) for curve in curves]
    if _on_log_scale(bands, shown):
        axes.set_xscale("log")
        bands = _without_zeros(bands)
    for row, (curve, (value, low, high)) in enumerate(zip(curves, bands, strict=True)):
        axes.errorbar(value, row, xerr=[[value - low], [high - value]], capsize=2, **curve.style)
    axes.set_yticks(range(len(curves)), [literal(curve.label) for curve in curves])
    axes.set(xlabel=_title([point], shown), ylim=(len(curves) - 0.5, -0.5))
    return figure


def _relative_band(point: Point, method: str, reference: str) -> Band:
    if point.quantity.has_ratios:
        return _band(ratio_at(point, method, reference))
    if reference not in point.outcomes:
        return _band(NO_ESTIMATE)
    return _band(difference_of(point.sample(method), point.sample(reference)))


def _relative_figure(
    curves: list[Curve], points: list[Point], x_label: str, reference: str, name: str
) -> Figure:
    figure = new_figure(COLUMN_IN, 2.4, {curve.label for curve in curves})
    axes, quantity = figure.subplots(), common_quantity(points)
    for curve in curves:
        bands = [_relative_band(point, curve.method, reference) for point in curve.points]
        _draw_bands(axes, curve.xs, bands, curve.label, curve.style)
    relation = f"over that of {name}" if quantity.has_ratios else f"minus that of {name} (dB)"
    axes.set(xlabel=literal(x_label), ylabel=literal(textwrap.fill(f"{quantity.label} {relation}", 30)))
    _scale_abscissa(axes, curves)
    add_legend(figure, 6)
    return figure


def study_figure(
    methods: list[str], points: list[Point], shown: str | None, reference: str | None, label: Label
) -> Figure:
    """A study's figure, one column wide. The seeds of one training appear as their mean.

    Args:
        methods: In the order of the legend.
        points: One, without values, for a comparison.
        shown: One of `PLOTS`. None is the objective, which for a comparison is set against time.
        reference: If given, a sweep shows the objective relative to this method's.
        label: Gives the names in the legend.
    """
    keys = list(points[0].values)
    if shown in ("sum-rate", "min-rate", "power") and all(
        o.rates_bps is None for *_, o in all_outcomes(points)
    ):
        raise InputError(f"this study holds no rates or powers; run its command again to plot {shown}")
    if shown == "cdf":
        curves = _curves(methods, points, [0] * len(points), keys, label)
        figure = new_figure(COLUMN_IN, 2.5, {curve.label for curve in curves})
        _draw_distributions(figure.subplots(), curves, _title(points, "objective"))
        add_legend(figure, 6)
        return figure
    if not keys:
        curves = _curves(methods, points, [0], [], label)
        return (
            _side_by_side_figure(curves, points[0], shown) if shown else _comparison_figure(curves, points[0])
        )
    xs, unit = _in_units(keys[0], points)
    curves, x_label = _curves(methods, points, xs, keys[1:], label), axis_label(keys[0], unit)
    if reference is not None:
        return _relative_figure(curves, points, x_label, reference, label(reference))
    return sweep_figure({"": curves}, x_label, shown or "objective")
