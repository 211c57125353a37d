"""Scoring a shared model on labelled rows. Only the score is opened."""

import json
from typing import Any

from arbor.job import Job
from arbor.pooling.rows import Use
from arbor.tasks.task import Act, Hand, party_named
from arbor.tasks.with_model import UsesModel
from arbor_protocols.core.shares import Bits
from arbor_protocols.gates.io import reveal
from arbor_protocols.trees.predict import score


class Evaluate(UsesModel):
    use = Use("evaluate", labelled=True, clamped=True)

    def own_acts(self) -> list[Act]:
        return [Act("evaluate", self._evaluate)]

    async def _evaluate(self, hand: Hand) -> Any:
        table = self.take_table(hand)
        assert isinstance(table.labels, Bits)
        hits = await score(self.model(hand), table.values, table.labels, self.voting)
        return await reveal(hits, to=party_named(self.job.score_to))

    def result(self, hand: Hand, value: Any) -> int | None:
        """The number of rows that were predicted right."""
        return None if value is None else int(value)

    @classmethod
    def report(cls, job: Job, result: Any, rows: int, as_json: bool) -> str:
        if as_json:
            return json.dumps({"rows": rows, "correct": result, "accuracy": result / rows}) + "\n"
        return f"accuracy  {result / rows:.1%} ({result:,} of {rows:,} rows)\n"
