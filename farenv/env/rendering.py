"""A picture of one design."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Rectangle
from matplotlib.ticker import MaxNLocator

from farenv.model.arrays import Array
from farenv.model.designs import ANTENNA_FIELDS, Designs
from farenv.model.draws import Draws
from farenv.model.scenario import Scenario
from farenv.model.scoring import score

_TITLES = ("Users (a region each)", "FAR-U", "FAR-B", "BS")
_COLOURS = ("#009E73", "#0072B2", "#D55E00", "#555555")


def render_design(scenario: Scenario, draw: Draws, design: Designs) -> Array:
    """The wall, the four regions with their antennas, and each user's rate: uint8 [560, 960, 3]."""
    scores = score(scenario, draw, design)
    figure = Figure(figsize=(9.6, 5.6), dpi=100)
    grid = figure.add_gridspec(2, 4, left=0.07, right=0.98, top=0.87, bottom=0.09, hspace=0.5, wspace=0.4)
    verdict = "feasible" if scores.feasible[0] else "infeasible: " + ", ".join(scores.broken[0])
    figure.suptitle(f"EE {scores.ee_mbit_per_j[0]:.2f} Mbit/J, {verdict}")
    _wall(figure.add_subplot(grid[0, :2]), scenario, design)
    _rates(figure.add_subplot(grid[0, 2:]), scenario, scores.rates_bps[0])
    for column, name in enumerate(ANTENNA_FIELDS):
        _region(figure.add_subplot(grid[1, column]), scenario, getattr(design, name)[0], column)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3].copy()


def _wall(axes: Axes, scenario: Scenario, design: Designs) -> None:
    size_m = scenario.region_size_m
    axes.add_patch(Rectangle((0, 0), scenario.wall_length_m, scenario.wall_height_m, color="#EEE8DD"))
    for index, origin_m, offsets_m in (
        (1, design.relay_in_origin_m[0], design.relay_in_antennas_m[0]),
        (2, design.relay_out_origin_m[0], design.relay_out_antennas_m[0]),
    ):
        axes.add_patch(Rectangle(tuple(origin_m), size_m, size_m, fill=False, color=_COLOURS[index]))
        axes.plot(*(origin_m + offsets_m).T, ".", ms=4, color=_COLOURS[index], label=_TITLES[index])
    axes.set(title="Wall", xlabel="x (m)", ylabel="z (m)", aspect="equal")
    axes.legend(loc="upper right", fontsize=8)


def _rates(axes: Axes, scenario: Scenario, rates_bps: Array) -> None:
    users, floors_mbps = np.arange(1, scenario.num_users + 1), scenario.min_rates_bps / 1e6
    bars = axes.bar(users, rates_bps / 1e6, color=_COLOURS[0])
    if scenario.num_users <= 12:
        axes.bar_label(bars, fmt="%.1f", fontsize=8)
    axes.hlines(floors_mbps, users - 0.45, users + 0.45, color="black")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.margins(y=0.15)
    axes.set(title="Rates (line: the floor)", xlabel="user", ylabel="Mbit/s")


def _region(axes: Axes, scenario: Scenario, offsets_m: Array, index: int) -> None:
    size_m, colour = scenario.region_size_m, _COLOURS[index]
    axes.add_patch(Rectangle((0, 0), size_m, size_m, fill=False, color=colour))
    axes.plot(*offsets_m.T, "o", ms=4, color=colour)
    for number, point in enumerate(offsets_m, start=1):
        if index == 0:
            axes.annotate(str(number), point, xytext=(3, 3), textcoords="offset points", fontsize=8)
        else:  # discs touch at the least spacing
            axes.add_patch(Circle(point, scenario.min_spacing_m / 2, color=colour, alpha=0.15))
    margin_m = 0.05 * size_m + scenario.min_spacing_m / 2 + 1e-6
    limits = (-margin_m, size_m + margin_m)
    axes.set(title=_TITLES[index], xlim=limits, ylim=limits, xlabel="x (m)", aspect="equal")
    axes.set_ylabel("z (m)" if index == 0 else "")
