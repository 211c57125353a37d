"""The shared table of a schema: its parts, and its placeholder."""

from collections.abc import Sequence

from arbor.schema import Schema
from arbor_protocols.core.hollow import hollow
from arbor_protocols.core.ring import Z64
from arbor_protocols.core.shares import Bits, Shared, concatenate
from arbor_protocols.trees.table import Table


def placeholder(*shape: int) -> Shared:
    return Shared(hollow(shape), Z64)


def placeholder_table(schema: Schema, rows: int) -> Table:
    """What the dealer and the planner hold in place of a share."""
    shape = len(schema.features), rows
    return Table(placeholder(*shape), Bits.packing(hollow(shape)), Bits.packing(hollow((len(schema.classes), rows))))


def checked_table(parts: Sequence[Shared | Bits], schema: Schema) -> Table:
    """The table with these parts, which were read from a file. Raises ValueError if they are not the schema's."""
    expected = placeholder_table(schema, parts[0].shape[1])
    if [(type(part), part.shape, part.ring) for part in parts] != [(type(e), e.shape, e.ring) for e in expected]:
        raise ValueError
    return type(expected)._make(parts)


def stacked(tables: Sequence[Table]) -> Table:
    """The rows of one table after those of the other."""
    return type(tables[0])._make(concatenate(parts, axis=1) for parts in zip(*tables, strict=True))
