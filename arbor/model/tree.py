"""A tree in the clear: how it routes rows, how it votes, and which features it leans on."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from arbor_protocols.trees.settings import VOTE_BITS


@dataclass(frozen=True)
class Node:
    """`counts` are the training rows of each class that came here. A leaf has nothing else.

    A row goes to the child whose index is the number of thresholds at or below its value; a missing value to child 0.
    """

    counts: tuple[int, ...]
    feature: int | None = None
    thresholds: tuple[float, ...] = ()
    children: tuple["Node", ...] = ()


def walk(node: Node) -> Iterator[Node]:
    yield node
    for child in node.children:
        yield from walk(child)


def vote(node: Node, parent_vote: Sequence[int] = ()) -> Sequence[int]:
    """Each class's share of the node in fixed point, rounded down. An empty node votes as its parent would."""
    size = sum(node.counts)
    return [(count << VOTE_BITS) // size for count in node.counts] if size else parent_vote


def sum_votes(trees: Sequence[Node], matrix: NDArray[np.float64]) -> NDArray[np.int64]:
    """The trees' votes for each row of `matrix` and each class."""
    total = np.zeros((len(matrix), len(trees[0].counts)), np.int64)

    def descend(node: Node, rows: NDArray[np.intp], parent_vote: Sequence[int]) -> None:
        own_vote = vote(node, parent_vote)
        if node.feature is None:
            total[rows] += own_vote
        elif len(rows):
            values = matrix[rows, node.feature]
            branch = np.searchsorted(node.thresholds, values, side="right")
            branch[np.isnan(values)] = 0
            for index, child in enumerate(node.children):
                descend(child, rows[branch == index], own_vote)

    for tree in trees:
        descend(tree, np.arange(len(matrix)), ())
    return total


def importances(trees: Sequence[Node], features: int) -> NDArray[np.float64]:
    """Mean decrease in Gini impurity. As in scikit-learn, each tree's are scaled to sum to 1, and then their mean."""
    total = np.zeros(features)
    for tree in trees:
        decreases = np.zeros(features)
        for node in walk(tree):
            if node.feature is not None:
                decreases[node.feature] += _gini_decrease(node)
        total += decreases / (decreases.sum() or 1)
    return total / (total.sum() or 1)


def _gini_decrease(node: Node) -> float:
    """Weighted by rows. Written as a variance, so that a useless split gives exactly 0 and not a rounding error."""
    whole = sum(node.counts)
    return sum(
        size * (count / size - parent_count / whole) ** 2
        for child in node.children
        if (size := sum(child.counts))
        for count, parent_count in zip(child.counts, node.counts, strict=True)
    )
