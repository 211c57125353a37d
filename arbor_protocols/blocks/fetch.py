"""Fetching the entries of secret tables that secret one-hot indices name."""

import numpy as np

from arbor_net.scheduler import protocol
from arbor_protocols.core.shares import Bits, Shared
from arbor_protocols.gates.bit_matrix import matmul_bits
from arbor_protocols.gates.convert import times
from arbor_protocols.gates.masked import Masked

_FEW = 1 << 14  # products. Up to here, more bytes in fewer rounds take less time.


@protocol
async def fetch(tables: Masked[Shared], hot: Bits) -> Shared:
    """The sum over the tables of each row's entry: (fields, rows).

    `tables` has the shape (fields, entries, tables), and `hot` the shape (entries, tables · rows). Where it sends less,
    a table is laid out as a grid. One short index then picks a column of it, and another an entry of that.
    """
    (fields, entries, count), rows = tables.shape, hot.shape[1] // tables.shape[2]
    if fields * hot.size <= _FEW:
        chosen = await times(hot.reshape(-1), tables.reshape(fields, -1)[:, np.arange(hot.size) // rows])
        return chosen.reshape(fields, -1, rows).sum(1)
    if (height := _height(entries, fields)) == 1:
        return await matmul_bits(tables.reshape(fields, -1), hot.reshape(-1, rows))

    hot = hot.reshape(height, -1, hot.shape[1])
    across, down = (hot.parity(axis)[1:].reshape(-1, count, rows) for axis in (0, 1))
    grid = tables.map(lambda part: part.reshape(fields * height, -1, count).transpose(2, 0, 1))
    first = grid[..., :1]
    column = first.share + await matmul_bits(grid[..., 1:] - first, across.transpose(1, 0, 2))
    column = column.reshape(count, fields, height, rows).transpose(1, 2, 0, 3)
    return (column[:, 0] + (await times(down, column[:, 1:] - column[:, :1])).sum(1)).sum(1)


def _height(entries: int, fields: int) -> int:
    """By the ring elements that a row sends: three for each column, and four for each field of each further line."""
    heights = [1 << power for power in range(entries.bit_length() - 1) if entries % (1 << power) == 0]
    return min(heights, key=lambda height: 3 * entries // height + fields * (4 * height - 3) * (height > 1), default=1)
