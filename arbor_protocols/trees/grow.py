"""Growing a stack of trees, level by level (the paper's π_SID3T)."""

from typing import NamedTuple

import numpy as np

from arbor_net.scheduler import gather, protocol
from arbor_protocols.blocks.encode import steps_of
from arbor_protocols.core.ring import Z64, Ring
from arbor_protocols.core.shares import Bits, Shared, concatenate, constant, constant_bits
from arbor_protocols.gates.convert import convert, times
from arbor_protocols.gates.masked import Masked, mask
from arbor_protocols.gates.multiply import and_, dot, matmul, multiply
from arbor_protocols.gates.truncate import lift
from arbor_protocols.trees.forest import Forest
from arbor_protocols.trees.gini import best_split, gini_bits, should_split

MOST_ROWS_AT_ONCE = 2**14 - 64  # their counts fit 16 bits, with a sign and a spare bit


class Candidates(NamedTuple):
    """The splits that each tree may choose from."""

    steps: Bits  # (trees, candidates, branches - 1, rows): whether the row is at or above each threshold
    tests: Shared  # (trees, candidates, branches): the feature's index, then the thresholds
    weights: Shared | None = None  # (trees, rows), in `counting_ring(samples)`: how often each row counts


class Growth(NamedTuple):
    depth: int
    samples: int  # the rows of each tree, by weight
    small: int  # a node of no more rows classifies
    rows_at_once: int = MOST_ROWS_AT_ONCE
    keep_open: bool = True  # whether memory allows to open the candidates once, and not at every level


def counting_ring(rows: int) -> Ring:
    """Counts are made in the narrowest ring that leaves `lift` its spare bit."""
    return Ring(rows.bit_length() + 2)


def scoring_ring(rows: int, branches: int) -> Ring:
    return Ring(max(64, gini_bits(rows, branches)))


@protocol
async def grow(candidates: Candidates, labels: Bits, growth: Growth) -> Forest:
    """One tree for each entry along the candidates' first axis, all in the rounds of one. `labels` is one-hot."""
    _, count, cuts, rows = candidates.steps.shape
    ring = scoring_ring(growth.samples, cuts + 1)
    starts = range(0, rows, growth.rows_at_once)
    chunks = [_Chunk(candidates, labels, slice(at, at + growth.rows_at_once), growth) for at in starts]
    tests = await mask(candidates.tests.transpose(1, 2, 0)[:, :, None])
    del candidates

    # Below, the axes are (candidates, branches, classes, nodes, trees), or those of them that apply.
    beyond = await _tally(chunks, None, ring, last=growth.depth == 1)
    stored_counts, stored_tests = [beyond[count, 0].share], []
    for level in range(1, growth.depth + 1):
        totals = beyond[count, 0]
        counts = _branches(totals[None, None], beyond[:count], axis=1)
        best, splits = await gather(
            best_split(counts, growth.samples), should_split(totals, growth.samples, growth.small)
        )
        # A node that classifies chooses nothing, which zeroes all that is stored below it.
        chosen = await mask(await convert(await and_(best, splits), ring))
        stored_tests.append(await dot(chosen.map(lambda part: part.narrow(Z64))[:, None], tests))
        stored_counts.append(concatenate(list(await dot(chosen[:, None, None], counts)), axis=1))
        del counts
        if level < growth.depth:
            beyond = _branches(beyond, await _tally(chunks, chosen, ring, last=level + 1 == growth.depth), axis=3)

    tested = concatenate(stored_tests, axis=1).T
    return Forest(concatenate(stored_counts, axis=1).narrow(Z64).T, tested[:, :, 0], tested[:, :, 1:])


@protocol
async def sid3t(features: Bits, labels: Bits, *, depth: int, small: int = 0) -> Forest:
    """One tree on one-hot data of shape (features, branches, rows), such as categories or the output of `discretize`.

    Its thresholds are 1, 2, ..., so a row whose value is the b-th goes to branch b.
    """
    count, branches, rows = features.shape
    tests = np.tile(np.arange(branches), (1, count, 1))
    tests[0, :, 0] = np.arange(count)
    steps = steps_of(features.transpose(1, 0, 2)).transpose(1, 0, 2)
    return await grow(Candidates(steps[None], constant(tests, Z64)), labels, Growth(depth, rows, small))


def _branches(whole: Masked[Shared], beyond: Masked[Shared], axis: int) -> Masked[Shared]:
    """What falls to each branch, from the whole and from what lies beyond each threshold, one after the other."""
    size, before = whole.shape[axis], (slice(None),) * axis
    first, last = beyond[*before, :size], beyond[*before, -size:]
    return Masked.concatenate([whole - first, beyond[*before, :-size] - beyond[*before, size:], last], axis)


async def _tally(chunks: list["_Chunk"], chosen: Masked[Shared] | None, ring: Ring, *, last: bool) -> Masked[Shared]:
    """How many rows of each class lie beyond each threshold: at the root, or beyond each threshold just `chosen`."""
    total = None
    for chunk in chunks:
        counts = await lift(await chunk.count(chosen, last), ring, bits=chunk.ring.bits - 1)
        total = counts if total is None else total + counts
    assert total is not None
    del counts
    return await mask(total)


class _Chunk:
    """Some of the rows, and the nodes that they have reached."""

    def __init__(self, candidates: Candidates, labels: Bits, rows: slice, growth: Growth) -> None:
        self._bits, self._labels = candidates.steps[..., rows], labels[..., rows]
        self._weights = None if candidates.weights is None else candidates.weights[:, rows]
        self.ring = counting_ring(self._labels.shape[1]) if self._weights is None else self._weights.ring
        self._keep_open = growth.keep_open
        self._steps: Masked[Shared] | None = None
        self._members: Masked[Shared]  # (trees, nodes, classes, rows): a row's weight at its node and class

    @protocol
    async def count(self, chosen: Masked[Shared] | None, last: bool) -> Shared:
        trees, _, cuts, rows = self._bits.shape
        if chosen is None:
            steps, members = await gather(self._open_steps(), self._open_root())
            self._members = members
        else:
            steps = self._steps or await self._open_steps()
            members = await self._route(chosen, steps[:, :-1])
            if not last:
                self._members = _branches(self._members, members, axis=1)
        self._steps = steps if self._keep_open and not last else None
        _, nodes, classes, _ = members.shape
        by_column = steps.map(lambda part: part.reshape(trees, -1, rows).transpose(0, 2, 1))
        counts = await matmul(members.reshape(-1, nodes * classes, rows), by_column)
        return counts.reshape(trees, nodes, classes, -1, cuts).transpose(3, 4, 2, 1, 0).copy()

    async def _open_steps(self) -> Masked[Shared]:
        """One more candidate is added, which every row passes: it counts the nodes' totals."""
        everyone = constant_bits(True, self._bits[:, :1].shape)
        return await mask(await convert(concatenate([self._bits, everyone], axis=1), self.ring))

    async def _open_root(self) -> Masked[Shared]:
        if self._weights is None:
            return await mask(await convert(self._labels[None, None], self.ring))
        return await mask(await times(self._labels, self._weights[:, None, None]))

    async def _route(self, chosen: Masked[Shared], steps: Masked[Shared]) -> Masked[Shared]:
        """Each node's members beyond each of its thresholds."""
        trees, count, cuts, rows = steps.shape
        choice = chosen.map(lambda part: part.narrow(self.ring).T.copy())
        passes = await matmul(choice, steps.reshape(trees, count, cuts * rows))
        passes = passes.reshape(trees, -1, cuts, 1, rows).transpose(0, 2, 1, 3, 4)
        members = await mask(await multiply(passes, self._members[:, None]))
        return members.reshape(trees, -1, *members.shape[3:])
