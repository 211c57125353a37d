"""One holder's columns as they travel through a join: each at its own width, and zeros for a missing value."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from arbor.pooling.rows import Rows
from arbor.schema import Schema
from arbor_net.scheduler import gather
from arbor_protocols.blocks.join import widen
from arbor_protocols.core.hollow import Array, hollow
from arbor_protocols.core.parts import row_slices
from arbor_protocols.core.ring import Ring
from arbor_protocols.core.runtime import runtime
from arbor_protocols.core.shares import Bits, Share, Shared
from arbor_protocols.gates.convert import convert
from arbor_protocols.trees.settings import WEIGHT_BITS
from arbor_protocols.trees.table import AnyTable, Codes

_CELLS_AT_ONCE = 1 << 20


@dataclass(frozen=True)
class Blocks:
    """The blocks are the numbers, the weights, and the flags: whether each number is there, and the categories."""

    codes: Codes
    numbers: list[int]  # their places among the job's features
    categories: list[int]
    weighted: bool
    bins: int = 0  # if each number has been replaced by one of so many bins

    @classmethod
    def of(cls, schema: Schema, columns: Collection[str] | None, weighted: bool = False, bins: int = 0) -> "Blocks":
        """If the job does not say which `columns` these are, all travel, and the others' are always missing."""
        held = range(len(schema.features)) if columns is None else schema.features_of(columns)
        numbers, categories = ([at for at in held if schema.is_numeric[at] == is_] for is_ in (True, False))
        weighted = weighted and (columns is None or schema.weight in columns)
        return cls(Codes(schema.bits), numbers, categories, weighted, bins)

    def placeholders(self, rows: int) -> list[Share]:
        return self._blocks(*(hollow((rows, count)) for count in self._counts))

    def zeros(self, rows: int) -> list[Share]:
        """A party's share of the other's blocks."""
        return [one.holding(np.zeros(one.data.shape, one.ring.dtype)) for one in self.placeholders(rows)]

    def of_rows(self, rows: Rows, schema: Schema) -> list[Share]:
        held = np.array([feature.column.name in rows.columns for feature in schema.features])[self.numbers, None]
        numbers = (rows.values[self.numbers] - self.codes.lowest) * held
        flags = np.concatenate([~rows.missing[self.numbers] & held, rows.values[self.categories] != 0])
        weights = np.zeros(rows.size, np.int64) if rows.weights is None else rows.weights
        return self._blocks(numbers.T, weights[:, None][:, : self.weighted], flags.T)

    def by_feature(self, blocks: Sequence[Share]) -> Array:
        """What a party holds of these blocks, of shape (features, rows), in the job's order."""
        numbers = [blocks[0].data.T.astype(np.int64)] if self.numbers else []
        flags = [block.unpacked().T[len(self.numbers) :] for block in blocks[-1:] if isinstance(block, Bits)]
        return np.concatenate([*numbers, *flags], dtype=np.int64)[np.argsort(self.numbers + self.categories)]

    async def add_to(self, table: AnyTable, blocks: Sequence[Share], found: Bits | None) -> None:
        """In place, to rows in which these features are missing. Those that were not `found` stay so."""
        for some in row_slices(len(table.values.T), _CELLS_AT_ONCE // max(1, sum(self._counts))):
            wide = list(await gather(*(widen(one[some], None if found is None else found[some]) for one in blocks)))
            if self.numbers:
                _add(table.values[:, some], self.numbers, wide[0])
                _add(table.missing[..., some], self.numbers, wide[-1][: len(self.numbers)])
            if table.weights is not None and self.weighted:
                _add(table.weights[:, some], [0], wide[bool(self.numbers)])
            if self.categories:
                _add(table.values[:, some], self.categories, await convert(wide[-1][len(self.numbers) :]))

    @property
    def _counts(self) -> tuple[int, int, int]:
        return len(self.numbers), int(self.weighted), len(self.numbers) + len(self.categories)

    def _blocks(self, numbers: Array, weights: Array, flags: Array) -> list[Share]:
        bits = (self.bins - 1).bit_length() if self.bins else self.codes.bits
        rings = Ring(bits + 1), Ring(WEIGHT_BITS + 2)  # with the spare bit that `widen` needs
        blocks: list[Share] = [
            Shared(ring.encode(part).copy(), ring) for ring, part in zip(rings, (numbers, weights), strict=True)
        ]
        return [block for block in (*blocks, Bits.packing(flags)) if block.shape[1]]


def _add(view: Share, features: list[int], addend: Share) -> None:
    if runtime().party is not None:
        for feature, row in zip(features, addend.data, strict=True):
            view.data[feature] = view.ring.add(view.data[feature], row)
