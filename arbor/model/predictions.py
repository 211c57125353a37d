"""Predictions as CSV that is safe to print and to open in a spreadsheet."""

import csv
import io
import re
from collections.abc import Sequence

from arbor.text import printable

Columns = Sequence[tuple[str, Sequence[str]]]  # each one's name and cells

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
# A spreadsheet set to semicolons starts a new cell after each one, whatever the file meant.
_FORMULA_START = re.compile(r'(^|;)(?=[ "]*[=+\-@＝＋－＠])')


def csv_of(columns: Columns) -> str:
    """Of cells that are `harmless` already."""
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    writer.writerow(harmless(name) for name, _ in columns)
    writer.writerows(zip(*(cells for _, cells in columns), strict=True))
    return text.getvalue()


def spelled_number(value: float, label_digits: int) -> str:
    """With more digits than a label is held to, but not the noise of a binary fraction."""
    rounded = float(f"{value:.{8 + label_digits}g}")
    return f"{rounded:.15g}" if label_digits < 8 else repr(rounded).removesuffix(".0")


def harmless(label: str) -> str:
    """An apostrophe in front makes a spreadsheet show a formula instead of running it."""
    return label if _NUMBER.fullmatch(label) else _FORMULA_START.sub(r"\1'", printable(label))
