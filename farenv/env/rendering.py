"""A picture of one design."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from farenv.model.arrays import Array
from farenv.model.designs import ANTENNA_FIELDS, ORIGIN_FIELDS, Designs
from farenv.model.draws import Draws
from farenv.model.plotting import GROUPS, plot_region, plot_wall
from farenv.model.scenario import Scenario
from farenv.model.scoring import score


def render_design(scenario: Scenario, draw: Draws, design: Designs) -> Array:
    """The wall, the four regions with their antennas, and each user's rate: uint8 [560, 960, 3]."""
    scores = score(scenario, draw, design)
    figure = Figure(figsize=(9.6, 5.6), dpi=100)
    grid = figure.add_gridspec(2, 4, left=0.07, right=0.98, top=0.87, bottom=0.09, hspace=0.5, wspace=0.4)
    verdict = "feasible" if scores.feasible[0] else "infeasible: " + ", ".join(scores.broken[0])
    figure.suptitle(f"EE {scores.ee_mbit_per_j[0]:.2f} Mbit/J, {verdict}")
    places = {name: getattr(design, name)[0] for name in ORIGIN_FIELDS + ANTENNA_FIELDS}
    plot_wall(figure.add_subplot(grid[0, :2]), places, scenario)
    _rates(figure.add_subplot(grid[0, 2:]), scenario, scores.rates_bps[0])
    for column, group in enumerate(GROUPS):
        plot_region(figure.add_subplot(grid[1, column]), places, scenario, group)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3].copy()


def _rates(axes: Axes, scenario: Scenario, rates_bps: Array) -> None:
    users, floors_mbps = np.arange(1, scenario.num_users + 1), scenario.min_rates_bps / 1e6
    bars = axes.bar(users, rates_bps / 1e6, color=GROUPS["user"][1])
    if scenario.num_users <= 12:
        axes.bar_label(bars, fmt="%.1f", fontsize=8)
    axes.hlines(floors_mbps, users - 0.45, users + 0.45, color="black")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.margins(y=0.15)
    axes.set(title="Rates (line: the floor)", xlabel="user", ylabel="Mbit/s")
