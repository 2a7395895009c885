"""Figures of comparisons and sweeps. They are drawn without pyplot, so they need no screen."""

import io
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import matplotlib as mpl
import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.ticker import MaxNLocator, PercentFormatter

from farenv.errors import InputError
from farenv.model.arrays import Array
from train.studies.points import Outcome
from train.studies.results import Study
from train.studies.statistics import mean_of
from train.studies.tables import value_text

# Okabe and Ito's colours, which stay apart for colour-blind readers; markers keep curves apart in grey.
_COLOURS = [
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#CC79A7",
    "#E69F00",
    "#56B4E9",
    "#000000",
    "#888888",
    "#7B3294",
    "#8C510A",
]
MARKERS = "os^Dv<>PX*"
EE_LABEL = "EE (Mbit/J)"
_STYLE: dict[Any, Any] = {
    "axes.prop_cycle": cycler(color=_COLOURS),
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.alpha": 0.25,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 9,
    "font.size": 9,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "lines.markersize": 4,
    "lines.linewidth": 1.3,
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
    "savefig.dpi": 300,
}


@contextmanager
def styled(style: str | None = None) -> Iterator[None]:
    """The project's look, with a matplotlib style (a name or a file) on top."""
    with mpl.rc_context(_STYLE):
        try:
            matplotlib.style.use(style or {})
        except OSError:
            raise InputError(f"{style!r} is neither a matplotlib style nor a style file") from None
        yield


def image_bytes(figure: Figure, form: str) -> bytes:
    """The figure as png or pdf, without a date, so that it repeats."""
    output = io.BytesIO()
    figure.savefig(output, format=form, metadata={"CreationDate": None} if form == "pdf" else None)
    return output.getvalue()


def literal(text: str) -> str:
    """A user's text, kept from being read as mathematics or hidden from a legend."""
    return text.replace("$", r"\$").replace("_", " _", text.startswith("_"))


class Curve(NamedTuple):
    """One method along an axis. Curves with the same `colour` or `dash` index share that style."""

    label: str
    xs: list[Any]
    outcomes: list[Outcome]
    colour: int
    dash: int = 0


def line_style(colour: int, dash: int = 0) -> dict[str, Any]:
    """Keyword arguments for `plot`."""
    return {
        "color": f"C{colour}",
        "marker": MARKERS[colour % len(MARKERS)],
        "linestyle": ("-", "--", ":", "-.")[dash % 4],
    }


def draw_band(
    axes: Axes, xs: Sequence[Any], samples: Sequence[Array], label: str, style: dict[str, Any]
) -> None:
    """Means of the samples, with their 95% band."""
    value, margin = np.array([mean_of(sample) for sample in samples]).T
    axes.plot(xs, value, label=literal(label), **style)
    axes.fill_between(
        xs, np.maximum(value - margin, 0), value + margin, color=style["color"], alpha=0.15, linewidth=0
    )


def add_legend(figure: Figure, columns: int) -> None:
    """One legend below all panels."""
    entries = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if entries:
        columns = max(1, min(columns, int(13 * figure.get_figwidth() / (8 + max(map(len, entries))))))
        figure.legend(entries.values(), entries.keys(), loc="outside lower center", ncols=columns)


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
