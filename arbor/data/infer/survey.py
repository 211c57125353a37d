"""The schema that a table suggests."""

import functools
import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from arbor.data.cells.numerals import is_number
from arbor.data.cells.table import Numbers, RawTable
from arbor.data.cells.values import count_categories, detect_kind, read_labels, read_values, read_words
from arbor.data.infer.identifiers import is_numeric_identifier, is_text_identifier, names_an_id
from arbor.data.limits import MAX_CATEGORIES, MAX_CLASSES
from arbor.data.notes import Note, listed, shown, silent
from arbor.data.targets import label_bound, round_up, weight_bound
from arbor.errors import InputError
from arbor.schema import Column, Kind, Reading, Schema, Target

_EMPTY = "Left out as empty: {}."
_IDENTIFIER = "Left out as identifiers or free text (--keep overrides): {}."
_TOO_MANY = f"Left out for having over {MAX_CATEGORIES:,} categories: {{}}."
_MERGED = "Spellings that differ only in case or a final dot count as one (--text keeps them apart) in {}."
_MANY_CLASSES = 10
_KINDS = {"text": "Read as categories: {}.", "date": "Read as dates: {}."}


def infer_schema(
    table: RawTable,
    label: str | None,
    *,
    target: Target | None = None,
    weight: str | None = None,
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
    `keep_all` no numeric column is. A `partial` table may have no other column than its label. `target` says
    whether the label is a class or a number, if its values are not to decide. `weight` is the column of weights.
    """
    if type(bits) is not int or not 8 <= bits <= 48:
        raise InputError(f"--bits must be from 8 to 48, not {bits}.")
    if not 1 <= headroom < math.inf:
        raise InputError(f"The headroom must be at least 1, not {headroom}.")
    ignored = {table.find(name, "--ignore") for name in ignore}
    weighing = None if weight is None else table.find(weight, "--weight")
    labelled = None if label is None else _find_label(table, label, ignored)
    if weighing is not None and weighing in {labelled, *ignored}:
        other = "--label" if weighing == labelled else "--ignore"
        raise InputError(f"{table.place(weighing)} is given for both --weight and {other}.")
    survey = _Survey(table, headroom, keep_all)
    classes, bound = ((), 0.0) if labelled is None else survey.label(labelled, target)
    heaviest = 0.0 if weighing is None else survey.weights(weighing, labelled)
    described = (
        survey.describe(i) for i in range(len(table.names)) if i not in {labelled, weighing} and i not in ignored
    )
    columns = tuple(column for column in described if column)
    remarks = [remark.format(listed(names)) for remark, names in survey.remarks.items() if names]
    if not columns and not partial:
        why = " ".join(remarks) or "Check --ignore and --separator."
        raise InputError(f"{table.name} has no column to learn from.\n{why}")
    if len(classes) == 1:
        remarks.append(f"Every row has the label {shown(classes[0])}, so a model can predict nothing else.")
    for remark in remarks:
        note(remark)
    label, weight = (None if index is None else table.names[index] for index in (labelled, weighing))
    used = {label, *(column.name for column in columns)}
    text = tuple(table.names[index] for index in sorted(table.verbatim) if table.names[index] in used)
    reading = Reading(tuple(table.options.missing), text, table.options.decimal, table.options.date_order)
    return Schema(columns, label or "", classes, bits, bound, weight, heaviest, reading)


def _find_label(table: RawTable, label: str, ignored: set[int]) -> int:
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


def _is_margin(table: RawTable, column: int) -> bool:
    """Whether a column is empty, or has no name and just the odd remark."""
    cells = table.columns[column]
    if isinstance(cells, Numbers):
        blanks = int(np.isnan(cells.values).sum())
    else:
        blanks = cells.counts[cells.words.index("")] if "" in cells.words else 0
    return blanks == table.rows or (column in table.unnamed and 2 * blanks > table.rows)


class _Survey:
    """Describes a table's columns one by one, and gathers their names under the remarks that they call for."""

    def __init__(self, table: RawTable, headroom: float, keep_all: bool) -> None:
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

    def label(self, index: int, target: Target | None) -> tuple[tuple[str, ...], float]:
        """The label's classes, or else its bound."""
        table = self._table
        if target == "number" and index in table.verbatim:
            raise InputError(f"{table.place(index)} is given for --text, so it cannot be --target number.")
        why = None if target else self._why_number(index)
        if target != "number" and not why:
            classes = self._classes(index, insisted=target == "class")
            if not target and len(classes) > _MANY_CLASSES and all(map(is_number, classes)):
                remark = (
                    f"The label {{}} is taken for {len(classes):,} classes. If it is an amount, add --target number."
                )
                self._remark(remark, index)
            return classes, 0.0
        values = read_values(table, index, "number")
        if np.isnan(values).all():
            raise InputError(f"{table.place(index)}: no row has a label.\nGive --label another column.")
        if why:
            self._remark(f"The label {{}} has {why}, so it is predicted as a number (--target class overrides).", index)
        return (), label_bound(values, functools.partial(table.place, index), self._headroom)

    def weights(self, index: int, label: int | None) -> float:
        """The weights' bound. A row without a label is left out, and needs no weight."""
        table = self._table
        weights = read_values(table, index, "number")
        if label is not None and np.isnan(weights).any():
            labels = read_words(table, label)
            unlabelled = np.array([table.missing.among_words(word) for word in labels.words])[labels.codes]
            weights = np.where(unlabelled & np.isnan(weights), 0, weights)
        return weight_bound(weights, functools.partial(table.place, index), self._headroom)

    def _why_number(self, index: int) -> str | None:
        """What makes the label a number, if anything does. Two values are two classes, however they are written."""
        table = self._table
        cells = table.columns[index]
        if detect_kind(table, index) != "number":
            return None
        if not isinstance(cells, Numbers):
            strays = any(not (is_number(word) or table.missing.among_numbers(word)) for word in cells.words)
            if len(cells.words) <= (20 if strays else 2):
                return None
        try:
            values = read_values(table, index, "number")
        except InputError:
            if len(table.words(index).words) > 20:
                raise
            return None
        values = values[~np.isnan(values)]
        distinct = len(np.unique(values))
        if distinct > 2 and (values != np.floor(values)).any():
            return "fractions"
        return f"{distinct:,} different values" if distinct > min(max(20, len(values) / 2), MAX_CLASSES) else None

    def _classes(self, index: int, insisted: bool) -> tuple[str, ...]:
        table = self._table
        cells, place = table.columns[index], table.place(index)
        if isinstance(cells, Numbers) and len(np.unique(cells.values)) > 10 * MAX_CLASSES:  # too many to spell out
            raise InputError(f"{place}: its classes are past the limit of {MAX_CLASSES:,}.\nUse --target number.")
        counts, others = count_categories(table, index, read_labels(table, index))
        distinct, rows = len(counts), sum(counts.values())
        if not counts:
            raise InputError(f"{place}: no row has a label.\nGive --label another column.")
        if not insisted and index not in table.verbatim and distinct > max(20, rows / 2):
            raise InputError(
                f"{place}: the label looks like an identifier, with {distinct:,} different values in {rows:,} rows.\n"
                "Give --label another column, or group the values. If each value is a class, add --target class."
            )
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
        whole = kind == "number" and not (np.floor(values) < values).any()
        return Column(table.names[index], kind, round_up(largest * self._headroom), whole=whole)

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
