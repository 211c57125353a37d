"""CSV, TSV and their relatives."""

import csv
import re
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from contextlib import closing
from itertools import chain, islice

from arbor.data.cells.naming import text_columns
from arbor.data.cells.numerals import decimal_marks, is_number
from arbor.data.cells.table import RawTable
from arbor.data.cells.words import clean
from arbor.data.notes import Note, shown
from arbor.data.options import Decimal, ReadOptions
from arbor.data.read.charset import TextFile
from arbor.data.read.collector import Collector
from arbor.data.read.heading import SAMPLE_ROWS, Row, find_heading
from arbor.errors import InputError
from arbor.schema import Schema

# The comma comes last and loses a tie, as it may be a decimal mark.
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}
_SEP_LINE = re.compile(r'"?sep=(.)"?[,;\s]*', re.IGNORECASE)
_SAMPLE_CELLS = 4000


def read_delimited(file: TextFile, options: ReadOptions, schema: Schema | None, note: Note) -> RawTable:
    skip = options.skip_lines or 0
    with closing(file.blocks()) as blocks:
        head = list(islice((line for line in _Lines(blocks, skip).take() if line.strip()), SAMPLE_ROWS))
    if head and head[0].lstrip().startswith(("{", "[{", "<?xml", "<!DOCTYPE", "<html")):
        raise InputError(f"{file.name} looks like JSON, XML or a web page, not a table.\nSave the table as CSV.")
    declared = _SEP_LINE.fullmatch(head[0]) if head else None
    separator = options.separator or (declared[1] if declared else _detect_separator(head))
    if len(separator) != 1 or separator in '"\r\n':
        raise InputError(f"{shown(separator)} cannot be a separator.\nGive --separator one character, or tab.")

    with closing(file.blocks()) as blocks:
        sample = _sample(_rows(file.name, _Lines(blocks, skip), separator))[1 if declared else 0 :]
    heading = find_heading(file.name, sample, options, schema, note)
    body = [row for row in sample if row.line >= heading.first_line]
    decimal, plain = (options.decimal,) * 2 if options.decimal else _detect_decimal(body, separator)

    def feed(collector: Collector) -> None:
        with closing(file.blocks()) as blocks:
            lines = _Lines(blocks, heading.first_line - 1)
            # The first few rows go the careful way, which finds the columns of words.
            collector.add_rows(_rows_until(file.name, lines, separator, body[:8][-1].line))
            while block := lines.take():
                first_line = lines.number - len(block) + 1
                if not (_splits_simply(block, separator) and collector.add_lines(block, first_line, separator)):
                    last_line = lines.number
                    lines.put_back(block)
                    collector.add_rows(_rows_until(file.name, lines, separator, last_line))

    collector = Collector(file.name, heading, options, plain, text_columns(heading.names, options, schema))
    table = collector.collect(feed, decimal, note)
    assumed = [heading.summary, "separated by " + _SEPARATORS.get(separator, shown(separator))]
    assumed += ["decimal commas"] if decimal == "," else []
    assumed += [file.assumed] if file.assumed else []
    note(f"{file.name}: {', '.join(assumed)}.")
    return table


class _Lines:
    """The lines of a file, one by one or many at a time. `number` is that of the last line taken."""

    def __init__(self, blocks: Iterator[list[str]], skip: int) -> None:
        self.number = 0
        self._blocks = blocks
        self._waiting: deque[str] = deque()
        for _ in islice(self, skip):
            pass

    def __iter__(self) -> Iterator[str]:
        while self._refill():
            self.number += 1
            yield self._waiting.popleft() + "\n"

    def take(self) -> list[str]:
        """The rest of the current block, or the next one. It is empty only at the end of the file."""
        self._refill()
        lines = list(self._waiting)
        self._waiting.clear()
        self.number += len(lines)
        return lines

    def put_back(self, lines: list[str]) -> None:
        self._waiting.extendleft(reversed(lines))
        self.number -= len(lines)

    def _refill(self) -> bool:
        if not self._waiting:
            self._waiting.extend(next(self._blocks, ()))
        return bool(self._waiting)


def _rows(name: str, lines: _Lines, separator: str) -> Iterator[Row]:
    line = lines.number + 1
    try:
        for cells in csv.reader(lines, delimiter=separator, skipinitialspace=True):
            if lines.number > line and _swallows_rows(cells, separator):
                raise _open_quote(name, line)
            yield Row(line, cells)
            line = lines.number + 1
    except csv.Error:
        raise _open_quote(name, line) from None


def _rows_until(name: str, lines: _Lines, separator: str, last_line: int) -> list[Row]:
    rows = []
    for row in _rows(name, lines, separator):
        rows.append(row)
        if lines.number >= last_line:
            break
    return rows


def _swallows_rows(cells: list[str], separator: str) -> bool:
    """Whether a cell of several lines is really the rows that follow an unclosed quote."""
    inner = [line for line in cells[-1].split("\n")[1:] if line]
    whole = sum(line.count(separator) == len(cells) - 1 for line in inner)
    return len(cells) > 1 and whole >= max(len(inner) - 1, 1) and (whole > 1 or cells[-1].endswith("\n"))


def _open_quote(name: str, line: int) -> InputError:
    return InputError(
        f"{name}, line {line}: a quote is not closed, or a cell has over {csv.field_size_limit():,} characters.\n"
        "Mend the line."
    )


def _splits_simply(lines: list[str], separator: str) -> bool:
    """Whether numpy and the csv module are sure to split these lines alike."""
    return separator != " " and not any(line.count('"') % 2 or ' "' in line for line in lines if '"' in line)


def _sample(rows: Iterator[Row]) -> list[Row]:
    sample: list[Row] = []
    for row in rows:
        if not row.blank:
            sample.append(row)
            if len(sample) >= min(SAMPLE_ROWS, 12 + 20 * _SAMPLE_CELLS // len(row.cells)):
                break
    return sample


def _detect_separator(lines: Sequence[str]) -> str:
    """The separator that gives the most rows the same number of fields."""
    scores = {separator: _regularity(lines, separator) for separator in _SEPARATORS}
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


def _detect_decimal(body: Sequence[Row], separator: str) -> tuple[Decimal | None, Decimal | None]:
    """The decimal mark that the first rows prove, and the mark to assume in a column that shows no other."""
    words = [clean(cell) for cell in islice(chain.from_iterable(row.cells for row in body), _SAMPLE_CELLS)]
    marks = decimal_marks(words)
    # Between commas, a quoted "1,2" may be a list: too little to make 1.234 a thousand.
    if marks == {","} and separator == "," and any("." in w and "," not in w and is_number(w) for w in words):
        return None, None
    if len(marks) == 1:
        mark = marks.pop()
        return mark, mark
    # Semicolons go with decimal commas so often that they leave 1.234 in doubt.
    return None, None if marks or separator == ";" else "."
