"""Rows that a party holds in the clear. The model so far is public, so it sums them alone: that is its share."""

from collections.abc import Sequence

import numpy as np

from arbor_protocols.blocks.sigmoid import sigmoid_in_the_clear
from arbor_protocols.core.hollow import Array, hollow
from arbor_protocols.core.parts import slices
from arbor_protocols.core.ring import Z64, Ring
from arbor_protocols.core.runtime import runtime
from arbor_protocols.core.shares import Shared
from arbor_protocols.trees.private.rules import (
    CLIP,
    ONE,
    ROW_WEIGHT,
    SLOPE_FACTOR,
    ZOOM_BITS,
    Rules,
    Start,
    Tree,
    zoomed,
)
from arbor_protocols.trees.settings import SCORE_BITS

_CELLS_AT_ONCE = 1 << 18


class AtHome:
    """`Summer`. `values` is (features, rows), and `labels` is as in a `Table`. The dealer has no rows."""

    def __init__(self, values: Array, labels: Array, rules: Rules) -> None:
        self._values, self._labels, self._rules = values, labels.astype(np.int64), rules

    async def count(self, edges: Array) -> Shared:
        return _own(np.array([np.bincount(bins, minlength=edges.shape[1] + 1) for bins in self._binned(edges)]))

    async def count_classes(self) -> Shared:
        return _own(self._labels.sum(1))

    async def count_labels(self, edges: Array) -> Shared:
        return _own(np.bincount(np.searchsorted(edges, self._labels[0], "right"), minlength=len(edges) + 1))

    def settle(self, start: Start, trees: Sequence[Tree]) -> None:
        """Bins the rows, and gives them their scores after the `trees` that there are already."""
        recipe, rules = self._rules.recipe, self._rules
        self._bins = np.minimum(self._values, 1).astype(np.uint8)
        for feature, bins in zip(recipe.numeric, self._binned(start.cuts), strict=True):
            self._bins[feature] = bins
        if recipe.classes:
            self._targets = self._labels[-recipe.outputs :]
        else:
            self._targets = zoomed(self._labels, start) >> ZOOM_BITS
        self._scores = np.zeros_like(self._targets) + rules.first_scores(start)
        for tree in trees:
            self._go_to_root()
            for candidate in tree.tests:
                self._move(candidate)
            self.add(np.array(tree.steps))

    async def begin_tree(self) -> None:
        self._go_to_root()
        self._g, self._h = (of_classes if self._rules.recipe.classes else of_number)(self._targets, self._scores)

    async def sum_gradients(self) -> Shared:
        """Floats add quickly, and exactly too: no sum comes near 2**53."""
        recipe, nodes, (features, _) = self._rules.recipe, self._nodes, self._rules.recipe.cut_places
        sums, firsts = np.zeros((len(features) + 1, nodes, recipe.outputs)), np.searchsorted(features, recipe.numeric)
        flags, size = (
            np.searchsorted(features, recipe.indicators),
            max(1, _CELLS_AT_ONCE // max(nodes, recipe.features)),
        )
        for output, g in enumerate(self._g.astype(float)):
            sums[-1, :, output] = np.bincount(self._node, g, nodes)
            for feature, first in zip(recipe.numeric, firsts, strict=True):
                cells = np.bincount(self._bins[feature] * np.intp(nodes) + self._node, g, recipe.bins * nodes)
                sums[first : first + recipe.bins - 1, :, output] = cells.reshape(-1, nodes)[:0:-1].cumsum(0)[::-1]
            for some in slices(len(g) if len(flags) else 0, size):
                members = (self._node[some, None] == np.arange(nodes)) * g[some, None]
                sums[flags, :, output] += self._bins[recipe.indicators, some] @ members
        return _own(sums, self._rules.ring)

    async def split(self, candidate: int) -> None:
        self._move(candidate)

    async def sum_hessians(self) -> Shared:
        return _own(np.bincount(self._node, self._h, self._nodes), self._rules.ring)

    def add(self, steps: Array) -> None:
        self._scores += steps[self._node].T

    async def sum_residuals(self, bound: int) -> Shared:
        return _own(np.clip(self._targets - self._scores, -bound, bound).sum(1))

    def _binned(self, edges: Sequence[Sequence[int]] | Array) -> list[Array]:
        columns = zip(self._rules.recipe.numeric, edges, strict=True)
        return [np.searchsorted(own, self._values[feature], "right").astype(np.uint8) for feature, own in columns]

    def _go_to_root(self) -> None:
        self._node, self._nodes = np.zeros(self._values.shape[1], np.intp), 1

    def _move(self, candidate: int) -> None:
        features, places = self._rules.recipe.cut_places
        self._node += self._nodes * (self._bins[features[candidate]] > places[candidate])
        self._nodes *= 2


def of_classes(labels: Array, logits: Array) -> tuple[Array, Array]:
    """g and h, by the rule of `sigmoid`. The wrong classes' probabilities count until they add up to ONE."""
    p, slope = sigmoid_in_the_clear(logits, fraction=SCORE_BITS)
    wrong = np.minimum((p * (1 - labels)).cumsum(0), ONE)
    return labels * (ONE - p) - np.diff(wrong, axis=0, prepend=0), SLOPE_FACTOR * (slope.max(0) - 1)


def of_number(targets: Array, scores: Array) -> tuple[Array, Array]:
    return np.clip(targets - scores, -CLIP, CLIP), np.full(targets.shape[1], ROW_WEIGHT)


def _own(sums: Array, ring: Ring = Z64) -> Shared:
    return Shared(hollow(sums.shape) if runtime().party is None else ring.encode(sums.astype(np.int64)), ring)
