"""The table of a design's parts, and where each lies in the design vector.

Optimisers, environments and the kernel hold a design as one vector x. It has the reference points and
then the antennas, each as an (x, z) pair in m, and last the log powers ln(p_k / Pmax_k). On a downlink
these are the powers of the dual uplink, and are scaled down together where their sum would exceed Pmax.
"""

import re
from collections.abc import Collection, Iterable, Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from farenv.errors import InputError, unknown
from farenv.model.arrays import Array
from farenv.model.scenario import Scenario

ORIGIN_FIELDS = ("relay_in_origin_m", "relay_out_origin_m")
ANTENNA_FIELDS = ("user_antennas_m", "relay_in_antennas_m", "relay_out_antennas_m", "bs_antennas_m")
# In wavelengths: the largest move of an environment's step, and the unit in which a climb measures moves.
# Either turns a phase by about as much in every part; paths through the wall turn fastest.
STEP_WAVELENGTHS = {
    "relay_in_origin_m": (1 / 8, 0.05),
    "relay_out_origin_m": (1 / 8, 0.05),
    "user_antennas_m": (1 / 2, 0.5),
    "relay_in_antennas_m": (1 / 4, 0.1),
    "relay_out_antennas_m": (1 / 4, 0.1),
    "bs_antennas_m": (1 / 2, 0.4),
}
# The words of `--hold`.
GROUPS = {
    "users": ("user_antennas_m",),
    "relay-in": ("relay_in_antennas_m",),
    "relay-out": ("relay_out_antennas_m",),
    "relay": ("relay_in_antennas_m", "relay_out_antennas_m"),
    "bs": ("bs_antennas_m",),
    "regions": ORIGIN_FIELDS,
}


def held_fields(groups: Iterable[str]) -> tuple[str, ...]:
    """The design fields that `GROUPS` or field names stand for; a text may list several."""
    fields = {name: (name,) for name in (*ORIGIN_FIELDS, *ANTENNA_FIELDS, "power_w")}
    known, chosen = GROUPS | fields, set[str]()
    for text in [groups] if isinstance(groups, str) else groups:
        for group in filter(None, re.split(r"[,/\s]", str(text).lower())):
            if group not in known:
                raise InputError(f"cannot hold {group!r}; the groups are {', '.join(GROUPS)}")
            chosen.update(known[group])
    return tuple(name for name in fields if name in chosen)


class Part(NamedTuple):
    """A reference point or a group of antennas.

    Attributes:
        name: Its field of `Designs`.
        count: Its number of points.
        at: Where it lies in x.
        box_m: Its points stay within [0, width] × [0, height].
        keeps_spacing: Whether its points share one region, and so must keep the minimum spacing.
        move_m: The largest move of one step of an environment.
        scale_m: The unit in which a climb measures its moves.
    """

    name: str
    count: int  # type: ignore[assignment]
    at: slice
    box_m: tuple[float, float]
    keeps_spacing: bool
    move_m: float
    scale_m: float

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of its field in one design."""
        return (2,) if self.name in ORIGIN_FIELDS else (self.count, 2)


class Parts:
    """The parts of a scenario's designs. Iterating gives those that have a position, in the order of x.

    Attributes:
        origins: Where the reference points lie in x.
        antennas: Where all antennas lie.
        arrays: Where the antennas lie that keep a spacing: all but the users'.
        powers: Where the log powers lie.
        size: The length n of x.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._link = scenario.link_kind
        origins = ORIGIN_FIELDS if self._link.has_relay else ()
        counts = dict.fromkeys(origins, 1) | scenario.antenna_counts
        self._parts: dict[str, Part] = {}
        end = 0
        for name, count in counts.items():
            is_origin = name in ORIGIN_FIELDS
            width_m, height_m = scenario.origin_limits_m if is_origin else scenario.region_m(name)
            move_m, scale_m = (length * scenario.wavelength_m for length in STEP_WAVELENGTHS[name])
            self._parts[name] = Part(
                name=name,
                count=count,
                at=slice(end, end + 2 * count),
                box_m=(float(width_m), float(height_m)),
                keeps_spacing=not is_origin and name != "user_antennas_m",
                move_m=move_m,
                scale_m=scale_m,
            )
            end += 2 * count
        users = self["user_antennas_m"].at
        self.origins = slice(0, users.start)
        self.antennas = slice(users.start, end)
        self.arrays = slice(users.stop, end)
        self.powers = slice(end, end + scenario.num_users)
        self.size = self.powers.stop

    def __iter__(self) -> Iterator[Part]:
        return iter(self._parts.values())

    def __getitem__(self, name: str) -> Part:
        return self._parts[name]

    def __contains__(self, name: str) -> bool:
        return name in self._parts

    @property
    def names(self) -> tuple[str, ...]:
        """The design fields that have a position."""
        return tuple(self._parts)

    def slices(self) -> dict[str, slice]:
        """Where each design field lies in x, "power_w" included."""
        return {part.name: part.at for part in self} | {"power_w": self.powers}

    def mask(self, fields: Collection[str]) -> Array:
        """Which entries of x belong to these design fields, bool [n]."""
        slices, mask = self.slices(), np.zeros(self.size, bool)
        for name in [fields] if isinstance(fields, str) else fields:
            if name in STEP_WAVELENGTHS and name not in slices:
                raise InputError(f"the {self._link.name} has no relay, so there is no {name} to hold")
            if name not in slices:
                raise unknown("design field", name, slices)
            if name == "power_w" and self._link.is_downlink:
                raise InputError("the downlink's powers follow from its precoders, and cannot be held")
            mask[slices[name]] = True
        return mask

    def box(self, lowest_log_power: float) -> tuple[Array, Array]:
        """The lowest and the highest x, [n] each."""
        low, high = np.zeros(self.size), np.zeros(self.size)
        low[self.powers] = lowest_log_power
        for part in self:
            high[part.at] = part.box_m * part.count
        return low, high


@lru_cache(maxsize=256)
def design_parts(scenario: Scenario) -> Parts:
    """The table of the parts of this scenario's designs."""
    return Parts(scenario)
