"""Predicting with a shared model. Each prediction is opened only to whom the job names."""

from typing import Any

import numpy as np

from arbor.job import Job
from arbor.model.predictions import predictions_csv
from arbor.pooling.rows import Use
from arbor.tasks.task import Act, Hand, party_named
from arbor.tasks.with_model import UsesModel
from arbor_net.scheduler import gather
from arbor_protocols.core.hollow import Array
from arbor_protocols.gates.io import reveal
from arbor_protocols.trees.predict import predict


class Predict(UsesModel):
    use = Use("predict", labelled=False, clamped=True)
    takes_proba = True

    def own_acts(self) -> list[Act]:
        return [Act("predict", self._predict)]

    async def _predict(self, hand: Hand) -> Any:
        found = await predict(self.forest(hand), self.take_table(hand).values, self.voting, proba=self.order.proba)
        return await gather(*(reveal(found[:, rows], to=party) for rows, party in self._answers(hand)))

    def _answers(self, hand: Hand) -> list[tuple[slice, int | None]]:
        """Which party learns the predictions for which rows. None is both."""
        if self.job.predictions_to != "asker":
            return [(slice(None), party_named(self.job.predictions_to))]
        border = self.order.rows - hand.asked_by_party1
        brought = slice(0, border), slice(border, self.order.rows)
        return [(rows, party) for party, rows in enumerate(brought) if rows.start < rows.stop]

    def result(self, hand: Hand, value: Any) -> Array | None:
        """Each row's class, and under it perhaps its probabilities in fixed point."""
        ours = next((np.asarray(part, np.int64) for part in value if part is not None), None)
        return ours if ours is None or hand.places is None else ours[:, hand.places]

    @classmethod
    def report(cls, job: Job, result: Any, rows: int, as_json: bool) -> str:
        return predictions_csv(job.schema.classes, result[0], probabilities(result) if len(result) > 1 else None)


def probabilities(result: Array) -> Array:
    """Each row's, from the result of a prediction with `proba`."""
    return np.asarray((result[1:] / result[1:].sum(0)).T)
