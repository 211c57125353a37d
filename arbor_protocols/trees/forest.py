"""The one form in which all models are held."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from arbor_protocols.core.shares import Shared, concatenate


class Forest(NamedTuple):
    """Complete trees, level after level. Branch b of a level's node i leads to node i + b·(nodes in that level).

    A node that classifies has feature and thresholds 0, and all below it is 0. So it is the counts alone that tell
    a tree's shape: a node splits if its children hold rows.
    """

    counts: Shared  # (trees, nodes, classes)
    features: Shared  # (trees, inner nodes)
    thresholds: Shared  # (trees, inner nodes, branches - 1)

    @property
    def branches(self) -> int:
        return self.thresholds.shape[2] + 1

    @property
    def levels(self) -> list[slice]:
        return levels(self.counts.shape[1], self.branches)


class Shape(NamedTuple):
    """All that is public about a forest."""

    trees: int
    depth: int
    branches: int
    samples: int  # the most rows that a tree was grown on

    @classmethod
    def holding(cls, shapes: Iterable["Shape"]) -> "Shape":
        """The least in which a forest of any of these shapes fits."""
        return cls(*map(max, zip(*shapes, strict=True)))

    def bytes(self, classes: int) -> int:
        inner = nodes(self.depth - 1, self.branches)
        return 8 * self.trees * (nodes(self.depth, self.branches) * classes + inner * self.branches)


def nodes(depth: int, branches: int) -> int:
    """In a tree of that many splits, leaves included."""
    return sum(branches**level for level in range(depth + 1))


def levels(count: int, branches: int) -> list[slice]:
    found = [slice(0, 1)]
    while found[-1].stop < count:
        found.append(slice(found[-1].stop, found[-1].stop * branches + 1))
    return found


def merge(forests: Sequence[Forest]) -> Forest:
    return Forest(*(concatenate(parts) for parts in zip(*forests, strict=True)))
