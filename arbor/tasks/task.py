"""What a task is: its inputs, its stages, its memory and its result.

The parties play the stages on their shares. The dealer plays them on placeholders, and so does the planner.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Coroutine, Hashable
from contextlib import nullcontext
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

from arbor.job import Job
from arbor.model.half import Half
from arbor.pooling.groups import Groups
from arbor.pooling.joining import Aligned, Brought, Joining
from arbor.pooling.rows import Use
from arbor.pooling.tables import placeholder_table
from arbor.tasks.owners import Owners
from arbor.tasks.spec import Spec
from arbor_protocols.core import compiled
from arbor_protocols.core.forms import NEAR, Forms
from arbor_protocols.core.hollow import Array
from arbor_protocols.core.runtime import Runtime
from arbor_protocols.core.shares import Bits, Shared
from arbor_protocols.trees.draws import Draws
from arbor_protocols.trees.forest import Forest
from arbor_protocols.trees.sizing.memory import INTERPRETER
from arbor_protocols.trees.table import AnyTable

JOIN = "join"  # the stage that makes one table of matched rows


@dataclass(repr=False)
class State:
    """What one role holds during a run. A stage leaves in it what it carries to the next.

    The dealer and the planner start with an empty state, and a task gives them placeholders.
    """

    draws: Draws = field(default_factory=Draws)
    party: int = 0
    run: bytes = b""  # the identity of this run
    table: AnyTable | None = None
    brought: Brought | None = None  # until the ids are matched,
    aligned: list[Aligned] | None = None  # and then until the rows are joined
    found: Bits | None = None  # (holders, rows) after a join: whether each table that was looked up has each id
    owners: Owners | None = None  # of the last rows of a prediction
    label_holder: int | None = None  # of a split by columns
    label_holders: Array | None = None  # which party knows each row's label. A rehearsal's one user knows them all.
    groups: Groups | None = None
    places: Array | None = None  # where each of our file's rows lies in the table, if they were reordered
    asked_by_party1: int = 0  # the last rows, which it brought to be predicted; the dealer need not know
    cuts: Shared | None = None  # of each feature, if the table has bins
    model: Half | None = None
    threshold: float | None = None  # if the spec has one; the dealer need not know which
    horizon: float | None = None  # it changes no message, so the dealer knows nothing of it
    prepared: Any = None  # what all the waves are grown from. A resumed run makes it anew.
    kept: Any = None  # whatever else a task holds from one stage to the next
    carried: Any = None  # what one wave leaves for the next. It is stored with the wave, so it is plain data.


@dataclass(frozen=True)
class Stage:
    """One protocol, under fresh keys."""

    name: str | int  # in dealer material. A number is that of a wave, whose value is some of the model's trees.
    play: Callable[[State], Coroutine[Any, Any, Any]]
    like: Hashable = None  # stages that are alike cost the same, so the planner plays one of them

    @property
    def wave(self) -> int | None:
        return self.name if isinstance(self.name, int) else None


class Task(ABC):
    """One kind of run, for one job and one spec. To add one, write a subclass and list it in `arbor.tasks.TASKS`."""

    use: ClassVar[Use]  # what it needs of its rows
    needs_table: ClassVar[bool] = True  # --data
    needs_model: ClassVar[bool] = False  # --model
    makes_model: ClassVar[bool] = False  # --out
    answers: ClassVar[bool] = False  # --proba, --reasons, --threshold and --horizon
    wants: ClassVar[tuple[str, ...]] = ()  # what of a `Wanted` it takes

    def __init__(self, job: Job, spec: Spec, forms: Forms = NEAR) -> None:
        self.job, self.spec, self.forms = job, spec, forms

    @abstractmethod
    def own_stages(self) -> list[Stage]:
        """What is played once the table is pooled."""

    @abstractmethod
    def result(self, state: State, value: Any) -> Any:
        """What a party gets, from the last stage's value or from all the waves' trees. None is nothing."""

    @classmethod
    def report(cls, job: Job, result: Any, rows: int, as_json: bool) -> str:
        """A result that is no model, as it is printed."""
        return f"{result}\n"

    @classmethod
    def remarks(cls, job: Job, result: Any) -> list[str]:
        """Notes that go with the report."""
        return []

    @classmethod
    def describe(cls, model: Half) -> tuple[int, ...]:
        """All that the dealer needs to know of a model in use."""
        return ()

    @classmethod
    def cut(cls, job: Job, rows: int) -> tuple[int, ...]:
        """The sizes of the folds that it would like, if it has any. Its table then comes in their order."""
        return ()

    @classmethod
    def uses_workers(cls, job: Job) -> bool:
        """Whether its waves are grown in other processes. Shards need no word here: a protocol asks for them."""
        return False

    @classmethod
    def bins_at_home(cls, job: Job, spec: Spec) -> bool:
        """Whether its cost depends on how many of the rows each party has, which the spec then says."""
        return False

    @classmethod
    def joined_bins(cls, job: Job, spec: Spec) -> int:
        """In a split by columns, the bins that the parties make of their own numbers before the join, if any."""
        return 0

    @property
    def memories(self) -> tuple[int, int]:
        """Estimates for a party's own process, and for a worker that keeps a shard. Refuses a job that cannot fit."""
        return INTERPRETER, 0

    @property
    def memory(self) -> int:
        return max(self.memories)

    @property
    def compiles(self) -> bool:
        """Whether it is known to be worth the compiled loops. Its `memories` then count the compiler in."""
        return False

    @cached_property
    def _may_compile(self) -> bool:
        return self.compiles or self.memory + compiled.MEMORY <= self.job.memory

    @property
    def cautions(self) -> list[str]:
        """What a party is told before it begins."""
        return []

    @property
    def waves(self) -> list[range]:
        """The trees of each wave, finished or not."""
        return []

    @property
    def chained(self) -> bool:
        """Whether each wave needs what the one before it carries."""
        return False

    @property
    def wave_type(self) -> type[Any]:
        """The named tuple of shares that a wave gives, each with the trees along its first axis."""
        return Forest

    @property
    def score_to(self) -> int | None:
        """None is both."""
        return party_named(self.job.scores_for(self.spec.label_holder))

    @property
    def stages(self) -> list[Stage]:
        return [Stage(JOIN, self._join)] * bool(self.spec.ids and not self.spec.joined) + self.own_stages()

    @property
    def joining(self) -> Joining:
        spec = self.spec
        return Joining(self.job, self.use, spec.ids, spec.label_holder, self.joined_bins(self.job, spec), spec.groups)

    async def perform(self, stage: Stage, state: State, runtime: Runtime) -> Any:
        with nullcontext() if self._may_compile else compiled.barred():
            compiled.expect(compiled.WORTHWHILE * self.compiles)
            return await runtime.run(stage.play(state), self.forms)

    def take_table(self, state: State) -> AnyTable:
        """Hands the table over, so that its memory is freed with the stage's."""
        table, state.table = state.table, None
        return table or placeholder_table(self.job.schema, self.spec.rows, self.use)

    async def _join(self, state: State) -> None:
        aligned, state.aligned = state.aligned, None
        state.table, state.found = await self.joining.join(aligned, self.spec.rows)


def party_named(name: str) -> int | None:
    """None is both."""
    return {"party0": 0, "party1": 1}.get(name)
