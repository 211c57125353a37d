"""The largest tables that arbor takes, and the most that a small file may grow to."""

from typing import NamedTuple

from arbor.errors import InputError

MAX_ROWS = 20_000_000
MAX_COLUMNS = 100_000
MAX_CELLS = 500_000_000
MAX_CELL = 131_072
MAX_LINE = 16_000_000
MAX_EMPTY_ROWS = 1_100_000  # a spreadsheet may export all of its 1,048,576 rows
MAX_CLASSES = 1_000
MAX_CATEGORIES = 1_000
MAX_GROWTH = 200
ANY_GROWTH = 32 << 20  # any file may unpack to this many bytes


class Origin(NamedTuple):
    """Where a table comes from: a name for messages, and the bytes that it takes on disk, if it is a file."""

    name: str
    size: int | None = None

    def check_shape(self, rows: int, columns: int) -> None:
        for count, limit, unit in (
            (columns, MAX_COLUMNS, "columns"),
            (rows, MAX_ROWS, "rows"),
            (rows * columns, MAX_CELLS, "cells"),
        ):
            if count > limit:
                raise InputError(f"{self.name} has more than {limit:,} {unit}, which is the limit.\nUse a part of it.")
        self.check_growth(2 * rows * columns)  # the least that they would take as CSV

    def check_growth(self, unpacked: int) -> None:
        if self.size is not None and unpacked > max(ANY_GROWTH, MAX_GROWTH * self.size):
            raise InputError(
                f"{self.name} unpacks to more than {MAX_GROWTH} times its size, which is the limit.\n"
                "Look for a huge cell or a mass of empty ones. If all of it is data, save it as plain CSV."
            )


def long_cell(place: str) -> InputError:
    return InputError(f"{place}: a cell has over {MAX_CELL:,} characters, which is the limit.\nShorten or remove it.")
