"""What the tasks that make a model have in common, and those that use one."""

from abc import abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import Any

from arbor.job import Job
from arbor.model.half import Half
from arbor.schema import Schema
from arbor.tasks.budget import OverBudgetError
from arbor.tasks.spec import Spec
from arbor.tasks.task import State, Task
from arbor_protocols.core import compiled
from arbor_protocols.core.forms import NEAR, Forms
from arbor_protocols.core.shards import spans
from arbor_protocols.core.two_party import workspace
from arbor_protocols.trees.forest import Shape
from arbor_protocols.trees.model import Model, Outline
from arbor_protocols.trees.predict import Predictor, Voting
from arbor_protocols.trees.recipe import MOST_WEIGHT, Recipe
from arbor_protocols.trees.settings import RANGES
from arbor_protocols.trees.sizing.cutting import FEWEST_AT_HOME
from arbor_protocols.trees.sizing.memory import TooLargeError
from arbor_protocols.trees.sizing.voting import beside_shards, fit_voting, saved_by_compiling
from arbor_protocols.trees.table import Codes
from arbor_protocols.trees.using.reasons import memory_to_explain


class MakesModel(Task):
    makes_model = True

    @property
    @abstractmethod
    def recipes(self) -> list[Recipe]:
        """Of the model that is made, or of all those among which it is chosen."""

    @cached_property
    def outline(self) -> Outline:
        outline = Outline.holding(self.recipes)
        return outline._replace(has_ballots=outline.forest is not None)

    @property
    def description(self) -> tuple[int, ...]:
        """What `UsesModel.describe` will say of that model."""
        return _described(self.outline)

    def result(self, state: State, value: Any) -> Half:
        model = Model.of(value, self.outline.classes)
        half = Half.trained(state.party, state.run, self.job, self.recipes, model)
        return replace(half, label_holder=state.label_holder)


class UsesModel(Task):
    needs_model = True

    def __init__(self, job: Job, spec: Spec, forms: Forms = NEAR) -> None:
        super().__init__(job, spec, forms)
        self.outline = _outline(spec.model, len(job.schema.classes))

    @classmethod
    def describe(cls, model: Half) -> tuple[int, ...]:
        return _described(model.outline)

    @classmethod
    def bins_at_home(cls, job: Job, spec: Spec) -> bool:
        has_cuts = spec != spec.without_cuts  # to --count, the parties need not bring the model
        return not job.id_columns and spec.rows >= FEWEST_AT_HOME and has_cuts

    @property
    def memories(self) -> tuple[int, int]:
        other = self._other_memory + compiled.MEMORY * self.compiles
        return self._fitted[1] + other, self._fitted[2] and self._fitted[2] + other

    @cached_property
    def compiles(self) -> bool:
        job, spec = self.job, self.spec
        saved = saved_by_compiling(self.outline, job.schema.is_numeric, spec.rows, spec.homes, self.forms, job.dealer)
        has_room = max(self._fitted[1:]) + self._other_memory + compiled.MEMORY <= job.memory
        return saved >= compiled.WORTHWHILE and has_room

    @property
    def shards(self) -> int:
        return self.job.workers

    @property
    @abstractmethod
    def explains(self) -> bool:
        """Whether the task needs what each column contributes."""

    @property
    def beside(self) -> int:
        """The memory that the task needs for more than to predict."""
        return memory_to_explain(self.outline, self.spec.rows, len(self.job.schema.columns)) if self.explains else 0

    @property
    def voting(self) -> Voting:
        codes, numeric = Codes(self.job.schema.bits), self.job.schema.is_numeric
        return Voting(codes, self.outline.samples, self._fitted[0], numeric, self.spec.homes, self.shards)

    def predictor(self, state: State) -> Predictor:
        model = self.outline.placeholder() if state.model is None else state.model.model
        model = model if all(self.outline.cuts) else model._replace(cuts=None)
        columns = self.job.schema.feature_columns
        return Predictor(model, self.voting, len(columns), columns if self.explains else None)

    @property
    def _other_memory(self) -> int:
        return self.beside + (0 if self.job.dealer else workspace(self.forms))

    @cached_property
    def _fitted(self) -> tuple[int, int, int]:
        """The comparisons at a time, and the `memories` that predicting takes."""
        job, outline, rows, proba = self.job, self.outline, self.spec.rows, self.spec.proba
        features, memory, own = len(job.schema.features), job.memory - self._other_memory, spans(rows, self.shards)[0]
        try:
            cells, most = fit_voting(outline, own.stop, features, memory, self.forms, proba, dealer=bool(job.dealer))
            if own.stop == rows:
                return cells, most, 0
            if (role := beside_shards(outline, rows, features, cells, proba)) > memory:
                raise TooLargeError(role)
            return cells, role, most
        except TooLargeError as error:
            raise OverBudgetError(self.job, error.least + self._other_memory, "Give fewer rows at a time") from None


def _described(outline: Outline) -> tuple[int, ...]:
    """The forest's `Shape`, `has_ballots`, the trees and depth of `values`, and last the cuts' shape. 0 is absent."""
    forest = outline.forest or Shape(0, 0, 0, outline.samples)
    return *forest, int(outline.has_ballots), *(outline.values or (0, 0))[:2], *outline.cuts


def is_description(numbers: tuple[int, ...]) -> bool:
    """Whether a model might have it."""
    if len(numbers) != len(Shape._fields) + 5:
        return False
    outline, ranges = _outline(numbers, 0), [RANGES["trees"], RANGES["depth"], RANGES["bins"], (1, MOST_WEIGHT)]
    sizes = (pair for shape in outline.shapes for pair in zip(shape, ranges, strict=True))
    return bool(outline.shapes) and all(least <= size <= most for size, (least, most) in sizes)


def suits(described: tuple[int, ...], schema: Schema) -> bool:
    """Whether a model of these columns and this label might have it."""
    outline = _outline(described, len(schema.classes))
    features, cuts = outline.cuts
    has_sound_cuts = not (features or cuts) or (features == len(schema.features) and 0 < cuts < RANGES["bins"][1])
    return has_sound_cuts and bool(schema.classes or not outline.forest)


def _outline(described: tuple[int, ...], classes: int) -> Outline:
    forest, (has_ballots, trees, depth, features, cuts) = Shape(*described[:4]), described[4:]
    values = Shape(trees, depth, 2, forest.samples) if trees else None
    return Outline(classes, forest if forest.trees else None, values, bool(has_ballots), (features, cuts))
