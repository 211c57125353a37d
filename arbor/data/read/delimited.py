"""CSV, TSV and their relatives."""

import re
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from arbor.data.cells.naming import expected_words, text_columns
from arbor.data.cells.table import RawTable, missing_under
from arbor.data.notes import shown
from arbor.data.read.bulk import parse_block
from arbor.data.read.charset import TextFile
from arbor.data.read.collector import STAMP, Collector
from arbor.data.read.dialect import SEPARATORS, detect_separator, proven_marks
from arbor.data.read.foreign import refuse_text
from arbor.data.read.heading import SAMPLE_ROWS, Heading, Row, find_heading
from arbor.data.read.lines import Lines, open_lines
from arbor.data.read.request import ReadRequest
from arbor.data.read.sieve import Sieve
from arbor.errors import InputError
from arbor.schema import Decimal

_SEP_LINE = re.compile(r'"?sep=(.)"?[,;\s]*', re.IGNORECASE)
_SAMPLE_CELLS = 80_000
_BULK = 1 << 19  # fewer characters than this take less time than loading Arrow does


def read_delimited(file: TextFile, request: ReadRequest) -> RawTable:
    options, schema, skip = request.options, request.schema, request.options.skip_lines or 0
    with open_lines(file, skip) as lines:
        head = [line[0] for line in islice(re.finditer(r"(?m)^[^\S\n]*+\S.*", lines.rest()), SAMPLE_ROWS)]
    refuse_text(file.name, "\n".join(head) + "\n")
    declared = _SEP_LINE.fullmatch(head[0]) if head else None
    separator = options.separator or (declared[1] if declared else detect_separator(head))
    if len(separator) != 1 or separator in '"\r\n':
        raise InputError(f"{shown(separator)} cannot be a separator.\nGive --separator one character, or tab.")

    with open_lines(file, skip) as lines:
        sample = _sample(lines.rows(separator))
    skip = sample.pop(0).line if declared else skip
    heading = find_heading(sample, request)
    body = [row for row in sample if row.line > heading.ends]
    missing, text = missing_under(options, schema), text_columns(heading.names, options, schema)
    marks = (
        {options.decimal}
        if options.decimal
        else proven_marks(body, separator, text - _label(heading, request), missing)
    )
    decimal = next(iter(marks)) if len(marks) == 1 else None

    while True:  # again, if a column's first word comes after its first numbers
        collector = Collector(len(heading.names), text, _stamps(body, text), decimal, missing)
        with open_lines(file, skip) as lines:
            notes = _collect(lines, separator, heading, body, collector, request)
        text = set(collector.vocabularies)
        if not collector.spoilt:
            break
    if not collector.lines:
        raise InputError(f"{file.name} has column names but no rows.\nIf its only line is a row, add --no-header.")
    facts = [heading.summary, "separated by " + SEPARATORS.get(separator, shown(separator))]
    facts += ["decimal commas"] * (decimal == ",") + ([file.assumed] if file.assumed else [])
    for note in notes:
        request.note(note)
    more = {"unnamed": heading.unnamed, "lines": np.frombuffer(collector.lines, np.int64), "decimal": decimal}
    assumed = None if marks else _assumed_mark(separator, schema.reading.decimal if schema else None)
    return request.table(heading.names, collector.columns(), assumed=assumed, summary=", ".join(facts), **more)


def _label(heading: Heading, request: ReadRequest) -> set[int]:
    """Classes are kept as words, but 1,0 among them is still a number with a decimal comma."""
    return {j for j, name in enumerate(heading.names) if request.schema and name == request.schema.label}


def _stamps(body: Sequence[Row], text: set[int]) -> dict[int, bool]:
    """The columns whose first rows are many different ISO timestamps, which would make a huge vocabulary."""
    stamps = {}
    for column, cells in enumerate(zip(*(row.cells for row in body), strict=False)):
        if column not in text and (first := STAMP.fullmatch(next(filter(None, cells), ""))) and len({*cells}) > 50:
            stamps[column] = bool(first[1])
    return stamps


def _assumed_mark(separator: str, remembered: Decimal | None) -> Decimal | None:
    """Semicolons go with decimal commas so often that they leave 1.234 in doubt, and commas never do."""
    if remembered and remembered != separator:
        return remembered
    return None if separator == ";" else "."


def _sample(rows: Iterator[Row]) -> list[Row]:
    sample: list[Row] = []
    for row in rows:
        if not row.blank:
            sample.append(row)
            if len(sample) >= min(SAMPLE_ROWS, 12 + _SAMPLE_CELLS // len(row.cells)):
                break
    return sample


def _collect(
    lines: Lines, separator: str, heading: Heading, body: Sequence[Row], collector: Collector, request: ReadRequest
) -> list[str]:
    """Gives the collector the table's rows, and returns the notes on what it skipped."""
    width, expected = len(heading.names), expected_words(heading.names, request.schema)
    sieve = Sieve(request, heading, lambda j, word: word in collector.vocabularies.get(j, ()) or expected(j, word))
    fields = len(body[len(body) // 2].cells) if body else 0
    rows = (row for row in lines.rows(separator) if row.line > heading.ends)

    def add(data: list[Row]) -> None:
        request.origin.check_shape(len(collector.lines) + len(data), width)
        collector.add_rows(data)

    def add_bulk(text: str) -> bool:
        block = parse_block(text, separator, fields, width, collector) if fields >= sieve.least_width else None
        # A repeated header is no number, so it gets this far only in a table of words.
        if block is None or (not block.numbers and sieve.may_be_header([words for words, _ in block.words.values()])):
            return False
        add(sieve.release())
        request.origin.check_shape(len(collector.lines) + len(block.offsets), width)
        sieve.skipped += (lines.number + 1 + block.empty).tolist()
        block.add_to(collector, lines.number + 1)
        lines.pass_block(len(block.offsets), len(block.empty))
        return True

    if len(lines.rest()) >= _BULK:  # the first rows show which columns hold words
        add(sieve.data(islice(rows, len(body) or 1)))
    while text := lines.rest():
        if len(text) < _BULK or not add_bulk(text):
            add(sieve.data(lines.to_end_of_block(rows)))
    last, notes = sieve.finish(len(collector.lines))
    add(last)
    return notes
