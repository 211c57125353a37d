"""Text as people type it: when two spellings are one word, and which words mean "no value"."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence

_SPREADSHEET_ERRORS = {"#n/a", "#div/0!", "#value!", "#ref!", "#name?", "#num!", "#null!"}
_MISSING = {"", "?", "na", "n/a", "n.a.", "nan", "nat", "<na>", "null", "\\n", *_SPREADSHEET_ERRORS}
# Among words, "none" and "-" are often real categories.
_MISSING_AMONG_NUMBERS = {*_MISSING, "none", "missing", "-", "--", "–", "—", "."}

_INVISIBLE = re.compile("\x1b\\[[0-9;]*m|[\x00\u200b\ufeff]")
_PLAIN_NUMBER = re.compile(r"([-+]?)(?=\.?\d)0*(\d*)(?:\.(\d*?)0*)?", re.ASCII)
_POINT_ZERO = re.compile(r"(?<=\d)\.0+$")


def clean(text: str) -> str:
    """`text` without stray spaces and invisible marks, and with its accents composed."""
    if not (text.isascii() and text.isprintable()):
        text = unicodedata.normalize("NFC", _INVISIBLE.sub("", text))
    return " ".join(text.split())


def fold(word: str) -> str:
    """What the spellings of a clean word have in common: "Yes" and "yes.", or "1" and "1.0"."""
    word = unicodedata.normalize("NFKC", word).casefold().removesuffix(".")
    return _POINT_ZERO.sub("", word) if word.count(".") == 1 else word


def spell(number: float) -> str:
    """The shortest text that gives `number` back."""
    return repr(number + 0.0).removesuffix(".0")  # adding zero drops the sign of -0.0


def trim_zeros(word: str) -> str:
    """A number without its needless zeros, exact at any length. Any other word stays as it is."""
    match = _PLAIN_NUMBER.fullmatch(word) if len(word) < 100 else None
    if not match:
        return word
    sign, whole, fraction = match.groups()
    return sign.strip("+") + (whole or "0") + (f".{fraction}" if fraction else "")


class Missing:
    """The words that stand for a missing value: the usual ones, and the user's own."""

    def __init__(self, own: Iterable[str] = ()) -> None:
        self._own = {"", *(clean(word).casefold() for word in own)}
        self._among_words = _MISSING | self._own
        self._among_numbers = _MISSING_AMONG_NUMBERS | self._own
        self.numbers = [float(word) for word in self._own if _PLAIN_NUMBER.fullmatch(word)]
        if self._own & {"inf", "infinity"}:
            self.numbers += [math.inf, -math.inf]

    def among_numbers(self, word: str) -> bool:
        return word.casefold() in self._among_numbers

    def among_words(self, word: str, *, verbatim: bool = False) -> bool:
        return word.casefold() in (self._own if verbatim else self._among_words)


class Lexicon:
    """Finds a word in a list of names, categories or classes, by the closest spelling that fits just one."""

    def __init__(self, words: Sequence[str]) -> None:
        self._words = words
        self._exact = {word: index for index, word in enumerate(words)}
        self._loose: dict[str, int | None] = {}

    def find(self, word: str) -> int | None:
        if word in self._exact:
            return self._exact[word]
        if not self._loose:
            for index, known in enumerate(self._words):
                key = self._key(known)
                self._loose[key] = None if key in self._loose else index
        return self._loose.get(self._key(word))

    @staticmethod
    def _key(word: str) -> str:
        return trim_zeros(fold(clean(word)))
