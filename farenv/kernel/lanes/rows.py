"""Between numpy's rows, one for each design, and the lanes of a block."""

from farenv.kernel.lanes.compiling import inner
from farenv.kernel.lanes.functions import lane, lane_count
from farenv.kernel.lanes.values import Reals
from farenv.model.arrays import Array


@inner
def read_rows(vector: Reals, rows: Array, block: int) -> None:
    """Fill `vector` from the block's share of `rows` [B, length]; idle lanes repeat the last row."""
    for number in range(lane_count(vector)):
        own, row = lane(vector, number), block * lane_count(vector) + number
        row = row if row < len(rows) else len(rows) - 1
        for i in range(len(vector)):
            own[i] = rows[row, i]


@inner
def write_rows(vector: Reals, rows: Array, block: int) -> None:
    """Write `vector` to the leading columns of the block's share of `rows`."""
    for number in range(lane_count(vector)):
        own, row = lane(vector, number), block * lane_count(vector) + number
        if row >= len(rows):
            return
        for i in range(len(vector)):
            rows[row, i] = own[i]
