"""Without a dealer, a pool counts by column: all cuts of a number, or categories of a text, for the price of one."""

import itertools
from typing import NamedTuple

import numpy as np

from arbor_net.scheduler import gather, protocol
from arbor_protocols.core.hollow import Array
from arbor_protocols.core.ring import Ring
from arbor_protocols.core.runtime import Secret, runtime
from arbor_protocols.core.shares import Bits, Shared, concatenate, stack
from arbor_protocols.core.transfer.hash import BLOCK_BYTES
from arbor_protocols.gates.carry import last_carry
from arbor_protocols.gates.held import choose
from arbor_protocols.gates.masked import mask
from arbor_protocols.gates.multiply import and_
from arbor_protocols.gates.oblivious.histogram import HeldColumn, histograms, hold_columns, xor_by_column
from arbor_protocols.trees.cuts.features import lowest_bits
from arbor_protocols.trees.cuts.pool import Pool
from arbor_protocols.trees.recipe import Recipe
from arbor_protocols.trees.settings import RANGES

_RANKS = RANGES["bins"][1]
_A_COMPARISON = 80  # costs a node as much as choosing among so many candidates


def counts_columns(recipe: Recipe) -> bool:
    return recipe.counts_columns(runtime().saves_bits)


class CandidateBins:
    """The bins of the candidates in a matrix of shape (groups, candidates, rows). They follow from public draws.

    A column has one bin for each of its distinct candidates, and before those one for the rows that pass none.
    """

    def __init__(self, recipe: Recipe, features: Array, ranks: Array) -> None:
        """Both have the shape (groups, candidates). A numeric feature's cuts ascend with their `ranks`."""
        groups, count = features.shape
        of_group = recipe.features * np.arange(groups)[:, None]
        names = ((of_group + features) * _RANKS + ranks).ravel()
        _, self._distinct, cut = np.unique(names, return_index=True, return_inverse=True)
        _, column = np.unique((of_group + recipe.column_of[features]).ravel()[self._distinct], return_inverse=True)
        firsts = np.searchsorted(column, np.arange(column[-1] + 2))
        self.starts = firsts + np.arange(len(firsts))

        # For each candidate: its column, and the bins within it that pass, from `low` to below `high`.
        self.is_numeric = np.array(recipe.is_numeric)[features.ravel()]
        self.column = column[cut]
        self.low = cut - firsts[self.column] + 1
        self.high = np.where(self.is_numeric, np.diff(self.starts)[self.column], self.low + 1)

        # No size that shows on the link may depend on the draws, or it could not be planned.
        self.most_bins = groups * (count + min(count, recipe.columns))
        self.counted, self.digits = recipe.counted_columns, recipe.widest_column.bit_length()
        # Whether rows move down at less cost by their bins' digits than by the candidates' own bits.
        self.compares = recipe.distinct_candidates > 2 * self.counted * self.digits + _A_COMPARISON

    def one_hot(self, matrix: Bits) -> Bits:
        """Free. Of shape (most_bins, rows). The spare bins at the end are empty, and so far is each column's first."""
        lines = matrix.reshape(-1, matrix.shape[2])[self._distinct]
        count, nothing = len(lines), lines[:1].zeros()
        spans_more = (self.high - self.low)[self._distinct] > 1
        within = lines ^ concatenate([lines, nothing])[np.where(spans_more, np.arange(count) + 1, count)]
        order = np.full(self.most_bins, count)
        order[(self.starts[self.column] + self.low)[self._distinct]] = np.arange(count)
        return concatenate([within, nothing])[order]

    def binary(self, hot: Bits) -> Bits:
        """Free: each row's bin, of shape (columns, digits, rows)."""
        bins, hot = np.arange(self.starts[-1]), concatenate([hot, hot[:1].zeros()])
        place = bins - np.repeat(self.starts[:-1], np.diff(self.starts))
        lines = (np.where(place >> digit & 1, bins, -1) for digit in range(self.digits))
        return stack([xor_by_column(hot[some], self.starts.tolist()) for some in lines]).transpose(1, 0, 2)


class _Held(NamedTuple):
    matrix: Bits
    binary: Bits | None
    columns: list[HeldColumn]


class ColumnPool(Pool):
    """A tree counts only the columns in which it has candidates, so its sums and choices are its own from the start."""

    def __init__(self, matrix: Bits, tests: Shared, bins: CandidateBins, drawn: Secret | None = None) -> None:
        self._bins = bins
        super().__init__([matrix], tests, drawn)

    def _take(self, tests: Shared, drawn: Secret | None) -> None:
        super()._take(tests, drawn)
        (groups, count, _), bins = self._matrices[0].shape, self._bins
        lines = np.arange(groups * count).reshape(groups, count) if self._tried is None else self._tried[None]
        lines = lines.ravel()[drawn()] if drawn else lines
        self._lines = np.broadcast_to(lines, (self.trees, lines.shape[1]))
        found = [np.unique(columns, return_inverse=True) for columns in bins.column[self._lines]]
        self._counted = np.stack([np.pad(own, (0, max(0, bins.counted - len(own))), "edge") for own, _ in found])
        self._slots = np.stack([slots for _, slots in found])  # of each candidate's column, among the counted ones
        (self._coarse, self._ends), self._tables = self._coarsened(), self._of_comparison()

    def _coarsened(self) -> tuple[list[list[tuple[int, Array]]], Array]:
        """Each tree's columns, cut only where one of its candidates begins or ends, and those places among all."""
        bins, columns, ends, start = self._bins, [], [], 0
        for lines, counted, slots in zip(self._lines, self._counted, self._slots, strict=True):
            firsts = np.concatenate([[0], np.diff(bins.starts)[counted].cumsum()])
            own = firsts[slots] + np.stack([bins.low[lines], bins.high[lines]])
            edges = np.union1d(firsts, own)
            spans = zip(counted, firsts, itertools.pairwise(edges.searchsorted(firsts)), strict=False)
            columns.append([(i, edges[low : high + 1] - first) for i, first, (low, high) in spans])
            ends.append(start + edges.searchsorted(own))
            start += len(edges) - 1
        return columns, np.stack(ends, axis=1)

    def _of_comparison(self) -> list[Array]:
        """What `compare_bins` needs to know of each candidate, as public bits."""
        if not (bins := self._bins).compares:
            return []
        low = bins.low[self._lines][..., None] >> np.arange(bins.digits) & 1
        numeric = bins.is_numeric[self._lines][..., None]
        verdicts = np.concatenate([np.ones_like(low[..., :1]), ~low & numeric], axis=2)
        # Written as changes from one digit to the next, the verdicts add up as the carries of a sum do.
        tables = self._slots[..., None] == np.arange(bins.counted), low, np.diff(verdicts, append=0) & 1
        return [table.astype(np.uint8) for table in tables]

    async def _hold(self, rows: slice) -> _Held:
        bins, matrix = self._bins, self._matrices[0][..., rows]
        hot = bins.one_hot(matrix)
        columns = await hold_columns(hot, bins.starts.tolist(), self.ring) if self._counts else []
        return _Held(matrix.reshape(-1, matrix.shape[2]), bins.binary(hot) if bins.compares else None, columns)

    async def tally(self, held: _Held, values: Shared, taken: Array | None = None) -> Shared:
        columns = [[held.columns[i].coarse(starts) for i, starts in own] for own in self._coarse]
        most = self._lines.size + self._counted.size  # how many bins there are depends on the draws, and a plan may not
        runtime().cost.pads += most * values.shape[2] * -(-values.shape[1] * self.ring.dtype.itemsize // BLOCK_BYTES)
        sums = await histograms(columns, values, taken)
        below, within = concatenate([sums[:1].zeros(), sums]).cumsum(0)[self._ends]
        return concatenate([within - below, values.sum(2)[:, None]], axis=1).transpose(1, 2, 0)

    async def own(self, sums: Shared) -> Shared:
        return sums

    async def spread(self, choice: Bits) -> Bits:
        return choice.transpose(2, 1, 0)

    async def passing(self, held: _Held, choice: Bits) -> Bits:
        return await _chosen(held.matrix[self._lines], choice)

    async def beyond(self, held: _Held, choice: Bits, reached: Bits) -> Bits:
        if held.binary is None:
            return await super().beyond(held, choice, reached)
        present = reached.parity(2)
        return await and_(reached, (await self.compare_bins(held.binary, choice, present))[:, None, None])

    @protocol
    async def compare_bins(self, binary: Bits, choice: Bits, present: Bits) -> Bits:
        """Whether each row passes the test of the node in which it is `present`: (trees, rows).

        The row's bin x is compared with the test's lowest bin k, digit by digit. The highest digit in which they differ
        decides: a number passes if k has a 0 there, and a category never. If none differs, any test is passed.
        """
        (trees, nodes, rows), bins, digits = present.shape, self._bins, binary.shape[1]
        column, k, changes = (_of_choice(choice, table) for table in self._tables)

        words = binary.data[self._counted].reshape(trees, bins.counted, -1)
        x = await _chosen(Bits(words, (*words.shape[:2], 64 * words.shape[2])), column)
        equal = ~(binary.holding(x.data.reshape(trees, nodes, digits, -1)) ^ k[..., None])
        equal, changes = await gather(and_(present[:, :, None], equal), _chosen(present, changes.transpose(0, 2, 1)))
        equal = equal.parity(1)
        runs = stack([changes, concatenate([equal[:, :1].zeros(), equal], axis=1)])
        return (await last_carry(runs.transpose(0, 2, 1, 3))).reshape(trees, rows)


async def _chosen(lines: Bits, choice: Bits) -> Bits:
    return await choose(await mask(lines), choice)


def _of_choice(choice: Bits, table: Array) -> Bits:
    """Free: the chosen line of public bits, from shapes (trees, nodes, candidates) and (trees, candidates, width)."""
    return lowest_bits(Shared(choice.unpacked(), Ring(8)) @ table)
