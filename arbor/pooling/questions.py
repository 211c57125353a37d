"""Rows that a service is asked about: which cells they must hold, and their codes."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from arbor.data import Note, RawTable, ReadOptions, encode, feature_matrix
from arbor.data.ids import Ids, read_with_ids
from arbor.data.notes import shown
from arbor.data.widening import renamed
from arbor.errors import InputError
from arbor.job import Job
from arbor.job.matching import Holder
from arbor.pooling.joining import digests_of
from arbor.schema import Kind, Schema
from arbor_protocols.core.hollow import Array

_NAME = "the request"


@dataclass(frozen=True, repr=False, eq=False)
class Question:
    values: Array  # (features, rows). The other party's features are zeros.
    ids: Array = field(default_factory=lambda: digests_of([]))

    @property
    def size(self) -> int:
        return int(self.values.shape[1])

    @classmethod
    def joined(cls, questions: Sequence["Question"]) -> "Question":
        return cls(np.hstack([one.values for one in questions]), np.vstack([one.ids for one in questions]))


@dataclass(frozen=True)
class Form:
    """What `party` puts in a row: the job's id if it has one, and the columns that are not `theirs`."""

    job: Job
    reading: ReadOptions = field(default_factory=ReadOptions)
    party: int = 0
    theirs: frozenset[str] = frozenset()
    in_the_clear: bool = False  # a revealed model takes values as they are, and not as codes

    @cached_property
    def kinds(self) -> dict[str, Kind]:
        """By the names that the party's own file has."""
        ids: dict[str, Kind] = dict.fromkeys(self._id_columns, "text")
        return ids | {column.name: column.kind for column in self._schema.columns}

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(self.kinds)

    def read(self, content: bytes, echoed: Sequence[str], note: Note) -> RawTable:
        """Of a CSV file."""
        spelt = [*self._id_columns, *echoed]
        return read_with_ids(content, self._options, self._schema, spelt, note, every_row=True, name=_NAME)

    def table_of(self, rows: Sequence[Sequence[Any]]) -> RawTable:
        """Each row has a cell for each of the `names`, as JSON gives it."""
        for number, row in enumerate(rows, 1):
            for (name, kind), cell in zip(self.kinds.items(), row, strict=True):
                if type(cell) in (list, dict) or (kind == "date" and type(cell) in (int, float) and cell == cell):
                    due = 'a date, like "2024-01-31"' if kind == "date" else "one plain value"
                    raise InputError(f"{_NAME}, row {number}, column {shown(name)}: it must hold {due}, or null.")
        options = replace(self._options, header=True)
        return read_with_ids([self.names, *rows], options, self._schema, self._id_columns, every_row=True, name=_NAME)

    def question(self, table: RawTable, note: Note) -> Question:
        if self.in_the_clear:
            return Question(feature_matrix(table, self._schema, note).T)
        ids = self._ids(table, note)
        values = np.zeros((len(self.job.schema.features), table.rows), np.int64)
        values[self._features] = encode(table, self._schema, labels=False, clamp=True, note=note).values
        return Question(values, ids)

    def _ids(self, table: RawTable, note: Note) -> Array:
        if not self._id_columns:
            return digests_of([])
        for name in self._id_columns:
            if table.lexicon.find(name) is None:
                raise InputError(f"{_NAME} lacks the column {shown(name)}, which is the job's id. Add it.")
        ids, ignore = Ids.of(table, self._id_columns), self.job.ids.ignore
        for fault in ids.faults(ignore):
            raise InputError(fault)
        for text in ids.blanks(compared := ids.compared(ignore)):
            note(text)
        return digests_of(compared)

    @cached_property
    def _own(self) -> list[str]:
        return [column.name for column in self.job.schema.columns if column.name not in self.theirs]

    @cached_property
    def _features(self) -> list[int]:
        return self.job.schema.features_of(self._own)

    @cached_property
    def _holder(self) -> Holder:
        """The parties may have changed places since the job was merged."""
        holders = self.job.ids.holders[:2][:: -1 if self.party else 1]
        return next((one for one in holders if self.theirs.isdisjoint(one.columns)), Holder(()))

    @cached_property
    def _id_columns(self) -> tuple[str, ...]:
        return self._holder.id_columns or self.job.id_columns

    @cached_property
    def _schema(self) -> Schema:
        if not self.job.id_columns:
            return self.job.schema
        return renamed(self.job.schema, {name: self._holder.name_in_file(name) for name in self._own})

    @cached_property
    def _options(self) -> ReadOptions:
        """A request need not have every column that --text names."""
        return replace(self.reading, text=tuple(name for name in self.reading.text if name in self.kinds))
