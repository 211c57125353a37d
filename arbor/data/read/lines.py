"""A text's lines as rows of cells, with their line numbers, and what can go wrong with quotes."""

import csv
import re
from collections import deque
from collections.abc import Iterator, Sequence
from itertools import islice

from arbor.data.cells.numerals import is_number
from arbor.data.cells.words import clean
from arbor.data.limits import MAX_CELL, MAX_EMPTY_ROWS, long_cell
from arbor.data.read.charset import TextFile
from arbor.data.read.heading import Row
from arbor.errors import InputError


class Lines:
    """The lines of a file, one by one or a block at a time. `number` is that of the last line taken."""

    def __init__(self, file: TextFile, skip: int, trusted: bool) -> None:
        """A user who gives the separator vouches for the quotes too, which are then `trusted`."""
        self.number = 0
        self.like_rows: list[int] = []
        """Where cells of several lines begin that a stray quote could have made of rows."""
        self._name, self._blocks, self._trusted = file.name, file.blocks(), trusted
        self._block, self._at, self._begun = "", 0, 0
        self._of_row: list[str] = []
        self._empty_surplus = 0
        self.close = self._blocks.close
        deque(islice(self, skip), maxlen=0)

    def __iter__(self) -> Iterator[str]:
        while self._at < len(self._block) or self.rest():
            start, self._at = self._at, self._block.index("\n", self._at) + 1
            self.number += 1
            self._of_row.append(line := self._block[start : self._at])
            yield line

    def rest(self) -> str:
        """What is left of the current block, or else the next one. It is empty only at the end of the file."""
        if self._at == len(self._block):
            self._block, self._at, self._begun = next(self._blocks, ""), 0, self._begun + 1
        return self._block[self._at :]

    def pass_over(self, text: str, rows: int, empty: int) -> None:
        self._at, self.number = self._at + len(text), self.number + rows + empty
        self._empty_surplus += empty - 3 * rows

    def to_end_of_block(self, rows: Iterator[Row]) -> Iterator[Row]:
        begun = self._begun
        for row in rows:
            yield row
            if self._at == len(self._block) or self._begun > begun:
                return

    def rows(self, separator: str) -> Iterator[Row]:
        self._of_row.clear()
        try:
            for cells in csv.reader(self, delimiter=separator, skipinitialspace=True):
                lines, self._of_row = self._of_row, []
                row = Row(self.number - len(lines) + 1, cells)
                if len(lines) > 1:
                    self._check_quotes(row, lines, separator)
                self._empty_surplus += -3 if cells and "".join(cells).strip() else 1
                if self._empty_surplus > MAX_EMPTY_ROWS:
                    raise InputError(
                        f"{self._name} has more than {MAX_EMPTY_ROWS:,} empty lines, which is the limit.\nRemove them."
                    )
                yield row
        except csv.Error:
            line = self.number - len(self._of_row) + 1
            raise self._open_quote(line) if len(self._of_row) > 1 else long_cell(f"{self._name}, line {line}") from None

    def _check_quotes(self, row: Row, lines: Sequence[str], separator: str) -> None:
        """What seems to be a cell of several lines may be the rows that follow a stray quote."""
        trimmed = (re.sub('" +', '"', line) for line in lines)
        try:
            list(csv.reader(trimmed, delimiter=separator, skipinitialspace=True, strict=True))
        except csv.Error:  # the quote is never closed, or is closed in the middle of a cell
            raise self._open_quote(row.line) from None
        first, *others = (line.replace('"', "").split(separator) for line in lines[:50] if line.strip())
        alike = [fields for fields in others if len(fields) == len(first) >= max(len(row.cells), 2)]
        numeric = [j for j, field in enumerate(first) if alike and is_number(clean(field))]
        sure = sum(any(is_number(clean(fields[j])) for j in numeric) for fields in alike)
        if 2 * sure > len(others) and not self._trusted:
            raise self._open_quote(row.line, " If these lines are one cell, confirm the file's form with --separator.")
        self.like_rows += [row.line] * (2 * len(alike) > len(others))

    def _open_quote(self, line: int, or_else: str = "") -> InputError:
        return InputError(
            f"{self._name}, line {line}: a quote is not closed, and swallows the lines up to {self.number}.\nMend the "
            f'line: a quote within a cell is written "", and a cell holds at most {MAX_CELL:,} characters.{or_else}'
        )
