"""Rows in the clear, and the one way from a table that was read to them."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from arbor import data
from arbor.data.notes import shown
from arbor.errors import InputError
from arbor.pooling.rounding import Rounding
from arbor.schema import Schema
from arbor.units import format_size, rough_size
from arbor_protocols.core.hollow import Array
from arbor_protocols.core.ring import Z64
from arbor_protocols.core.shares import Bits, Shared
from arbor_protocols.trees.sizing.memory import INTERPRETER, LOADING
from arbor_protocols.trees.table import AnyTable, table_of

_SMALL = 1 << 22  # so few cells do no harm, and leave the verdict to the task, which knows all that it needs


class Use(NamedTuple):
    """What a task needs of its rows."""

    task: str
    labelled: bool
    clamped: bool  # a value past its bound is moved to it, where otherwise it is refused
    also: tuple[str, ...] = ()  # other tasks whose share files it takes
    private: bool = False  # it learns under an epsilon, and so takes values and labels past their bounds

    @property
    def learns(self) -> bool:
        return self.labelled and not self.clamped


def sharing_flag(task: str) -> str:
    """With which `arbor share` makes a file for it."""
    return f"--protocol {task.split()[0]}" if ":" in task else f"--task {task}"


@dataclass(frozen=True, eq=False)
class Rows:
    """Encoded rows, along the last axis."""

    values: Array  # (features, rows)
    missing: Array  # (features, rows)
    labels: Array | None = (
        None  # each row's place among the classes, the code of its number, or the lines of its events
    )
    weights: Array | None = None  # their codes
    ids: list[str] | None = None
    columns: tuple[str, ...] = ()  # of a split by columns: those held here. The others are zeros.
    echoed: dict[str, list[str]] = field(default_factory=dict)  # columns as written, to print beside predictions
    repeats: str = ""  # the refusal of ids that are on several rows, should this table turn out to be looked up
    groups: list[str] | None = None  # for a metric of each, or to stay in one fold
    times: Array | None = None  # for folds in their order

    def __repr__(self) -> str:
        return f"Rows(shape={self.values.shape})"

    @classmethod
    def blank(cls, features: int, size: int) -> "Rows":
        """Our share of the rows that the other party holds."""
        return cls(np.broadcast_to(np.int64(0), (features, size)), np.broadcast_to(False, (features, size)))

    @property
    def size(self) -> int:
        return int(self.values.shape[1])

    @property
    def outcomes(self) -> Array:
        """The labels, without an exposure or a time."""
        assert self.labels is not None
        return np.asarray(np.atleast_2d(self.labels)[0])

    def take(self, rows: Any) -> "Rows":
        labels, weights, times = (None if x is None else x[..., rows] for x in (self.labels, self.weights, self.times))
        ids, groups = (None if x is None else np.array(x, object)[rows].tolist() for x in (self.ids, self.groups))
        values = np.ascontiguousarray(self.values[:, rows])
        return Rows(values, self.missing[:, rows], labels, weights, ids, self.columns, {}, self.repeats, groups, times)

    def halved(self) -> tuple["Rows", "Rows"]:
        """For the two parties of a rehearsal."""
        return self.take(slice(self.size // 2)), self.take(slice(self.size // 2, None))

    def as_share(self, schema: Schema, use: Use) -> AnyTable:
        """A party's own values need no sharing: they are its share, and the other's is zero."""
        parts = [Shared(self.values.view(np.uint64), Z64), Bits.packing(self.missing), self._labels(schema)]
        return table_of([*parts, self._codes(self.weights)] if has_weights(schema, use) else parts)

    def _labels(self, schema: Schema) -> Bits | Shared:
        if schema.target != "class":
            return self._codes(self.labels, schema.loss.label_lines)
        places = np.full(self.size, -1) if self.labels is None else self.labels
        return Bits.packing(places == np.arange(len(schema.classes))[:, None])

    def _codes(self, codes: Array | None, lines: int = 1) -> Shared:
        return Shared(
            Z64.encode(np.zeros((lines, self.size), np.int64) if codes is None else np.atleast_2d(codes)), Z64
        )


def one_row_each(repeats: str, why: str) -> str:
    """A `Rows.repeats`, where no summary would help."""
    return "\n".join([*repeats.splitlines()[:-1], f"{why}. Keep one row for each id."])


def has_weights(schema: Schema, use: Use) -> bool:
    return schema.weight is not None and use.labelled


def check_room(table: "data.RawTable", schema: Schema, rows: int, memory: int) -> None:
    """Refuses rows that no task could hold, before they are encoded: categories can make a small file huge."""
    cells = len(schema.features) * rows
    if cells > _SMALL and (least := INTERPRETER + LOADING * 8 * cells) > memory:
        widest = max(schema.columns, key=lambda column: len(column.categories))
        cause = f" Each category is a feature, and {shown(widest.name)} has {len(widest.categories):,}."
        raise InputError(
            f"{table.name}: a job with {rows:,} rows of {len(schema.features):,} features needs at least "
            f"{rough_size(least)} of memory in each process, and has {format_size(memory)}."
            f"{cause if widest.categories else ''}\n"
            "Use fewer rows, columns or categories, or raise --memory (`memory` in a job file)."
        )


def labelled_rows(table: "data.RawTable", schema: Schema, use: Use) -> Array:
    """A task that needs labels leaves out the rows without one."""
    if use.labelled and schema.label:
        with suppress(InputError):  # encoding the whole table reports that
            alone = replace(schema, columns=())
            found = data.encode(table, alone, labels=True, clamp=use.clamped, private=use.private, weights=False)
            return np.arange(table.rows)[found.rows]
    return np.arange(table.rows)


def rows_in_use(table: "data.RawTable", schema: Schema, use: Use) -> int:
    return len(labelled_rows(table, schema, use))


def rows_of(table: "data.RawTable", schema: Schema, use: Use, note: data.Note = lambda _: None) -> Rows:
    flags = {"labels": use.labelled, "clamp": use.clamped, "weights": use.labelled, "private": use.private}
    found = data.encode(table, schema, note=note, **flags)
    if rounding := Rounding.of(found, schema):
        rounding.tell(note)
    return Rows(found.values, found.missing, found.labels, found.weights)
