"""Where one antenna may move: its region, and linear cuts that keep it from its neighbours."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from classical.alternating.convex import Subproblem
from classical.alternating.iterate import Iterate
from farenv.kernel.lanes.compiling import compiled
from farenv.model.arrays import Array
from farenv.model.parts import ANTENNA_FIELDS
from farenv.model.scenario import Scenario

_NEIGHBOURS = 6  # no more can touch an antenna at once
_MARGIN = 1e-6  # of the spacing, for the solver's tolerance
_FAR = 100.0  # in step units; a tighter limit is still a valid one, and keeps the problem well scaled


class Antenna(NamedTuple):
    """Antenna `number` of the design field `block`; its (x, z) is x[at : at + 2]."""

    block: str
    number: int
    at: int
    array: slice  # its whole block in x


def antennas(iterate: Iterate) -> list[Antenna]:
    """The antennas that may move, in the order of Algorithm 2: T, U, B, R."""
    blocks = [(block, iterate.where[block]) for block in ANTENNA_FIELDS if iterate.may_move(block)]
    return [
        Antenna(block, n, at, where)
        for block, where in blocks
        for n, at in enumerate(range(where.start, where.stop, 2))
    ]


def count_cuts(scenario: Scenario) -> int:
    """Four sides of the region, and one cut for each of the nearest neighbours."""
    return 4 + min(max(scenario.sizes[1:]) - 1, _NEIGHBOURS)


def cut_constraint(problem: Subproblem, move: Any, cuts: int) -> Any:
    """normal · move ≤ room for every cut, with `move` as the (x, z) pairs of A antennas, [2 A]."""
    count = move.size // 2
    across, up = (cp.reshape(move[axis::2], (count, 1), order="C") @ np.ones((1, cuts)) for axis in (0, 1))
    normal_x, normal_z, room = (
        problem.parameter(name, count, cuts) for name in ("normal_x", "normal_z", "room")
    )
    return cp.multiply(normal_x, across) + cp.multiply(normal_z, up) <= room


def spacing_m_of(scenario: Scenario, block: str) -> float:
    """The least distance within a design field; each user has a region of its own."""
    return 0.0 if block == "user_antennas_m" else scenario.min_spacing_m


@compiled
def spacing_cuts(points_m: Array, antenna: int, corner_m: complex, spacing_m: float) -> tuple[Array, Array]:
    """Normals (complex) and room in m, [4 + neighbours], of the cuts normal · move ≤ room.

    The first four are the sides of the region. Each other one is tangent to a neighbour's forbidden
    disc, so whatever it allows is far enough. `points_m` is complex [M], and `corner_m` the region's
    far corner.
    """
    here, cuts = points_m[antenna], 3 + len(points_m) if spacing_m > 0 else 4
    normals, room_m = np.empty(cuts, np.complex128), np.empty(cuts)
    normals[0], normals[1], normals[2], normals[3] = 1, 1j, -1, -1j
    room_m[0], room_m[1] = corner_m.real - here.real, corner_m.imag - here.imag
    room_m[2], room_m[3] = here.real, here.imag
    for cut in range(4, cuts):
        towards = points_m[(antenna + cut - 3) % len(points_m)] - here
        normals[cut] = towards * (1 / max(abs(towards), 1e-100))
        room_m[cut] = max(abs(towards) - spacing_m * (1 + _MARGIN), 0.0)
    return normals, room_m


def cut_values(scenario: Scenario, x: Array, moving: Sequence[Antenna], units_m: Array) -> dict[str, Array]:
    """The parameters of `cut_constraint` for moves from x in units of `units_m` [A].

    When several antennas move, each gets half of the room between it and a neighbour.
    """
    count = count_cuts(scenario)
    normals, room_m = np.zeros((len(moving), count), complex), np.full((len(moving), count), np.inf)
    for row, antenna in enumerate(moving):
        points_m, spacing_m = x[antenna.array].view(complex), spacing_m_of(scenario, antenna.block)
        corner_m = complex(*scenario.region_m(antenna.block))
        sides, free_m = spacing_cuts(points_m, antenna.number, corner_m, spacing_m)
        free_m[4:] /= min(len(moving), 2)
        if len(sides) > count:  # keep the nearest, and shrink the box so that no move reaches the others
            order = np.append(range(4), 4 + np.argsort(free_m[4:], kind="stable"))
            free_m[:4] = np.minimum(free_m[:4], free_m[order[count]] / np.sqrt(2))
            sides, free_m = sides[order[:count]], free_m[order[:count]]
        normals[row, : len(sides)], room_m[row, : len(sides)] = sides, free_m
    return {
        "normal_x": normals.real,
        "normal_z": normals.imag,
        "room": np.clip(room_m / units_m[:, None], 0, _FAR),
    }
