"""A table as it was read: named columns of numbers or of words, whose meaning is still open."""

import difflib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from arbor.data.cells.words import Lexicon, Missing, clean, spell
from arbor.data.notes import listed, shown
from arbor.data.options import Decimal, ReadOptions
from arbor.errors import InputError

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]

EXACT_INTEGERS = 2**53
"""From here on a float drops digits, so that a column of such numbers, which may be ids, is kept as words."""


@dataclass(frozen=True)
class Words:
    """Row r holds `words[codes[r]]`. The words are clean and distinct, and each of them occurs."""

    words: list[str]
    codes: Indices

    @classmethod
    def from_codes(cls, texts: Sequence[str], codes: Indices) -> "Words":
        index: dict[str, int] = {}
        used = np.flatnonzero(np.bincount(codes))
        recode = np.zeros(len(texts), np.intp)
        recode[used] = [index.setdefault(clean(texts[code]), len(index)) for code in used.tolist()]
        return cls(list(index), recode[codes])

    @classmethod
    def from_texts(cls, texts: Iterable[str]) -> "Words":
        index: dict[str, int] = {}
        codes = np.fromiter((index.setdefault(text, len(index)) for text in texts), np.intp)
        return cls.from_codes(list(index), codes)

    @cached_property
    def counts(self) -> list[int]:
        counts: list[int] = np.bincount(self.codes).tolist()
        return counts

    def first_row(self, codes: Sequence[int]) -> int:
        return int(np.isin(self.codes, codes).argmax())

    def word(self, row: int) -> str:
        return self.words[int(self.codes[row])]


@dataclass(frozen=True)
class Numbers:
    """Plain numbers, or days since 1970. NaN is a missing value."""

    values: Floats
    dates: bool = False

    def as_words(self) -> Words:
        values, codes = np.unique(self.values, return_inverse=True)
        return Words.from_codes([self._spell(value) for value in values.tolist()], codes)

    def _spell(self, value: float) -> str:
        if value != value:
            return ""
        if self.dates:
            return str(np.datetime64(round(value * 86400), "s")).removesuffix("T00:00:00")
        return spell(value)


Cells = Numbers | Words


@dataclass(frozen=True, eq=False)
class RawTable:
    """What `read_table` returns. `name` is for messages, `names` are the columns', and `rows` is a count."""

    name: str
    names: tuple[str, ...]
    rows: int
    columns: tuple[Cells, ...] = field(repr=False)
    options: ReadOptions = field(repr=False)
    unnamed: frozenset[int] = field(default=frozenset(), repr=False)
    """The columns that the header, if there is one, leaves blank."""
    lines: Indices | None = field(default=None, repr=False)
    """Each row's line in the file, if the source has lines."""
    decimal: Decimal | None = field(default=None, repr=False)
    """The decimal mark that the source as a whole proves to use, if any."""
    plain: Decimal | None = field(default=".", repr=False)
    """The mark to assume in a column that shows no other."""

    @cached_property
    def lexicon(self) -> Lexicon:
        return Lexicon(self.names)

    @cached_property
    def missing(self) -> Missing:
        return Missing(self.options.missing)

    @cached_property
    def verbatim(self) -> frozenset[int]:
        """The columns that the user declared to be text."""
        return frozenset(self.find(name, "--text") for name in self.options.text)

    def find(self, wanted: str, flag: str) -> int:
        """The index of the column that the user gave to `flag`."""
        index = locate(wanted, self.lexicon, len(self.names))
        if index is not None:
            return index
        close = difflib.get_close_matches(wanted, self.names, 1)
        hint = f"Did you mean {shown(close[0])}?" if close else f"Its columns are {listed(self.names, 12)}."
        raise InputError(
            f"{self.name} has no column {shown(wanted)}, given for {flag}. {hint}\n"
            f"Give a name, or a position from 1 to {len(self.names)}. "
            "If the names were misread, use --header, --skip-lines or --separator."
        )

    def words(self, column: int) -> Words:
        cells = self.columns[column]
        return cells if isinstance(cells, Words) else cells.as_words()

    def line(self, row: int) -> str:
        return f"row {row + 1}" if self.lines is None else f"line {self.lines[row]}"

    def place(self, column: int, row: int | None = None) -> str:
        line = "" if row is None else f"{self.line(row)}, "
        return f"{self.name}, {line}column {shown(self.names[column])}"


def locate(wanted: str, names: Lexicon, width: int) -> int | None:
    """The index of a column given by its name, or else by its position counted from 1."""
    index = names.find(wanted)
    if index is None and wanted.isdecimal() and len(wanted) < 10 and 1 <= int(wanted) <= width:
        return int(wanted) - 1
    return index
