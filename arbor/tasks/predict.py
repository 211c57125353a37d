"""Predicting with a shared model. Each prediction is opened only to whom the job names."""

from typing import Any

import numpy as np

from arbor.errors import InputError
from arbor.job import Job
from arbor.model.answers import Answers, Asked, bin_of_horizon, chance_of
from arbor.model.half import Half
from arbor.pooling.rows import Use
from arbor.schema import Schema
from arbor.tasks.spec import Spec
from arbor.tasks.task import Stage, State, party_named
from arbor.tasks.with_model import UsesModel
from arbor_net.scheduler import gather
from arbor_protocols.blocks.compare import all_, eq
from arbor_protocols.core.forms import NEAR, Forms
from arbor_protocols.core.hollow import Array
from arbor_protocols.core.shares import Bits, Shared
from arbor_protocols.gates.io import reveal
from arbor_protocols.trees.predict import Audience, Predictor, answer
from arbor_protocols.trees.table import Codes
from arbor_protocols.trees.using.reasons import Records


class Predict(UsesModel):
    use = Use("predict", labelled=False, clamped=True)
    answers = True

    def __init__(self, job: Job, spec: Spec, forms: Forms = NEAR) -> None:
        self.check(job, spec.asked)
        super().__init__(job, spec, forms)

    @staticmethod
    def check(job: Job, asked: Asked, half: Half | None = None) -> None:
        """Refuses what the model cannot give, or may not."""
        asked.check(job.schema)
        if hides_exact_answers(job, half) and (asked.proba or asked.reasons or not job.schema.classes):
            raise InputError(
                "the model is public, so an exact answer would pin the other party's values. This job gives decisions "
                "only: no number, --proba or --reasons.\nIf both parties accept that, set `exact_answers = true` under "
                "[results] in the job."
            )

    @property
    def explains(self) -> bool:
        return self.spec.reasons > 0

    def own_stages(self) -> list[Stage]:
        return [Stage("predict", self._predict)]

    async def _predict(self, state: State) -> tuple[Array | None, Array | None]:
        x, audience = self.take_table(state).values, self._audience(state)
        wary = [(rows, to) for rows, to in audience if isinstance(to, int) and self.needs_match(to)]
        found: Any = await all_(state.found) if state.found is not None and wary else None
        answering = self._answer(self.predictor(state), x, audience, state, state.found)
        opened, *shown = await gather(answering, *(reveal(found[rows], to=to) for rows, to in wary))
        return opened, next((one for one in shown if one is not None), None)

    def needs_match(self, asker: int) -> bool:
        """Whether a row that the other party lacks gets no answer, since the model has never seen its like."""
        return bool(self.job.id_columns) and (self.spec.matched_only or asker != self.spec.label_holder)

    async def _answer(
        self, predictor: Predictor, x: Shared, to: Audience, state: State, found: Bits | None, *, by_logit: bool = False
    ) -> Array | None:
        proba, reasons, threshold, _ = self.spec.asked
        threshold = state.threshold or threshold
        return await answer(
            predictor, x, to, proba=proba, reasons=reasons, threshold=threshold, by_logit=by_logit,
            positive=self.job.schema.positive_index, records=await self._records(x, found) if reasons else None,
            offset=_hazard_by_horizon(state),
        )  # fmt: skip

    async def _records(self, x: Shared, found: Bits | None) -> Records | None:
        """Rows that come joined already have no `found` bits, and then missing values say who lacks them."""
        schema = self.job.schema
        if not (holders := max(2, len(self.job.ids.holders)) if self.job.id_columns else schema.holders):
            return None
        held = schema.held_by(holders)
        if found is not None:
            return Records(~found[[0, *range(len(found))]], held)  # the first table is either party's
        missing = np.array(schema.is_numeric) * Codes(schema.bits).lowest
        return Records(await eq(1 * held[:, schema.feature_columns] @ (x - missing[:, None]), 0), held)

    def _audience(self, state: State) -> Audience:
        to = self.job.predicts_for(self.spec.label_holder)
        each_its_own = self.spec.ids and to == "both"
        own = self.spec.rows - (state.owners.rows if state.owners else 0)
        owners: Audience = [(slice(own, None), state.owners.receive)] if state.owners else []
        if to != "asker" and not each_its_own:
            return [(slice(None), party_named(to)), *owners]
        border = self.spec.ids[0] if each_its_own else own - state.asked_by_party1
        brought = slice(0, border), slice(border, own)
        return [*((rows, party) for party, rows in enumerate(brought) if rows.start < rows.stop), *owners]

    def result(self, state: State, value: Any) -> Answers | None:
        opened, found = value
        if opened is None:
            return None
        answers = answers_of(opened, self.job.schema, self.spec.proba, state.horizon)._replace(given=found)
        return answers if state.places is None else answers.take(state.places)

    @classmethod
    def report(cls, job: Job, result: Any, rows: int, as_json: bool) -> str:
        return (Answers.as_json if as_json else Answers.as_csv)(Answers(*result), job.schema)


def hides_exact_answers(job: Job, half: Half | None) -> bool:
    """In a split by columns, a public model and one exact answer would pin the partner's values."""
    return bool(job.id_columns and (job.budget or (half and half.privacy))) and not job.exact_answers


def _hazard_by_horizon(state: State) -> Shared | None:
    """Its logarithm. With a row's score, that says as much as the row's chance does, and no more."""
    if state.horizon is None or state.model is None:
        return None
    assert state.model.baseline is not None
    return state.model.baseline[bin_of_horizon(state.horizon, state.model.schema)]


def answers_of(opened: Array, schema: Schema, proba: bool, horizon: float | None) -> Answers:
    """From what `answer` gives."""
    border = 1 + len(schema.classes) * proba
    shares, reasons = opened[1:border], opened[border:]
    predicted = opened[0] if schema.classes else schema.decode_label(opened[0])
    return Answers(
        predicted if horizon is None else chance_of(predicted),
        (shares / shares.sum(0)).T if proba else None,
        reasons.T - 1 if len(reasons) else None,
    )
