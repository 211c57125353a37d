"""Rows of text, gathered block by block into columns of numbers and columns of words."""

import math
import re
from array import array
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from arbor.data.cells.dates import parse_dates
from arbor.data.cells.missing import Missing
from arbor.data.cells.table import EXACT_INTEGERS, Cells, Floats, Numbers, Words
from arbor.data.read.heading import Row
from arbor.schema import Decimal

STAMP = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?(Z|[-+]\d\d(?::?\d\d)?)?", re.ASCII)
_MEASURED = 50  # a column with so many different cells is not one of classes, among which "-" could be one


class Collector:
    """Each column is one growing array: of its values, or in a column of words of their codes in its vocabulary.

    `mark` is the decimal mark of the numbers that are converted on sight; with None, only integers are. Any other cell
    makes its column one of words. If the column had rows by then, `spoilt` says that the file must be read again.
    `stamps` are the columns of ISO timestamps that are converted on sight too, and whether they name a zone.
    """

    def __init__(
        self, width: int, text: Iterable[int], stamps: dict[int, bool], mark: Decimal | None, missing: Missing
    ) -> None:
        self.mark = mark
        self.vocabularies: dict[int, dict[str, int]] = {column: {} for column in text}
        self.gaps = {"", "NA", "N/A", "NULL", "null", "?"}
        """How missing numbers have been spelt, or are likely to be."""
        self.stamps = stamps
        self.lines = array("q")
        self.spoilt = False
        self._missing = missing
        self._columns = [array("d") for _ in range(width)]

    def add_rows(self, rows: Sequence[Row]) -> None:
        for column, cells in enumerate(zip(*(row.cells for row in rows), strict=True)):
            if column not in self.vocabularies:
                try:
                    self._columns[column].fromlist(self._days(cells) if column in self.stamps else self._numbers(cells))
                    continue
                except ValueError:
                    self.vocabularies[column] = {}
                    self.stamps.pop(column, None)
                    self.spoilt |= len(self.lines) > 0
            self._columns[column].extend(self._codes(column, cells))
        self.lines.extend(row.line for row in rows)

    def add_numbers(self, column: int, values: Floats) -> None:
        self._columns[column].frombytes(values.data.cast("B"))

    def add_words(self, column: int, words: Sequence[str], codes: NDArray[np.int32]) -> None:
        self.add_numbers(column, np.array(self._codes(column, words), np.float64)[codes])

    def columns(self) -> list[Cells]:
        """This empties the collector, to free its memory."""
        columns: list[Cells] = []
        for column in range(len(self._columns)):
            values, self._columns[column] = np.frombuffer(self._columns[column]), array("d")
            words = self.vocabularies.pop(column, None)
            if words is None:
                columns.append(Numbers(values, dates=column in self.stamps))
            else:
                columns.append(Words.from_distinct([*words], values.astype(np.intp)))
        return columns

    def _codes(self, column: int, words: Sequence[str]) -> list[int]:
        vocabulary = self.vocabularies[column]
        return [vocabulary.setdefault(word, len(vocabulary)) for word in words]

    def _days(self, cells: Sequence[str]) -> list[float]:
        stamps = [cell if STAMP.fullmatch(cell) else "" for cell in cells]
        days: list[float] = parse_dates(stamps, 1900).values["dmy"].tolist()
        if not all(day == day or self._missing.among_numbers(cell) for cell, day in zip(cells, days, strict=True)):
            raise ValueError
        return days

    def _numbers(self, cells: Sequence[str]) -> list[float]:
        """The cells' values. Raises ValueError unless each is a plain number or missing."""
        joined = "".join(cells)
        texts = [cell.replace(",", ".") for cell in cells] if self.mark == "," else cells
        try:
            if "_" in joined or (self.mark != "." and "." in joined):  # float() would take 1_2 for 12
                raise ValueError
            values = list(map(float, texts))
        except ValueError:
            measured = len(set(cells)) > _MEASURED
            values = [self._number_or_gap(cell, measured) for cell in cells]
        if not math.hypot(*values) < EXACT_INTEGERS and any(abs(value) >= EXACT_INTEGERS for value in values):
            raise ValueError
        return values

    def _number_or_gap(self, cell: str, measured: bool) -> float:
        if cell in ("", "NA"):
            return math.nan
        try:
            if "_" in cell or (self.mark != "." and "." in cell):
                raise ValueError
            return float(cell.replace(",", ".") if self.mark == "," else cell)
        except ValueError:
            if not (self._missing.among_numbers if measured else self._missing.among_words)(cell.strip()):
                raise
            self.gaps.add(cell)
            return math.nan
