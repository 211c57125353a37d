"""Excel workbooks (xlsx)."""

import warnings
from collections.abc import Iterator
from contextlib import closing
from itertools import islice
from typing import IO, Any

from arbor.data.cells.naming import text_columns
from arbor.data.cells.table import RawTable, locate
from arbor.data.cells.words import Lexicon
from arbor.data.limits import check_size
from arbor.data.notes import Note, listed, shown
from arbor.data.options import Decimal, ReadOptions
from arbor.data.read.collector import Collector
from arbor.data.read.frames import cell_text, missing_extra
from arbor.data.read.heading import SAMPLE_ROWS, Row, find_heading
from arbor.errors import InputError
from arbor.schema import Schema


def read_workbook(name: str, stream: IO[bytes], options: ReadOptions, schema: Schema | None, note: Note) -> RawTable:
    title, rows = _read_sheet(name, stream, options)
    # A sheet stores no empty cells at the end of a row.
    width = max((len(row.cells) for row in rows), default=0)
    check_size(name, len(rows), width)
    for row in rows:
        row.cells.extend([""] * (width - len(row.cells)))
    sample = list(islice((row for row in rows if not row.blank), SAMPLE_ROWS))
    heading = find_heading(name, sample, options, schema, note)
    body = [row for row in rows if row.line >= heading.first_line]
    collector = Collector(name, heading, options, options.decimal or ".", text_columns(heading.names, options, schema))
    table = collector.collect(lambda collector: collector.add_rows(body), options.decimal, note)
    note(f"{name}: sheet {shown(title)}, {heading.summary}.")
    return table


def _read_sheet(name: str, stream: IO[bytes], options: ReadOptions) -> tuple[str, list[Row]]:
    try:
        import openpyxl
    except ImportError:
        raise missing_extra(name, "xlsx", "openpyxl") from None
    try:
        # Its warnings are about styles and other things that are no part of the data.
        with (
            warnings.catch_warnings(action="ignore"),
            closing(openpyxl.load_workbook(stream, read_only=True, data_only=True)) as book,
        ):
            sheet = _choose_sheet(name, book.worksheets, options.sheet)
            return sheet.title, list(islice(_rows(name, sheet, options.decimal), options.skip_lines, None))
    except (InputError, MemoryError):
        raise
    except Exception:  # openpyxl passes on whatever its zip and XML readers raise
        raise InputError(f"{name} is damaged, or is not an xlsx workbook.\nSave it as xlsx or CSV.") from None


def _choose_sheet(name: str, sheets: list[Any], wanted: str | None) -> Any:
    if wanted is not None:
        titles = [sheet.title for sheet in sheets]
        index = locate(wanted, Lexicon(titles), len(titles))
        if index is None:
            raise InputError(f"{name} has no sheet {shown(wanted)}.\nGive --sheet one of {listed(titles, 12)}.")
        return sheets[index]
    tables = [sheet for sheet in sheets if sheet.sheet_state == "visible" and _holds_table(name, sheet)]
    if len(tables) > 1:
        titles = [sheet.title for sheet in tables]
        raise InputError(f"{name} has tables on several sheets: {listed(titles, 12)}.\nChoose one with --sheet.")
    return (tables or sheets)[0]


def _holds_table(name: str, sheet: Any) -> bool:
    return sum(sum(map(bool, row.cells)) > 1 for row in islice(_rows(name, sheet), SAMPLE_ROWS)) > 1


def _rows(name: str, sheet: Any, decimal: Decimal | None = None) -> Iterator[Row]:
    sheet.reset_dimensions()  # many programs record a wrong size
    for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
        cells = [cell_text(value, decimal) for value in values]
        while cells and not cells[-1]:
            cells.pop()
        check_size(name, line, len(cells))
        yield Row(line, cells)
