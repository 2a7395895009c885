"""Figures of comparisons and sweeps. They are drawn without pyplot, so they need no screen."""

import io
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from farenv.model.arrays import Array
from train.studies.points import Outcome, Point
from train.studies.statistics import NO_ESTIMATE, Estimate, mean_of, ratio_of
from train.studies.style import (
    COLUMN_IN,
    EE_LABEL,
    PAGE_IN,
    TIME_LABEL,
    add_legend,
    axis_label,
    case_style,
    key_quantity,
    literal,
    method_styles,
)
from train.studies.tables import value_text

_SHARES = {"feasible": "feasible", "missed_floor_share": "floors\nmissed", "outage_share": "outage"}


class _ShownFigure(Figure):
    """A notebook shows it even though pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        output = io.BytesIO()
        self.savefig(output, format="png", dpi=150)
        return output.getvalue()


def image_bytes(figure: Figure, form: str) -> bytes:
    """The figure as png or pdf, without a date, so that it repeats."""
    output = io.BytesIO()
    figure.savefig(output, format=form, metadata={"CreationDate": None} if form == "pdf" else None)
    return output.getvalue()


class Curve(NamedTuple):
    """One method along an axis, with the keyword arguments of `plot` that give its look."""

    label: str
    xs: list[Any]
    outcomes: list[Outcome]
    style: dict[str, Any]


def _draw_estimates(
    axes: Axes, xs: Sequence[Any], ys: Sequence[Estimate], label: str, style: dict[str, Any]
) -> None:
    value, margin = np.array(ys).T
    axes.plot(xs, value, label=literal(label), **style)
    axes.fill_between(
        xs, np.maximum(value - margin, 0), value + margin, color=style["color"], alpha=0.15, linewidth=0
    )


def draw_band(
    axes: Axes, xs: Sequence[Any], samples: Sequence[Array], label: str, style: dict[str, Any]
) -> None:
    """Means of the samples, one at each of `xs`, with their 95% band."""
    _draw_estimates(axes, xs, [mean_of(sample) for sample in samples], label, style)


def _scale_abscissa(axes: Axes, xs: list[Any]) -> None:
    if xs and all(isinstance(x, int) for x in xs):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    elif xs and not isinstance(xs[0], str) and min(xs) > 0 and max(xs) > 200 * min(xs):
        axes.set_xscale("log")


def _new_figure(width_in: float, height_in: float, labels: set[str]) -> Figure:
    """A figure whose panels keep `height_in` above a legend of these labels."""
    columns = max(1, int(15 * width_in / (8 + max(map(len, labels), default=0))))
    return _ShownFigure(
        figsize=(width_in, height_in + 0.17 * math.ceil(len(labels) / columns)), layout="constrained"
    )


def sweep_figure(panels: dict[str, list[Curve]], x_label: str, share: str = "feasible") -> Figure:
    """For each titled panel, EE with 95% bands above a share. One panel takes one column of a journal.

    Args:
        panels: The curves under each title.
        x_label: The quantity on the abscissa, with its unit.
        share: "feasible", or the name of a measure of the outcomes.
    """
    labels = {curve.label for curves in panels.values() for curve in curves}
    figure = _new_figure(PAGE_IN if len(panels) > 1 else COLUMN_IN, 3.0, labels)
    ratios = (4, 1) if share == "feasible" else (2, 1)
    grid = figure.subplots(2, len(panels), sharex=True, squeeze=False, height_ratios=ratios)
    for (title, curves), (top, bottom) in zip(panels.items(), grid.T, strict=True):
        for curve in curves:
            draw_band(top, curve.xs, [outcome.sample for outcome in curve.outcomes], curve.label, curve.style)
            shares = [
                np.mean(outcome.measures.get(share, outcome.feasible if share == "feasible" else np.nan))
                for outcome in curve.outcomes
            ]
            bottom.plot(curve.xs, shares, **curve.style)
        top.set(title=literal(title), ylabel=EE_LABEL)
        top.set_ylim(bottom=0)
        bottom.set(xlabel=literal(x_label), ylabel=_SHARES[share])
        if share == "feasible":
            bottom.set(ylim=(-0.15, 1.15), yticks=(0, 1))
        else:
            highest = max(bottom.get_ylim()[1], 0.01)
            bottom.set_ylim(-0.07 * highest, 1.05 * highest)
        bottom.yaxis.set_major_formatter(lambda value, _: f"{100 * value:g}%")
        _scale_abscissa(bottom, [x for curve in curves for x in curve.xs])
    figure.align_ylabels()
    add_legend(figure, 6)
    return figure


def _ratio_figure(curves: list[tuple[Curve, list[Point]]], x_label: str, reference: str) -> Figure:
    figure = _new_figure(COLUMN_IN, 2.4, {curve.label for curve, _ in curves})
    axes = figure.subplots()
    for curve, points in curves:
        bases = [point.outcomes.get(reference) for point in points]
        ratios = [
            ratio_of(outcome.sample, base.sample) if base else NO_ESTIMATE
            for outcome, base in zip(curve.outcomes, bases, strict=True)
        ]
        _draw_estimates(axes, curve.xs, ratios, curve.label, curve.style)
    axes.set(xlabel=literal(x_label), ylabel=literal(f"EE over that of {reference}"))
    _scale_abscissa(axes, [x for curve, _ in curves for x in curve.xs])
    add_legend(figure, 6)
    return figure


def _in_units(key: str, values: list[Any]) -> tuple[str, list[Any]]:
    """An SI prefix that keeps a key's values short, and the values in it; text unless all are numbers."""
    if not all(isinstance(value, int | float) for value in values):
        return "", list(map(value_text, values))
    if key_quantity(key)[1] in ("Hz", "bit/s"):
        for prefix, scale in (("G", 1e9), ("M", 1e6), ("k", 1e3)):
            if max(values) >= scale:
                return prefix, [value / scale for value in values]
    return "", values


def _case_text(values: dict[str, Any]) -> str:
    """Such as "bandwidth = 20 MHz, number of users = 4"."""
    words = []
    for key, value in values.items():
        (quantity, unit), (prefix, [number]) = key_quantity(key), _in_units(key, [value])
        words.append(f"{quantity} = {value_text(number)} {prefix}{unit}".strip())
    return ", ".join(words)


def _sweep_curves(methods: list[str], points: list[Point], xs: list[Any]) -> list[tuple[Curve, list[Point]]]:
    """A curve, and its points, for each method and each combination of the keys after the first."""
    cases: dict[str, list[tuple[Any, Point]]] = {}
    for x, point in zip(xs, points, strict=True):
        cases.setdefault(_case_text(dict(list(point.values.items())[1:])), []).append((x, point))
    curves = []
    for name, style in method_styles(methods).items():
        for number, (case, placed) in enumerate(cases.items()):
            found = [(x, point) for x, point in placed if name in point.outcomes]
            if not found:
                continue
            if not isinstance(xs[0], str):
                found.sort(key=lambda pair: pair[0])
            look = case_style(style, number, len(cases)) if case else style
            label, (along, own) = ", ".join(filter(None, (name, case))), zip(*found, strict=True)
            curves.append((Curve(label, list(along), [p.outcomes[name] for p in own], look), list(own)))
    return curves


def _comparison_figure(methods: list[str], point: Point) -> Figure:
    figure = _new_figure(COLUMN_IN, 4.2, {*methods, "upper bound"})
    speed, spread = figure.subplots(2, 1, height_ratios=(5, 4))
    for number, (name, style) in enumerate(method_styles(methods).items()):
        outcome = point.outcomes[name]
        mean, seconds = mean_of(outcome.sample), outcome.seconds.mean()
        # The markers of each curve begin elsewhere, so that those of close curves do not hide one another.
        every = (0.04 * (1 + number % 6), 0.25)
        spread.ecdf(outcome.ee_mbit_per_j, label=literal(name), markevery=every, **style)
        if math.isnan(seconds):  # a file that does not say what it cost
            speed.axhline(mean.value, **(style | {"markersize": 6}))
            continue
        speed.errorbar(seconds, mean.value, mean.margin, capsize=2, markersize=6, elinewidth=0.8, **style)
        if outcome.curve:
            speed.plot(*np.array([*outcome.curve, [seconds, mean.value]]).T, markersize=3, **style)
    if not np.isnan(point.bound_mbit_per_j).any():
        look: dict[str, Any] = {"color": "0.4", "linestyle": (0, (6, 2, 1, 2)), "linewidth": 0.8}
        spread.ecdf(point.bound_mbit_per_j, label="upper bound", **look)
        speed.axhline(point.bound_mbit_per_j.mean(), **look)
    speed.set(xlabel=TIME_LABEL, ylabel="mean " + EE_LABEL)
    if any(point.outcomes[name].seconds.mean() > 0 for name in methods):
        speed.set_xscale("log")
    spread.set(xlabel=EE_LABEL, ylabel="share of draws at or below", ylim=(-0.04, 1.04))
    figure.align_ylabels()
    add_legend(figure, 6)
    return figure


def study_figure(methods: list[str], points: list[Point], reference: str | None = None) -> Figure:
    """A study's figure, one column wide. The seeds of one training appear as their mean.

    A comparison shows mean EE against time, and the distribution of EE. A sweep shows EE along its first
    key, or with a `reference` method the ratio to that.
    """
    outcomes = [(name, outcome) for point in points for name, outcome in point.outcomes.items()]
    drawn = {name for name, outcome in outcomes if not outcome.group}
    methods = [name for name in methods if name in drawn]
    if not points[0].values:
        return _comparison_figure(methods, points[0])
    key = next(iter(points[0].values))
    prefix, xs = _in_units(key, [point.values[key] for point in points])
    curves = _sweep_curves(methods, points, xs)
    if reference is not None:
        return _ratio_figure(curves, axis_label(key, prefix), reference)
    share = "missed_floor_share" if any(point.scenario.has_csi_errors for point in points) else "feasible"
    share = "outage_share" if any(outcome.is_tracked for _, outcome in outcomes) else share
    return sweep_figure({"": [curve for curve, _ in curves]}, axis_label(key, prefix), share)
