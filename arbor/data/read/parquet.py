"""Parquet files, and the folders of parts that Spark, Dask and pandas write."""

import re
from pathlib import Path
from typing import IO, Any
from urllib.parse import unquote

import numpy as np

from arbor.data.cells.table import RawTable
from arbor.data.read.charset import unpacking
from arbor.data.read.frames import read_arrow
from arbor.data.read.request import ReadRequest
from arbor.errors import InputError
from arbor.text import printable


def read_parquet(stream: IO[bytes], request: ReadRequest) -> RawTable:
    with unpacking(request.name, "Parquet"):
        arrow = _load(stream, request, 0)
    return read_arrow(arrow, request)


def read_folder(folder: Path, request: ReadRequest) -> RawTable:
    """The parts in the order of their names. A subfolder called `year=2024` gives its rows that column."""
    import pyarrow

    parts = [path for path in folder.rglob("*") if _is_part(path, folder)]
    if not parts:
        raise InputError(f"{request.name} is a folder, and holds no Parquet file.\nName the table's own file.")
    parts.sort(key=lambda path: re.sub(r"\d+", lambda digits: digits[0].zfill(20), str(path)))
    request, tables = request.of_size(sum(path.stat().st_size for path in parts)), list[Any]()
    for path in parts:
        with unpacking(printable(str(path)), "Parquet"), path.open("rb") as stream:
            arrow = _load(stream, request, sum(map(len, tables)))
        for name, is_key, value in (unquote(level).partition("=") for level in path.relative_to(folder).parts[:-1]):
            if is_key and name not in arrow.column_names:
                word = "" if value == "__HIVE_DEFAULT_PARTITION__" else value
                arrow = arrow.append_column(
                    name, pyarrow.DictionaryArray.from_arrays(np.zeros(len(arrow), "i1"), [word])
                )
        if tables and set(arrow.column_names) != set(tables[0].column_names):
            raise InputError(
                f"{printable(str(path))} has other columns than {printable(str(parts[0]))}.\n"
                "Keep only the parts of one table in the folder."
            )
        tables.append(arrow)
    try:
        whole = pyarrow.concat_tables(tables, promote_options="permissive")
    except pyarrow.ArrowException:
        raise InputError(f"{request.name}: a column has different types in different parts.\nWrite it again.") from None
    return read_arrow(whole, request, f"{len(parts):,} Parquet parts, in the order of their names")


def _is_part(path: Path, folder: Path) -> bool:
    if not path.is_file() or any(level.startswith((".", "_")) for level in path.relative_to(folder).parts):
        return False
    with path.open("rb") as stream:
        return stream.read(4) == b"PAR1" or path.suffix == ".parquet"


def _load(stream: IO[bytes], request: ReadRequest, rows_before: int) -> Any:
    """Nested columns are not read, and words stay in their dictionaries: either could be far larger than the file."""
    import pyarrow
    from pyarrow.parquet import ParquetFile

    outline = ParquetFile(stream)
    metadata, fields = outline.metadata, outline.schema_arrow
    request.origin.check_shape(rows_before + metadata.num_rows, len(fields))
    request.origin.check_growth(sum(metadata.row_group(i).total_byte_size for i in range(metadata.num_row_groups)))
    nested = [pyarrow.types.is_nested(getattr(field.type, "storage_type", field.type)) for field in fields]
    flat = [field.name for field, deep in zip(fields, nested, strict=True) if not deep]
    words = [leaf.path for leaf in outline.schema if leaf.physical_type == "BYTE_ARRAY" and leaf.path in flat]
    # In nanoseconds, Spark's timestamps wrap around after the year 2262.
    file = ParquetFile(stream, metadata=metadata, read_dictionary=words, coerce_int96_timestamp_unit="us")
    arrow = file.read(flat if any(nested) else None, use_threads=False)
    for place in np.flatnonzero(nested).tolist():
        arrow = arrow.add_column(place, fields[place].name, pyarrow.nulls(metadata.num_rows, pyarrow.struct([])))
    return arrow
