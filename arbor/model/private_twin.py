"""The twin of private boosting: given the same noise, its model equals the secure one's bit for bit.

It shares the public rules with the protocol, and none of the sums.
"""

from collections.abc import Sequence

import numpy as np

from arbor.model.clear import ClearValueForest
from arbor_protocols.blocks.sigmoid import sigmoid_in_the_clear
from arbor_protocols.core.hollow import Array
from arbor_protocols.privacy.mechanisms import Mechanism, Noise
from arbor_protocols.trees.private.histograms import LABEL_BINS, NoisyLabels, around
from arbor_protocols.trees.private.rules import ZOOM_BITS, Rules, Start, Tree
from arbor_protocols.trees.settings import SCORE_BITS


def train_private_twin(values: Array, labels: Array, rules: Rules, noises: Sequence[Noise]) -> ClearValueForest:
    """`values` and `labels` are as for `train_twin`. `noises` are the two parties'."""
    recipe = rules.recipe

    def noised(sums: Array, mechanism: Mechanism) -> Array:
        return np.asarray(sums + sum(noise.draw(mechanism, sums.shape) for noise in noises), np.int64)

    edges = rules.first_edges
    for _ in range(2 if len(edges) else 0):
        bins = (values[recipe.numeric, :, None] >= edges[:, None]).sum(2)
        counts = np.array([np.bincount(own, minlength=edges.shape[1] + 1) for own in bins])
        edges = rules.cuts(edges, noised(counts, rules.histogram))
    if recipe.classes:
        counts = noised(np.bincount(labels, minlength=recipe.classes), rules.labels)
        start = Start(edges.tolist(), rules.logits(counts.tolist()))
    else:
        centre = 0
        for _ in range(2):
            counts = np.bincount((labels[:, None] >= around(centre)).sum(1), minlength=LABEL_BINS)
            seen = NoisyLabels.seen(around(centre), noised(counts, rules.labels).tolist(), rules.labels)
            centre = seen.median
        start = rules.start_of_number(edges.tolist(), seen)

    beyond = rules.thresholds(start)[recipe.cut_places] <= values[recipe.cut_places[0]].T
    features, places = recipe.cut_places
    passed = [beyond[:, features == feature].sum(1) for feature in range(recipe.features)]  # cuts, by each row
    scores, trees = np.zeros((len(labels), 1), np.int64) + rules.first_scores(start).T, list[Tree]()
    for _ in range(rules.trees):
        g, h = gradients(labels, scores, start, recipe.classes)
        leaf, tests = np.zeros(len(labels), int), []
        for level in range(rules.depth):
            sums = np.stack([_by_cut(passed, leaf, 2**level, recipe.bins, own) for own in g.T], axis=-1)
            above = sums[features, places + 1]
            worth = (abs(above) + abs(sums[0, 0] - above)).sum((1, 2))
            tests.append(int(noised(worth, rules.split).argmax()))
            leaf += beyond[:, tests[-1]] * 2**level
        sums = np.array([np.bincount(leaf, part, 2**recipe.settings.depth) for part in (*g.T, h)]).T.astype(np.int64)
        trees.append(rules.tree(tests, noised(sums, rules.leaves)[: 2**rules.depth], start))
        scores += np.array(trees[-1].steps)[leaf]
    trees += map(rules.idle_tree, range(rules.trees, recipe.trees))
    if not recipe.classes:
        left = np.clip(_targets(labels, start) - scores, -start.wide_clip, start.wide_clip).sum(0)
        total = noised(left * rules.scale_of_residuals(start), rules.residuals).item()
        trees[-1] = trees[-1]._replace(shift=rules.shift(total, start))
    return ClearValueForest(*rules.forest(start, trees))


def _by_cut(passed: list[Array], leaf: Array, leaves: int, bins: int, g: Array) -> Array:
    """Of shape (features, bins, leaves): over the rows that pass at least so many cuts. Floats are exact for these."""
    weights = g.astype(float)
    cells = np.array([np.bincount(own * leaves + leaf, weights, bins * leaves) for own in passed], np.int64)
    return cells.reshape(-1, bins, leaves)[:, ::-1].cumsum(1)[:, ::-1]


def _targets(labels: Array, start: Start) -> Array:
    return np.asarray(((labels[:, None] - start.base[0]) * start.zoom * 2 + 2**ZOOM_BITS) // 2 ** (ZOOM_BITS + 1))


def gradients(labels: Array, scores: Array, start: Start, classes: int) -> tuple[Array, Array]:
    """What each row adds to its leaf: g, of shape (rows, outputs), and h."""
    if not classes:
        return np.clip(_targets(labels, start) - scores, -3840, 3840), np.full(len(labels), 1424)
    p, slope = sigmoid_in_the_clear(scores, fraction=SCORE_BITS)
    g = 4096 * np.eye(classes, dtype=np.int64)[labels, -scores.shape[1] :] - p
    left = np.full(len(labels), 4096)  # for the wrong classes together
    for output in g.T:
        np.maximum(output, -left, out=output)
        left += np.minimum(output, 0)
    return g, 3 * (slope.max(1) - 1)
