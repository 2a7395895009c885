"""Draws docs/images/system.png: the users, the wall with its two regions, and the BS. It is not to scale."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse, FancyArrowPatch, Polygon

from farenv.model.plotting import GROUPS

TARGET = Path(__file__).resolve().parents[1] / "docs" / "images" / "system.png"
COLOURS = {group: colour for group, (_, colour) in GROUPS.items()}
# Where the model's x, y and z axes point on the page. The signal runs from left to right.
PAGE_AXES = np.array([[0.62, 0.36], [-1, 0], [0, 1]])
WALL_LENGTH, WALL_WIDTH, WALL_HEIGHT = 3.6, 1.5, 2.9
SQUARE = np.array([[0, 0], [1, 0], [1, 1], [0, 1]])


def on_page(y: float, xz: object) -> np.ndarray:
    """The page's coordinates of points (x, z) in the plane at `y`."""
    return np.insert(np.asarray(xz, float), 1, y, axis=-1) @ PAGE_AXES


def arrow(axes: Axes, start: np.ndarray, end: np.ndarray, **style: object) -> None:
    """An arrow between two points of the page."""
    style = {"arrowstyle": "-|>", "mutation_scale": 11, "color": "0.25", "lw": 1.1, "zorder": 5} | style
    axes.add_patch(FancyArrowPatch(start, end, **style))


def region(axes: Axes, group: str, y: float, corner: tuple, size: float, offsets: list) -> np.ndarray:
    """Draw a square region with its antennas, and return where those lie on the page."""
    outline, antennas = (on_page(y, corner + size * np.array(points)) for points in (SQUARE, offsets))
    axes.add_patch(Polygon(outline, fc="white", ec=COLOURS[group], lw=1.6, alpha=0.92, zorder=3))
    axes.plot(*antennas.T, "o", ms=6, color=COLOURS[group], zorder=6)
    return antennas


def wall(axes: Axes) -> None:
    """The wall as a glass box, so that both of its faces show."""
    face = SQUARE * [WALL_LENGTH, WALL_HEIGHT]
    near, far = on_page(WALL_WIDTH, face), on_page(0, face)
    sides = [[near[i - 1], near[i], far[i], far[i - 1]] for i in range(4)]
    for corners in (near, far, *sides):
        axes.add_patch(Polygon(corners, fc="#B9A98A33", ec="#8C7D5F", lw=0.7))


def main() -> None:
    """Draw the picture."""
    figure = Figure(figsize=(10, 4.3))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(-7.3, 6.9), ylim=(-1.45, 4.65), aspect="equal")
    axes.set_axis_off()

    def label(x: float, y: float, title: str, text: str, colour: str) -> None:
        axes.text(x, y, title, ha="center", va="bottom", size=12, weight="bold", color=colour)
        axes.text(x, y - 0.04, text, ha="center", va="top", size=10, color="0.2")

    wall(axes)
    inner = region(
        axes, "relay_in", WALL_WIDTH, (0.3, 1.0), 1.5, [[0.15, 0.2], [0.8, 0.25], [0.3, 0.8], [0.8, 0.75]]
    )
    outer = region(
        axes, "relay_out", 0, (1.6, 0.6), 1.5, [[0.2, 0.25], [0.75, 0.15], [0.2, 0.8], [0.8, 0.65]]
    )
    bs = region(axes, "bs", -4.6, (0, 1.5), 1.5, [[0.2, 0.2], [0.8, 0.3], [0.3, 0.7], [0.75, 0.8]])
    for start in inner:
        for end in outer:
            axes.plot(*np.array([start, end]).T, color="0.45", lw=0.45, zorder=4)
    mast = on_page(-4.6, [[0.75, 1.5], [0.3, 0], [1.2, 0]])
    axes.add_patch(Polygon(mast, fill=False, ec=COLOURS["bs"], lw=1.6))
    arrow(axes, outer.mean(axis=0) + np.array([0.55, 0.05]), bs.mean(axis=0) - [0.55, 0.03])

    axes.add_patch(Ellipse((-5.4, 0.55), 3.5, 1.3, fc="#009E7318", ec="none"))
    target = inner.mean(axis=0) - [0.55, 0]
    for y, x, height, offset in (
        (6.7, 0.2, 0.7, [0.3, 0.6]),
        (6.7, 2.3, 1.5, [0.7, 0.3]),
        (4.5, -0.3, 0.35, [0.4, 0.4]),
    ):
        (antenna,) = region(axes, "user", y, (x, height), 0.75, [offset])
        axes.plot(*on_page(y, [[x + 0.375, height], [x + 0.375, 0]]).T, color=COLOURS["user"], lw=1.6)
        arrow(axes, antenna, target + 0.22 * (antenna - target) * [0, 1], shrinkA=5)
        if height > 1:
            scatterer = np.array([-3.3, 3.55])
            axes.plot(*np.array([antenna, scatterer]).T, "--", color="0.45", lw=1)
            arrow(axes, scatterer, target + np.array([0, 0.5]), ls="--", color="0.45")
            axes.plot(*scatterer, "h", ms=11, color="0.65", zorder=6)
            axes.text(-3.3, 3.8, "scattering", ha="center", size=10, color="0.35")

    for x, y, symbol in ((-2.75, 0.75, "$h_k$"), (0.45, 2.78, r"$\Theta$"), (3.3, 2.6, "$H_0$")):
        axes.text(x, y, symbol, ha="center", size=15)
    label(-5.4, -0.6, "K users", "each sets its power and\nmoves one antenna", COLOURS["user"])
    label(-1.55, -0.6, "FAR-U", "antennas move in a region\non the users' face", COLOURS["relay_in"])
    label(1.65, -0.6, "FAR-B", "the same on the other face;\nboth regions move too", COLOURS["relay_out"])
    label(5.1, -0.6, "Base station", "moves its antennas and\ncombines their signals", COLOURS["bs"])
    axes.text(0.4, 4.3, "wall with a fluid antenna relay (FAR)", ha="center", size=11, color="#6B5E44")
    figure.savefig(TARGET, dpi=130, metadata={"Software": None})


if __name__ == "__main__":
    main()
