"""A picture of one design."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from farenv.model.arrays import Array
from farenv.model.designs import Designs
from farenv.model.draws import Draws
from farenv.model.parts import design_parts
from farenv.model.plotting import GROUPS, groups_of, plot_region, plot_wall
from farenv.model.scenario import Scenario
from farenv.model.scoring import score


def render_design(scenario: Scenario, draw: Draws, design: Designs) -> Array:
    """Any wall, the regions with their antennas, and each user's rate: uint8 [560, 960, 3]."""
    scores = score(scenario, draw, design)
    figure = Figure(figsize=(9.6, 5.6), dpi=100)
    places = {name: getattr(design, name)[0] for name in design_parts(scenario).names}
    groups = groups_of(places)
    grid = figure.add_gridspec(
        2, len(groups), left=0.07, right=0.98, top=0.87, bottom=0.09, hspace=0.5, wspace=0.4
    )
    verdict = "feasible" if scores.feasible[0] else "infeasible: " + ", ".join(scores.broken[0])
    figure.suptitle(f"{scores.objective.label} {scores.value[0]:.2f} {scores.objective.unit}, {verdict}")
    if scenario.has_relay:
        plot_wall(figure.add_subplot(grid[0, :2]), places, scenario)
    _rates(figure.add_subplot(grid[0, -2:]), scenario, scores.rates_bps[0])
    for column, group in enumerate(groups):
        plot_region(figure.add_subplot(grid[1, column]), places, scenario, group)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3].copy()


def _rates(axes: Axes, scenario: Scenario, rates_bps: Array) -> None:
    users, minimum_mbps = np.arange(1, scenario.num_users + 1), scenario.min_rates_bps / 1e6
    bars = axes.bar(users, rates_bps / 1e6, color=GROUPS["user"][1])
    if scenario.num_users <= 12:
        axes.bar_label(bars, fmt="%.1f", fontsize=8)
    axes.hlines(minimum_mbps, users - 0.45, users + 0.45, color="black")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.margins(y=0.15)
    axes.set(title="Rates (line: the minimum)", xlabel="user", ylabel="Mbit/s")
