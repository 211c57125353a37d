"""Training several models, and keeping the best in secret."""

from functools import cached_property

from arbor.errors import InputError
from arbor.pooling.rows import Use
from arbor.tasks.budget import layout_of, recipe_of
from arbor.tasks.task import Act, Hand
from arbor.tasks.with_model import MakesModel
from arbor_protocols.trees.forest import Forest, Shape
from arbor_protocols.trees.layout import Layout
from arbor_protocols.trees.select import select_model


class Select(MakesModel):
    use = Use("select", labelled=True, clamped=False, also=("train",))

    @cached_property
    def layouts(self) -> list[Layout]:
        """One for each setting that is tried."""
        job, rows = self.job, self.order.rows
        if len(job.tried) < 2:
            raise InputError("one [[select.try]] leaves nothing to choose from. Give at least two, or none.")
        if self._kept < 1:
            raise InputError(f"--held-out {job.held_out} leaves none of the {rows:,} rows to train on. Lower it.")
        return [layout_of(job, choice, self._kept, beside=self._beside) for choice in job.tried]

    @property
    def memory(self) -> int:
        return max(layout.memory for layout in self.layouts) + self._beside

    @property
    def shape(self) -> Shape:
        return Shape.holding(layout.recipe.shape for layout in self.layouts)

    def own_acts(self) -> list[Act]:
        return [Act("select", self._select)]

    async def _select(self, hand: Hand) -> Forest:
        return await select_model(self.take_table(hand), self.layouts, hand.draws)

    @property
    def _kept(self) -> int:
        """The rows that are trained on."""
        return self.order.rows - max(1, round(self.order.rows * self.job.held_out))

    @property
    def _beside(self) -> int:
        """What is held during a training: the shuffled table, the best model, and room to swap it."""
        shape = Shape.holding(recipe_of(self.job, choice, self._kept).shape for choice in self.job.tried)
        return 16 * self.order.rows * len(self.job.schema.features) + 6 * shape.bytes(len(self.job.schema.classes))
