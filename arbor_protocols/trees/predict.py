"""Soft voting, on a model and rows that both stay shared."""

from typing import NamedTuple

from arbor_net.scheduler import gather, protocol
from arbor_protocols.blocks.argmax import argmax
from arbor_protocols.blocks.compare import decompose, eq, geq
from arbor_protocols.blocks.divide import divide
from arbor_protocols.blocks.encode import one_hot, weighted_sum
from arbor_protocols.core.ring import Z2, Z64, Ring
from arbor_protocols.core.shares import Bits, Shared, concatenate, constant_bits
from arbor_protocols.gates.convert import convert, times
from arbor_protocols.gates.masked import Masked, mask
from arbor_protocols.gates.multiply import and_, matmul
from arbor_protocols.gates.truncate import lift
from arbor_protocols.trees.discretize import in_parts, whole_words
from arbor_protocols.trees.forest import Forest
from arbor_protocols.trees.settings import VOTE_BITS
from arbor_protocols.trees.table import Codes


class Voting(NamedTuple):
    """The public bounds of a prediction."""

    codes: Codes
    samples: int  # the most rows that a tree was grown on
    cells: int  # comparisons at a time

    def trees_at_once(self, nodes: int, features: int, classes: int) -> int:
        return max(1, self.cells // (nodes * max(features // 2, 8 * classes, 64)))


@protocol
async def vote(forest: Forest, x: Shared, voting: Voting) -> Shared:
    """The sum of the trees' votes for the rows `x`, of shape (classes, rows), with a spare bit in its ring."""
    trees, nodes, classes = forest.counts.shape
    ring = Ring(VOTE_BITS + trees.bit_length() + 2)
    size = voting.trees_at_once(nodes, len(x), classes)
    total = None
    for at in range(0, trees, size):
        votes = await _vote_together(Forest(*(part[at : at + size] for part in forest)), x, ring, voting)
        total = votes if total is None else total + votes
    assert total is not None
    return total


async def _vote_together(forest: Forest, x: Shared, ring: Ring, voting: Voting) -> Shared:
    narrow = Ring(voting.codes.difference)
    ballots, features = await gather(
        leaf_votes(forest, voting.samples, ring), _features_one_hot(forest, len(x), narrow)
    )
    thresholds = forest.thresholds.narrow(narrow).T[..., None]

    async def of_rows(rows: slice) -> Shared:
        values = await matmul(features, x[:, rows].narrow(narrow))
        reached = await leaves_reached(await geq(values.reshape(*thresholds.shape[1:3], -1), thresholds), forest.levels)
        return await matmul(ballots, await convert(reached.reshape(-1, reached.shape[-1]), ring))

    return await in_parts(x.shape[1], whole_words(voting.cells // (thresholds.size + len(x))), 1, of_rows)


async def _features_one_hot(forest: Forest, features: int, ring: Ring) -> Masked[Shared]:
    binary = await decompose(forest.features.T.reshape(-1), bits=max(1, (features - 1).bit_length()))
    return (await mask(await convert(await one_hot(binary, features), ring))).map(lambda part: part.T)


@protocol
async def leaf_votes(forest: Forest, samples: int, ring: Ring) -> Masked[Shared]:
    """floor(2**VOTE_BITS · count / size), of shape (classes, leaves · trees).

    An empty leaf votes as its parent would, and so does a dummy, which is empty too.
    """
    counts = forest.counts.T
    empty = await eq(counts.sum(0), 0, bits=samples.bit_length())
    voters = counts[:, :1]
    for level in forest.levels[1:]:
        voters = counts[:, level] + await times(empty[level], concatenate([voters] * forest.branches, axis=1))
    sizes = voters.sum(0) + await convert(empty[0])  # a tree that is all padding votes 0/1
    bits = samples.bit_length() + VOTE_BITS + 2
    votes = await divide(voters << VOTE_BITS, sizes, digits=VOTE_BITS + 1, bits=bits)
    return await mask(votes.narrow(ring).reshape(len(votes), -1))


@protocol
async def leaves_reached(steps: Bits, levels: list[slice]) -> Bits:
    """One-hot of shape (leaves, trees, rows), from all tests: (branches - 1, inner nodes, trees, rows)."""
    reached = constant_bits(True, steps[0, :1].shape)
    for level in levels[:-1]:
        beyond = await and_(reached, steps[:, level])
        bounds = concatenate([reached[None], beyond, beyond[:1].zeros()])
        reached = (bounds[:-1] ^ bounds[1:]).reshape(-1, *reached.shape[1:])
    return reached


async def _winners(votes: Shared, cells: int) -> Bits:
    size = whole_words(cells // (4 * len(votes)))
    return await in_parts(votes.shape[1], size, 1, lambda rows: argmax(votes[:, rows]))


@protocol
async def predict(forest: Forest, x: Shared, voting: Voting, *, proba: bool = False) -> Shared:
    """Of shape (1, rows), each row's class. With `proba`, then each class's probability times 2**VOTE_BITS."""
    votes = await vote(forest, x, voting)
    classes, rows = votes.shape
    ring = Ring(votes.ring.bits + VOTE_BITS + 1)

    async def of_rows(some: slice) -> Shared:
        winner = (await weighted_sum(await argmax(votes[:, some]), list(range(classes)), ring))[None]
        if not proba:
            return winner
        wide = await lift(votes[:, some], ring, bits=votes.ring.bits - 1)
        return concatenate([winner, await divide(wide << VOTE_BITS, wide.sum(0), digits=VOTE_BITS + 1, bits=ring.bits)])

    return await in_parts(rows, voting.cells // (classes * (VOTE_BITS if proba else 4)), 1, of_rows)


@protocol
async def score(forest: Forest, x: Shared, labels: Bits, voting: Voting) -> Shared:
    """How many of the rows the model gets right."""
    hits = await and_(await _winners(await vote(forest, x, voting), voting.cells), labels)
    return (await convert(hits[0].holding(Z2.sum(hits.data, 0)), Z64)).sum()
