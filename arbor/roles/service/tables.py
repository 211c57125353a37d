"""The sealed tables of a split by columns. A new one travels in pieces, while the old one goes on answering."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from arbor.errors import InputError
from arbor.job import Job
from arbor.job.matching import Holder
from arbor.pooling.blocks import Blocks
from arbor.pooling.holdings import ColumnShare, Count
from arbor.pooling.joining import digests_of
from arbor.pooling.rows import Rows
from arbor.roles.messages import Notice
from arbor.tasks.serve import fields_of
from arbor_net.errors import PeerError
from arbor_protocols.blocks.sealed import Fields, Store, StoreKey, seal, store_shape
from arbor_protocols.core import records
from arbor_protocols.core.prg import octets

_PIECE_BYTES = 1 << 20
_KEYS_OFFERED = 4  # so that the parties need not load a further holder's new files at the same moment


class TablePiece(Notice):
    seed: bytes
    rows: Count
    content: bytes
    sharing: bytes


class Sizes(Notice):
    """What the dealer is told of each party's table: its numeric features, and all of them."""

    tables: tuple[tuple[Count, Count], tuple[Count, Count]]


class Sealed(NamedTuple):
    """A party's own table, or one that it hosts, ready to be sent."""

    columns: tuple[str, ...]
    rows: int
    key: StoreKey
    store: Store
    sharing: bytes = b""  # of a hosted one

    @classmethod
    def of(cls, job: Job, rows: Rows) -> "Sealed":
        if rows.repeats:
            raise InputError(rows.repeats)
        columns = tuple(column.name for column in job.schema.columns if column.name in rows.columns)
        features, ids = job.schema.features_of(columns), digests_of(rows.ids or [])
        return cls(columns, rows.size, *seal(ids, rows.values[features], fields_of(job.schema, features)))

    @classmethod
    def hosted(cls, job: Job, holder: Holder, share: ColumnShare) -> "Sealed":
        blocks = Blocks.of(job.schema, holder.columns)
        values = blocks.by_feature(records.unpack(share.table, blocks.placeholders(0)))
        fields = fields_of(job.schema, job.schema.features_of(holder.columns), hosted=True)
        return cls(holder.columns, share.rows, *seal(share.pseudonyms, values, fields), share.sharing)


@dataclass(repr=False)
class Tables:
    """What a party keeps of one holder's table from one run to the next, so that it is sent once."""

    newest: Sealed | None = None  # of our own
    handed: tuple[bytes, StoreKey] | None = None  # the seed and the key of the one that the other party holds
    theirs: Store | None = None
    keys: dict[bytes, bytes] = field(default_factory=dict)  # of a further holder's sharings, the newest last
    key: bytes = b""  # and that of the one in force

    @property
    def sharings(self) -> list[bytes]:
        """That of the table that we host, or those whose keys we hold."""
        return [self.newest.sharing] if self.newest else list(self.keys)[-_KEYS_OFFERED:]

    def compare(self, held_by_them: bytes | None, handed_by_them: bytes | None) -> None:
        """Forgets a table whose other side has been lost. Both arguments are seeds."""
        if self.handed and self.handed[0] != held_by_them:
            self.handed = None
        if self.theirs and self.theirs.seed != handed_by_them:
            self.theirs = None


@dataclass(repr=False)
class Transit:
    """The tables that are on their way in one run."""

    tables: Tables
    sends: bool
    offered: list[bytes]  # the other party's `sharings`
    _leaving: Sealed | None = None
    _sent: int = 0
    _arrived: bytearray = field(default_factory=bytearray)

    @property
    def is_due(self) -> bool:
        newest, handed = self.tables.newest, self.tables.handed
        if not self.sends or newest is None or (newest.sharing and newest.sharing not in self.offered):
            return self._leaving is not None
        return handed is None or handed[0] != newest.store.seed

    def next_piece(self) -> TablePiece | None:
        """With its last piece a table is in force, for both parties in the same turn."""
        if not self.is_due:
            return None
        table = self._leaving = self._leaving or self.tables.newest
        assert table is not None
        whole = octets(table.store.slots)
        piece, self._sent = whole[self._sent : self._sent + _PIECE_BYTES], self._sent + _PIECE_BYTES
        if self._sent >= len(whole):
            self.tables.handed, self._leaving, self._sent = (table.store.seed, table.key), None, 0
        return TablePiece(table.store.seed, table.rows, bytes(piece), table.sharing)

    def receive(self, piece: TablePiece, fields: Fields, peer: str) -> bool:
        """Whether the table is whole now."""
        self._arrived += piece.content
        slots, words = store_shape(piece.rows, fields)
        if len(self._arrived) > 8 * slots * words:
            raise PeerError(
                peer, f"{peer} sent a table of another size than is due. Check that it runs the same arbor."
            )
        if len(self._arrived) < 8 * slots * words:
            return False
        self.tables.theirs = Store(piece.seed, np.frombuffer(self._arrived, np.uint64).reshape(slots, words))
        self.tables.key, self._arrived = self.tables.keys.get(piece.sharing, b""), bytearray()
        return True
