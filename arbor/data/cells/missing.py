"""Which words, numbers and dates mean "no value"."""

import math
from collections.abc import Iterable

from arbor.data.cells.dates import parse_dates
from arbor.data.cells.numerals import parse_number
from arbor.data.cells.words import clean
from arbor.schema import Decimal

_SPREADSHEET_ERRORS = {"#n/a", "#div/0!", "#value!", "#ref!", "#name?", "#num!", "#null!"}
_AMONG_WORDS = {"", "?", "na", "n/a", "n.a.", "nan", "nat", "<na>", "null", "\\n", *_SPREADSHEET_ERRORS}
# Among words, "none" and "-" are often real categories.
_AMONG_NUMBERS = {*_AMONG_WORDS, "none", "missing", "-", "--", "–", "—", "."}


class Missing:
    """The usual markers of a missing value, and the user's own. Those also match by value, in `numbers` and `dates`."""

    def __init__(self, own: Iterable[str] = (), decimal: Decimal | None = None) -> None:
        self.own = frozenset({"", *(clean(word).casefold() for word in own)})
        self._among_words = _AMONG_WORDS | self.own
        self._among_numbers = _AMONG_NUMBERS | self.own
        marks: tuple[Decimal, ...] = (",", ".") if decimal == "," else (".", ",")
        words = sorted(self.own - {""})
        readings = ([value for mark in marks if (value := parse_number(word, mark)) is not None] for word in words)
        self.numbers = [values[0] for values in readings if values] + [-math.inf] * bool(self.own & {"inf", "infinity"})
        days = parse_dates([word for word in words if word[:4].isdecimal()], 1900).values["dmy"]
        self.dates = [day for day in days.tolist() if day == day]

    def among_numbers(self, word: str) -> bool:
        return word.casefold() in self._among_numbers

    def among_words(self, word: str, *, verbatim: bool = False) -> bool:
        return word.casefold() in (self.own if verbatim else self._among_words)
