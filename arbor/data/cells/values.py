"""What a column's cells mean: numbers, dates or categories."""

import math
import re
from collections import Counter
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from arbor.data.cells.dates import is_date, parse_date
from arbor.data.cells.numerals import is_number, parse_number
from arbor.data.cells.table import Floats, Numbers, RawTable, Words
from arbor.data.cells.words import fold, spell
from arbor.data.notes import shown
from arbor.data.options import DateOrder, Decimal
from arbor.errors import InputError
from arbor.schema import Kind

Style = TypeVar("Style", Decimal, DateOrder)

_BOOLEANS = {"false": 0.0, "true": 1.0}
_BARE_NUMBER = re.compile(r"[-+]?[\d.,]{1,15}(?:[eE][-+]?\d+)?")
_DECIMALS: tuple[Decimal, ...] = (".", ",")
_ORDERS: tuple[DateOrder, ...] = ("dmy", "mdy")


def detect_kind(table: RawTable, column: int) -> Kind:
    """The kind of most cells. A few stray words leave it a number or a date, and are refused when it is read."""
    cells = table.columns[column]
    if column in table.verbatim:
        return "text"
    if isinstance(cells, Numbers):
        return "date" if cells.dates else "number"
    counts = {w: n for w, n in zip(cells.words, cells.counts, strict=True) if not table.missing.among_numbers(w)}
    if not counts:
        return "number" if all(map(table.missing.among_words, cells.words)) else "text"
    if all(fold(word) in _BOOLEANS for word in counts):
        return "number"
    if _prevails(is_number, counts):
        return "number"
    return "date" if _prevails(is_date, counts) else "text"


def _prevails(fits: Callable[[str], bool], counts: dict[str, int]) -> bool:
    strays = [count for word, count in counts.items() if not fits(word)]
    stray_rows, rows = sum(strays), sum(counts.values())
    if stray_rows <= rows // 10 or (stray_rows == 1 and rows > 2):
        return True
    # Measurements with a frequent "unknown" or "<0.5", unlike the categories 2, 3, 4 and "5more".
    return len(counts) - len(strays) > max(10, 5 * len(strays))


def read_values(table: RawTable, column: int, kind: Kind) -> Floats:
    """A column of numbers or dates, with NaN where a value is missing."""
    cells = table.columns[column]
    if isinstance(cells, Words):
        values = _dates(table, column, cells) if kind == "date" else _numbers(table, column, cells)
    elif cells.dates == (kind == "date") or np.isnan(cells.values).all():
        values = cells.values
    else:
        found, way_out = ("dates", "as numbers") if cells.dates else ("numbers", "as dates, like 2024-01-31")
        raise InputError(f"{table.place(column)}: it holds {found}, but must hold {kind}s.\nWrite them {way_out}.")
    if kind == "number" and table.missing.numbers:
        return np.where(np.isin(values, table.missing.numbers), np.nan, values)
    return values


def read_words(table: RawTable, column: int) -> Words:
    """A column of categories, labels or ids."""
    cells = table.columns[column]
    if isinstance(cells, Numbers):
        return Numbers(read_values(table, column, "date" if cells.dates else "number"), cells.dates).as_words()
    return cells


def read_labels(table: RawTable, column: int) -> Words:
    """Like `read_words`, but labels that are all numbers get one spelling, however the file writes them."""
    cells = read_words(table, column)
    if column in table.verbatim or isinstance(table.columns[column], Numbers):
        return cells
    spellings = []
    for word in cells.words:
        number = parse_number(word, table.decimal or ".") if _BARE_NUMBER.fullmatch(word) else None
        if number is None and word != "-" and not table.missing.among_words(word):
            return cells
        spellings.append("" if number is None else spell(number))
    return (
        Words.from_codes(spellings, cells.codes) if len(set(spellings) - {""}) > 1 or "-" not in cells.words else cells
    )


def count_categories(table: RawTable, column: int, cells: Words) -> tuple[dict[str, int], list[str]]:
    """The rows in each category, under its most frequent spelling; and the other spellings."""
    verbatim = column in table.verbatim
    spellings: dict[str, Counter[str]] = {}
    for word, count in zip(cells.words, cells.counts, strict=True):
        if not table.missing.among_words(word, verbatim=verbatim):
            spellings.setdefault(word if verbatim else fold(word), Counter())[word] = count
    categories, others = {}, []
    for counts in spellings.values():
        usual, *rest = sorted(counts, key=lambda word: (-counts[word], len(word), word))
        categories[usual] = counts.total()
        others += rest
    return categories, others


def _numbers(table: RawTable, column: int, cells: Words) -> Floats:
    present = [fold(word) for word in cells.words[:100] if not table.missing.among_numbers(word)]
    if all(word in _BOOLEANS for word in present):
        return _parse(table, column, cells, "number", lambda word, _: _BOOLEANS.get(fold(word)), _DECIMALS[:1], None)
    given = table.options.decimal
    usual = table.decimal or (None if any("," in word for word in cells.words) else table.plain)
    return _parse(table, column, cells, "number", parse_number, (given,) if given else _DECIMALS, usual)


def _dates(table: RawTable, column: int, cells: Words) -> Floats:
    given = table.options.date_order
    dotted = all(word.count(".") >= 2 for word in cells.words if not table.missing.among_numbers(word))
    usual: DateOrder | None = "dmy" if dotted else None  # nobody writes month.day.year
    return _parse(table, column, cells, "date", parse_date, (given,) if given else _ORDERS, usual)


def _parse(
    table: RawTable,
    column: int,
    cells: Words,
    kind: Kind,
    parse: Callable[[str, Style], float | None],
    styles: Sequence[Style],
    usual: Style | None,
) -> Floats:
    """The column in the one style that reads all of it. If two do, and differ, `usual` decides."""
    gaps = [table.missing.among_numbers(word) for word in cells.words]
    readings = {
        style: [math.nan if gap else parse(word, style) for word, gap in zip(cells.words, gaps, strict=True)]
        for style in styles
    }
    whole = {style: np.array(values, np.float64) for style, values in readings.items() if None not in values}
    if not whole:
        closest = min(readings.values(), key=lambda values: values.count(None))
        row = cells.first_row([code for code, value in enumerate(closest) if value is None])
        raise InputError(
            f"{table.place(column, row)}: {shown(cells.word(row))} is not a {kind} like the others.\n"
            f"Correct it, or add --missing {shown(cells.word(row))} if it stands for no value. "
            "If the column holds categories, train with --text and its name."
        )
    first, *others = whole.values()
    if usual is not None and usual in whole:
        first = whole[usual]
    elif others and not np.array_equal(first, others[0], equal_nan=True):
        row = cells.first_row(np.flatnonzero(np.nan_to_num(first) != np.nan_to_num(others[0])).tolist())
        doubt, flag = (
            ("the day or the month may come first", "--date-order dmy or --date-order mdy")
            if kind == "date"
            else ("the mark may separate decimals or thousands", "--decimal point or --decimal comma")
        )
        raise InputError(f"{table.place(column, row)}: in {shown(cells.word(row))}, {doubt}.\nAdd {flag}.")
    return first[cells.codes]
