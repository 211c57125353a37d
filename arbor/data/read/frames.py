"""Sources whose columns already have types: arrays, DataFrames and Parquet files."""

import math
from collections.abc import Iterable, Sequence
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from arbor.data.cells import naming
from arbor.data.cells.table import EXACT_INTEGERS, Cells, Numbers, RawTable, Words
from arbor.data.cells.words import spell
from arbor.data.limits import check_size
from arbor.data.notes import Note, shown
from arbor.data.options import Decimal, ReadOptions
from arbor.errors import InputError
from arbor.schema import Schema


def read_array(source: Any, options: ReadOptions, schema: Schema | None, note: Note) -> RawTable:
    name = "the array"
    if hasattr(source, "toarray"):
        raise InputError("Sparse matrices are not supported.\nPass a dense array, from .toarray().")
    shape = InputError("The data must be a file, a DataFrame, or a 2-D array whose rows are equally long.")
    try:
        array = np.asarray(source, dtype=object if isinstance(source, list | tuple) else None)
    except ValueError:
        raise shape from None
    if array.ndim != 2:
        raise shape
    if np.ma.is_masked(source):
        array = _with_gaps(array, np.ma.getmaskarray(source))
    header = None
    if options.header and len(array):
        header, array = [cell_text(cell) for cell in array[0]], array[1:]
    _check_shape(name, *array.shape)
    return _table(name, header, array.T, options, schema, note)


def read_frame(frame: Any, options: ReadOptions, schema: Schema | None, note: Note) -> RawTable:
    """A pandas DataFrame. Its index is no column, and the default names 0, 1, 2 count as no names."""
    name = "the DataFrame"
    _check_shape(name, *frame.shape)
    header = None if list(frame.columns) == list(range(frame.shape[1])) else [str(label) for label in frame.columns]
    return _table(name, header, (_series_values(series) for _, series in frame.items()), options, schema, note)


def read_arrow(name: str, arrow: Any, options: ReadOptions, schema: Schema | None, note: Note) -> RawTable:
    _check_shape(name, arrow.num_rows, arrow.num_columns)
    # pandas stores its index last, where it would pass for the label. In CSV it comes first.
    index = (arrow.schema.pandas_metadata or {}).get("index_columns", [])
    names = arrow.column_names
    arrow = arrow.select(sorted(range(len(names)), key=lambda column: names[column] not in index))
    return _table(name, arrow.column_names, map(_arrow_values, arrow.columns), options, schema, note)


def read_parquet(name: str, stream: IO[bytes], options: ReadOptions, schema: Schema | None, note: Note) -> RawTable:
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        raise missing_extra(name, "parquet", "pyarrow") from None
    try:
        file = pyarrow.parquet.ParquetFile(stream)
        check_size(name, file.metadata.num_rows, file.metadata.num_columns)
        arrow = file.read()
    except (pyarrow.ArrowException, OSError, UnicodeError):
        raise InputError(f"{name} is a damaged or incomplete Parquet file.\nGet a new copy of it.") from None
    return read_arrow(name, arrow, options, schema, note)


def missing_extra(name: str, extra: str, package: str) -> InputError:
    return InputError(
        f"{name}: reading it needs arbor-mpc's `{extra}` extra.\n"
        f"Install the extra (or just `pip install {package}`), or save the file as CSV."
    )


def cell_text(value: object, decimal: Decimal | None = None) -> str:
    """A typed cell, as a CSV file would hold it."""
    if value is None:
        return ""
    if isinstance(value, float | np.floating):
        return "" if math.isnan(value) else spell(float(value)).replace(".", decimal or ".")
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _series_values(series: Any) -> NDArray[Any]:
    if series.dtype.kind == "M" and getattr(series.dtype, "tz", None):
        series = series.dt.tz_convert(None)
    if isinstance(series.dtype, np.dtype) and series.dtype.kind != "O":
        return np.asarray(series)
    return _with_gaps(np.asarray(series.astype(object)), np.asarray(series.isna()))


def _with_gaps(values: NDArray[Any], gaps: NDArray[np.bool_]) -> NDArray[Any]:
    cells = values.astype(object)
    cells[gaps] = None
    return cells


def _arrow_values(column: Any) -> NDArray[Any]:
    kind = str(column.type)
    # numpy has no missing integer, and floats would round long ids.
    if kind.startswith(("float", "double", "timestamp", "date")) or (not column.null_count and kind.startswith("int")):
        return np.asarray(column.to_numpy())
    return np.fromiter(column.to_pylist(), object, len(column))


def _cells(name: str, values: NDArray[Any], decimal: Decimal | None) -> Cells:
    kind = values.dtype.kind
    if kind == "c":
        raise InputError(f"Complex data not supported: {name} has a column of type {shown(str(values.dtype))}.")
    if kind == "M":
        return Numbers((values - np.datetime64(0, "s")) / np.timedelta64(1, "D"), dates=True)
    if kind == "m":
        return Numbers(values / np.timedelta64(1, "D"))
    if kind == "f" or (kind in "iu" and int(values.min()) > -EXACT_INTEGERS and int(values.max()) < EXACT_INTEGERS):
        return Numbers(values.astype(np.float64))
    cells = values.tolist()
    if all(map(_is_plain, cells)):
        return Numbers(np.array(cells, np.float64))
    return Words.from_texts(cell_text(cell, decimal) for cell in cells)


def _is_plain(cell: object) -> bool:
    return cell is None or isinstance(cell, float) or (type(cell) is int and abs(cell) < EXACT_INTEGERS)


def _check_shape(name: str, rows: int, columns: int) -> None:
    if not (rows and columns):
        raise InputError(f"{name} has no {'columns' if rows else 'rows'}.")
    check_size(name, rows, columns)


def _table(
    name: str,
    header: Sequence[str] | None,
    arrays: Iterable[NDArray[Any]],
    options: ReadOptions,
    schema: Schema | None,
    note: Note,
) -> RawTable:
    columns = [_cells(name, values, options.decimal) for values in arrays]

    def first_cells(index: int) -> list[str]:
        cells = columns[index]
        return (cells if isinstance(cells, Words) else cells.as_words()).words[:100]

    unnamed: frozenset[int] = frozenset()
    if header is None or naming.goes_by_position(header, schema, note):
        names = naming.names_in_order(len(columns), schema) or naming.names_by_position(
            len(columns), schema, first_cells
        )
    else:
        names, unnamed = naming.names_from_header(header, note)
    rows = len(columns[0].codes if isinstance(columns[0], Words) else columns[0].values)
    return RawTable(name, names, rows, tuple(columns), options, unnamed, decimal=options.decimal)
