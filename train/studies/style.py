"""How every figure looks: its size and type, and each method's colour and marker."""

import io
import math
import re
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
import matplotlib.style
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from farenv.errors import InputError
from train.catalogue.methods import METHODS

COLUMN_IN, PAGE_IN = 3.5, 7.16  # one and two columns of an IEEE journal
EE_LABEL = "EE (Mbit/J)"
TIME_LABEL = "CPU time per draw (s)"

# The first seven are Okabe and Ito's, which stay apart for colour-blind readers.
_PALETTE = {
    "blue": "#0072B2",
    "red": "#D55E00",
    "green": "#009E73",
    "pink": "#CC79A7",
    "orange": "#E69F00",
    "sky": "#56B4E9",
    "black": "#000000",
    "grey": "#888888",
    "purple": "#7B3294",
    "brown": "#8C510A",
}
_CYCLE = {name: f"C{place}" for place, name in enumerate(_PALETTE)}  # so that a user's style can recolour
_MARKERS = "os^Dv<>PX*hp"
_DASHES = ("-", "--", ":", "-.")
_METHODS = {name: each.look for name, each in METHODS.items() if each.look}
_METHODS |= {"ppo": ("purple", "*", "-"), "sac": ("brown", "h", "-")}
_RC: dict[Any, Any] = {
    "axes.prop_cycle": cycler(color=list(_PALETTE.values())),
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.alpha": 0.25,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 8,
    "font.size": 8,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "legend.columnspacing": 1.2,
    "legend.handlelength": 2.6,  # long enough to show a dash beside the marker
    "lines.markersize": 4.5,
    "lines.linewidth": 1.1,
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
    "savefig.dpi": 300,
}


@contextmanager
def styled(style: str | None = None) -> Iterator[None]:
    """The project's look for the figures drawn inside.

    Args:
        style: A matplotlib style, by name or file, to put on top.
    """
    with mpl.rc_context(_RC):
        try:
            matplotlib.style.use(style or {})
        except OSError:
            raise InputError(f"{style!r} is neither a matplotlib style nor a style file") from None
        yield


def _style(colour: str, marker: str, dash: str) -> dict[str, Any]:
    # Resolved now: "C1" would be looked up when the figure is shown, perhaps outside `styled`.
    return {"color": mpl.colors.to_hex(colour), "marker": marker, "linestyle": dash}


def line_style(colour: int, dash: int = 0) -> dict[str, Any]:
    """Keyword arguments of `plot` for the curves that are not methods, by index of colour and of dash."""
    return _style(f"C{colour}", _MARKERS[colour % len(_MARKERS)], _DASHES[dash % len(_DASHES)])


def method_style(name: str) -> dict[str, Any]:
    """Keyword arguments of `plot` for a method: the same colour, marker and dash in every figure.

    They depend on the name alone. Any name but a built-in one gets a hollow marker, and a variant such
    as `fast@hold=bs`, `policy+sca` or `runs/ppo-1` takes the colour of the first method that it names.
    """
    if name in _METHODS:
        colour, marker, dash = _METHODS[name]
        return _style(_CYCLE[colour], marker, dash)
    number = zlib.crc32(name.encode(errors="replace"))
    known = [_METHODS[word][0] for word in re.findall("[a-z]+", name.lower()) if word in _METHODS]
    colour = _CYCLE[known[0]] if known else f"C{number % len(_PALETTE)}"
    marker, dash = _MARKERS[(number >> 8) % len(_MARKERS)], _DASHES[1 + (number >> 16) % 3]
    return _style(colour, marker, dash) | {"markerfacecolor": "white"}


def method_styles(names: Iterable[str]) -> dict[str, dict[str, Any]]:
    """`method_style` for the methods of one figure; where two hollow markers coincide, the later yields."""
    styles: dict[str, dict[str, Any]] = {name: method_style(name) for name in names}
    free = list(_MARKERS)
    for style in (each for name, each in styles.items() if name not in _METHODS):
        free = free or list(_MARKERS)
        style["marker"] = style["marker"] if style["marker"] in free else free[0]
        free.remove(style["marker"])
    return styles


def case_style(style: dict[str, Any], number: int, count: int) -> dict[str, Any]:
    """A method's `style` with the dash and tint of case `number` of `count`, such as K = 4, 8 or 16."""
    tint = 0.6 * number / count
    red, green, blue = (tint + (1 - tint) * part for part in mpl.colors.to_rgb(style["color"]))
    colour = mpl.colors.to_hex((red, green, blue))
    return style | {"color": colour, "linestyle": _DASHES[number % len(_DASHES)]}


def literal(text: str) -> str:
    """A user's text, kept from being read as mathematics or hidden from a legend."""
    return text.replace("$", r"\$").replace("_", " _", text.startswith("_"))


class _ShownFigure(Figure):
    """A notebook shows it even though pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        output = io.BytesIO()
        self.savefig(output, format="png", dpi=150)
        return output.getvalue()


def _legend_columns(width_in: float, labels: Iterable[str]) -> int:
    """How many fit, at about 15 characters to the inch and 8 for a handle."""
    return max(1, int(15 * width_in / (8 + max(map(len, labels), default=0))))


def new_figure(width_in: float, height_in: float, labels: set[str]) -> Figure:
    """A figure whose panels keep `height_in` above a legend of these labels."""
    legend_in = 0.17 * math.ceil(len(labels) / _legend_columns(width_in, labels))
    return _ShownFigure(figsize=(width_in, height_in + legend_in), layout="constrained")


def add_legend(figure: Figure, columns: int) -> None:
    """One legend below all panels, in as many of `columns` as fit."""
    entries = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if entries:
        columns = min(columns, _legend_columns(figure.get_figwidth(), entries))
        figure.legend(entries.values(), entries.keys(), loc="outside lower center", ncols=columns)
