"""Training one model: the columns are prepared once, and then each wave of trees is a stage.

A forest's waves do not depend on each other. A boosted tree is a wave of its own, and carries the rows' scores on.
"""

from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple

from arbor.job import Job
from arbor.model.half import Half
from arbor.pooling.rows import Use
from arbor.tasks.budget import layout_of, recipe_of
from arbor.tasks.spec import Spec
from arbor.tasks.task import Stage, State
from arbor.tasks.with_model import MakesModel
from arbor_protocols.core.shares import Shared, placeholder
from arbor_protocols.trees.boost import boost
from arbor_protocols.trees.forest import ValueForest
from arbor_protocols.trees.layout import Layout
from arbor_protocols.trees.model import Model, Outline, VotedForest
from arbor_protocols.trees.recipe import Recipe
from arbor_protocols.trees.sizing.cutting import FEWEST_AT_HOME
from arbor_protocols.trees.table import Binned
from arbor_protocols.trees.train import cut_columns, prepare, wave
from arbor_protocols.trees.using.ballots import ballots

_FEWEST_BINS = 8  # of which one can be spared for the rows without a match


class Carry(NamedTuple):
    """What a boosted tree leaves for the next."""

    scores: Shared | None = None
    order_key: bytes | None = None  # a party's own, to the secret order in which a subsample's rows lie
    cuts: Shared | None = None  # if all the trees so far had the same
    baseline: Shared | None = None  # a `Model`'s


class Train(MakesModel):
    use = Use("train", labelled=True, clamped=False, also=("select",))

    @classmethod
    def uses_workers(cls, job: Job) -> bool:
        return job.workers > 1 and job.settings.model != "gb"

    @classmethod
    def bins_at_home(cls, job: Job, spec: Spec) -> bool:
        return (
            not (job.id_columns or job.settings.cuts_at_random or job.settings.budget) and spec.rows >= FEWEST_AT_HOME
        )

    @classmethod
    def joined_bins(cls, job: Job, spec: Spec) -> int:
        settings, many = job.settings, min(spec.ids[:2], default=0) >= FEWEST_AT_HOME
        suits = settings.binning == "capped" and settings.bins >= _FEWEST_BINS and not settings.budget
        return settings.bins * (many and suits and not spec.unbinned)

    @cached_property
    def recipe(self) -> Recipe:
        return recipe_of(self.job, self.job.settings, self.spec.rows)

    @cached_property
    def layout(self) -> Layout:
        job, spec = self.job, self.spec
        layout = layout_of(job, job.settings, self.spec.rows, self.forms, workers=job.workers)
        return replace(layout, trees_at_once=spec.wave_size or layout.trees_at_once, homes=spec.homes)

    @property
    def memories(self) -> tuple[int, int]:
        return self.layout.memories

    @cached_property
    def compiles(self) -> bool:
        return not self.job.budget and self.layout.compiles

    @property
    def recipes(self) -> list[Recipe]:
        return [self.recipe]

    @property
    def waves(self) -> list[range]:
        return [range(tree, tree + 1) for tree in range(self.recipe.trees)] if self.chained else self.layout.waves

    @property
    def chained(self) -> bool:
        return self.recipe.boosted

    @property
    def wave_type(self) -> type[Any]:
        return ValueForest if self.recipe.has_values else VotedForest

    @cached_property
    def outline(self) -> Outline:
        cuts = (self.recipe.features, self.recipe.bins - 1) if self._keeps_cuts else (0, 0)
        return super().outline._replace(cuts=cuts)

    def result(self, state: State, value: Any) -> Half:
        carry = Carry(*state.carried) if self._keeps_cuts else Carry()
        model = Model.of(value, self.outline.classes)._replace(cuts=carry.cuts, baseline=carry.baseline)
        return super().result(state, model)

    @property
    def _keeps_cuts(self) -> bool:
        return self.recipe.boosted and not self.job.settings.budget

    def own_stages(self) -> list[Stage]:
        grow = self._boost if self.chained else self._grow
        waves = [
            Stage(number, partial(grow, trees), like=(len(trees), self.chained and number == 0))
            for number, trees in enumerate(self.waves)
            if number not in self.spec.finished
        ]
        return [Stage("prepare", self._prepare), *waves] if waves else []

    def binned(self, state: State) -> Binned | None:
        """The features that their holders have binned before the join."""
        if not (self.spec.ids and len(features := self.joining.binned)):
            return None
        cuts = placeholder(self.recipe.features, self.recipe.bins - 1) if state.cuts is None else state.cuts
        return Binned(features, cuts[features])

    async def _prepare(self, state: State) -> None:
        """A training that is resumed goes on with its order and its cuts, whatever is drawn today."""
        tables, carry = [self.take_table(state)], Carry(*state.carried or ())
        state.draws.order_key = carry.order_key or state.draws.order_key
        cut = await cut_columns(tables[0], self.layout, state.draws, self.binned(state), carry.cuts)
        if self.chained and not state.carried:
            state.carried = Carry(None, state.draws.order_key if self.recipe.takes_subsamples else None, cut[1])
        state.prepared = await prepare(tables.pop(), self.layout, state.draws, cut)

    async def _grow(self, trees: range, state: State) -> ValueForest | VotedForest:
        grown = await wave(state.prepared, self.layout, state.draws, trees)
        if isinstance(grown, ValueForest):
            return grown
        return VotedForest(*grown, await ballots(grown, self.outline.samples, self.layout.cells))

    async def _boost(self, trees: range, state: State) -> ValueForest:
        carry = Carry(*state.carried or ())
        tree, scores = await boost(state.prepared, carry.scores, self.layout, trees.start)
        state.carried = carry._replace(scores=scores, baseline=state.prepared.baseline)
        return tree
