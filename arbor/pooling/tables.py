"""The shared table of a schema: its parts, and its placeholder."""

from collections.abc import Sequence

import numpy as np

from arbor.pooling.rows import Use, has_weights
from arbor.schema import Schema
from arbor_protocols.core.hollow import hollow
from arbor_protocols.core.ring import Z64
from arbor_protocols.core.shares import Bits, Shared, concatenate, placeholder
from arbor_protocols.trees.table import AnyTable, table_of


def placeholder_table(schema: Schema, rows: int, use: Use) -> AnyTable:
    """What the dealer and the planner hold in place of a share."""
    shape = len(schema.features), rows
    classes = Bits.packing(hollow((len(schema.classes), rows)))
    labels = classes if schema.target == "class" else placeholder(schema.loss.label_lines, rows)
    weights = [placeholder(1, rows)] if has_weights(schema, use) else []
    return table_of([placeholder(*shape), Bits.packing(hollow(shape)), labels, *weights])


def checked_table(parts: Sequence[Shared | Bits], schema: Schema, use: Use) -> AnyTable:
    """The table with these parts, which were read from a file. Raises ValueError if they are not the schema's."""
    expected = placeholder_table(schema, parts[0].shape[1], use)
    if [(type(part), part.shape, part.ring) for part in parts] != [(type(e), e.shape, e.ring) for e in expected]:
        raise ValueError
    return table_of(parts)


def stacked(tables: Sequence[AnyTable], blank: int | None = None) -> AnyTable:
    """The rows of one table after those of the other.

    The one at `blank` is all zeros. They are never written, so they take no memory.
    """
    values, *others = zip(*tables, strict=True)
    rest = [concatenate(parts, axis=1) for parts in others]
    if blank is None:
        return table_of([concatenate(values, axis=1), *rest])
    ends = np.cumsum([0, *(part.shape[1] for part in values)])
    whole = np.zeros((len(values[0]), ends[-1]), Z64.dtype)
    for at, part in enumerate(values):
        if at != blank:
            whole[:, ends[at] : ends[at + 1]] = part.data
    return table_of([Shared(whole, Z64), *rest])
