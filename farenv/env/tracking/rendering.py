"""Pictures of a track: the antennas and their trails, over the gain that they would see in their regions."""

from math import ceil
from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.lines import Line2D

from farenv.model.arrays import Array
from farenv.model.channel import build_channel
from farenv.model.designs import Designs
from farenv.model.draws import Draws
from farenv.model.motion import advance_draws
from farenv.model.parts import ANTENNA_FIELDS, design_parts
from farenv.model.paths import bs_hop, user_hop
from farenv.model.scenario import Scenario
from farenv.model.tracks import Tracks, hold_designs, score_tracks, with_antennas

_COLUMNS = 4
_MOST_USERS = 8  # each has a panel of its own
_PIXELS = 48
_RANGE_DB = (-6.0, 4.0)
_COLOURS = colormaps["cividis"].resampled(10)  # steps of 1 dB, which also keep a GIF small
_TRAIL = "#E8250C"


def gain_maps(scenario: Scenario, draw: Draws, design: Designs, places_m: Array) -> Array:
    """The power gain over the paths that one antenna would have at each place, with the others fixed.

    For user k it is Σ_m |h_k[m]|², for FAR-U Σ_k |h_k|², for FAR-B Σ_n |H0[n]|², and for the BS all
    that the users' signals bring there through the wall.

    Args:
        scenario: The scenario of the draw.
        draw: One channel, at the time to show.
        design: One design.
        places_m: Offsets (x, z) within a region, [J, 2].

    Returns:
        Gains in no particular unit, [K + 3, J]: each user's, then FAR-U's, FAR-B's and the BS's.
    """

    def power(terms: Array, waves_per_m: Array) -> Array:
        """Σ_i |Σ_p terms[i, g, p] exp(j waves[g, p]·place)|² for each group g, [G, J]."""
        fields = terms.swapaxes(0, 1) @ np.exp(1j * waves_per_m @ places_m.T)
        return np.asarray(np.sum(np.abs(fields) ** 2, axis=1))

    first, second, corner = user_hop(scenario, draw), bs_hop(scenario, draw), np.zeros((1, 1, 2))
    channel = build_channel(scenario, draw, design)
    forwarded = (channel.wall @ channel.user)[0] * np.sqrt(design.power_w * channel.user_gain)
    leaving = forwarded.T @ second.terms(corner, design.relay_out_antennas_m)[0, 0]
    return np.vstack(
        [
            power(first.terms(design.relay_in_antennas_m, corner)[0], -first.departures_per_m[0]),
            power(first.terms(corner, design.user_antennas_m)[0], first.arrivals_per_m[0]).sum(axis=0),
            power(second.terms(design.bs_antennas_m, corner)[0], -second.departures_per_m[0]),
            power(leaving[:, None], second.arrivals_per_m[0]),
        ]
    )


class _Panel(NamedTuple):
    gain_map: int  # its row of `gain_maps`
    antennas: slice  # its antennas in a track
    places_m: Array  # of its pixels, [pixels, 2]
    image: AxesImage
    trails: LineCollection
    dots: Line2D


def _panel(
    axes: Axes, gain_map: int, antennas: slice, box_m: tuple[float, float], wavelength_m: float
) -> _Panel:
    """An empty panel for a region of this width and height. A line or a point is drawn as a thin strip."""
    centres = (np.arange(_PIXELS) + 0.5) / _PIXELS
    places_m = np.stack(np.meshgrid(centres, centres), axis=-1).reshape(-1, 2) * box_m
    strip_m = max(*box_m, wavelength_m) / 20
    x_m, z_m = ((0, side_m) if side_m > 0 else (-strip_m, strip_m) for side_m in box_m)
    image = axes.imshow(
        np.zeros((_PIXELS, _PIXELS)),
        extent=(*x_m, *z_m),
        origin="lower",
        cmap=_COLOURS,
        interpolation="bilinear",
        interpolation_stage="data",
        clim=_RANGE_DB,
    )
    trails = LineCollection([], colors=_TRAIL, linewidths=1.6, zorder=3)
    axes.add_collection(trails, autolim=False)
    (dots,) = axes.plot([], [], "o", ms=9, mfc="#FFFFFF99", mec="black", clip_on=False)
    return _Panel(gain_map, antennas, places_m, image, trails, dots)


class TrackPicture:
    """One figure for one track, which `frame` redraws at any block.

    Args:
        scenario: The scenario of the draw.
        draw: One channel at t = 0.
        track: Its track.
        method: The name of what made the track, for the title and the legend.
        width_pixels: The width of a frame.
    """

    def __init__(
        self,
        scenario: Scenario,
        draw: Draws,
        track: Tracks,
        *,
        method: str = "this track",
        width_pixels: int = 960,
    ) -> None:
        self._scenario, self._draw, self._track = scenario, draw, track
        self._scores = score_tracks(scenario, draw, track)
        self._method = method.replace("$", r"\$")  # matplotlib would read it as mathematics
        self._heading = f"{self._method}, with users walking at {scenario.user_speed_m_per_s:g} m/s"

        users, shown = scenario.num_users, min(scenario.num_users, _MOST_USERS)
        rows = ceil(shown / _COLUMNS) + 1
        self._figure = Figure(figsize=(9.6, 2.4 * rows + 0.48), dpi=width_pixels / 9.6, layout="constrained")
        self._canvas, grid = FigureCanvasAgg(self._figure), self._figure.add_gridspec(rows, _COLUMNS)
        self._title, self._panels = self._figure.suptitle(" "), []
        user_part, *array_parts = (design_parts(scenario)[name] for name in ANTENNA_FIELDS)
        for k in range(shown):
            axes = self._figure.add_subplot(grid[k], title=f"User {k + 1} of {users}")
            self._panels.append(_panel(axes, k, slice(k, k + 1), user_part.box_m, scenario.wavelength_m))
        first = users
        for n, (title, part) in enumerate(zip(("FAR-U", "FAR-B", "BS"), array_parts, strict=True)):
            axes = self._figure.add_subplot(grid[-1, n], title=title, xlabel="x (m)")
            antennas = slice(first, first + part.count)
            self._panels.append(_panel(axes, users + n, antennas, part.box_m, scenario.wavelength_m))
            first += part.count
        for row in range(rows):
            self._panels[min(row * _COLUMNS, shown)].image.axes.set_ylabel("z (m)")
        self._add_curves(self._figure.add_subplot(grid[-1, -1]))
        self._figure.colorbar(
            self._panels[0].image,
            ax=self._figure.axes,
            label="gain over the region's mean (dB)",
            extend="both",
            shrink=0.7,
            pad=0.015,
            aspect=30,
        )

    def _add_curves(self, axes: Axes) -> None:
        scenario = self._scenario
        times_s = scenario.block_s * np.arange(1, scenario.num_blocks + 1)
        standing = score_tracks(scenario, self._draw, hold_designs(scenario, self._track.start))
        self._curves = []
        for scores, colour in ((standing, "#777777"), (self._scores, _TRAIL)):
            values = scores.bits[0] / scores.joules[0] / 1e6
            (line,) = axes.plot(times_s, values, color=colour)
            self._curves.append((line, times_s, values))
        axes.set(title="Block EE (Mbit/J)", xlabel="time (s)", xlim=(0, times_s[-1]), ylim=(0, None))
        axes.legend(axes.lines, ["holding still", self._method], loc="lower left", fontsize=8)

    def frame(self, block: int) -> Array:
        """The picture after `block` blocks, from 0 to B, as uint8 [height, width, 3]."""
        scenario, track, scores = self._scenario, self._track, self._scores
        seconds, path_m = block * scenario.block_s, track.path_m()[0, : block + 1]
        power_w = track.power_w[:, block - 1] if block else track.start.power_w
        design = with_antennas(track.start, path_m[None, -1], power_w)
        now = advance_draws(scenario, self._draw, seconds)
        for panel in self._panels:
            gains = gain_maps(scenario, now, design, panel.places_m)[panel.gain_map] + 1e-300
            panel.image.set_data(10 * np.log10(gains / gains.mean()).reshape(_PIXELS, _PIXELS))
            panel.trails.set_segments(list(path_m[:, panel.antennas].swapaxes(0, 1)))
            panel.dots.set_data(*path_m[-1, panel.antennas].T)
        for line, times_s, values in self._curves:
            line.set_data(times_s[:block], values[:block])
        title = f"{self._heading}\nt = {seconds:.2f} s"
        if block:
            ee_mbit_per_j = scores.bits[0, :block].sum() / scores.joules[0, :block].sum() / 1e6
            title += f":  {ee_mbit_per_j:.1f} Mbit/J so far,  {scores.moved_m[0, :block].sum():.2f} m moved"
            title += f",  outages: {scores.outage[0, :block].sum()}"
        self._title.set_text(title)
        self._canvas.draw()
        self._figure.set_layout_engine("none")  # later frames keep the panels where they are
        return np.asarray(self._canvas.buffer_rgba())[..., :3].copy()
