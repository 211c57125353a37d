"""A forest in the clear, in the form in which it is shared, and its way to a model that people can read."""

import math
from typing import NamedTuple

from arbor.model.revealed import Node, RevealedModel
from arbor.schema import Schema
from arbor_protocols.core.hollow import Array
from arbor_protocols.trees.forest import levels
from arbor_protocols.trees.table import Codes


class ClearForest(NamedTuple):
    """The secrets of a `Forest`."""

    counts: Array
    features: Array
    thresholds: Array

    def revealed(self, schema: Schema) -> RevealedModel:
        """Without dummy nodes and unused branches, and with thresholds in the table's own units."""
        spans, never = levels(self.counts.shape[1], self.thresholds.shape[2] + 1), Codes(schema.bits).never

        def node(tree: int, level: int, place: int) -> Node:
            span, index = spans[level], spans[level].start + place
            counts, stride = tuple(self.counts[tree, index].tolist()), span.stop - span.start
            if span is spans[-1] or not self.counts[tree, spans[level + 1]][place::stride].any():
                return Node(counts)
            feature = int(self.features[tree, index])
            scale = schema.features[feature].scale
            cuts = tuple(math.ldexp(cut, -scale) for cut in self.thresholds[tree, index].tolist() if cut != never)
            children = tuple(node(tree, level + 1, place + branch * stride) for branch in range(len(cuts) + 1))
            return Node(counts, feature, cuts, children)

        return RevealedModel(
            schema, tuple(node(tree, 0, 0) for tree, root in enumerate(self.counts[:, 0]) if root.any())
        )
