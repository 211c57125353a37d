"""The quick way through a large CSV file: Arrow's parser, for the blocks of lines in which nothing is irregular.

It decides nothing. A block that it declines goes row by row, where the policy, the limits and the messages are.
"""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from arbor.data.cells.table import EXACT_INTEGERS, Floats, Indices
from arbor.data.limits import MAX_CELL
from arbor.data.read.collector import Collector

_WIDEST = 2000  # Arrow takes as long to begin a column as Python takes to read a hundred cells


class Block:
    """Parsed lines. `offsets` and `empty` say how far below the first line each row, and each empty line, is."""

    def __init__(self, lengths: Indices) -> None:
        self.offsets, self.empty = np.flatnonzero(lengths), np.flatnonzero(lengths == 0)
        self.numbers: dict[int, Floats] = {}
        self.words: dict[int, tuple[list[str], NDArray[np.int32]]] = {}

    def add_to(self, collector: Collector, first_line: int) -> None:
        for column, values in self.numbers.items():
            collector.add_numbers(column, values)
        for column, (words, codes) in self.words.items():
            collector.add_words(column, words, codes)
        collector.lines.frombytes((first_line + self.offsets).astype(np.int64).tobytes())


def parse_block(text: str, separator: str, fields: int, width: int, collector: Collector) -> Block | None:
    """Lines of `fields` fields, for a table of `width` columns."""
    if separator == " " or not separator.isascii() or fields > _WIDEST or _splits_in_two_ways(text, separator):
        return None
    data = text.encode(errors="replace")
    lengths = np.diff(np.flatnonzero(np.frombuffer(data, np.uint8) == ord("\n")), prepend=-1) - 1
    block = Block(lengths)
    rows = len(block.offsets)
    if lengths.max() > MAX_CELL or (rows < len(lengths) and (width == 1 or 4 * rows < len(lengths))):
        return None
    table = _parse(data, separator, fields, width, collector)
    if table is None or table.num_rows != rows:
        return None
    has_number, filled = np.zeros(rows, np.bool_), np.zeros(rows, np.intp)
    for column, cells in enumerate(table.columns[:width]):
        cells = cells.chunk(0)
        if column in collector.vocabularies:
            words, codes = cells.dictionary.to_pylist(), np.frombuffer(cells.indices.buffers()[1], np.int32, rows)
            if "\n" in "".join(words):  # a quote is open
                return None
            block.words[column] = words, codes
            filled += np.array(list(map(bool, map(str.strip, words))))[codes]
        else:
            block.numbers[column] = values = _floats(cells, column in collector.stamps)
            has_number |= values == values
            if np.fmax.reduce(np.abs(values)) >= EXACT_INTEGERS:
                return None
    for column in range(fields, width):
        if column in collector.vocabularies:
            block.words[column] = [""], np.zeros(rows, np.int32)
        else:
            block.numbers[column] = np.full(rows, np.nan)
    return None if (~has_number & (2 * filled <= width)).any() else block  # such a row may be blank, or a footnote


def _splits_in_two_ways(text: str, separator: str) -> bool:
    """Only Python's parser lets a quote follow spaces."""
    return '"' in text and ' "' in text and bool(re.search(rf'(?m)(?:^|{re.escape(separator)}) +"', text))


def _parse(data: bytes, separator: str, fields: int, width: int, collector: Collector) -> Any:
    import pyarrow
    from pyarrow import csv

    number, word = pyarrow.float64(), pyarrow.dictionary(pyarrow.int32(), pyarrow.string())
    types = {str(j): word if j in collector.vocabularies or j >= width else number for j in range(fields)}
    types |= {str(j): pyarrow.timestamp("us", "UTC" if zoned else None) for j, zoned in collector.stamps.items()}
    gaps = [space + gap for gap in collector.gaps for space in ("", " ")]
    try:
        table = csv.read_csv(
            pyarrow.py_buffer(data),
            csv.ReadOptions(column_names=[*types], use_threads=False, block_size=len(data) + 1),
            csv.ParseOptions(delimiter=separator),
            # With a decimal mark that no number has, only integers pass.
            csv.ConvertOptions(column_types=types, null_values=gaps, decimal_point=collector.mark or "\x01"),
            pyarrow.system_memory_pool(),
        )
    except pyarrow.ArrowInvalid:
        return None
    spare = (word for cells in table.columns[width:] for word in cells.chunk(0).dictionary.to_pylist())
    return None if any(map(str.strip, spare)) else table


def _floats(cells: Any, stamps: bool) -> Floats:
    """From Arrow's buffers, since its own `to_numpy` would load pandas."""
    present, values = cells.buffers()
    values = (
        np.frombuffer(values, np.int64, len(cells)) / 86400e6 if stamps else np.frombuffer(values, float, len(cells))
    )
    if not cells.null_count:
        return np.asarray(values)
    return np.where(
        np.unpackbits(np.frombuffer(present, np.uint8), count=len(cells), bitorder="little"), values, np.nan
    )
