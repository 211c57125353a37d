"""Scoring a shared model on labelled rows. Only the metrics that the job names are opened."""

from dataclasses import replace
from typing import Any

import numpy as np

from arbor.job import Job
from arbor.pooling.rows import Use
from arbor.reports import printing
from arbor.reports.figures import Figures
from arbor.tasks.scoring import figure, lacking, marked, ours, receivers, trial_of
from arbor.tasks.task import Stage, State
from arbor.tasks.with_model import UsesModel
from arbor_net.scheduler import gather
from arbor_protocols.blocks.compare import all_
from arbor_protocols.core.hollow import hollow
from arbor_protocols.core.shares import Bits, stack
from arbor_protocols.trees.using.metrics import measure, memory_of
from arbor_protocols.trees.using.trial import total_weight
from arbor_protocols.trees.using.withholding import Opened, allowed, covers, reveal_where


class Evaluate(UsesModel):
    use = Use("evaluate", labelled=True, clamped=True)
    wants = "metrics", "bands", "by"

    @property
    def explains(self) -> bool:
        return "importance" in self.job.opened_metrics

    @property
    def beside(self) -> int:
        groups = 4 * self.spec.groups * self.spec.rows  # their bits, as they are unpacked
        return super().beside + groups + memory_of(self.job.opened_metrics, self.spec.rows, self.outline.classes)

    def own_stages(self) -> list[Stage]:
        return [Stage("evaluate", self._evaluate)]

    async def _evaluate(self, state: State) -> Any:
        job, names, table, count = self.job, self.job.opened_metrics, self.take_table(state), self.spec.groups
        groups = state.groups.rows if state.groups else Bits.packing(hollow((count, self.spec.rows))) if count else None
        scores, positive = await self.predictor(state).scores(table.values), job.schema.positive_index
        trial = trial_of(job, scores, table, self.voting.cells, groups)
        figures = dict(zip(names, await measure(trial, names), strict=True))
        if count:
            figures["rows"] = await total_weight(replace(trial, weights=None, known={}))

        to, guarded = receivers(self), await covers(trial, names, [*lacking(self, state), *self._pinned(state)])
        permits = await gather(*(allowed(cover, names, job.min_rows, positive) for cover in guarded))

        async def opened(name: str, own: dict[str, Bits], party: int) -> Opened:
            may = await all_(stack([one[name] for one in (own, *permits[len(to) :])]))
            return await reveal_where(may, figures[name], party)

        async def opened_to(own: dict[str, Bits], party: int) -> dict[str, Opened]:
            return dict(zip(figures, await gather(*(opened(name, own, party) for name in figures)), strict=True))

        return await gather(*map(opened_to, permits, to))

    def _pinned(self, state: State) -> list[Bits]:
        """The rows that each other holder has, where exact answers are hidden. Any other row would hide nothing."""
        if state.found is None or self.job.ids.join != "left":
            return []
        is_hidden = state.label_holders is not None and bool((state.label_holders < 0).all())
        return list(state.found & np.full(self.spec.rows, is_hidden))

    def result(self, state: State, value: Any) -> Figures | None:
        if (opened := ours(self, state, value)) is None:
            return None
        job = self.job

        def of_set(at: int, rows: int | None) -> Figures:
            """Without weights, a share of the rows is exact."""
            found = marked({name: figure(job, name, opened[name], at) for name in job.opened_metrics})
            shares = (name for name in ("accuracy", "majority") if found.get(name) and not job.schema.weight)
            return found | {name: round(found[name] * rows) / rows for name in shares}

        def of_group(at: int) -> Figures:
            rows = int(opened["rows"].values[at]) if opened["rows"].allowed[at] else None
            return {"rows": rows} | of_set(at, rows)

        groups = {name: of_group(at) for at, name in enumerate(state.groups.names if state.groups else (), 1)}
        return of_set(0, self.spec.rows) | ({"by": job.by, "groups": groups} if job.by else {})

    @classmethod
    def report(cls, job: Job, result: Any, rows: int, as_json: bool) -> str:
        return printing.as_json(job, result, rows) if as_json else printing.as_text(result, rows, job.schema)

    @classmethod
    def remarks(cls, job: Job, result: Any) -> list[str]:
        perfect = 0 in (result.get("rmse"), result.get("mae"))
        rounded = "The error is 0 against labels that were rounded to be shared, so it may hide up to half a step."
        return list(printing.remarks(job, result)) + [rounded] * perfect
