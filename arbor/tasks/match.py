"""The first stage of a join. It is played ahead of the task that needs the table, whose rows may depend on it."""

from dataclasses import replace
from typing import Any

from arbor.job import Job
from arbor.pooling.joining import Joining, MatchSizes
from arbor.tasks.budget import OverBudgetError
from arbor.tasks.spec import Spec
from arbor.tasks.task import Stage, State, Task
from arbor_protocols.trees.sizing.memory import INTERPRETER


class Match(Task):
    """`task` is the kind that follows. With `counting`, only the numbers of matches are opened, and nothing follows."""

    def __init__(self, job: Job, spec: Spec, task: type[Task], *, counting: bool = False) -> None:
        super().__init__(job, spec)
        self.use, self._counting = task.use, counting  # type: ignore[misc]
        self._bins = 0 if counting else task.joined_bins(job, spec)

    @property
    def joining(self) -> Joining:
        return replace(super().joining, bins=self._bins)

    @property
    def stages(self) -> list[Stage]:
        return self.own_stages()

    def own_stages(self) -> list[Stage]:
        return [Stage("match", self._match)]

    @property
    def memories(self) -> tuple[int, int]:
        if (least := INTERPRETER + self.joining.memory(self._counting)) > self.job.memory:
            sizes = " and ".join(f"{size:,}" for size in self.spec.ids)
            raise OverBudgetError(self.job, least, f"The tables have {sizes} ids. Use fewer rows or columns")
        return least, 0

    def result(self, state: State, value: Any) -> Any:
        return value

    async def _match(self, state: State) -> MatchSizes:
        own, state.brought = state.brought, None
        if self._counting:
            return await self.joining.count(own)
        opened, aligned = await self.joining.match(own)
        state.aligned = aligned if own else None
        return opened
