"""Numbers as people write them: 1,234.5 and 1.234,5 and (12) and 7%."""

import re
import unicodedata
from collections.abc import Iterable

from arbor.data.options import Decimal


def _digits(point: str, groups: str) -> re.Pattern[str]:
    thousands = rf"[1-9]\d{{0,2}}(?:[{groups}]\d{{3}})+"
    lakhs = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if "," in groups else ""
    whole = rf"(?:\d+|{thousands}{lakhs})"
    return re.compile(rf"(?:{whole}(?:[{point}]\d*)?|[{point}]\d+)(?:e[-+]?\d+)?|inf|infinity", re.ASCII)


_DIGITS = {".": _digits(".", ", '"), ",": _digits(",", ". '")}
_TO_PLAIN = {".": str.maketrans("", "", ", '"), ",": str.maketrans(",", ".", ". '")}
_TYPOGRAPHY = str.maketrans("−–’", "--'")
_CURRENCY = "$€£¥₹ "


def parse_number(word: str, decimal: Decimal) -> float | None:
    """The value of a clean word, or None if it is not a number with this decimal mark."""
    if not word.isascii():
        word = unicodedata.normalize("NFKC", word).translate(_TYPOGRAPHY)
    word = word.lower().strip(_CURRENCY)
    sign = ""
    if word.startswith("(") and word.endswith(")"):
        sign, word = "-", word[1:-1]
    elif word.startswith(("-", "+")):
        sign, word = word[0], word[1:]
    elif word.endswith("-"):
        sign, word = "-", word[:-1]
    percent = word.endswith("%") and "e" not in word and "inf" not in word
    digits = (word[:-1] if percent else word).strip(_CURRENCY)
    if not _DIGITS[decimal].fullmatch(digits):
        return None
    return float(sign + digits.translate(_TO_PLAIN[decimal]) + ("e-2" if percent else ""))


def is_number(word: str) -> bool:
    return parse_number(word, ".") is not None or parse_number(word, ",") is not None


def decimal_marks(words: Iterable[str]) -> set[Decimal]:
    """The decimal marks that some word proves: 1,5 proves the comma, while 1,500 proves nothing."""
    marks: set[Decimal] = set()
    for word in words:
        if "." in word or "," in word:
            by_point, by_comma = parse_number(word, "."), parse_number(word, ",")
            if (by_point is None) != (by_comma is None):
                marks.add("," if by_point is None else ".")
    return marks
