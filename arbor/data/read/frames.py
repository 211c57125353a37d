"""Tables that are in memory already: arrays, DataFrames and Arrow's tables."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from arbor.data.cells import naming
from arbor.data.cells.table import Cells, Numbers, RawTable
from arbor.data.read.request import ReadRequest
from arbor.data.read.typed import cell_text, from_arrow, from_numpy, from_objects, spread
from arbor.errors import InputError


def read_array(source: Any, request: ReadRequest) -> RawTable:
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
        array = np.where(np.ma.getmaskarray(source), np.nan if array.dtype.kind == "f" else np.array(None), array)
    header = None
    if request.options.header and len(array):
        header, array = [cell_text(cell) for cell in array[0]], array[1:]
    return _table(header, array.shape, map(from_numpy, array.T), request)


def read_frame(frame: Any, request: ReadRequest) -> RawTable:
    """A pandas DataFrame. Its index is no column, and the default names 0, 1, 2 count as no names."""
    header = None if list(frame.columns) == list(range(frame.shape[1])) else [str(label) for label in frame.columns]
    return _table(header, frame.shape, (_from_series(series) for _, series in frame.items()), request)


def _from_series(series: Any) -> Cells | None:
    if hasattr(series.dtype, "pyarrow_dtype"):
        return from_arrow(series.array.__arrow_array__())
    if getattr(series.dtype, "tz", None):
        series = series.dt.tz_convert(None)
    if series.dtype == object:
        return from_objects(np.where(series.isna(), np.array(None), series.to_numpy()).tolist())
    if isinstance(series.dtype, np.dtype):
        return from_numpy(series.to_numpy())
    if series.dtype.kind == "f":
        return from_numpy(series.to_numpy(getattr(series.dtype, "numpy_dtype", float), na_value=np.nan))
    codes, distinct = series.factorize()
    return spread(distinct.tolist(), codes)


def read_arrow(arrow: Any, request: ReadRequest, layout: str = "") -> RawTable:
    # pandas stores its index last, where it would pass for the label. In CSV it comes first.
    index = (arrow.schema.pandas_metadata or {}).get("index_columns", [])
    names = arrow.column_names
    arrow = arrow.select(sorted(range(len(names)), key=lambda column: names[column] not in index))
    return _table(arrow.column_names, arrow.shape, map(from_arrow, arrow.columns), request, layout)


def _table(
    header: Sequence[str] | None,
    shape: Sequence[int],
    read: Iterable[Cells | None],
    request: ReadRequest,
    layout: str = "",
) -> RawTable:
    (rows, width), schema = shape, request.schema
    if not (rows and width):
        raise InputError(f"{request.name} has no {'columns' if rows else 'rows'}.")
    request.origin.check_shape(rows, width)
    found = list(read)
    columns = [cells or Numbers(np.full(rows, np.nan)) for cells in found]
    unnamed: frozenset[int] = frozenset()
    if header is None or naming.goes_by_position(header, schema, request.note):
        in_order = naming.names_in_order(width, schema)
        names = in_order or naming.names_by_position(width, schema, lambda index: columns[index].as_words().words[:100])
    else:
        names, unnamed = naming.names_from_header(header, request.note)
    nested = frozenset(index for index, cells in enumerate(found) if cells is None)
    return request.table(names, columns, layout, unnamed=unnamed, nested=nested)
