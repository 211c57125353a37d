"""The data that one party brings, and how both parties' become one shared table.

A party's own values need no sharing: they are its share, and the other's is zero. Nothing is ever sent without a mask.
"""

import hashlib
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import msgpack
import numpy as np

from arbor.job import Job
from arbor.storage import packing
from arbor.text import quoted
from arbor_net.errors import MismatchError
from arbor_protocols.core.hollow import Array
from arbor_protocols.core.ring import Z64
from arbor_protocols.core.shares import Bits, Shared, concatenate
from arbor_protocols.trees.table import Table

STATEMENT = {"rows": int, "lots": [{"name": str, "sharing": bytes, "rows": int}], "columns": [str]}
DIFFERENT_IDS = (
    "the two parties' sets of ids differ, and neither has learnt how. "
    "Agree on which rows to use, and check that the ids are written the same way."
)


class Rows(NamedTuple):
    """Encoded rows in the clear, along the last axis."""

    values: Array
    missing: Array
    labels: Array | None

    def __repr__(self) -> str:
        return f"Rows(shape={self.values.shape})"

    @property
    def size(self) -> int:
        return int(self.values.shape[1])

    def take(self, rows: Any) -> "Rows":
        return Rows(self.values[:, rows], self.missing[:, rows], None if self.labels is None else self.labels[rows])

    def as_share(self, classes: int) -> Table:
        labels = np.full(self.size, -1) if self.labels is None else self.labels
        one_hot = labels == np.arange(classes)[:, None]
        return Table(Shared(self.values.view(np.uint64), Z64), Bits.packing(self.missing), Bits.packing(one_hot))


class Lot(NamedTuple):
    """This party's half of one data owner's rows."""

    name: str
    sharing: bytes  # the same in both halves
    table: Table


@dataclass(repr=False)
class Holdings:
    own: list[Rows] = field(default_factory=list)
    lots: list[Lot] = field(default_factory=list)  # in an order that does not depend on the command line
    columns: tuple[str, ...] = ()  # where the data is split by columns: those held here,
    ids: list[str] | None = None  # and each row's id

    def statement(self) -> dict[str, Any]:
        """What the other party is told: sizes and names."""
        lots = [{"name": lot.name, "sharing": lot.sharing, "rows": lot.table.values.shape[1]} for lot in self.lots]
        return {"rows": sum(rows.size for rows in self.own), "lots": lots, "columns": list(self.columns)}

    def fingerprint(self) -> bytes:
        """Of the data itself. It never leaves this party."""
        description, buffers = packing.pack([self.own, self.lots, self.ids])
        digest = hashlib.sha256(description)
        for buffer in buffers:
            digest.update(buffer)
        return digest.digest()

    def id_digest(self) -> Bits | None:
        if self.ids is None:
            return None
        digest = hashlib.sha256(msgpack.packb(sorted(self.ids))).digest()
        return Bits.packing(np.unpackbits(np.frombuffer(digest, np.uint8)))

    def id_order(self) -> Array | None:
        return None if self.ids is None else np.array(sorted(range(len(self.ids)), key=self.ids.__getitem__))

    def pooled(self, job: Job, party: int, their_rows: int) -> Table:
        """Party 0's rows, party 1's, then the owners'; or, split by columns, the rows in the order of their ids.

        The holdings are emptied, to free their memory.
        """
        own, lots, classes = self.own, self.lots, len(job.schema.classes)
        self.own, self.lots = [], []
        if self.ids is not None:
            return own[0].take(self.id_order()).as_share(classes)
        shape = len(job.schema.features), their_rows
        theirs = Rows(np.broadcast_to(np.int64(0), shape), np.broadcast_to(False, shape), None)
        tables = [rows.as_share(classes) for rows in ([theirs, *own] if party else [*own, theirs])]
        tables += [lot.table for lot in lots]
        values, missing, labels = zip(*tables, strict=True)
        return Table(concatenate(values, axis=1), concatenate(missing, axis=1), concatenate(labels, axis=1))


def count_rows(job: Job, task: str, statements: list[dict[str, Any]]) -> int:
    """The rows of the pooled table, once the two statements, party 0's first, are found to fit together."""
    if task == "predict" and job.predictions_to == "asker" and (job.id_column is not None or statements[0]["lots"]):
        raise MismatchError(
            'no one party brought these rows, so none is the "asker". '
            "Set `predictions_to` in the job to party0, party1 or both."
        )
    if job.id_column is not None:
        _check_columns(job, statements, labelled=task != "predict")
        if statements[0]["rows"] != statements[1]["rows"]:
            raise MismatchError(DIFFERENT_IDS)
        return int(statements[0]["rows"])
    for party in (0, 1):
        for lot in statements[party]["lots"]:
            if lot not in statements[1 - party]["lots"]:
                raise MismatchError(
                    f"party{party} holds half of the shares {quoted(lot['name'])}, and party{1 - party} lacks the "
                    "other half. Each party needs its file from the same run of `arbor share`."
                )
    rows: int = sum(part["rows"] for part in (*statements, *statements[0]["lots"]))
    if not rows:
        raise MismatchError("neither party has brought any rows. At least one needs --data.")
    return rows


def _check_columns(job: Job, statements: list[dict[str, Any]], labelled: bool) -> None:
    held = [set(statement["columns"]) for statement in statements]
    for name in [column.name for column in job.schema.columns] + [job.schema.label] * labelled:
        if (name in held[0]) == (name in held[1]):
            who = "both parties have" if name in held[0] else "neither party has"
            raise MismatchError(
                f"{who} the column {quoted(name)}. Each of the job's columns must be in exactly one file."
            )
