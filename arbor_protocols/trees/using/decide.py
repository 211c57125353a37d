"""From what a model says of some rows to what is opened: a decision at a threshold, probabilities and reasons."""

import math
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from arbor_net.scheduler import gather, protocol
from arbor_protocols.blocks.argmax import argmax
from arbor_protocols.blocks.compare import eq, geq
from arbor_protocols.blocks.divide import quotient
from arbor_protocols.blocks.encode import weighted_sum
from arbor_protocols.blocks.logistic import LOGISTIC_BITS
from arbor_protocols.core.hollow import Array
from arbor_protocols.core.parts import alike, by_rows, row_slices
from arbor_protocols.core.ring import Ring
from arbor_protocols.core.shares import Bits, Shared, concatenate, stack
from arbor_protocols.gates.convert import convert, times
from arbor_protocols.gates.truncate import lift
from arbor_protocols.trees.losses import Loss
from arbor_protocols.trees.settings import SCORE_BITS, VOTE_BITS
from arbor_protocols.trees.sizing.voting import cells_to_answer
from arbor_protocols.trees.using.reasons import Records, strongest
from arbor_protocols.trees.using.scores import Scores

EDGE_UNIT = 10**6  # a threshold, or the edge of a band, is a whole number of millionths


def is_edge(probability: float) -> bool:
    return 0 < probability < 1 and round(probability * EDGE_UNIT) / EDGE_UNIT == probability


def least_logit(probability: float) -> int:
    """The least code of a logit at which the probability is reached. Decimals are the same on every machine."""
    share = round(probability * EDGE_UNIT)
    return math.ceil((Decimal(share) / (EDGE_UNIT - share)).ln() * (1 << SCORE_BITS))


@protocol
async def reaches(scores: Scores, edges: Sequence[float], positive: int = 1) -> Bits:
    """Whether the probability of the `positive` one of two classes is at least each edge, exactly: (edges, rows).

    No size depends on the edges' values. Takes a comparison, and for votes a round or two before it.
    """
    votes, logits, _ = scores
    narrow = scores.total.ring
    cuts = np.array([least_logit(edge) for edge in edges]).clip(-(1 << narrow.bits - 3), 1 << narrow.bits - 3)[:, None]
    if votes is None:
        assert logits is not None
        return await geq(logits[positive] - cuts, 0)
    ring = Ring(narrow.bits + EDGE_UNIT.bit_length())
    wide = await lift(votes, ring, bits=narrow.bits - 1)
    margins = wide[positive] * EDGE_UNIT - wide.sum(0) * np.array([round(edge * EDGE_UNIT) for edge in edges])[:, None]
    if logits is not None:  # they count where no tree votes
        silent, logit = await gather(eq(votes.sum(0), 0), lift(logits[positive], ring, bits=narrow.bits - 1))
        margins += await times(silent, logit - cuts)
    return await geq(margins, 0)


@protocol
async def decide(
    scores: Scores, loss: Loss, cells: int, *, proba: bool = False, reasons: int = 0, threshold: float | None = None,
    positive: int = 1, records: Records | None = None,
) -> list[Shared]:  # fmt: skip
    """Each row's class or number; with `proba`, its probabilities; and for `reasons`, what `strongest` gives.

    The rows lie along the last axis of each part. The class is the likeliest, unless a `threshold` on the
    `positive` one chooses it. A reason pushes towards the class, or a number away from the mean.
    """
    classes, each = loss.classes, scores.contributions
    if proba and not classes:
        raise ValueError("a model that predicts a number has no probabilities. Leave out `proba`.")
    if reasons and each is None:
        raise ValueError("these scores hold no reasons. Give the `Predictor` the `columns`.")

    async def of_rows(rows: slice) -> list[Shared]:
        async def chosen() -> list[Shared]:
            if not classes:
                return [await loss.expected(some.total)]
            return [(await weighted_sum(way, list(range(classes)), Ring(classes.bit_length() + 2)))[None]]

        async def likely() -> list[Shared]:
            return [await probabilities(some, loss)] if proba else []

        async def named() -> list[Shared]:
            if not reasons or some.contributions is None:
                return []
            pushes = await _pushes(some.contributions, way)
            return [await strongest(await records.booked(pushes, rows) if records else pushes, reasons)]

        some = scores.rows(rows)
        way: Any = await _way(some, classes, threshold, positive) if classes or reasons else None
        return [one for ones in await gather(chosen(), likely(), named()) for one in ones]

    a_row = max(
        1, cells_to_answer(classes, proba, scores.values is not None), 0 if each is None else 4 * each[..., 0].size
    )
    places = range(scores.total.shape[1])
    parts = [
        await alike((of_rows, len(places[rows])), of_rows(rows)) for rows in row_slices(len(places), cells // a_row)
    ]
    return [concatenate(pieces, axis=1) for pieces in zip(*parts, strict=True)]


async def _way(scores: Scores, classes: int, threshold: float | None, positive: int) -> Bits:
    """One-hot: each row's class, or whether its number is below the mean or not."""
    if classes and threshold is None:
        return await argmax(scores.total)
    if threshold is not None:
        (reached,) = await reaches(scores, [threshold], positive)
        return stack([~reached, reached] if positive else [reached, ~reached])
    assert scores.contributions is not None
    upper = await geq(scores.contributions[:, 0].sum(0), 0)
    return stack([~upper, upper])


async def probabilities(scores: Scores, loss: Loss, point: int = VOTE_BITS) -> Shared:
    """Each class's share of the votes, or of what the loss expects, times 2**point."""
    votes, logits, _ = scores
    bits = scores.total.ring.bits - 1
    total_bits = bits if logits is None else max(bits, LOGISTIC_BITS + loss.classes.bit_length() + 1)
    ring, masses = Ring(max(64, total_bits + point + 2)), None
    if logits is not None:
        masses = await lift(await loss.expected(logits), ring, bits=total_bits)
    if votes is not None:  # where no tree votes, the logits count, or else all classes alike
        silent, votes = await gather(eq(votes.sum(0), 0), lift(votes, ring, bits=bits))
        masses = votes + await (convert(silent, ring) if masses is None else times(silent, masses))
    assert masses is not None
    least = 1 << LOGISTIC_BITS - 1 if votes is None and loss.classes == 2 else 1  # σ(z) + σ(-z) is about 1
    shares = await quotient(masses << point, masses.sum(0), digits=point + 1, divisor_bits=total_bits, least=least)
    return shares.narrow(Ring(point + 3))


def decide_in_the_clear(logit: Array, loss: Loss, ring: Ring, threshold: float | None, positive: int = 1) -> Array:
    """Exactly the class and the probabilities that `decide` gives two boosted classes, whose scores lie in `ring`."""
    logits = np.concatenate([-logit, logit])
    masses = loss.expected_in_the_clear(logits, ring)
    chosen = logit > 0 if threshold is None else (logits[positive, None] >= least_logit(threshold)) == positive
    return np.concatenate([chosen, (masses << VOTE_BITS) // masses.sum(0)])


async def _pushes(contributions: Shared, way: Bits) -> Shared:
    if contributions.shape[1] > 1:
        return (await times(way, contributions)).sum(1)
    return contributions[:, 0] - (await times(way[0], contributions[:, 0]) << 1)


async def winners(scores: Shared, cells: int) -> Bits:
    """Each row's class, one-hot. The lowest wins a tie."""
    size = cells // (4 * len(scores))
    return await by_rows(scores.shape[1], size, 1, lambda rows: argmax(scores[:, rows]))
