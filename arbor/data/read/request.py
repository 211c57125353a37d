"""What the reader of every format is given."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from arbor.data.cells.missing import Missing
from arbor.data.cells.table import Cells, RawTable, missing_under
from arbor.data.limits import Origin
from arbor.data.notes import Note
from arbor.data.options import ReadOptions
from arbor.errors import InputError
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
    def missing(self) -> Missing:
        return missing_under(self.options, self.schema)

    @property
    def has_ids(self) -> bool:
        """`read_with_ids` asks for them as text without categories. A row with an id must not get lost."""
        return any(c.kind == "text" and not c.categories for c in (self.schema.columns if self.schema else ()))

    def of_size(self, size: int) -> "ReadRequest":
        return self._replace(origin=Origin(self.name, size))

    def no_rows(self) -> InputError:
        return InputError(f"{self.name} has column names but no rows.\nIf its only line is a row, add --no-header.")

    def table(self, names: tuple[str, ...], columns: Sequence[Cells], layout: str = "", **more: Any) -> RawTable:
        """`layout` is told as the table's summary."""
        if summary := layout and f"{self.name}: {layout}.":
            self.note(summary)
        more.setdefault("decimal", self.options.decimal)
        return RawTable(self.name, names, tuple(columns), self.options, self.schema, summary=summary, **more)
