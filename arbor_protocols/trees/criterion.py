"""One criterion for all models: Σ over branches of (Σ over targets of (Σ t)²) / (Σ w + λ), compared exactly.

A row brings a few numbers, its *channels*, which are summed over nodes and branches. First come its targets t. Its
weight w follows, unless that is the targets' sum, as it is for classes. Last, if rows must be counted apart, is a 1.
"""

import math
from collections.abc import Awaitable
from fractions import Fraction
from typing import NamedTuple

from arbor_net.scheduler import gather, protocol
from arbor_protocols.blocks.argmax import argmax_of_fractions
from arbor_protocols.blocks.compare import all_, eq, geq
from arbor_protocols.blocks.sigmoid import PROBABILITY_BITS
from arbor_protocols.core.ring import Ring
from arbor_protocols.core.shares import Bits, Shared, concatenate, stack
from arbor_protocols.gates.convert import times
from arbor_protocols.gates.masked import Masked
from arbor_protocols.gates.multiply import and_, dot, multiply
from arbor_protocols.trees.recipe import Recipe
from arbor_protocols.trees.settings import BOOSTED_LEAF, LABEL_BITS

SHARE_BITS = 20  # where a tree's weight is secret, `min_fraction` is rounded up to this precision


class Criterion(NamedTuple):
    """The public side of choosing splits."""

    targets: int
    weight: int  # the most that a tree's rows weigh
    small: int | Fraction  # a node of no more weight is not split; a fraction is a share of the root's
    target: int = 0  # the largest |t| of a row of weight 1, or 0 if the targets are classes
    hessian: int = 1  # and its largest w
    penalty: int = 0  # λ
    least_weight: int = 0  # of a branch. If this is 0, a split may leave a branch empty.
    least_rows: int = 0  # of a branch, where they have a channel

    @classmethod
    def of(cls, recipe: Recipe) -> "Criterion":
        settings, unit, weight = recipe.settings, recipe.unit, recipe.total_weight
        logistic, min_leaf = recipe.boosted and recipe.classes > 0, settings.min_leaf or 0
        weighs_rows = recipe.weighted or logistic
        small = settings.small_share if weighs_rows or settings.takes_halves else settings.small_node(recipe.rows)
        least, rows = (min(1, min_leaf), min_leaf) if weighs_rows else (min_leaf, 0)
        if not recipe.has_values:
            return cls(recipe.classes, weight, small or 0, 0, 1, 0, least, rows)
        if not recipe.boosted:
            return cls(1, weight, small or 0, 1 << LABEL_BITS, 1, 0, max(1, least), rows)
        if logistic:
            one = 1 << PROBABILITY_BITS
            penalty = math.ceil(unit * one)
            return cls(recipe.outputs, weight, small or 0, one, one // 4, penalty, penalty + 1, rows)
        least = least or math.ceil(unit * BOOSTED_LEAF)
        return cls(1, weight, small or 0, recipe.residual_bound, 1, math.ceil(unit), least, rows)

    @property
    def channels(self) -> int:
        return self.targets + (self.target > 0) + (self.least_rows > 0)

    @property
    def heaviest(self) -> int:
        """The bound of Σ w."""
        return self.weight * self.hessian

    def sum_bits(self, weight: int) -> int:
        """The signed bits of any channel's sum over rows of that weight."""
        return (weight * max(1, self.target)).bit_length() + 1

    @property
    def denominator(self) -> int:
        """The bound of the product of two branches' Σ w + λ."""
        both = self.heaviest + 2 * self.penalty
        return max(both, (both // 2) * (both - both // 2))

    @property
    def score_bits(self) -> int:
        """The signed bits of a difference of cross products, which is that of two scores times both denominators."""
        score = self.weight * (self.targets * self.target**2 or 1)
        return (score * self.denominator**2).bit_length() + 1

    @property
    def ring(self) -> Ring:
        """It holds every comparison below, and leaves a sum a spare bit."""
        least = max(self.heaviest, self.least_weight, self.least_rows).bit_length()
        return Ring(max(self.score_bits, 2 * least + 2, least + 2 + SHARE_BITS * isinstance(self.small, Fraction)))

    def weights(self, sums: Masked[Shared]) -> Masked[Shared]:
        """Σ w, from sums with the channels along the first axis."""
        return sums[self.targets] if self.target else sums[: self.targets].map(lambda part: part.sum(0))


@protocol
async def best_cut(totals: Masked[Shared], beyond: Masked[Shared], root: Shared, criterion: Criterion) -> Bits:
    """One-hot over the candidates, or all 0 for a node that is not to be split.

    `totals` has shape (channels, nodes, trees), and `beyond` has the candidates before that. `root` is each tree's Σ w.
    """
    sides = Masked.concatenate([(totals[None] - beyond)[None], beyond[None]]).map(lambda x: x.transpose(2, 0, 1, 3, 4))
    del beyond
    choose = _best_allowed if criterion.least_weight else _best_of_all
    if criterion.target and not criterion.small:  # a node without weight allows no split anyway
        return await choose(totals, sides, criterion)
    best, splits = await gather(choose(totals, sides, criterion), should_split(totals, root, criterion))
    return await and_(best, splits)


async def _best_of_all(totals: Masked[Shared], sides: Masked[Shared], criterion: Criterion) -> Bits:
    """The paper's rule, under which a split with an empty branch scores as its node does."""

    async def where_empty() -> Shared:
        empty = await eq(criterion.weights(sides).share, 0, bits=criterion.weight.bit_length())
        return await times(empty[0] ^ empty[1], (await _unsplit(totals, criterion))[:, None])

    scores, stand_ins = await gather(fractions(sides, criterion), where_empty())
    return await _highest(scores + stand_ins, criterion)


async def _best_allowed(totals: Masked[Shared], sides: Masked[Shared], criterion: Criterion) -> Bits:
    """Not splitting competes too, and wins ties. A split with too small a branch scores 0 / 1."""
    slack = [criterion.weights(sides).share - criterion.least_weight]
    slack += [sides[-1].share - criterion.least_rows] if criterion.least_rows else []
    bits = max(criterion.heaviest, criterion.least_weight, criterion.least_rows).bit_length() + 1

    async def allowed() -> Bits:
        return await all_(await geq(concatenate(slack), 0, bits=bits))

    scores, is_allowed = await gather(fractions(sides, criterion), allowed())
    nothing = [[[[0]]], [[[1]]]]
    kept, unsplit = await gather(times(is_allowed, scores - nothing), _unsplit(totals, criterion))
    del scores
    return (await _highest(concatenate([unsplit[:, None], kept + nothing], axis=1), criterion))[1:]


def _highest(scores: Shared, criterion: Criterion) -> Awaitable[Bits]:
    denominator_bits = criterion.denominator.bit_length() + 1
    return argmax_of_fractions(*scores, bits=criterion.score_bits, denominator_bits=denominator_bits)


async def _squares(sums: Masked[Shared], criterion: Criterion) -> Shared:
    targets = sums[: criterion.targets]
    return await dot(targets, targets, bits=criterion.sum_bits(criterion.weight))


async def _unsplit(totals: Masked[Shared], criterion: Criterion) -> Shared:
    return stack([await _squares(totals, criterion), criterion.weights(totals).share + criterion.penalty])


@protocol
async def fractions(sides: Masked[Shared], criterion: Criterion) -> Shared:
    """Each candidate's numerator and denominator, from sums of shape (channels, 2, candidates, ...)."""
    weights, penalty = criterion.weights(sides), criterion.penalty
    squares, bits = await _squares(sides, criterion), criterion.heaviest.bit_length() + 1
    numerator, denominator = await gather(
        dot(weights[::-1], squares, bits=bits), multiply(weights[0], weights[1], bits=bits)
    )
    if penalty:
        numerator += squares.sum(0) * penalty
        denominator += (weights.share.sum(0) + penalty) * penalty
    return stack([numerator, denominator])


@protocol
async def should_split(totals: Masked[Shared], root: Shared, criterion: Criterion) -> Bits:
    """Whether a node weighs enough, and holds more than one class."""
    size, bits = criterion.weights(totals), criterion.heaviest.bit_length() + 1

    async def is_large() -> Bits:
        if isinstance(criterion.small, int):
            return await geq(size.share, criterion.small + 1, bits=bits)
        share = math.ceil(criterion.small * (1 << SHARE_BITS))
        return await geq(size.share << SHARE_BITS, root * share + 1, bits=bits + SHARE_BITS)

    if criterion.target:
        return await is_large()
    impurity = await multiply(size, size, bits=bits) - await _squares(totals, criterion)
    return await and_(*await gather(is_large(), geq(impurity, 1, bits=2 * bits)))
