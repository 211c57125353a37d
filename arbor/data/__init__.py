"""Files in: read a table as people have it, describe it in a schema, and encode it as integers."""

from arbor.data.encoding import Encoded, encode, feature_matrix
from arbor.data.inference import infer_schema
from arbor.data.notes import Note
from arbor.data.options import ReadOptions
from arbor.data.reading import read_table
from arbor.data.table import Table
from arbor.data.targets import label_bound, label_codes, weight_bound, weight_codes

__all__ = [
    "Encoded",
    "Note",
    "ReadOptions",
    "Table",
    "encode",
    "feature_matrix",
    "infer_schema",
    "label_bound",
    "label_codes",
    "read_table",
    "weight_bound",
    "weight_codes",
]
