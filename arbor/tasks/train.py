"""Training one model: the columns are prepared once, and then each wave of trees is an act."""

from functools import cached_property, partial

from arbor.pooling.rows import Use
from arbor.tasks.budget import layout_of
from arbor.tasks.task import Act, Hand
from arbor.tasks.with_model import MakesModel
from arbor_protocols.trees.forest import Forest, Shape
from arbor_protocols.trees.layout import Layout
from arbor_protocols.trees.train import prepare, wave


class Train(MakesModel):
    use = Use("train", labelled=True, clamped=False, also=("select",))
    grows_waves = True

    @cached_property
    def layout(self) -> Layout:
        return layout_of(self.job, self.job.settings, self.order.rows, workers=self.job.workers)

    @property
    def memory(self) -> int:
        return self.layout.memory

    @property
    def shape(self) -> Shape:
        return self.layout.recipe.shape

    @property
    def waves(self) -> list[range]:
        return self.layout.waves

    def own_acts(self) -> list[Act]:
        waves = [
            Act(number, partial(self._grow, trees), like=len(trees))
            for number, trees in enumerate(self.waves)
            if number not in self.order.finished
        ]
        return [Act("prepare", self._prepare), *waves] if waves else []

    async def _prepare(self, hand: Hand) -> None:
        hand.prepared = await prepare(self.take_table(hand), self.layout, hand.draws)

    async def _grow(self, trees: range, hand: Hand) -> Forest:
        return await wave(hand.prepared, self.layout, hand.draws, trees)
