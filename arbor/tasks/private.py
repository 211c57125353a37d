"""Training a model that may be published. A survey opens the cuts and the start, and then each tree is a stage."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from arbor.data.notes import counted
from arbor.job import Job
from arbor.model.clear import ClearValueForest
from arbor.model.half import Half
from arbor.model.revealed import RevealedModel
from arbor.model.traits import Traits
from arbor.tasks.budget import OverBudgetError, layout_of, recipe_of
from arbor.tasks.task import Stage, State
from arbor.tasks.train import Train
from arbor_protocols.core.hollow import Array
from arbor_protocols.core.ring import Z64
from arbor_protocols.core.runtime import runtime
from arbor_protocols.core.shares import Bits, Shared
from arbor_protocols.privacy.budget import Budget
from arbor_protocols.privacy.mechanisms import Noise
from arbor_protocols.trees.forest import ValueForest
from arbor_protocols.trees.layout import Layout
from arbor_protocols.trees.private.at_home import AtHome
from arbor_protocols.trees.private.boosting import Summer, private_tree, survey
from arbor_protocols.trees.private.on_shares import OnShares
from arbor_protocols.trees.private.rules import Rules, Start, Tree
from arbor_protocols.trees.recipe import Recipe
from arbor_protocols.trees.sizing.memory import LOADING, idle
from arbor_protocols.trees.table import table_of

SURVEY = "survey"  # the stage that opens the cuts and the start
_USEFUL, _OF_A_CLASS = 200, 40  # rows · √ρ, under which the noise takes much of what a model could learn
# Bytes of memory: for each sum of the last level, for each row at home, and for each row on shares.
_A_SUM, _AN_OUTPUT, _A_LEAF = 250, 100, 4


class Carried(NamedTuple):
    trees: list[Tree]
    scores: Shared | None  # of the rows on shares

    @classmethod
    def of(cls, stored: Any) -> "Carried":
        trees, scores = stored or ([], None)
        return cls([Tree(*tree) for tree in trees], scores)


@dataclass(repr=False)
class Growing:
    """What a role holds as `state.prepared`."""

    start: Start | None = None
    noise: Noise = field(default_factory=Noise)
    at_home: AtHome | None = None
    on_shares: OnShares | None = None

    @property
    def parts(self) -> list[Summer]:
        return [part for part in (self.at_home, self.on_shares) if part]


class PrivateTrain(Train):
    """What `train` is in a job with an epsilon."""

    use = Train.use._replace(private=True)

    @cached_property
    def rules(self) -> Rules:
        """A party gives them the noise of its count."""
        assert self.job.budget
        budget = self.job.budget._replace(by_columns=False) if self.spec.added_row else self.job.budget
        return Rules(recipe_of(self.job, self.job.settings, self.spec.rows), budget, self.job.spent)

    @cached_property
    def recipe(self) -> Recipe:
        return self.rules.recipe

    @property
    def shared_rows(self) -> int:
        """The last of the table. The others are summed at home."""
        return self.spec.rows if self.job.id_columns else self.spec.shared_rows

    @cached_property
    def layout(self) -> Layout:
        """Of the rows on shares."""
        plain = replace(self.recipe.settings, epsilon=None, delta=None, total_epsilon=None)
        return layout_of(self.job, plain, self.shared_rows, self.forms, beside=self._beside)

    @property
    def memories(self) -> tuple[int, int]:
        if self.shared_rows:
            return self.layout.memory + self._beside, 0
        recipe = self.recipe
        level = _A_SUM * recipe.cuts * recipe.outputs << recipe.settings.depth
        least = idle(self.forms, self.job.dealer) + self._beside + level + 2 * recipe.shape.bytes(recipe.classes)
        if least > self.job.memory:
            raise OverBudgetError(self.job, least, "Use fewer rows or columns, lower --depth or --bins")
        return least, 0

    @property
    def cautions(self) -> list[str]:
        return ["a private training takes one process a role, and leaves the workers idle"] * (self.job.workers > 1)

    def own_stages(self) -> list[Stage]:
        left = [number for number in range(self.rules.recipe.trees) if number not in self.spec.finished]
        last = self.recipe.trees - 1  # it also looks at what is left of a number
        trees = [Stage(number, partial(self._tree, number), like=("tree", number == last)) for number in left]
        surveying = [] if self.spec.surveyed else [Stage(SURVEY, self._survey)]
        return [*surveying, Stage("prepare", self._prepare), *trees] if trees else []

    def in_shares(self, start: Start, trees: Sequence[Tree], party: int | None, first: int = 0) -> ValueForest:
        """Public trees as shares, so that the model can be stored and used in halves like any other."""
        parts = self.rules.forest(start, trees, first)
        return ValueForest(*(Shared(Z64.encode(part * (party == 0)), Z64) for part in parts))

    def result(self, state: State, value: Any) -> Half:
        return replace(super().result(state, value), privacy=self.rules.budget)

    def published(self, state: State) -> RevealedModel:
        clear = ClearValueForest(*self.rules.forest(state.prepared.start, Carried.of(state.carried).trees))
        return replace(clear.revealed(self.job.schema, Traits.of(self.recipes)), privacy=self.rules.budget)

    @property
    def _beside(self) -> int:
        recipe, depth = self.recipe, self.recipe.settings.depth
        at_home = (self.spec.rows - self.shared_rows) * (LOADING * 8 * recipe.features + _AN_OUTPUT * recipe.outputs)
        noise = 8 * recipe.trees * (depth * recipe.cuts + (recipe.outputs + 1 << depth))
        return at_home + (_A_LEAF * self.shared_rows << depth) + noise

    async def _survey(self, state: State) -> Start:
        growing = self._growing(state)
        growing.start = await survey(growing.parts, self.rules, growing.noise)
        return growing.start

    async def _prepare(self, state: State) -> None:
        growing, (trees, scores) = self._growing(state), Carried.of(state.carried)
        growing.start = growing.start or self.rules.blind_start  # for the dealer of a run that is resumed
        if growing.at_home:
            growing.at_home.settle(growing.start, trees)
        if growing.on_shares:
            await growing.on_shares.settle(growing.start, scores)

    async def _tree(self, number: int, state: State) -> ValueForest:
        growing = state.prepared
        tree = await private_tree(growing.parts, self.rules, growing.noise, growing.start, number)
        state.carried = Carried(
            [*Carried.of(state.carried).trees, tree], growing.on_shares and growing.on_shares.scores
        )
        return self.in_shares(growing.start, [tree], runtime().party, number)

    def _growing(self, state: State) -> Growing:
        """The table has party 0's rows, party 1's, and then those on shares. A party's own rows are its share."""
        growing: Growing = state.prepared or Growing()
        if growing.parts:
            return growing
        state.prepared, table, home = growing, self.take_table(state), self.spec.rows - self.shared_rows
        if home and runtime().party is None:
            growing.at_home = AtHome(np.zeros((len(table.values), 0)), np.zeros((len(table.labels), 0)), self.rules)
        elif home:
            own = slice(home - state.asked_by_party1, home) if state.party else slice(home - state.asked_by_party1)
            values, labels = table.values[:, own], table.labels[:, own]
            clear = labels.unpacked() if isinstance(labels, Bits) else Z64.decode(labels.data)
            growing.at_home = AtHome(values.data.view(np.int64), clear, self.rules)
        if self.shared_rows:
            growing.on_shares = OnShares(table_of(part[..., home:] for part in table), self.rules, self.layout)
        return growing


def advice(job: Job) -> str:
    """It looks at no data."""
    assert job.budget
    rows, rarest = (_rows_for(amount, job.budget) for amount in (_USEFUL, _OF_A_CLASS))
    of_class = f", {rarest:,} of them in the rarest class" * bool(job.schema.classes)
    return f"A useful model at ε = {job.budget.epsilon:g} takes at least {rows:,} rows{of_class}."


def rows_wanted(budget: Budget, counts: Iterable[int] = ()) -> int:
    """For a useful model, where the classes have rows in these proportions. Only the holder of those rows is told."""
    counts = [count for count in counts if count] or [1]
    return _rows_for(max(_USEFUL, _OF_A_CLASS * sum(counts) / min(counts)), budget)


def announcement(task: PrivateTrain, labels: Array | None = None) -> list[str]:
    """What a user should hear before a private training: what it spends, and perhaps a warning."""
    job, rows, budget = task.job, task.spec.rows, task.rules.budget
    size = f"up to {counted(task.recipe.trees, 'tree')} of depth {task.recipe.settings.depth}"
    spent = f"ε = {budget.changed_row_epsilon:g} for a changed row"
    spent = spent if budget.by_columns else f"ε = {budget.epsilon:g} for an added row, which is {spent},"
    useful = rows_wanted(budget, np.bincount(labels) if labels is not None and job.schema.classes else ())
    warning = (
        f"warning: {rows:,} rows are too few, as these call for {useful:,}. {advice(job)} The noise will cost much "
        "accuracy, and the budget is spent all the same. Bring more rows, or raise ε."
    )
    return [f"The training spends {spent} at δ = {budget.delta:g}, on {size}.", *[warning] * (rows < useful)]


def _rows_for(amount: float, budget: Budget) -> int:
    """The rows whose number times √ρ is the `amount`, rounded up to two digits."""
    rows = math.ceil(amount / math.sqrt(budget.rho))
    unit = 10 ** max(0, len(str(rows)) - 2)
    return int(-(-rows // unit) * unit)
