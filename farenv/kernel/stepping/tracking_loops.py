"""The loops of a tracking step that would take numpy several passes over memory."""

import math

from farenv.kernel.lanes.compiling import compiled
from farenv.kernel.stepping.observing import LIMIT
from farenv.model.arrays import Array


@compiled
def decode(
    actions: Array, users: int, dead_zone: float, stride_m: float, power_move: float, out: Array
) -> None:
    """Write the changes that actions [D, size] ask for to the last columns of `out`.

    Entries i and i ^ 1 are the x and z of one antenna, and the last `users` entries are powers.
    """
    size = actions.shape[1]
    first = out.shape[1] - size
    for row in range(len(actions)):
        for i in range(size):
            is_antenna = i < size - users
            own = min(max(actions[row, i], -1.0), 1.0)
            partner = min(abs(actions[row, i ^ 1]), 1.0) if is_antenna else 0.0
            length = max(math.sqrt(own * own + partner * partner), dead_zone)
            share = (min(length, 1.0) - dead_zone) / (1 - dead_zone)
            out[row, first + i] = (stride_m if is_antenna else power_move) * share * share * own / length


@compiled
def span_boxes(x: Array, change: Array, users: int, reach_m: float, limits: Array, out: Array) -> None:
    """Write the target, and the low and high corners of the box that each move spans, to `out` [3, D, n].

    A move is first cut to `reach_m`. The box stays within `limits` [2, n], but always holds x.
    """
    for row in range(len(x)):
        for i in range(x.shape[1]):
            here, move = x[row, i], change[row, i]
            if i < x.shape[1] - users:
                squared_m2 = move * move + change[row, i ^ 1] ** 2
                if squared_m2 > reach_m * reach_m:
                    move *= reach_m / math.sqrt(squared_m2)
            out[0, row, i] = here + move
            out[1, row, i] = min(max(here - abs(move), limits[0, i]), here)
            out[2, row, i] = max(min(here + abs(move), limits[1, i]), here)


@compiled
def show(rows: Array, at: int, values: Array, scales: Array, memory: float) -> None:
    """Blend the last columns of `values`, times `scales`, into the observations from column `at`."""
    first = values.shape[1] - len(scales)
    for row in range(len(rows)):
        source, target = values[row, first:], rows[row, at:]
        for i in range(len(scales)):
            target[i] = min(max(memory * target[i] + (1 - memory) * scales[i] * source[i], -LIMIT), LIMIT)
