"""The schema that a table suggests."""

import math
import sys
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from arbor.data.identifiers import is_numeric_identifier, is_text_identifier, names_an_id
from arbor.data.limits import MAX_CATEGORIES, MAX_CLASSES
from arbor.data.notes import Note, listed, shown, silent
from arbor.data.numerals import parse_number
from arbor.data.table import Numbers, Table
from arbor.data.values import count_categories, detect_kind, read_labels, read_values, read_words
from arbor.errors import InputError
from arbor.schema import Column, Kind, Schema

_EMPTY = "Left out as empty: {}."
_IDENTIFIER = "Left out as identifiers or free text (--keep overrides): {}."
_TOO_MANY = f"Left out for having over {MAX_CATEGORIES:,} categories: {{}}."
_MERGED = "Spellings that differ only in case or a final dot count as one (--text keeps them apart) in {}."
_KINDS = {"text": "Read as categories: {}.", "date": "Read as dates: {}."}


def infer_schema(
    table: Table,
    label: str | None,
    *,
    ignore: Sequence[str] = (),
    bits: int = 32,
    headroom: float = 1,
    keep_all: bool = False,
    partial: bool = False,
    note: Note = silent,
) -> Schema:
    """The columns to learn from, with their bounds and categories, and the label's classes.

    `label` is a name, a position counted from 1, "last", or None if there is none. Each bound is the largest
    magnitude times `headroom`, rounded up. Identifiers, free text and empty columns are left out, though with
    `keep_all` no numeric column is. A `partial` table may have no other column than its label.
    """
    if type(bits) is not int or not 8 <= bits <= 48:
        raise InputError(f"--bits must be from 8 to 48, not {bits}.")
    if not 1 <= headroom < math.inf:
        raise InputError(f"The headroom must be at least 1, not {headroom}.")
    ignored = {table.find(name, "--ignore") for name in ignore}
    target = None if label is None else _find_label(table, label, ignored)
    survey = _Survey(table, headroom, keep_all)
    classes = () if target is None else survey.classes(target)
    described = (survey.describe(i) for i in range(len(table.names)) if i != target and i not in ignored)
    columns = tuple(column for column in described if column)
    remarks = [remark.format(listed(names)) for remark, names in survey.remarks.items() if names]
    if not columns and not partial:
        why = " ".join(remarks) or "Check --ignore and --separator."
        raise InputError(f"{table.name} has no column to learn from.\n{why}")
    if len(classes) == 1:
        remarks.append(f"Every row has the label {shown(classes[0])}, so a model can predict nothing else.")
    for remark in remarks:
        note(remark)
    return Schema(columns, "" if target is None else table.names[target], classes, bits)


def _find_label(table: Table, label: str, ignored: set[int]) -> int:
    if label == "last" and label not in table.names:
        filled = (i for i in reversed(range(len(table.names))) if not _is_margin(table, i))
        index = next(filled, len(table.names) - 1)
    else:
        index = table.find(label, "--label")
    if index in ignored:
        raise InputError(f"{table.place(index)} is given for both --label and --ignore.")
    twin = f"{table.names[index]} (2)"
    if twin in table.names and table.names.index(twin) not in ignored:
        raise InputError(
            f"{table.name} has two columns called {shown(table.names[index])}, and either could be the label.\n"
            f"Rename one, or add --ignore {shown(twin)} to use the first."
        )
    return index


def _is_margin(table: Table, column: int) -> bool:
    """Whether a column is empty, or has no name and just the odd remark."""
    cells = table.columns[column]
    if isinstance(cells, Numbers):
        blanks = int(np.isnan(cells.values).sum())
    else:
        blanks = cells.counts[cells.words.index("")] if "" in cells.words else 0
    return blanks == table.rows or (column in table.unnamed and 2 * blanks > table.rows)


class _Survey:
    """Describes a table's columns one by one, and gathers their names under the remarks that they call for."""

    def __init__(self, table: Table, headroom: float, keep_all: bool) -> None:
        self.remarks: defaultdict[str, list[str]] = defaultdict(list)
        self._table = table
        self._headroom = headroom
        self._keep_all = keep_all
        self._kept = {table.find(name, "--keep") for name in table.options.keep} | table.verbatim

    def describe(self, index: int) -> Column | None:
        """The column's entry in the schema, if it is to have one."""
        table = self._table
        if index in table.unnamed and index not in self._kept and not self._keep_all and _is_margin(table, index):
            self._remark("Left out as unnamed and mostly empty: {}.", index)
            return None
        if self._is_mixed_identifier(index):
            self._remark(_IDENTIFIER, index)
            return None
        kind = detect_kind(table, index)
        column = self._text(index) if kind == "text" else self._numeric(index, kind)
        if column and kind in _KINDS:
            self._remark(_KINDS[kind], index)
        return column

    def classes(self, index: int) -> tuple[str, ...]:
        table = self._table
        cells, place = table.columns[index], table.place(index)
        if isinstance(cells, Numbers) and len(np.unique(cells.values)) > 10 * MAX_CLASSES:  # too many to spell out
            raise _not_classes(place, "is continuous")
        counts, others = count_categories(table, index, read_labels(table, index))
        distinct, rows = len(counts), sum(counts.values())
        if not counts:
            raise InputError(f"{place}: no row has a label.\nGive --label another column.")
        numbers = [parse_number(word, ".") for word in counts]
        fractions = None not in numbers and any(number and not number.is_integer() for number in numbers)
        scattered = distinct > max(2, rows / 2)
        if index not in table.verbatim and ((distinct > 20 and (fractions or scattered)) or (fractions and scattered)):
            what = "like an identifier" if None in numbers else "continuous"
            raise _not_classes(place, f"looks {what}, with {distinct:,} different values in {rows:,} rows")
        if distinct > MAX_CLASSES:
            raise InputError(f"{place}: {distinct:,} classes are past the limit of {MAX_CLASSES:,}.\nGroup them.")
        if others:
            self._remark(_MERGED, index)
        if rows >= 20 * distinct:
            self.remarks["Classes with a single row, perhaps misspelt: {}."] = [c for c in counts if counts[c] == 1]
        return tuple(sorted(counts))

    def _is_mixed_identifier(self, index: int) -> bool:
        """Ids such as 17, 18 and 18b, in which a word is no fault to be refused."""
        cells = self._table.columns[index]
        if isinstance(cells, Numbers) or self._keep_all or index in self._kept:
            return False
        return names_an_id(self._table.names[index]) and 2 * len(cells.words) > self._table.rows + 2

    def _numeric(self, index: int, kind: Kind) -> Column | None:
        table = self._table
        optional = not self._keep_all and index not in self._kept
        values = read_values(table, index, kind)
        largest = float(np.fmax.reduce(np.abs(values)))
        if optional and math.isnan(largest):
            self._remark(_EMPTY, index)
            return None
        if optional and kind == "number" and is_numeric_identifier(table, index, values):
            self._remark(_IDENTIFIER, index)
            return None
        if math.isinf(largest):
            raise InputError(
                f"{table.place(index, int(np.isinf(values).argmax()))}: the value is infinite.\n"
                "Correct it, or add --missing inf if it stands for no value."
            )
        return Column(table.names[index], kind, _round_up(largest * self._headroom))

    def _text(self, index: int) -> Column | None:
        table = self._table
        categories, others = count_categories(table, index, read_words(table, index))
        if not categories:
            self._remark(_EMPTY, index)
        elif index not in self._kept and is_text_identifier(table, index, categories):
            self._remark(_IDENTIFIER, index)
        elif len(categories) <= MAX_CATEGORIES:
            if others:
                self._remark(_MERGED, index)
            return Column(table.names[index], "text", categories=tuple(sorted(categories)))
        elif index in self._kept:
            raise InputError(
                f"{table.place(index)}: {len(categories):,} categories are past the limit of {MAX_CATEGORIES:,}.\n"
                "Group them, or leave the column out with --ignore."
            )
        else:
            self._remark(_TOO_MANY, index)
        return None

    def _remark(self, remark: str, index: int) -> None:
        self.remarks[remark].append(self._table.names[index])


def _not_classes(place: str, why: str) -> InputError:
    return InputError(
        f"{place}: the label {why}, but arbor predicts classes.\n"
        "Give --label another column, or group the values. If each value is a class, add --text and the column's name."
    )


def _round_up(value: float) -> float:
    """The next of 1, 2, 5, 10, 20 and so on, so that a public bound is nobody's value."""
    if not value > 0:
        return 1.0
    if value > 1e308:
        return sys.float_info.max
    exponent = math.floor(math.log10(value))
    return next(bound for digit in (1, 2, 5, 10, 20) if (bound := float(f"{digit}e{exponent}")) >= value)
