"""Rows of text, gathered block by block into columns of numbers and columns of words."""

import math
import re
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from arbor.data.cells.numerals import is_number
from arbor.data.cells.table import EXACT_INTEGERS, Cells, Floats, Indices, Numbers, RawTable, Words
from arbor.data.cells.words import Missing, clean
from arbor.data.limits import check_size
from arbor.data.notes import Note, counted
from arbor.data.options import Decimal, ReadOptions
from arbor.data.read.heading import Heading, Row
from arbor.errors import InputError

_TOTAL = re.compile(r"((grand )?totals?|sum|summe|gesamt|totale|totaal):?", re.IGNORECASE)


class _Vocabulary(dict[str, int]):
    def __missing__(self, text: str) -> int:
        code = self[text] = len(self)
        return code


class Collector:
    """Holds each cell as one float: its value, or in a column of words its code in the column's vocabulary.

    `plain` is the decimal mark of the numbers that are converted on sight; with None, only integers are. Any other
    cell makes its column one of words.
    """

    def __init__(
        self, name: str, heading: Heading, options: ReadOptions, plain: Decimal | None, text: set[int]
    ) -> None:
        self._name = name
        self._heading = heading
        self._options = options
        self._plain = plain
        self._missing = Missing(options.missing)
        self._width = len(heading.names)
        self._named_width = max((j + 1 for j in range(self._width) if j not in heading.unnamed), default=0)
        self._vocabularies = {column: _Vocabulary() for column in text}
        self._gappy: set[int] = set()
        self._restart()

    def _restart(self) -> None:
        self._blocks: list[Floats] = []
        self._lines: list[Indices] = []
        self._rows = 0
        self._spoilt = False
        self._skipped: list[int] = []
        self._footer: Row | None = None

    def collect(self, feed: Callable[["Collector"], None], decimal: Decimal | None, note: Note) -> RawTable:
        """The table whose rows `feed` adds. It runs again if a column's first word comes after its first block."""
        feed(self)
        if self._spoilt:
            self._restart()
            feed(self)
        if not self._rows:
            raise InputError(f"{self._name} has no rows.")
        cells = np.empty((self._width, self._rows))
        np.concatenate([block.T for block in self._blocks], axis=1, out=cells)
        self._blocks.clear()
        lines = np.concatenate(self._lines)
        if skipped := [line for line in self._skipped if line < lines[-1]]:
            note(f"Skipped {counted(len(skipped), 'row')} without data, the first on line {skipped[0]}.")
        if self._ends_in_total(cells):
            note(f"Skipped the totals on line {lines[-1]}.")
            cells, lines = cells[:, :-1], lines[:-1]
        if self._footer:
            note(f"Skipped the text below the table, from line {self._footer.line}.")
        columns = tuple(self._column(index, values) for index, values in enumerate(cells))
        heading = self._heading
        return RawTable(
            self._name, heading.names, len(lines), columns, self._options, heading.unnamed, lines, decimal, self._plain
        )

    def add_lines(self, lines: list[str], first_line: int, separator: str) -> bool:
        """Add one row for each line with numpy's parser, which is fast, unless anything is irregular."""
        if self._plain != "." or self._footer or len(self._vocabularies) == self._width or not lines[0].strip():
            return False
        converters: dict[int | str, Callable[[str], float]] = dict.fromkeys(self._gappy, self._number_or_gap)
        converters |= {column: vocabulary.__getitem__ for column, vocabulary in self._vocabularies.items()}
        try:
            block = np.loadtxt(lines, delimiter=separator, comments=None, quotechar='"', converters=converters, ndmin=2)
        except ValueError:
            return False
        if block.shape != (len(lines), self._width) or _long_integers(block).any():
            return False
        if self._gappy and np.isnan(np.delete(block, list(self._vocabularies), axis=1)).all(axis=1).any():
            return False  # a row may be empty
        self._append(block, np.arange(first_line, first_line + len(lines)))
        return True

    def add_rows(self, rows: Sequence[Row]) -> None:
        rows = [row for row in rows if self._is_data(row)]
        if not rows:
            return
        columns = list(zip(*map(self._fitted, rows), strict=True))
        block = np.zeros((self._width, len(rows)))
        turned = []
        for column, cells in enumerate(columns):
            if column not in self._vocabularies:
                try:
                    block[column] = self._numbers(column, cells)
                except ValueError:
                    turned.append(column)
        for column in turned + np.flatnonzero(_long_integers(block).any(axis=1)).tolist():
            self._vocabularies[column] = _Vocabulary()
            self._spoilt |= self._rows > 0
        for column, vocabulary in self._vocabularies.items():
            block[column] = list(map(vocabulary.__getitem__, columns[column]))
        self._append(block.T, np.array([row.line for row in rows]))

    def _append(self, block: Floats, lines: Indices) -> None:
        self._rows += len(block)
        check_size(self._name, self._rows, self._width)
        self._blocks.append(block)
        self._lines.append(lines)

    def _is_data(self, row: Row) -> bool:
        header = self._heading.header
        if row.blank or (header and row.cells == header.cells and self._width > 1):
            self._skipped.append(row.line)
            check_size(self._name, len(self._skipped), 1)
            return False
        if len(row.cells) == 1 < self._named_width and not is_number(clean(row.cells[0])):
            self._footer = self._footer or row
            return False
        if self._footer:  # it was not at the foot after all
            raise self._ragged(self._footer)
        if len(row.cells) < self._named_width or any(cell.strip() for cell in row.cells[self._width :]):
            raise self._ragged(row)
        return True

    def _fitted(self, row: Row) -> list[str]:
        spare = self._width - len(row.cells)
        return row.cells[: self._width] + [""] * spare if spare else row.cells

    def _ragged(self, row: Row) -> InputError:
        return InputError(
            f"{self._name}, line {row.line}: {counted(len(row.cells), 'field')}, "
            f"where the table has {counted(self._named_width, 'column')}.\n"
            "Mend the line (a value that holds the separator needs quotes), or give --separator or --skip-lines."
        )

    def _numbers(self, column: int, cells: Sequence[str]) -> list[float]:
        """The cells' values. Raises ValueError unless each is a plain number or missing."""
        joined = "".join(cells)
        if "_" in joined or (self._plain != "." and "." in joined):  # float() would take 1_2 for 12
            raise ValueError
        texts = [cell.replace(",", ".") for cell in cells] if self._plain == "," else cells
        try:
            return list(map(float, texts))
        except ValueError:
            self._gappy.add(column)
            return list(map(self._number_or_gap, texts))

    def _number_or_gap(self, text: str) -> float:
        try:
            return float(text.replace("_", "?") or "nan")
        except ValueError:
            if self._missing.among_words(text.strip()):
                return math.nan
            raise

    def _ends_in_total(self, cells: Floats) -> bool:
        """Whether the last row begins with a word like "Total" that no other row has there."""
        for column, values in enumerate(cells):
            if column in self._vocabularies:
                if word := clean(list(self._vocabularies[column])[int(values[-1])]):
                    return bool(_TOTAL.fullmatch(word)) and len(values) > 2 and values[-1] not in values[:-1]
            elif not math.isnan(values[-1]):
                break
        return False

    def _column(self, index: int, values: Floats) -> Cells:
        if index in self._vocabularies:
            return Words.from_codes(list(self._vocabularies[index]), values.astype(np.intp))
        return Numbers(values)


def _long_integers(values: Floats) -> NDArray[np.bool_]:
    return np.abs(values) >= EXACT_INTEGERS
