"""Training several models, and keeping the best in secret."""

from functools import cached_property

from arbor.errors import InputError
from arbor.job import Job
from arbor.job.tries import alone, kept_features
from arbor.pooling.rows import Use
from arbor.tasks.budget import layout_of, recipe_of
from arbor.tasks.task import Stage, State
from arbor.tasks.with_model import MakesModel
from arbor_protocols.trees.layout import Layout
from arbor_protocols.trees.model import Model
from arbor_protocols.trees.recipe import Recipe
from arbor_protocols.trees.select import select_model
from arbor_protocols.trees.using.ballots import ballots
from arbor_protocols.trees.using.metrics import memory_of


class Select(MakesModel):
    use = Use("select", labelled=True, clamped=False, also=("train",))
    wants = "metrics", "tries", "folds_by", "folds_after"

    @classmethod
    def cut(cls, job: Job, rows: int) -> tuple[int, ...]:
        held_out = min(rows, max(1, round(rows * job.held_out)))
        return rows - held_out, held_out

    @cached_property
    def layouts(self) -> list[Layout]:
        """One for each setting that is tried."""
        job, beside = self.job, self._beside
        jobs = [alone(job, choice) for choice in job.tried]
        return [
            layout_of(own, own.settings, self._kept, self.forms, beside=beside, workers=own.workers) for own in jobs
        ]

    @cached_property
    def recipes(self) -> list[Recipe]:
        job, rows = self.job, self.spec.rows
        if len(job.tried) < 2:
            raise InputError("one [[select.try]] leaves nothing to choose from. Give at least two, or none.")
        if self._kept < 1:
            raise InputError(f"--held-out {job.held_out} leaves none of the {rows:,} rows to train on. Lower it.")
        if self._kept == rows:
            raise InputError(
                "all the rows must stay together, so none can be held out. Name another column for the folds."
            )
        return [recipe_of(alone(job, choice), choice, self._kept) for choice in job.tried]

    @property
    def memories(self) -> tuple[int, int]:
        role, worker = map(max, zip(*(layout.memories for layout in self.layouts), strict=True))
        return role + self._beside, worker

    def own_stages(self) -> list[Stage]:
        return [Stage("select", self._select)]

    async def _select(self, state: State) -> Model:
        job, features = self.job, [kept_features(self.job, choice) for choice in self.job.tried]
        best = await select_model(
            self.take_table(state), self.layouts, state.draws, metric=job.criterion, features=features,
            shuffle=False,
        )  # fmt: skip
        model, cells = Model.of(best, self.outline.classes), min(layout.cells for layout in self.layouts)
        if model.forest is None:
            return model
        return model._replace(ballots=await ballots(model.forest, self.outline.samples, cells))

    @property
    def _kept(self) -> int:
        """The rows that are trained on."""
        return (self.spec.folds or self.cut(self.job, self.spec.rows))[0]

    @property
    def _beside(self) -> int:
        """What is held during a training: the shuffled table, the best model, and room to score and swap it."""
        job, rows, outline = self.job, self.spec.rows, self.outline._replace(has_ballots=False)
        scoring = memory_of([job.criterion], rows - self._kept, outline.classes)
        return 16 * rows * len(job.schema.features) + 6 * outline.bytes + scoring
