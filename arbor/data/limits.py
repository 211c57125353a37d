"""The largest tables that arbor takes."""

from arbor.errors import InputError

MAX_ROWS = 20_000_000
MAX_COLUMNS = 100_000
MAX_CELLS = 500_000_000
MAX_LINE = 16_000_000
MAX_CLASSES = 1_000
MAX_CATEGORIES = 1_000


def check_size(name: str, rows: int, columns: int) -> None:
    for count, limit, unit in (
        (columns, MAX_COLUMNS, "columns"),
        (rows, MAX_ROWS, "rows"),
        (rows * columns, MAX_CELLS, "cells"),
    ):
        if count > limit:
            raise InputError(f"{name} has more than {limit:,} {unit}, which is the limit.\nUse a part of it.")
