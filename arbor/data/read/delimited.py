"""CSV, TSV and their relatives."""

import re
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from arbor.data.cells.naming import text_columns
from arbor.data.cells.table import RawTable
from arbor.data.notes import shown
from arbor.data.read.bulk import add_block
from arbor.data.read.charset import TextFile
from arbor.data.read.collector import Collector, stamp_columns
from arbor.data.read.dialect import SEPARATORS, assumed_mark, detect_separator, proven_marks
from arbor.data.read.foreign import refuse_text
from arbor.data.read.heading import SAMPLE_ROWS, Heading, Row, find_heading
from arbor.data.read.lines import Lines, open_lines
from arbor.data.read.request import ReadRequest
from arbor.data.read.sieve import Sieve
from arbor.errors import InputError

_SEP_LINE = re.compile(r'"?sep=(.)"?[,;\s]*', re.IGNORECASE)
_SAMPLE_CELLS, _FIRST_CELLS = 80_000, 20_000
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
        sample = list(_sample(lines.rows(separator)))
    skip = sample.pop(0).line if declared else skip
    heading = find_heading(sample, request)
    names, body = heading.names, [row for row in sample if row.line > heading.ends]
    text = text_columns(names, options, schema)
    # Classes are kept as words, but 1,0 among them is still a number with a decimal comma.
    wordy = {j for j in text if not (schema and names[j] == schema.label)}
    marks = {options.decimal} if options.decimal else proven_marks(body, separator, wordy, request.missing)
    decimal = next(iter(marks)) if len(marks) == 1 else None

    while True:  # again, if a column's first word comes after its first numbers
        collector = Collector(request.origin, len(names), text, stamp_columns(body, text), decimal, request.missing)
        with open_lines(file, skip) as lines:
            sieve = _collect(lines, separator, heading, body, collector, request)
        text = set(collector.vocabularies)
        if not collector.spoilt:
            break
    sieve.report(len(collector.lines))
    facts = [heading.summary, "separated by " + SEPARATORS.get(separator, shown(separator))]
    facts += ["decimal commas"] * (decimal == ",") + ([file.assumed] if file.assumed else [])
    more = {"unnamed": heading.unnamed, "lines": np.frombuffer(collector.lines, np.int64), "decimal": decimal}
    assumed = None if marks else assumed_mark(separator, schema.reading.decimal if schema else None)
    return request.table(names, collector.columns(), ", ".join(facts), assumed=assumed, **more)


def _sample(rows: Iterator[Row]) -> Iterator[Row]:
    for count, row in enumerate((row for row in rows if not row.blank), 1):
        yield row
        if count >= min(SAMPLE_ROWS, 12 + _SAMPLE_CELLS // len(row.cells)):
            return


def _collect(
    lines: Lines, separator: str, heading: Heading, body: Sequence[Row], collector: Collector, request: ReadRequest
) -> Sieve:
    """Gives the collector the table's rows. The sieve knows what was skipped."""
    sieve = Sieve(request, heading, lambda column: collector.vocabularies.get(column, ()))
    fields = len(body[len(body) // 2].cells) if body else 0
    rows = (row for row in lines.rows(separator) if row.line > heading.ends)
    if large := len(lines.rest()) >= _BULK and fields and separator.isascii() and separator != " ":
        first = min(len(body), 2 + _FIRST_CELLS // fields)  # they show which columns hold words
        collector.add_rows(sieve.data(islice(rows, first)))
    while lines.rest():
        if not (large and collector.lines and add_block(lines, separator, fields, collector, sieve)):
            collector.add_rows(sieve.data(lines.to_end_of_block(rows)))
    collector.add_rows(sieve.finish(len(collector.lines)))
    return sieve
