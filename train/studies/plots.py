"""Figures of comparisons and sweeps. They are drawn without pyplot, so they need no screen."""

import io
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from farenv.model.arrays import Array
from train.studies.points import Outcome
from train.studies.results import Study
from train.studies.statistics import mean_of
from train.studies.style import EE_LABEL, add_legend, line_style, literal, styled  # noqa: F401
from train.studies.tables import value_text


def image_bytes(figure: Figure, form: str) -> bytes:
    """The figure as png or pdf, without a date, so that it repeats."""
    output = io.BytesIO()
    figure.savefig(output, format=form, metadata={"CreationDate": None} if form == "pdf" else None)
    return output.getvalue()


class Curve(NamedTuple):
    """One method along an axis. Curves with the same `colour` or `dash` index share that style."""

    label: str
    xs: list[Any]
    outcomes: list[Outcome]
    colour: int
    dash: int = 0


def draw_band(
    axes: Axes, xs: Sequence[Any], samples: Sequence[Array], label: str, style: dict[str, Any]
) -> None:
    """Means of the samples, with their 95% band."""
    value, margin = np.array([mean_of(sample) for sample in samples]).T
    axes.plot(xs, value, label=literal(label), **style)
    axes.fill_between(
        xs, np.maximum(value - margin, 0), value + margin, color=style["color"], alpha=0.15, linewidth=0
    )


def sweep_figure(panels: dict[str, list[Curve]], x_label: str) -> Figure:
    """For each titled panel, EE with 95% bands above the feasible share."""
    entries = len({curve.label for curves in panels.values() for curve in curves})
    figure = Figure(figsize=(7.16 if len(panels) > 1 else 5, 3.7 + 0.06 * entries), layout="constrained")
    grid = figure.subplots(2, len(panels), sharex=True, squeeze=False, height_ratios=(4, 1))
    for (title, curves), (top, bottom) in zip(panels.items(), grid.T, strict=True):
        for curve in curves:
            style = line_style(curve.colour, curve.dash)
            draw_band(
                top, curve.xs, [outcome.ee_mbit_per_j for outcome in curve.outcomes], curve.label, style
            )
            bottom.plot(curve.xs, [outcome.feasible.mean() for outcome in curve.outcomes], **style)
        top.set(title=literal(title), ylabel=EE_LABEL)
        top.set_ylim(bottom=0)
        bottom.set(xlabel=literal(x_label), ylabel="feasible", ylim=(-0.12, 1.12), yticks=(0, 1))
        bottom.yaxis.set_major_formatter(PercentFormatter(1))
        xs = [x for curve in curves for x in curve.xs]
        if xs and all(isinstance(x, int) for x in xs):
            bottom.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        elif xs and not isinstance(xs[0], str) and min(xs) > 0 and max(xs) > 200 * min(xs):
            bottom.set_xscale("log")
    add_legend(figure, 4)
    return figure


def study_curves(study: Study) -> list[Curve]:
    """Along the first varied key: a curve for each method and each combination of the other keys."""
    first, *others = study.varied
    numeric = all(isinstance(point.values[first], int | float) for point in study.points)
    points = sorted(study.points, key=lambda point: point.values[first]) if numeric else study.points
    labels = [", ".join(f"{key}={value_text(point.values[key])}" for key in others) for point in points]
    curves = []
    for number, group in enumerate(dict.fromkeys(labels)):
        for place, name in enumerate(study.methods):
            found = [
                p for p, label in zip(points, labels, strict=True) if label == group and name in p.outcomes
            ]
            xs = [p.values[first] if numeric else value_text(p.values[first]) for p in found]
            styles = (number, place) if others else (place, 0)
            if found:
                curves.append(
                    Curve(
                        ", ".join(filter(None, (name, group))), xs, [p.outcomes[name] for p in found], *styles
                    )
                )
    return curves


def comparison_figure(study: Study) -> Figure:
    """The distribution of EE over the draws, and mean EE against time."""
    point = study.points[0]
    figure = Figure(figsize=(7.16, 3.5), layout="constrained")
    spread, speed = figure.subplots(1, 2)
    for number, (name, outcome) in enumerate(point.outcomes.items()):
        style, mean = line_style(number), mean_of(outcome.ee_mbit_per_j)
        spread.ecdf(outcome.ee_mbit_per_j, color=style["color"])
        speed.errorbar(
            outcome.seconds.mean(), mean.value, mean.margin, label=literal(name), capsize=2, ms=6, **style
        )
    spread.ecdf(point.bound_mbit_per_j, color="0.4", linestyle=":")
    speed.axhline(point.bound_mbit_per_j.mean(), color="0.4", linestyle=":", label="upper bound")
    spread.set(
        xlabel=EE_LABEL,
        ylabel="share of draws at or below",
        title=f"Distribution over {len(point.bound_mbit_per_j)} draws",
    )
    speed.set(
        xlabel="time per draw on one core (s)", ylabel=EE_LABEL, xscale="log", title="Mean and 95% interval"
    )
    add_legend(figure, 5)
    return figure
