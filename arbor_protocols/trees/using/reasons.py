"""What each column contributes to a prediction, and the columns that contribute most.

Each node has the weighted mean of its leaves. A step of a row's path moves the score from one mean to the next, and the
move belongs to the column that is tested (Saabas's method, which XGBoost calls `approx_contribs`). The moves on the way
to a leaf are the same for every row, so they are summed once, and are then just more outputs of that leaf.
Without a dealer every output is dear, so rows that walk down the trees book each move as they take it.
"""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from arbor_net.scheduler import gather, protocol
from arbor_protocols.blocks.argmax import argmax
from arbor_protocols.blocks.compare import eq, geq
from arbor_protocols.blocks.divide import quotient
from arbor_protocols.blocks.encode import one_hot, weighted_sum
from arbor_protocols.core.hollow import Array
from arbor_protocols.core.ring import Ring
from arbor_protocols.core.shares import Bits, Shared, concatenate, stack, sums_in_runs
from arbor_protocols.gates.convert import convert, times
from arbor_protocols.gates.multiply import multiply
from arbor_protocols.gates.truncate import lift
from arbor_protocols.trees.forest import Forest, ValueForest
from arbor_protocols.trees.model import Outline
from arbor_protocols.trees.settings import VOTE_BITS
from arbor_protocols.trees.using.paths import Grove

CELLS_A_MEAN = 4  # a division takes the memory of so many outputs


class ExplainedGrove(Grove):
    """Its sums begin with the contributions. `columns` gives each feature's column, in ascending order."""

    def __init__(self, columns: Sequence[int], *grove: Any) -> None:
        super().__init__(*grove)
        self._starts = np.flatnonzero(np.diff(columns, prepend=-1, append=-1))  # of each column's features
        model, self._outputs = self._model, self._model.loss.outputs
        self._finer = model.loss.mean_bits if model.values else 0
        depth = max(shape.depth for shape in model.outline(self.shape.samples).shapes)
        self._wide = Ring(model.score_ring.bits + self._finer + (2 * depth).bit_length())

    async def _leaves(self) -> Shared:
        """Each leaf's contributions, and under them its own outputs."""
        (own, moves), tested = await gather(self._moves(), self._columns_tested())
        booked = await times(tested.reshape(len(tested), 1, 1, *moves.shape[2:]), moves)
        return concatenate([_along_paths(booked.reshape(-1, *moves.shape[1:]), self._trees.levels), own])

    async def _by_walk(self, x: Shared) -> Shared:
        if self._kept:
            return await super()._by_walk(x)
        digits, (own, moves) = await gather(self._digits(), self._moves())
        sums, count = await self._walk(x, digits, own, moves), len(x) * self._outputs
        return concatenate(
            [sums_in_runs(sums[:count].reshape(len(x), -1), self._starts).reshape(-1, x.shape[1]), sums[count:]]
        )

    async def _moves(self) -> tuple[Shared, Shared]:
        """The outputs of the leaves, and the moves."""
        trees, samples = self._trees, self.shape.samples
        if isinstance(trees, Forest):
            roots, moves = await moves_of_votes(trees, self._ballots, samples, self._wide)
            return roots + _along_paths(moves, trees.levels), moves[-self._outputs :]
        heaviest = samples << self._model.loss.weight_bits
        moves = await moves_of_values(trees, self._model.value_bits, heaviest, self._finer, self._wide)
        return trees.values.T.narrow(self._wide), moves

    async def _columns_tested(self) -> Bits:
        """One-hot, of shape (columns, inner nodes · trees)."""
        return sums_in_runs(await one_hot(await self._digits(), self._features), self._starts)


class Records(NamedTuple):
    """Which of the other holders of columns have no record of a row. What their columns push is then one reason."""

    lacking: Bits  # (holders, rows)
    columns: Array  # (holders, columns), in the clear: which each holds. No size depends on that.

    @protocol
    async def booked(self, pushes: Shared, rows: slice) -> Shared:
        """Of shape (columns + holders, rows), from those of the columns. Nothing is opened, and it takes one round."""
        lacking = self.lacking[..., rows][:, None] & self.columns[..., None]
        moved = await times(lacking.parity(), pushes)
        return concatenate([pushes - moved, stack([(moved * held[:, None]).sum(0) for held in 1 * self.columns])])


def memory_to_explain(outline: Outline, rows: int, columns: int) -> int:
    """An estimate of the bytes beyond those of a prediction: the rows' contributions, and those of some leaves."""
    leaves = max(shape.trees * shape.branches**shape.depth for shape in outline.shapes)
    return int(32 * columns * outline.outputs * rows + min(leaves * outline.outputs * (64 * columns + 2000), 128 << 20))


@protocol
async def moves_of_votes(forest: Forest, ballots: Shared | None, samples: int, ring: Ring) -> tuple[Shared, Shared]:
    """The roots' votes, (classes, 1, trees), and what each branch adds: (classes, branches, inner nodes, trees).

    An empty node votes as its parent would, so the branch to it adds nothing.
    """
    counts, bits, inner = forest.counts.T, samples.bit_length(), forest.features.shape[1]
    wide = Ring(max(64, bits + VOTE_BITS + 2))
    holds, divided = await gather(
        geq(counts.sum(0), 1, bits=bits + 1),
        lift(counts if ballots is None else counts[:, :inner], wide, bits=bits + 1),
    )
    sizes = divided.sum(0) + await convert(~holds[: divided.shape[1]], wide)
    votes = (await quotient(divided << VOTE_BITS, sizes, digits=VOTE_BITS + 1, divisor_bits=bits)).narrow(ring)
    if ballots is not None:
        votes = concatenate([votes, ballots.T.narrow(ring)], axis=1)
    children = _children(forest.branches, len(forest.levels) - 1)
    return votes[:, :1], await times(holds[children], votes[:, children] - votes[:, None, :inner])


@protocol
async def moves_of_values(trees: ValueForest, bits: int, heaviest: int, finer: int, ring: Ring) -> Shared:
    """What each branch adds, with `finer` more fractional bits: (outputs, 2, inner nodes, trees).

    A value fits in `bits` signed bits, and a tree weighs at most `heaviest`. A mean is rounded down, and is 0 where
    there is no weight.
    """
    digits, weight_bits = bits + finer, heaviest.bit_length()
    wide = Ring(max(weight_bits + digits + 2, ring.bits))
    values, weights = await gather(
        lift(trees.values.T, wide, bits=bits), lift(trees.weights.T, wide, bits=weight_bits + 1)
    )
    values, sizes = values << finer, _over_inner_nodes(weights[None])
    products, is_empty = await gather(multiply(weights, values, bits=weight_bits + 1), eq(sizes, 0, bits=weight_bits))
    sizes += await convert(is_empty, wide)
    half = 1 << digits - 1
    means = await quotient(_over_inner_nodes(products) + sizes * half, sizes, digits=digits, divisor_bits=weight_bits)
    every = concatenate([means - half, values], axis=1).narrow(ring)
    return every[:, _children(2, len(trees.levels) - 1)] - every[:, None, : means.shape[1]]


def _over_inner_nodes(leaves: Shared) -> Shared:
    """From (outputs, leaves, trees), the sums under each inner node of binary trees."""
    layers = [leaves]
    while half := layers[0].shape[1] // 2:
        layers.insert(0, layers[0][:, :half] + layers[0][:, half:])
    return concatenate(layers[:-1], axis=1)


def _along_paths(moves: Shared, levels: list[slice]) -> Shared:
    """From (outputs, branches, inner nodes, trees), the sums from the root to each leaf: (outputs, leaves, trees)."""
    total = moves[:, :, 0]
    for level in levels[1:-1]:
        total = (total[:, None] + moves[:, :, level]).reshape(len(moves), -1, moves.shape[3])
    return total


@functools.cache
def _children(branches: int, depth: int) -> Array:
    """The node that each branch of each inner node leads to, of shape (branches, inner nodes)."""
    widths = branches ** np.arange(depth)
    return np.hstack(
        [widths[: level + 1].sum() + np.arange(branches * w).reshape(-1, w) for level, w in enumerate(widths)]
    )


@protocol
async def strongest(pushes: Shared, count: int) -> Shared:
    """For pushes of shape (columns, rows), the `count` columns with the greatest above 0, in order: (count, rows).

    Columns are numbered from 1, and 0 stands for none. The first column wins a tie. Takes `count` times `argmax`.
    """
    numbers, ring, found = list(range(len(pushes) + 1)), Ring(len(pushes).bit_length() + 1), []
    field = concatenate([pushes[:1].zeros(), pushes])  # it wins against all that do not push, or have been named
    for place in range(count):
        found.append(await argmax(field, bits=field.ring.bits - 1))
        if place + 1 < count:
            field -= await times(found[-1], field)
    return await weighted_sum(concatenate([hot[:, None] for hot in found], axis=1), numbers, ring)
