"""What the tasks that make a model have in common, and those that use one."""

from abc import abstractmethod
from functools import cached_property
from typing import Any

from arbor.model.half import Half
from arbor.pooling.tables import placeholder
from arbor.tasks.budget import too_large
from arbor.tasks.task import Hand, Task
from arbor_protocols.trees.forest import Forest, Shape, nodes
from arbor_protocols.trees.layout import TooLargeError
from arbor_protocols.trees.predict import Voting
from arbor_protocols.trees.table import Codes
from arbor_protocols.trees.voting_memory import fit_voting


class MakesModel(Task):
    makes_model = True

    @property
    @abstractmethod
    def shape(self) -> Shape:
        """Of the model that is made."""

    @property
    def description(self) -> tuple[int, ...]:
        """What `UsesModel.describe` will say of that model."""
        return tuple(self.shape)

    def result(self, hand: Hand, value: Any) -> Half:
        return Half(hand.party, hand.run, self.job.schema, self.shape.samples, value)


class UsesModel(Task):
    needs_model = True

    @classmethod
    def describe(cls, model: Half) -> tuple[int, ...]:
        forest = model.forest
        return len(forest.counts), len(forest.levels) - 1, forest.branches, model.samples

    @property
    def memory(self) -> int:
        return self._fitted[1]

    @property
    def voting(self) -> Voting:
        return self._fitted[0]

    def forest(self, hand: Hand) -> Forest:
        if hand.model:
            return hand.model.forest
        trees, depth, branches, _ = self.order.model
        inner = nodes(depth - 1, branches)
        counts = placeholder(trees, nodes(depth, branches), len(self.job.schema.classes))
        return Forest(counts, placeholder(trees, inner), placeholder(trees, inner, branches - 1))

    @cached_property
    def _fitted(self) -> tuple[Voting, int]:
        schema, shape = self.job.schema, Shape(*self.order.model)
        sizes = self.order.rows, len(schema.features), len(schema.classes)
        try:
            return fit_voting(shape, *sizes, Codes(schema.bits), self.job.memory)
        except TooLargeError as error:
            raise too_large(self.job, error.least, "Give fewer rows at a time") from None
