"""How every figure looks: its size and type, each method's colour and marker, and the axes' labels."""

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
TIME_LABEL = "time per draw on one core (s)"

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
_QUANTITIES = {
    "num_users": "number of users",
    "num_relay_in_antennas": "antennas at the FAR-U",
    "num_relay_out_antennas": "antennas at the FAR-B",
    "num_bs_antennas": "antennas at the BS",
    "num_user_paths": "scattered paths of each user",
    "num_bs_paths": "scattered paths to the BS",
    "num_blocks": "blocks of an episode",
    "max_power_dbm": "power limit",
    "min_rate_bps": "rate floor",
    "min_spacing_m": "least antenna spacing",
    "carrier_hz": "carrier frequency",
    "bs_power_dbm": "BS circuit power",
    "relay_power_dbm": "relay circuit power",
    "user_rician_factor": "Rician factor of the users",
    "bs_rician_factor": "Rician factor of the BS",
    "user_center_m": "centre of the users",
    "user_radius_m": "radius of the users' area",
    "user_rectangle_m": "sides of the users' area",
    "csi_gain_error": "relative variance of the gain error χ",
    "csi_angle_error_rad": "width of the angle error ν",
    "block_s": "block duration",
    "antenna_energy_j_per_m": "energy of moving an antenna",
    "af_max_power_dbm": "AF power limit",
}
_UNITS = {  # longer endings first
    "_m_per_s": "m/s",
    "_j_per_m": "J/m",
    "_s_per_m": "S/m",
    "_dbm": "dBm",
    "_db": "dB",
    "_bps": "bit/s",
    "_hz": "Hz",
    "_rad": "rad",
    "_m": "m",
    "_s": "s",
}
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


def key_quantity(key: str) -> tuple[str, str]:
    """What a scenario key stands for, and its unit: ("power limit", "dBm") for `max_power_dbm`."""
    ending = next(filter(key.endswith, _UNITS), "")
    words = key.removesuffix(ending).split("_")
    plain = " ".join(word.upper() if word in ("bs", "ris", "af") else word for word in words)
    return _QUANTITIES.get(key, plain), _UNITS.get(ending, "")


def axis_label(key: str, prefix: str = "") -> str:
    """The label of an axis for a scenario key, such as "bandwidth (MHz)" with the SI `prefix` "M"."""
    quantity, unit = key_quantity(key)
    return f"{quantity} ({prefix}{unit})" if unit else quantity


def literal(text: str) -> str:
    """A user's text, kept from being read as mathematics or hidden from a legend."""
    return text.replace("$", r"\$").replace("_", " _", text.startswith("_"))


def add_legend(figure: Figure, columns: int) -> None:
    """One legend below all panels, in as many of `columns` as fit."""
    entries = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if entries:
        columns = max(1, min(columns, int(15 * figure.get_figwidth() / (8 + max(map(len, entries))))))
        figure.legend(entries.values(), entries.keys(), loc="outside lower center", ncols=columns)
