"""Each party brings some of the columns, for the same set of ids."""

import hashlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import msgpack
import numpy as np

from arbor.data import Note, ReadOptions
from arbor.errors import InputError
from arbor.pooling.arrangement import Arrangement, Pooled
from arbor.pooling.holdings import Holdings, Statement
from arbor.pooling.rows import read_rows
from arbor.storage import container
from arbor.text import quoted
from arbor_net.errors import MismatchError
from arbor_net.scheduler import protocol
from arbor_protocols.blocks.compare import all_
from arbor_protocols.core.shares import Bits
from arbor_protocols.gates.io import reveal

ID_BITS = 256
DIFFERENT_IDS = (
    "the two parties' sets of ids differ, and neither has learnt how. "
    "Agree on which rows to use, and check that the ids are written the same way."
)


class ByColumns(Arrangement):
    def read(self, paths: Sequence[Path], party: int, reading: ReadOptions, note: Note) -> Holdings:
        if len(paths) != 1 or container.kind_of(paths[0]):
            raise InputError("this job's data is split by columns, so each party gives exactly one table as --data.")
        return Holdings([read_rows(paths[0], self.job.schema, self.use, reading, note, id_column=self.job.id_column)])

    def count_rows(self, statements: Sequence[Statement]) -> int:
        self._refuse_an_asker()
        self._check_columns(statements)
        if statements[0]["rows"] != statements[1]["rows"]:
            raise MismatchError(DIFFERENT_IDS)
        return int(statements[0]["rows"])

    def pool(self, holdings: Holdings, party: int, statements: Sequence[Statement]) -> Pooled:
        """The rows in the order of their ids."""
        (rows,), _ = holdings.hand_over()
        assert rows.ids is not None
        order = np.array(sorted(range(rows.size), key=rows.ids.__getitem__))
        digest = np.frombuffer(hashlib.sha256(msgpack.packb(sorted(rows.ids))).digest(), np.uint8)
        table = rows.take(order).as_share(self.job.schema, self.use)
        return Pooled(table, Bits.packing(np.unpackbits(digest)), np.argsort(order))

    def _check_columns(self, statements: Sequence[Statement]) -> None:
        schema, held = self.job.schema, [set(statement["columns"]) for statement in statements]
        names = [column.name for column in schema.columns] + [schema.label] * self.use.labelled
        for name in [*names, schema.weight] if schema.weight is not None and self.use.learns else names:
            if (name in held[0]) == (name in held[1]):
                who = "both parties have" if name in held[0] else "neither party has"
                raise MismatchError(
                    f"{who} the column {quoted(name)}. Each of the job's columns must be in exactly one file."
                )


@protocol
async def same_ids(digests: Bits) -> Any:
    """Opens only whether the parties' digests of their ids are equal. As shares, the two are their XOR."""
    return await reveal(await all_(~digests))
