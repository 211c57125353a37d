"""Each column's share of missing values, and how much it says of the label. No model is made."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

from arbor.errors import InputError
from arbor.job import Job
from arbor.pooling.rows import Use
from arbor.reports import printing
from arbor.reports.figures import Figures
from arbor.tasks.scoring import WITHHELD, lacking, marked, ours, receivers
from arbor.tasks.spec import Spec
from arbor.tasks.task import Stage, State, Task
from arbor.tasks.train import Train
from arbor_net.scheduler import gather
from arbor_protocols.trees.describe import describe
from arbor_protocols.trees.settings import Settings
from arbor_protocols.trees.train import cut_columns
from arbor_protocols.trees.using.metrics import RATIO_BITS, UNDEFINED
from arbor_protocols.trees.using.withholding import reveal_where


class Describe(Task):
    use = Use("describe", labelled=True, clamped=False, also=("train", "select", "compare"))

    @classmethod
    def bins_at_home(cls, job: Job, spec: Spec) -> bool:
        return Train.bins_at_home(_of_a_stump(job), spec)

    @classmethod
    def joined_bins(cls, job: Job, spec: Spec) -> int:
        return Train.joined_bins(_of_a_stump(job), spec)

    @cached_property
    def _stump(self) -> Train:
        return Train(_of_a_stump(self.job), replace(self.spec, task=Train.use.task), self.forms)

    @property
    def memories(self) -> tuple[int, int]:
        return self._stump.memories

    def own_stages(self) -> list[Stage]:
        return [Stage("describe", self._describe)]

    async def _describe(self, state: State) -> Any:
        table, layout = self.take_table(state), self._stump.layout
        cut = await cut_columns(table, layout, state.draws, self._stump.binned(state))
        figures, allowed = await describe(table, cut, layout, state.draws, lacking(self, state), self.job.min_rows)
        return await gather(*(reveal_where(may, figures, to) for may, to in zip(allowed, receivers(self), strict=True)))

    def result(self, state: State, value: Any) -> Figures | None:
        if (opened := ours(self, state, value)) is None:
            return None

        def figures(codes: list[int], allowed: bool) -> Figures:
            missing, information = (None if code == UNDEFINED else math.ldexp(code, -RATIO_BITS) for code in codes)
            found = {"missing": missing, "information": information}
            return marked(found if allowed else dict.fromkeys(found, WITHHELD))

        names = (column.name for column in self.job.schema.columns)
        return {"columns": dict(zip(names, map(figures, opened.values.T.tolist(), opened.allowed), strict=True))}

    @classmethod
    def report(cls, job: Job, result: Any, rows: int, as_json: bool) -> str:
        return printing.as_json(job, result, rows) if as_json else printing.columns_as_text(result, job.schema)

    @classmethod
    def remarks(cls, job: Job, result: Any) -> list[str]:
        columns = list(result["columns"].values())
        constant = any(one["information"] is None and "withheld" not in one for one in columns)
        return ["The label is the same in all the rows."] * constant + list(printing.withholding(job, columns))


def _of_a_stump(job: Job) -> Job:
    """With the bins of the job's model. Extra-trees that cut at random have none, and then the usual ones serve."""
    if job.schema.events:
        raise InputError("`describe` takes classes or a number. Name the outcome alone, as --target class or number.")
    binned = {} if job.settings.cuts_at_random else {"bins": job.settings.bins, "binning": job.settings.binning}
    return replace(job, settings=Settings.current(model="dt", depth=1, **binned), choices=(), workers=1)
