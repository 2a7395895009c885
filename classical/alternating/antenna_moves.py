"""Where one antenna may move: its region, and linear cuts that keep it from its neighbours."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from classical.alternating.convex import Subproblem
from classical.alternating.iterate import Iterate
from farenv.model.arrays import Array
from farenv.model.designs import ANTENNA_FIELDS
from farenv.model.scenario import Scenario

_NEIGHBOURS = 6  # no more can touch an antenna at once
_FAR = 100.0  # in step units; a tighter limit is still a valid one, and keeps the problem well scaled


class Antenna(NamedTuple):
    """Antenna `number` of the design field `block`; its (x, z) is x[at : at + 2]."""

    block: str
    number: int
    at: int
    array: slice  # its whole block in x


def antennas(iterate: Iterate) -> list[Antenna]:
    """All antennas in the order of Algorithm 2: T, U, B, R."""
    blocks = [(block, iterate.where[block]) for block in ANTENNA_FIELDS]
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


def cut_values(scenario: Scenario, x: Array, moving: Sequence[Antenna], units_m: Array) -> dict[str, Array]:
    """The parameters of `cut_constraint` for moves from x in units of `units_m` [A].

    A cut is tangent to the neighbour's forbidden disc, so whatever it allows is far enough.
    When several antennas move, each gets half of the room between it and a neighbour.
    """
    normals = np.zeros((len(moving), count_cuts(scenario)), complex)
    normals[:, :4] = 1, 1j, -1, -1j
    room_m = np.full(normals.shape, np.inf)
    for row, antenna in enumerate(moving):
        here = x[antenna.at : antenna.at + 2]
        room_m[row, :2], room_m[row, 2:4] = scenario.region_size_m - here, here
        if antenna.block != "user_antennas_m" and scenario.min_spacing_m > 0:
            towards = np.delete(x[antenna.array].view(complex), antenna.number) - complex(*here)
            towards = towards[np.argsort(np.abs(towards), kind="stable")]
            # The margin is for the solver's tolerance.
            free_m = (np.abs(towards) - scenario.min_spacing_m * (1 + 1e-6)) / min(len(moving), 2)
            near = towards[:_NEIGHBOURS]
            normals[row, 4 : 4 + len(near)] = near / np.maximum(np.abs(near), 1e-100)
            room_m[row, 4 : 4 + len(near)] = free_m[:_NEIGHBOURS]
            # The box shrinks so that no move can reach a neighbour without a cut.
            room_m[row, :4] = np.minimum(
                room_m[row, :4], free_m[_NEIGHBOURS:].min(initial=np.inf) / np.sqrt(2)
            )
    return {
        "normal_x": normals.real,
        "normal_z": normals.imag,
        "room": np.clip(room_m / units_m[:, None], 0, _FAR),
    }
