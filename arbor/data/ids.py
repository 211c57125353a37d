"""The ids of a table's rows, in the one spelling in which two parties compare them."""

import itertools
import re
import unicodedata
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import Any

import numpy as np

from arbor.data.cells.dates import ORDERS, parse_dates
from arbor.data.cells.missing import Missing
from arbor.data.cells.table import EXACT_INTEGERS, Floats, Numbers, RawTable
from arbor.data.cells.values import YEARS_FROM
from arbor.data.cells.words import trim_zeros
from arbor.data.infer.identifiers import names_an_id
from arbor.data.notes import Note, counted, shown, silent
from arbor.data.options import ReadOptions
from arbor.data.read.sources import read_table
from arbor.errors import InputError
from arbor.schema import Column, DateOrder, Schema

_SCIENTIFIC = re.compile(r"-?\d((\.\d{1,20})?[eE]\+\d\d?|\.\d{1,20}[eE]([7-9]|\d\d))", re.ASCII)  # as R, or Java
_SIX_DIGITS = re.compile(r"\d\.\d{5}E\+(1[1-9]|[2-9]\d)")  # all that a spreadsheet exports of a long number
_BETWEEN_PARTS = "\n"  # which no clean cell holds
_HAS_EXPONENT = re.compile(r"[eE][+\d]\d?\d?$", re.MULTILINE)
_MAY_BE_TRIMMED = re.compile(r"^(?:[-+0.]|\d+[.eE])[\d.eE+]*$", re.MULTILINE)
_NEEDLESS = re.compile(r"((-01)?T00:00:00)?\.0+$")  # a month stands for its first day, and a day for its midnight
_MOST_SHOWN, _LONGEST_MARKER, _SAMPLE = 5, 7, 100


@dataclass(frozen=True)
class Ids:
    """Each row's id as it is written, with a list for each of the `columns` that form it."""

    table: RawTable
    columns: tuple[int, ...]
    written: list[list[str]] = field(repr=False)

    @classmethod
    def of(cls, table: RawTable, names: Sequence[str]) -> "Ids":
        """The table must have been read with `read_with_ids`."""
        columns = tuple(table.find(name, "the job's id column") for name in names)
        cells = map(table.words, columns)
        return cls(table, columns, [[one.words[code] for code in one.codes.tolist()] for one in cells])

    def compared(self, ignore: Collection[str]) -> list[str]:
        """Equal for two rows just if their ids differ in nothing but what `ignore` names. A blank id is empty."""
        parts, usual = [], Missing()
        for column, words in zip(self.columns, self.written, strict=True):
            short = {word for word in words if len(word) <= _LONGEST_MARKER and not word.isdecimal()}
            blanks = {word for word in short if usual.among_words(word, verbatim=not ignore)}
            words = [word * (word not in blanks) for word in words] if blanks else words
            parts.append(_spellings(self._with_plain_dates(column, words) if ignore else words, ignore))
        return parts[0] if len(parts) == 1 else [_BETWEEN_PARTS.join(id) * all(id) for id in zip(*parts, strict=True)]

    def blanks(self, compared: Sequence[str]) -> Iterator[str]:
        """A note, if there are any."""
        if "" in compared:
            rows = [row for row, name in enumerate(compared) if not name]
            count, lines = counted(len(rows), "row"), self.table.lines_of(rows)
            yield f"{self.table.name}: the id is missing in {count}, which will match nothing: {lines}."

    def faults(self, ignore: Collection[str]) -> Iterator[str]:
        """A message for each column whose ids have lost digits."""
        for column, words in zip(self.columns, self.written, strict=True):
            if (row := next(self._rounded(column, words, ignore), None)) is not None:
                yield (
                    f"{self.table.place(column, row)}: the id {shown(words[row])} has lost digits, as it was stored as "
                    "a float or in a spreadsheet.\nExport the ids again from their source, as text or as integers."
                )

    def repeats(
        self, compared: Sequence[str], ignore: Collection[str], how_to_heed: str, labelled: bool = False
    ) -> str:
        """The refusal of ids that are on several rows, or nothing. A `labelled` file cannot be summarised.

        `how_to_heed` tells the user how to make a difference count; its `{}` takes the name of that difference.
        """
        if len(set(compared)) == len(compared):
            return ""
        firsts: dict[str, int] = {}
        if not (repeats := [row for row, name in enumerate(compared) if name and firsts.setdefault(name, row) != row]):
            return ""
        lines = [self._repeat(row, firsts[compared[row]]) for row in repeats[:_MOST_SHOWN]]
        lines += [f"The same goes for {counted(more, 'more row')}."] if (more := len(repeats) - len(lines)) else []
        or_else = self._way_out(repeats[0], firsts[compared[repeats[0]]], ignore, how_to_heed)
        fewer = "keep one row" if labelled else "let `arbor init --summarise` make one row"
        return "\n".join([*lines, f"Give each row an id of its own, or {fewer} of those of an id.{or_else}"])

    def _with_plain_dates(self, column: int, words: list[str]) -> list[str]:
        """In a column that mostly holds dates, each is spelt as ISO 8601 has it, and as briefly as that can."""
        table, sample = self.table, list(itertools.islice(filter(None, words), _SAMPLE))
        years_from = table.options.years_from or table.remembered.years_from or YEARS_FROM
        if 2 * np.isnan(np.fmax(*parse_dates(sample, years_from).values.values())).sum() >= len(sample):
            return words
        distinct = list(dict.fromkeys(words))
        days = parse_dates(distinct, years_from).values
        values = days[self._date_order(column, distinct, days)]
        dated = np.flatnonzero(~np.isnan(values))
        times = np.datetime_as_string(np.round(values[dated] * 86400e6).astype("M8[us]")).tolist()
        plain = {distinct[at]: _NEEDLESS.sub("", time) for at, time in zip(dated.tolist(), times, strict=True)}
        return [plain.get(word, word) for word in words]

    def _date_order(self, column: int, words: list[str], days: dict[DateOrder, Floats]) -> DateOrder:
        table, read = self.table, {order: np.count_nonzero(~np.isnan(values)) for order, values in days.items()}
        if table.options.date_order or read["dmy"] != read["mdy"]:
            return table.options.date_order or max(ORDERS, key=read.__getitem__)
        differ = (words[at] for at in np.flatnonzero(np.nan_to_num(days["dmy"]) != np.nan_to_num(days["mdy"])))
        if not (unclear := next((word for word in differ if word.split()[0].count(".") < 2), None)):
            return "dmy"  # nobody writes month.day.year
        if not table.remembered.date_order:
            place = table.place(column, self.written[self.columns.index(column)].index(unclear))
            raise InputError(
                f"{place}: in the id {shown(unclear)}, the day or the month may come first.\n"
                "Add --date-order dmy or --date-order mdy."
            )
        return table.remembered.date_order

    def _rounded(self, column: int, words: list[str], ignore: Collection[str]) -> Iterator[int]:
        if isinstance(cells := self.table.columns[column], Numbers):
            exact = 2 ** (np.finfo(cells.narrow).nmant + 1) if cells.narrow else EXACT_INTEGERS
            long = np.abs(cells.values) >= 1e15  # a workbook, which has lines, keeps 15 digits and then has zeros
            in_sheet = self.table.lines is not None and not (cells.values[long] % 10).any()
            yield from np.flatnonzero((np.abs(cells.values) >= exact) | (long & in_sheet)).tolist()
        elif "trailing-zeros" in ignore and _HAS_EXPONENT.search("\n".join(words)):
            floats = (row for row, word in enumerate(words) if _SCIENTIFIC.fullmatch(word))
            yield from (r for r in floats if abs(float(words[r])) >= EXACT_INTEGERS or _SIX_DIGITS.fullmatch(words[r]))

    def _repeat(self, row: int, first: int) -> str:
        ours, theirs = (" + ".join(shown(words[at]) for words in self.written) for at in (row, first))
        same = "is also" if ours == theirs else f"counts as the same as {theirs}"
        return f"{self.table.place(self.columns[0], row)}: the id {ours} {same} on {self.table.line(first)}."

    def _way_out(self, row: int, first: int, ignore: Collection[str], how_to_heed: str) -> str:
        for difference in ignore:
            rest = set(ignore) - {difference}
            if any(spelling(words[row], rest) != spelling(words[first], rest) for words in self.written):
                return f" If these are two ids, {how_to_heed.format(shown(difference))}."
        return ""


def find_id_columns(table: RawTable, given: Sequence[str]) -> tuple[str, ...]:
    """The names of the columns that --id-column gives, by name or position, and perhaps with commas between them."""
    names = [name for one in given for name in ([one] if one in table.names else one.split(","))]
    return tuple(dict.fromkeys(table.names[table.find(name.strip(), "--id-column")] for name in names))


def as_written(table: RawTable, given: Sequence[str]) -> dict[str, list[str]]:
    """The cells of the columns that --id-column gives, to print beside predictions."""
    names = find_id_columns(table, given)
    return dict(zip(names, Ids.of(table, names).written, strict=True))


def likely_ids(source: Any, options: ReadOptions, schema: Schema) -> dict[str, list[str]]:
    """As written, the columns that are named like an id and are no features."""
    known = {column.name for column in schema.columns}
    names = read_table(source, options, schema=schema, every_row=True).names
    ids = [name for name in names if name not in known and names_an_id(name)]
    return as_written(read_with_ids(source, options, schema, ids, every_row=True), ids) if ids else {}


def read_with_ids(
    source: Any, options: ReadOptions, schema: Schema, id_columns: Sequence[str], note: Note = silent, **reading: Any
) -> RawTable:
    """As `read_table`, but the `id_columns`, where it has them, keep their spelling though they look like numbers."""
    known = {column.name for column in schema.columns}
    id_columns = [name.strip() for one in id_columns for name in {one, *one.split(",")}]
    by_position = [name for name in id_columns if name.isdecimal()]
    columns = [replace(column, kind="text") if column.name in id_columns else column for column in schema.columns]
    columns += (Column(name, "text") for name in dict.fromkeys(id_columns) if name not in {*known, *by_position})
    options = replace(options, text=(*options.text, *by_position))
    return read_table(source, options, schema=replace(schema, columns=tuple(columns)), note=note, **reading)


def _spellings(words: list[str], ignore: Collection[str]) -> list[str]:
    """`spelling` of many words at once."""
    text = spelling("\n".join([*words, ""]), {"spaces", "case"}.intersection(ignore))
    return _MAY_BE_TRIMMED.sub(lambda number: spelling(number[0], ignore), text).split("\n")[:-1]


def spelling(word: str, ignore: Collection[str]) -> str:
    if "spaces" in ignore:
        word = word.replace(" ", "")
    if "case" in ignore:
        word = unicodedata.normalize("NFKC", word).casefold()
    if "trailing-zeros" in ignore and _SCIENTIFIC.fullmatch(word):
        word = f"{Decimal(word):f}"
    return trim_zeros(word, "leading-zeros" in ignore, "trailing-zeros" in ignore)
