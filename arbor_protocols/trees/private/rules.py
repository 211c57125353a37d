"""All that is public in private boosting: what each opening may cost, and what is made of the noisy values.

Both parties must arrive at the same model, so everything here is worked out in integers.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from decimal import Context
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from arbor_protocols.blocks.sigmoid import KNOTS, PROBABILITY_BITS, SLOPES
from arbor_protocols.core.hollow import Array, Dims
from arbor_protocols.core.ring import Ring
from arbor_protocols.core.shares import Shared
from arbor_protocols.privacy.budget import Budget, Spent
from arbor_protocols.privacy.mechanisms import Gaussian, Gumbel, Mechanism
from arbor_protocols.trees.private import histograms
from arbor_protocols.trees.private.histograms import LABEL_BINS, NoisyLabels
from arbor_protocols.trees.recipe import Recipe
from arbor_protocols.trees.settings import LABEL_BITS, NO_WEIGHTS, SCORE_BITS, VALUE_BITS, SettingsError

N = TypeVar("N", Array, Shared)

# What a row adds to a leaf is a gradient g for each output, and one h. For one output, no (g, h) is longer than ONE.
ONE = 1 << PROBABILITY_BITS
SLOPE_FACTOR = 3  # for classes h is this times (the sigmoid's slope - 1)
CLIP, ROW_WEIGHT = 3840, 1424  # for a number g is the residual, clipped at ±CLIP, and h is ROW_WEIGHT
ZOOM_BITS, MOST_ZOOM_BITS = 20, 4
LARGEST_LOGIT = (4 << SCORE_BITS) - 1  # of a step: what every reader of a boosted model allows for
LARGEST_START = int(KNOTS[-1]) << SCORE_BITS

# In thousandths of ρ. The leaves get the rest.
_COUNT, _A_HISTOGRAM, _LABELS, _SPLITS, _SHIFT = 5, 40, 20, 400, 30
_PENALTY = 10  # deviations of the noise, added to a leaf's weight
_MOST_DAMPING = 16
_RESIDUAL = 1 << 28  # to which the wide clip is scaled
_LEAST_RING = 32  # bits: enough for half a million rows, so that the traffic hardly depends on their number


class Start(NamedTuple):
    """What is opened before the first tree. Like a `Tree` it is plain data, which can be stored."""

    cuts: list[list[int]]  # of each numeric feature, ascending
    base: list[int]  # each output's logit, or the mean of the label's codes
    zoom: int = 0  # a label that is a number is learnt as (its code - the mean) · zoom / 2**ZOOM_BITS, rounded
    wide_clip: int = 0  # of the residuals that are left in the end, in those units. With 0 they are not looked at.
    damping: int = 1  # of the steps, where a long tail makes the noise large beside the usual residual


class Tree(NamedTuple):
    """All nodes of a level have the same test, and a row that passes that of level i has bit i set in its leaf."""

    tests: list[int]  # each level's candidate
    steps: list[list[int]]  # (leaves, outputs): what the tree adds to a row's scores
    weights: list[int]  # of each leaf, from its noisy H
    shift: int = 0  # of the last: what all predictions of a number move by, times 2**ZOOM_BITS


@dataclass(frozen=True)
class Rules:
    """The model follows from `rows`, a noisy count. A run's shape must follow from the exact one, for the dealer.

    So a run has the trees and levels of `recipe`, which the highest noisy count would give. Those that the model does
    not have open only zeros.
    """

    exact: Recipe  # with the settings as they were given
    budget: Budget
    spent: Spent = Spent()  # noqa: RUF009 (it is immutable)
    surplus: int = (
        0  # the noise of the count. Both parties know the rows, so it is hidden from the model's readers alone.
    )

    def __post_init__(self) -> None:
        if self.exact.weighted:
            raise SettingsError("epsilon", NO_WEIGHTS)

    @cached_property
    def rho(self) -> Fraction:
        return self.budget.left_after(self.spent)

    @cached_property
    def count(self) -> Gaussian:
        return Gaussian.costing(self._share(_COUNT), 1)

    @cached_property
    def rows(self) -> int:
        """No fewer than its noise."""
        return max(self.count.deviation, min(self.exact.rows + self.surplus, self.recipe.rows))

    @cached_property
    def trees(self) -> int:
        return self._size(self.rows)[0]

    @cached_property
    def depth(self) -> int:
        return self._size(self.rows)[1]

    @cached_property
    def recipe(self) -> Recipe:
        trees, depth = self._size(most := self.exact.rows + self.budget.tail * self.count.deviation)
        return replace(self.exact, settings=replace(self.exact.settings, trees=trees, depth=depth), rows=most)

    def _size(self, rows: int) -> tuple[int, int]:
        """The trees and the depth that the budget affords, where they are not given. Both grow with rows · √ρ."""
        given, square = self.exact.settings, max(1, int(rows**2 * self.rho))
        trees, depth = math.isqrt(math.isqrt(square)), (square.bit_length() - 1) // 6
        return given.trees or min(max(trees, 10), 100), given.depth or min(max(depth, 2), 4)

    def _share(self, thousandths: int) -> Fraction:
        return self.rho * thousandths / 1000

    @cached_property
    def histogram(self) -> Gaussian:
        """A row lies in one bin of each numeric feature."""
        return Gaussian.costing(self._share(_A_HISTOGRAM), len(self.recipe.numeric))

    @cached_property
    def labels(self) -> Gaussian:
        """For the count of each class, or for one of the two histograms of a number."""
        return Gaussian.costing(self._share(_LABELS), 1)

    @cached_property
    def split(self) -> Gumbel:
        """A row moves a score by at most Σ|g|. Of several classes the wrong ones get no more than ONE together."""
        recipe = self.recipe
        longest = 2 * ONE if recipe.outputs > 1 else ONE if recipe.classes else CLIP
        return Gumbel.costing(self._share(_SPLITS) / (self.trees * self.depth), longest)

    @cached_property
    def leaves(self) -> Gaussian:
        """For one tree's G and H. A row lies in one leaf."""
        recipe = self.recipe
        others = _COUNT + 2 * _A_HISTOGRAM * bool(len(recipe.numeric)) + _SPLITS
        others += _LABELS if recipe.classes else 2 * _LABELS + _SHIFT
        square = 2 * ONE**2 + (SLOPE_FACTOR * (SLOPES[0] - 1)) ** 2 if recipe.outputs > 1 else ONE**2
        return Gaussian.costing(self._share(1000 - others) / self.trees, square)

    @cached_property
    def residuals(self) -> Gaussian:
        """For their sum in the end, once it is so scaled that the wide clip is at most `_RESIDUAL`."""
        return Gaussian.costing(self._share(_SHIFT), _RESIDUAL**2)

    def openings(self, surveyed: bool = False, first_tree: int = 0) -> Iterator[tuple[Mechanism, Dims]]:
        """All that a run has yet to open under noise, in its order."""
        recipe, numeric = self.recipe, len(self.recipe.numeric)
        if not surveyed:
            sizes = (self.first_edges.shape[1] + 1, recipe.bins) if numeric else ()
            yield from ((self.histogram, (numeric, size)) for size in sizes)
            yield from [(self.labels, (recipe.classes,))] if recipe.classes else [(self.labels, (LABEL_BINS,))] * 2
        for _ in range(first_tree, self.trees):
            yield from [(self.split, (recipe.cuts,))] * self.depth
            yield self.leaves, (2**recipe.settings.depth, recipe.outputs + 1)
        if not recipe.classes and first_tree < recipe.trees:
            yield self.residuals, (1,)

    @cached_property
    def ring(self) -> Ring:
        """It holds a leaf's noisy sums, and the difference of two noisy scores, whatever the noisy count is."""
        most = replace(self, surplus=self.recipe.rows)
        largest = self.exact.rows * most.split.sensitivity + max(most.split.reach, most.leaves.reach)
        return Ring(max(_LEAST_RING, largest.bit_length() + 1))

    @property
    def first_edges(self) -> Array:
        """Of shape (numeric features, edges)."""
        return np.tile(histograms.octaves(self.recipe.codes), (len(self.recipe.numeric), 1))

    def cuts(self, edges: Array, counts: Array) -> Array:
        """Of each numeric feature, from its noisy histogram."""
        recipe, pairs = self.recipe, zip(edges.tolist(), counts.tolist(), strict=True)
        cuts = [histograms.cuts(*pair, self.histogram, recipe.codes, recipe.bins) for pair in pairs]
        return np.array(cuts, np.int64).reshape(len(edges), recipe.bins - 1)

    def logits(self, counts: Sequence[int]) -> list[int]:
        """The log-odds of each output, from the classes' noisy counts. None is taken to be smaller than its noise."""
        counts, context = [max(count, self.labels.deviation) for count in counts], Context()
        odds = (context.divide(count, max(1, sum(counts) - count)) for count in counts[-self.recipe.outputs :])
        return [_within(round(Fraction(context.ln(one)) * 2**SCORE_BITS), LARGEST_START) for one in odds]

    def start_of_number(self, cuts: list[list[int]], labels: NoisyLabels) -> Start:
        """The clip is where its bias meets the leaves' noise, so it widens as the noise falls.

        That follows Amin et al., "Bounding User Contributions". A light tail is allowed far more bias, since the
        trees will explain most of it.
        """
        spread = max(1, labels.mean_distance)
        clip, noise = max(CLIP >> MOST_ZOOM_BITS, 5 * spread // 4), Fraction(self.leaves.deviation << self.depth, CLIP)
        allowed = noise * (32 if labels.has_light_tail else 1)
        while labels.bias(clip) > allowed * clip:
            clip += clip // 16
        clip = min(clip, 1 << LABEL_BITS)
        wide_clip = min(max(clip, 3 * labels.farthest // 2), 2 << LABEL_BITS)
        zoom = Fraction((CLIP << ZOOM_BITS) // clip, 1 << ZOOM_BITS)
        base = round(round(labels.mean * zoom) / zoom)  # so that the many labels of 0 are not all rounded one way
        return Start(
            cuts,
            [base],
            int(zoom * 2**ZOOM_BITS),
            int(wide_clip * zoom),
            min(max(1, clip // (2 * spread)), _MOST_DAMPING),
        )

    @property
    def blind_start(self) -> Start:
        """One that needs no look at the rows."""
        edges, recipe = self.first_edges, self.recipe
        cuts = self.cuts(edges, np.zeros((len(edges), edges.shape[1] + 1), np.int64)).tolist()
        return Start(cuts, [0] * recipe.outputs, 0 if recipe.classes else CLIP << ZOOM_BITS - LABEL_BITS + 2)

    def first_scores(self, start: Start) -> Array:
        """Of shape (outputs, 1)."""
        return np.array(start.base if self.recipe.classes else [0])[:, None]

    def tree(self, tests: list[int], sums: Array, start: Start) -> Tree:
        """From each leaf's noisy G for each output, and H."""
        recipe = self.recipe
        rate, penalty = Fraction(recipe.rate, 1 << SCORE_BITS), _PENALTY * start.damping * self.leaves.deviation
        scale, unit, largest = (Fraction(SLOPE_FACTOR), 1 << SCORE_BITS, LARGEST_LOGIT)
        if not recipe.classes:
            scale, unit, largest = Fraction(ROW_WEIGHT, CLIP), CLIP, CLIP
        hessians = [Fraction(max(hessian, 0)) / scale for hessian in sums[:, -1].tolist()]
        pairs = zip(sums[:, :-1].tolist(), hessians, strict=True)
        steps = [[_within(round(g * rate * unit / (h + penalty)), largest) for g in own] for own, h in pairs]
        to_stored = Fraction(1 << recipe.loss.weight_bits, ONE if recipe.classes else CLIP)
        return Tree(tests, steps, _fitted([h * to_stored for h in hessians], recipe.loss.hessian_bound * self.rows))

    def idle_tree(self, number: int) -> Tree:
        """It stands in for one that was begun and lost. Past the model's trees it has no weight, and only pads it."""
        return Tree([], [[0] * self.recipe.outputs], [int(number < self.trees)])

    def scale_of_residuals(self, start: Start) -> int:
        return _RESIDUAL // start.wide_clip if start.wide_clip else 0

    def shift(self, total: int, start: Start) -> int:
        """From the noisy sum of the residuals."""
        scale = self.scale_of_residuals(start)
        return _within(round(Fraction(total << ZOOM_BITS, scale * self.rows)), CLIP << ZOOM_BITS) if scale else 0

    def thresholds(self, start: Start) -> Array:
        """Of all features, in the shape (features, bins - 1)."""
        recipe = self.recipe
        cuts = np.empty(recipe.is_cut.shape, np.int64)
        cuts[recipe.indicators] = recipe.indicator_cuts
        cuts[recipe.numeric] = np.reshape(start.cuts, (-1, recipe.bins - 1))
        return cuts

    def forest(self, start: Start, trees: Sequence[Tree], first: int = 0) -> tuple[Array, ...]:
        """The parts of a `ValueForest` in the clear, of the trees from number `first` on. Tree 0 holds the base."""
        recipe, depth = self.recipe, self.recipe.settings.depth
        values = np.zeros((len(trees), 2**depth, recipe.outputs), np.int64)
        weights = np.zeros(values.shape[:2], np.int64)
        tests = np.tile([0, recipe.codes.never], (len(trees), depth, 1))
        known = np.column_stack([recipe.cut_places[0], self.thresholds(start)[recipe.cut_places]])
        shift = sum(tree.shift for tree in trees)
        for at, tree in enumerate(trees):
            is_first = first + at == 0
            leaves, base = np.array(tree.steps), np.array(start.base) * is_first
            if not recipe.classes:
                leaves, base = (
                    ((leaves << ZOOM_BITS) + shift * is_first << VALUE_BITS) // start.zoom,
                    base << VALUE_BITS,
                )
            values[at, : len(leaves)], weights[at, : len(leaves)] = leaves + base, tree.weights
            tests[at, : len(tree.tests)] = known[tree.tests]
        tests = np.repeat(tests, 1 << np.arange(depth), axis=1)
        return values, weights, tests[..., 0], tests[..., 1:]


def zoomed(labels: N, start: Start) -> N:
    """The targets of a number, but for a shift by ZOOM_BITS."""
    scaled: N = (labels - start.base[0]) * start.zoom + (1 << ZOOM_BITS - 1)
    return scaled


def _fitted(weights: Sequence[Fraction], most: int) -> list[int]:
    """Readers of a model count on weights that add up to no more than the rows', and take none for no tree at all."""
    if (spare := most - len(weights)) < 0:
        return [1] + [0] * (len(weights) - 1)
    return [1 + weight * spare // max(spare, 1, math.ceil(sum(weights))) for weight in weights]


def _within(value: int, bound: int) -> int:
    return max(-bound, min(value, bound))
