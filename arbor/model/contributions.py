"""What each column contributes to a revealed model's predictions, by the very rule that is followed on shares."""

import math
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from arbor.model.answers import NO_REASON
from arbor.model.tree import Ensemble, Floats, Node, ballot, branches_taken
from arbor.schema import Schema
from arbor_protocols.core.hollow import Array


def contributions(model: Ensemble, matrix: Floats) -> tuple[Floats, Floats]:
    """The base, of shape (outputs,), and what the columns add to it, (rows, columns, outputs), as in `scores`.

    Of two classes, only the second has an output. The sums are exact, as all means are multiples of one power of two.
    """
    columns, outputs = model.schema.feature_columns, model.outputs
    base, found = np.zeros(outputs), np.zeros((len(matrix), len(model.schema.columns), outputs))
    grid = Fraction(2) ** -(model.loss.leaf_scale(model.schema.label_scale) + model.loss.mean_bits)

    def descend(node: Node, rows: NDArray[np.intp], means: dict[int, Floats]) -> None:
        if node.feature is not None and len(rows):
            taken = branches_taken(node, matrix[rows, node.feature])
            for branch, child in enumerate(node.children):
                found[rows[taken == branch], columns[node.feature]] += means[id(child)] - means[id(node)]
                descend(child, rows[taken == branch], means)

    for tree in model.trees:
        means: dict[int, Floats] = {}
        if model.has_values:
            _note_means(tree, grid, means)
        else:
            _note_votes(tree, outputs, base, means)
        base += means[id(tree)]
        descend(tree, np.arange(len(matrix)), means)
    return base + model.schema.label_middle, found


def _note_means(node: Node, grid: Fraction, means: dict[int, Floats]) -> tuple[Fraction, Array]:
    """Of the leaves under each node, by weight and rounded down. Gives their weight, and their weighted sums."""
    if node.feature is None:
        means[id(node)], weight = np.array(node.values), Fraction(node.counts[0])
        return weight, np.array([weight * Fraction(value) for value in node.values])
    weights, sums = zip(*(_note_means(child, grid, means) for child in node.children), strict=True)
    weight, total = sum(weights, Fraction()), np.sum(sums, axis=0)
    means[id(node)] = np.array([float(math.floor(one / (weight or 1) / grid) * grid) for one in total])
    return weight, total


def _note_votes(node: Node, outputs: int, parents: Floats, means: dict[int, Floats]) -> None:
    means[id(node)] = own = np.array(ballot(node, parents.tolist())[-outputs:], float)
    for child in node.children:
        _note_votes(child, outputs, own, means)


def by_records(found: Floats, matrix: Floats, schema: Schema) -> Floats:
    """The contributions, and after them each holder's, which takes over its columns' in a row that has none of them."""
    held = schema.held_by(schema.holders).reshape(-1, len(schema.columns))
    present = np.where(schema.is_numeric, ~np.isnan(matrix), matrix > 0)
    lacking = ~(present @ held[:, schema.feature_columns].T)
    moved = found * (lacking @ held)[..., None]
    return np.concatenate([found - moved, np.einsum("hc,rco->rho", held, moved)], axis=1)


def reasons(found: Floats, predicted: Array | None, count: int) -> Array:
    """From the contributions and each row's class, the columns that pushed hardest towards it: (rows, count).

    A number has no class, and its reasons push away from the mean.
    """
    if predicted is not None and found.shape[2] > 1:
        pushes = found[np.arange(len(found)), :, predicted]
    else:
        upwards = found[..., 0].sum(1) >= 0 if predicted is None else predicted == 1
        pushes = np.where(upwards[:, None], found[..., 0], -found[..., 0])
    pushes = np.pad(pushes, ((0, 0), (0, count)))  # for more reasons than there are columns
    order = np.argsort(-pushes, axis=1, kind="stable")[:, :count]
    return np.where(np.take_along_axis(pushes, order, 1) > 0, order, NO_REASON)
