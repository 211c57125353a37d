"""What the reader of every format is given."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from arbor.data.cells.table import Cells, RawTable, Words
from arbor.data.limits import Origin
from arbor.data.notes import Note
from arbor.data.options import ReadOptions
from arbor.schema import Schema


class ReadRequest(NamedTuple):
    """The arguments of `read_table`."""

    origin: Origin
    options: ReadOptions
    schema: Schema | None
    every_row: bool
    note: Note

    @property
    def name(self) -> str:
        return self.origin.name

    @property
    def has_ids(self) -> bool:
        """`read_with_ids` asks for them as text without categories. A row with an id must not get lost."""
        return any(c.kind == "text" and not c.categories for c in (self.schema.columns if self.schema else ()))

    def of_size(self, size: int) -> "ReadRequest":
        return self._replace(origin=Origin(self.name, size))

    def table(self, names: tuple[str, ...], columns: Sequence[Cells], **more: Any) -> RawTable:
        rows = len(columns[0].codes if isinstance(columns[0], Words) else columns[0].values)
        more.setdefault("decimal", self.options.decimal)
        if "summary" in more:
            more["summary"] = f"{self.name}: {more['summary']}."
            self.note(more["summary"])
        return RawTable(self.name, names, rows, tuple(columns), self.options, self.schema, **more)
