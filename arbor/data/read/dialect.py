"""A text file's separator and decimal mark, as its first rows show them."""

import csv
from collections import Counter
from collections.abc import Sequence
from itertools import islice, zip_longest

from arbor.data.cells.missing import Missing
from arbor.data.cells.numerals import decimal_marks, is_number
from arbor.data.cells.words import clean
from arbor.data.read.heading import Row
from arbor.schema import Decimal

# The comma comes last and loses a tie, as it may be a decimal mark.
SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}
_PROBED_COLUMNS, _PROBED_WORDS = 100, 12


def detect_separator(lines: Sequence[str]) -> str:
    """The separator that gives the most rows the same number of fields."""
    scores = {separator: _regularity(lines, separator) for separator in SEPARATORS}
    best = max(scores, key=scores.__getitem__)
    if scores[best] >= 0.3:
        return best
    numbers = bool(lines) and any(map(is_number, lines[-1].split()))
    return " " if numbers and _regularity([line.strip() for line in lines], " ") > 0.8 else ","


def _regularity(lines: Sequence[str], separator: str) -> float:
    if not any(separator in line for line in lines):
        return 0
    try:
        widths = Counter(map(len, csv.reader(lines, delimiter=separator, skipinitialspace=True)))
    except csv.Error:
        return 0
    return max((count for width, count in widths.items() if width > 1), default=0) / widths.total()


def assumed_mark(separator: str, remembered: Decimal | None) -> Decimal | None:
    """Semicolons go with decimal commas so often that they leave 1.234 in doubt, and commas never do."""
    if remembered and remembered != separator:
        return remembered
    return None if separator == ";" else "."


def proven_marks(body: Sequence[Row], separator: str, text: set[int], missing: Missing) -> set[Decimal]:
    """The decimal marks that the columns of numbers prove. The columns in `text` are none of those."""
    marks: set[Decimal] = set()
    pointed = False
    for column, cells in enumerate(islice(zip_longest(*(row.cells for row in body), fillvalue=""), _PROBED_COLUMNS)):
        words = [word for word in map(clean, dict.fromkeys(cells)) if not missing.among_numbers(word)]
        marked, some = [word for word in words if "." in word or "," in word], words[:_PROBED_WORDS]
        if marked and column not in text and 4 * sum(map(is_number, some)) >= 3 * len(some):
            marks |= next(filter(None, (decimal_marks([word]) for word in marked)), set())
            pointed |= any("," not in word for word in marked)
    # Between commas, a quoted "1,2" may be a list: too little to make 1.234 a thousand.
    return {".", ","} if marks == {","} and separator == "," and pointed else marks
