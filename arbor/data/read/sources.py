"""One way in for every kind of source."""

import io
import os
from pathlib import Path
from typing import Any

from arbor.data.cells.table import RawTable
from arbor.data.notes import Note, silent
from arbor.data.options import ReadOptions
from arbor.data.read.charset import Opener, TextFile
from arbor.data.read.delimited import read_delimited
from arbor.data.read.frames import read_array, read_arrow, read_frame, read_parquet
from arbor.data.read.workbook import read_workbook
from arbor.errors import InputError
from arbor.schema import Schema
from arbor.text import printable

_DETECT = ReadOptions()
_UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "an old (.xls) or password-protected workbook",
    b"\xfd7zXZ": "compressed with xz",
    b"\x28\xb5\x2f\xfd": "compressed with zstd",
    b"BZh91AY": "compressed with bzip2",
    b"%PDF-": "a PDF document",
}


def read_table(
    source: Any, options: ReadOptions = _DETECT, *, schema: Schema | None = None, note: Note = silent
) -> RawTable:
    """Read a file (CSV or TSV, also gzipped, Parquet or xlsx), a DataFrame, or a 2-D array or list of rows.

    A `schema` says which columns to expect, and so settles what a short file leaves open.
    """
    if isinstance(source, str | os.PathLike):
        return _read_file(Path(source), options, schema, note)
    if hasattr(source, "iloc") and hasattr(source, "columns"):
        return read_frame(source, options, schema, note)
    arrow = source.to_arrow() if hasattr(source, "to_arrow") else source
    if hasattr(arrow, "column_names"):
        return read_arrow("the table", arrow, options, schema, note)
    return read_array(source, options, schema, note)


def _read_file(path: Path, options: ReadOptions, schema: Schema | None, note: Note) -> RawTable:
    """A file's first bytes tell its format more reliably than its name does."""
    name = printable(str(path))
    try:
        opener = _opener(path)
        with opener() as stream:
            magic = stream.read(8)
            stream.seek(0)
            if magic.startswith(b"PAR1\x15"):
                return read_parquet(name, stream, options, schema, note)
            if magic.startswith(b"PK\x03\x04"):
                return read_workbook(name, stream, options, schema, note)
        for start, what in _UNSUPPORTED.items():
            if magic.startswith(start):
                raise InputError(f"{name} is {what}.\nSave the table as CSV, Parquet or xlsx.")
        return read_delimited(TextFile(name, opener, options.encoding), options, schema, note)
    except OSError as error:
        raise InputError(f"{name} cannot be read: {error.strerror or error}.") from None


def _opener(path: Path) -> Opener:
    if path.is_file():
        return lambda: path.open("rb")
    content = path.read_bytes()  # a pipe can be read only once
    return lambda: io.BytesIO(content)
