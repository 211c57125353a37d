"""Made-up models of every kind, with what they predict in plain integers."""

from typing import NamedTuple

import numpy as np

from arbor_protocols.trees.forest import Forest, ValueForest, levels, nodes
from arbor_protocols.trees.model import Model
from arbor_protocols.trees.predict import Predictor, Voting
from arbor_protocols.trees.settings import SCORE_BITS, VOTE_BITS
from arbor_protocols.trees.table import Codes

FEATURES = 3
CODES = Codes(8)


class Plain(NamedTuple):
    """A `Model` in the clear."""

    classes: int
    forest: Forest | None = None
    values: ValueForest | None = None

    @property
    def parts(self):
        return [*(self.forest or ()), *(self.values or ())]

    def shared(self, parts):
        return Model(self.classes, self.forest and Forest(*parts[:3]), self.values and ValueForest(*parts[-4:]))

    def voting(self, cells=1 << 22):
        return Voting(CODES, max(1, int(self.forest.counts[:, 0].sum(1).max())) if self.forest else 1000, cells)

    def on_shares(self, parts, x, columns=None, cells=1 << 22):
        """The `Scores` of the shared rows `x`."""
        return Predictor(self.shared(parts), self.voting(cells), len(x), columns).scores(x)

    @property
    def is_boosted(self):
        return self.values is not None and not (self.forest and self.forest.counts.any())

    def scores(self, x):
        if not self.is_boosted:
            return _summed(self.forest, plain_ballots(self.forest), x)
        sums = _summed(self.values, self.values.values, x)
        return np.concatenate([-sums, sums]) if self.classes == 2 else sums

    def labels(self, y):
        """As a table holds them."""
        return np.arange(self.classes)[:, None] == y if self.classes else y[None]

    def probabilities(self, x):
        masses = self.scores(x)
        masses = np.exp(-np.logaddexp(0, -masses / 2**SCORE_BITS)) if self.is_boosted else masses
        return masses / masses.sum(0)


def plain_ballots(forest):
    spans, counts = levels(forest.counts.shape[1], forest.branches), forest.counts.astype(object)
    voters = counts[:, :1]
    for span in spans[1:]:
        voters = np.where(counts[:, span].sum(2, keepdims=True), counts[:, span], np.tile(voters, (forest.branches, 1)))
    return ((voters << VOTE_BITS) // np.maximum(voters.sum(2, keepdims=True), 1)).astype(np.int64)


def _summed(trees, leaves, x):
    total, rows = 0, np.arange(x.shape[1])
    for features, thresholds, outputs in zip(trees.features, trees.thresholds, leaves, strict=True):
        place = 0 * rows
        for span in trees.levels[:-1]:
            node = span.start + place
            place = place + (x[features[node], rows, None] >= thresholds[node]).sum(1) * (span.stop - span.start)
        total = total + outputs[place]
    return total.T


def some_rows(random, rows):
    return random.integers(CODES.lowest, CODES.never, (FEATURES, rows))


def _tests(random, trees, depth, branches):
    inner = nodes(depth - 1, branches)
    return random.integers(0, FEATURES, (trees, inner)), np.sort(random.integers(-99, 99, (trees, inner, branches - 1)))


def some_forest(random, classes, trees=3, depth=2, branches=2, most=9):
    """A third of its leaves are empty."""
    shape = trees, branches**depth
    layers = [random.integers(0, most + 1, (*shape, classes)) * (random.random((*shape, 1)) > 1 / 3)]
    layers[0][0, 0, 0] = most
    while layers[0].shape[1] > 1:
        layers.insert(0, layers[0].reshape(trees, branches, -1, classes).sum(1))
    return Forest(np.concatenate(layers, 1), *_tests(random, trees, depth, branches))


def some_values(random, classes, trees=3, depth=2, most=1 << SCORE_BITS):
    values = random.integers(-most, most + 1, (trees, 2**depth, classes if classes > 2 else 1))
    return ValueForest(values, np.ones(values.shape[:2], int), *_tests(random, trees, depth, 2))


def zeroed(trees):
    return type(trees)(*(0 * part for part in trees))


def some_model(random, kind, classes):
    """`kind` is "forest" or "values", and with "chosen" before it the other is there too."""
    if not classes:
        return Plain(0, values=some_values(random, 0, most=1 << 35))
    forest, values = some_forest(random, classes), some_values(random, classes, trees=4, depth=3)
    return {
        "forest": Plain(classes, forest),
        "values": Plain(classes, None, values),
        "chosen forest": Plain(classes, forest, zeroed(values)),
        "chosen values": Plain(classes, zeroed(forest), values),
    }[kind]


KINDS = ["forest", "values", "chosen forest", "chosen values"]
