"""A column's numbers beside their public bound: past it, or so far inside it that they may have been misread."""

import numpy as np

from arbor.data.cells.table import Floats, RawTable, Selection, largest_of
from arbor.data.cells.values import read_column
from arbor.data.cells.words import spell
from arbor.data.notes import counted, shown
from arbor.data.targets import NEW_JOB
from arbor.errors import InputError
from arbor.schema import Column

_FAR = 100  # `arbor init` leaves a bound at most five times the sample's largest value
_FAR_IN_DOUBT = 20
_ENOUGH_ROWS = 20  # a few rows to predict may well all be small


def within_bound(table: RawTable, index: int, column: Column, rows: Selection, *, training: bool) -> Floats:
    """The column's values. Training refuses one that is past the bound, and else that goes into the remarks."""
    found = read_column(table, index, column.kind)
    values = found.values[rows]
    largest = largest_of(values)
    if largest > column.bound and (training or column.bound):  # a model that was written by hand has no bounds
        past = np.flatnonzero(np.abs(values) > column.bound)
        place = table.place(index, past[0], rows)
        fact = f"{place}: {spell(float(values[past[0]]))}{' days from 1970' * (column.kind == 'date')} is past the"
        if training:
            raise InputError(
                f"{fact} job's bound of {spell(column.bound)}.\n"
                f"Raise `bound` for {shown(column.name)} in the job file, {NEW_JOB}."
            )
        way_out = " If it stands for no value, add --missing." * (column.kind == "number")
        remark = (
            f"{fact} model's bound of {spell(column.bound)}, and is clamped ({counted(len(past), 'value')} in all)."
        )
        table.remarks.add("clamped", index, remark + way_out)
    elif column.kind == "number" and (training or len(values) >= _ENOUGH_ROWS):
        check_scale(table, index, largest, column.bound, found.otherwise if training else None)
    narrow = getattr(table.columns[index], "narrow", None)
    if narrow and not training:
        # A model of the first release has the exact values of narrow floats as thresholds. Reach those too.
        return np.asarray(np.maximum(values, values.astype(narrow)))
    return values


def check_scale(table: RawTable, index: int, largest: float, bound: float, otherwise: float | None) -> None:
    """Nobody sees the pooled table, so each holder must notice that its own values are on another scale.

    `otherwise` is what `largest` would be under the other decimal mark, if the mark was only assumed.
    """
    doubted = otherwise is not None and largest < otherwise <= bound
    if not 0 < largest * (_FAR_IN_DOUBT if doubted else _FAR) <= bound:
        return
    fact = f"{table.place(index)}: its largest value, {spell(largest)}, lies far inside the bound of {spell(bound)}"
    if doubted:
        raise InputError(f"{fact}, and its marks may separate thousands.\nAdd --decimal point or --decimal comma.")
    table.remarks.add("scale", index, f"Warning: {fact}. Check its unit and its decimal mark (--decimal).")
