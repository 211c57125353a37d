"""A shared model of any kind, as it is used, and what is public about it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from arbor_protocols.core.ring import Ring
from arbor_protocols.core.shares import Shared, placeholder
from arbor_protocols.trees.forest import AnyForest, Forest, Shape, ValueForest, nodes
from arbor_protocols.trees.losses import Loss, loss_of
from arbor_protocols.trees.recipe import MOST_WEIGHT, Recipe
from arbor_protocols.trees.settings import VOTE_BITS, Settings, SettingsError


class VotedForest(NamedTuple):
    """A `Forest` and its ballots as one run of parts, which is how a wave is stored and merged."""

    counts: Shared
    features: Shared
    thresholds: Shared
    ballots: Shared


class Model(NamedTuple):
    """One of `forest` and `values`. A secret choice between the two kinds has both, and the loser is all zeros."""

    classes: int  # 0 for a number
    forest: Forest | None = None
    values: ValueForest | None = None
    ballots: Shared | None = None  # the votes of the forest's leaves, if they have been divided already
    cuts: Shared | None = None  # (features, cuts), ascending, if all the thresholds of `values` are among them
    baseline: Shared | None = None  # of survival: the logarithm of the cumulative hazard in each bin of the time

    @classmethod
    def of(cls, trees: "AnyForest | VotedForest | Model", classes: int | None = None) -> "Model":
        """A `Forest` shows its classes. A `ValueForest` does not: one output is a number, or one of two classes."""
        if isinstance(trees, Model):
            return trees
        if isinstance(trees, VotedForest):
            return cls.of(Forest(*trees[:-1]))._replace(ballots=trees.ballots)
        if isinstance(trees, Forest):
            return cls(trees.counts.shape[2], forest=trees)
        if classes is None:
            raise TypeError("say what a ValueForest predicts: give Model.of(forest, classes), with 0 for a number.")
        return cls(classes, values=trees)

    @property
    def loss(self) -> Loss:
        return loss_of(self.classes)

    @property
    def value_bits(self) -> int:
        return value_bits(len(self.values.values), self.classes) if self.values else 0

    @property
    def score_ring(self) -> Ring:
        """It holds any difference of two sums of leaves, with a spare bit."""
        vote_bits = VOTE_BITS + len(self.forest.counts).bit_length() if self.forest else 0
        return Ring(2 + max(vote_bits, self.value_bits))

    def outline(self, samples: int) -> "Outline":
        def shape(trees: AnyForest | None) -> Shape | None:
            return trees and Shape(len(trees.features), len(trees.levels) - 1, trees.branches, samples)

        cuts = (0, 0) if self.cuts is None else (len(self.cuts), self.cuts.shape[1])
        return Outline(self.classes, shape(self.forest), shape(self.values), self.ballots is not None, cuts)


class Outline(NamedTuple):
    """All that is public about a `Model`."""

    classes: int
    forest: Shape | None = None
    values: Shape | None = None
    has_ballots: bool = False
    cuts: tuple[int, int] = (0, 0)

    @classmethod
    def holding(cls, recipes: Sequence[Recipe]) -> "Outline":
        """The least in which the model of any of these recipes fits, with its weights in the finest of their units."""
        unit = max(recipe.unit for recipe in recipes)
        samples = max(int(recipe.heaviest_tree * unit / recipe.unit) for recipe in recipes)
        if samples > MOST_WEIGHT:
            raise SettingsError(
                "class_weight",
                "differs too much in scale between the settings that are tried. Give each a lightest class of about 1.",
            )

        def shape(has_values: bool) -> Shape | None:
            shapes = [recipe.shape for recipe in recipes if recipe.has_values == has_values]
            return Shape.holding(shapes)._replace(samples=samples) if shapes else None

        return cls(recipes[0].classes, shape(False), shape(True))

    @property
    def shapes(self) -> list[Shape]:
        return [shape for shape in (self.forest, self.values) if shape]

    @property
    def samples(self) -> int:
        return self.shapes[0].samples

    @property
    def outputs(self) -> int:
        """Of a leaf of `values`."""
        return loss_of(self.classes).outputs

    @property
    def bytes(self) -> int:
        """Of a half. The ballots take less than the counts do."""
        return sum(shape.bytes(self.classes) for shape in self.shapes) * (1 + self.has_ballots) + 8 * math.prod(
            self.cuts
        )

    def placeholder(self) -> Model:
        """The model as the dealer holds it."""
        forest = values = ballots = None
        if self.forest:
            trees, depth, branches, _ = self.forest
            forest = Forest(placeholder(trees, nodes(depth, branches), self.classes), *_tests(self.forest))
            ballots = placeholder(trees, branches**depth, self.classes) if self.has_ballots else None
        if self.values:
            leaves = self.values.trees, 2**self.values.depth
            values = ValueForest(placeholder(*leaves, self.outputs), placeholder(*leaves), *_tests(self.values))
        return Model(self.classes, forest, values, ballots, placeholder(*self.cuts) if all(self.cuts) else None)


def value_bits(trees: int, classes: int) -> int:
    """The signed bits of a sum of so many leaves, however they were trained. None are larger than these."""
    return Recipe(Settings("gb", trees=trees, learning_rate=1), 1, (True,), classes).value_bits


def _tests(shape: Shape) -> tuple[Shared, Shared]:
    inner = nodes(shape.depth - 1, shape.branches)
    return placeholder(shape.trees, inner), placeholder(shape.trees, inner, shape.branches - 1)
