"""Pictures of where regions and antennas stand. A design comes as its arrays, by field name."""

from collections.abc import Mapping
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Rectangle

from farenv.model.arrays import Array
from farenv.model.parts import design_parts
from farenv.model.scenario import Scenario

# The title and the colour of each group of antennas.
GROUPS = {
    "user": ("Users (a region each)", "#009E73"),
    "relay_in": ("FAR-U", "#0072B2"),
    "relay_out": ("FAR-B", "#D55E00"),
    "bs": ("BS", "#555555"),
}


def groups_of(design: Mapping[str, Array]) -> list[str]:
    """The groups of antennas that a design has."""
    return [group for group in GROUPS if f"{group}_antennas_m" in design]


def plot_wall(axes: Axes, design: Mapping[str, Array], scenario: Scenario | None) -> None:
    """The relay's antennas on the wall; with a scenario, the outlines of wall and regions too."""
    if scenario:
        axes.add_patch(Rectangle((0, 0), scenario.wall_length_m, scenario.wall_height_m, color="#EEE8DD"))
    for group, marker in (("relay_in", "."), ("relay_out", "x")):
        title, colour = GROUPS[group]
        origin_m = design[f"{group}_origin_m"]
        if scenario:
            size_m = scenario.region_size_m
            axes.add_patch(Rectangle(tuple(origin_m), size_m, size_m, fill=False, color=colour))
        axes.plot(*(origin_m + design[f"{group}_antennas_m"]).T, marker, ms=4, color=colour, label=title)
    axes.set(title="Wall", xlabel="x (m)", ylabel="z (m)")
    axes.set_aspect("equal", adjustable="box" if scenario else "datalim")
    axes.legend(loc="best", fontsize=8)


def plot_region(axes: Axes, design: Mapping[str, Array], scenario: Scenario | None, group: str) -> None:
    """One group's antennas in their region; with a scenario, discs that touch at the least spacing."""
    (title, colour), offsets_m = GROUPS[group], design[f"{group}_antennas_m"]
    axes.plot(*offsets_m.T, "o", ms=4, color=colour)
    if scenario:
        width_m, height_m = design_parts(scenario)[f"{group}_antennas_m"].box_m
        radius_m = scenario.min_spacing_m / 2
        axes.add_patch(Rectangle((0, 0), width_m, height_m, fill=False, color=colour))
    else:
        width_m = height_m = max(design[f"{name}_antennas_m"].max() for name in groups_of(design))
        radius_m = 0
    for number, point in enumerate(offsets_m, start=1):
        if group == "user":
            axes.annotate(str(number), point, xytext=(3, 3), textcoords="offset points", fontsize=8)
        else:
            axes.add_patch(Circle(point, radius_m, color=colour, alpha=0.15))
    margin_m = 0.08 * max(width_m, height_m) + radius_m + 1e-6
    across_m, up_m = (-margin_m, width_m + margin_m), (-margin_m, height_m + margin_m)
    axes.set(title=title, xlim=across_m, ylim=up_m, xlabel="x (m)", aspect="equal")
    axes.set_ylabel("z (m)" if group == "user" or "relay_in_antennas_m" not in design else "")
    for axis, side_m in ((axes.xaxis, width_m), (axes.yaxis, height_m)):
        if side_m == 0:
            axis.set_ticks([0])


def plot_design(design: Mapping[str, Array], scenario: Scenario | None) -> Figure:
    """A pyplot figure of any wall, the powers and the regions."""
    from matplotlib import pyplot
    from matplotlib.ticker import MaxNLocator

    groups = groups_of(design)
    if scenario and not any(scenario.region_m("user_antennas_m")):  # fixed antennas have nothing to show
        groups.remove("user")
    has_relay = "relay_in" in groups
    above = ["wall", "wall", "power", "power"][: len(groups)]
    layout: Any = [above, groups] if has_relay else [[*groups, "power"]]
    figure, panels = pyplot.subplot_mosaic(layout, figsize=(9, 5.2 if has_relay else 3), layout="constrained")
    if has_relay:
        plot_wall(panels["wall"], design, scenario)
    for group in groups:
        plot_region(panels[group], design, scenario, group)
    users = range(1, len(design["power_w"]) + 1)
    panels["power"].bar(users, 1e3 * design["power_w"], color=GROUPS["user"][1])
    panels["power"].xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    panels["power"].set(title="Transmit power", xlabel="user", ylabel="mW")
    return figure
