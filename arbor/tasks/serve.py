"""Serving: a prediction whose run does not end. The model is prepared once, and then answers batch after batch."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from arbor.job import Job
from arbor.job.matching import Holder
from arbor.model.answers import Answers
from arbor.model.half import Half, model_name
from arbor.pooling.blocks import Blocks
from arbor.pooling.joining import needs_match
from arbor.pooling.questions import Question
from arbor.pooling.rows import Use
from arbor.schema import Schema
from arbor.tasks.predict import Predict, answers_of
from arbor.tasks.spec import SERVE, Asked, Spec
from arbor.tasks.task import State
from arbor_net.scheduler import gather
from arbor_protocols.blocks import hosted
from arbor_protocols.blocks.compare import all_
from arbor_protocols.blocks.sealed import Fields, Store, StoreKey, Unsealed, find
from arbor_protocols.core.forms import FAR, NEAR
from arbor_protocols.core.hollow import Array, hollow
from arbor_protocols.core.ring import Z64
from arbor_protocols.core.runtime import runtime
from arbor_protocols.core.shares import Bits, Shared, concatenate, placeholder, stack
from arbor_protocols.gates.io import reveal


class Answered(NamedTuple):
    model: str
    answers: Answers
    found: Array | None = None  # whether all the other holders have each row's id, if the job lets the asker know

    def take(self, rows: slice) -> "Answered":
        return Answered(self.model, self.answers.take(rows), None if self.found is None else self.found[rows])


class Lookup(NamedTuple):
    """One role's side of the table in which an asker's ids are looked up."""

    features: Sequence[int]  # those that the table has. Any of the same kinds will do for the dealer.
    ours: StoreKey | Store | None = None
    holder: Holder | None = None  # a further one, if the table is hosted
    key: bytes = b""  # and then the asker has its key


def fields_of(schema: Schema, features: Sequence[int], hosted: bool = False) -> Fields:
    return Fields(schema.bits, tuple(schema.is_numeric[at] for at in features), hosted)


class Serve(Predict):
    """The spec's rows are the most that a batch has."""

    use = Use(SERVE, labelled=False, clamped=True)

    @property
    def shards(self) -> int:
        """A batch is small, and the model is kept open in the role's own process."""
        return 1

    def __init__(self, job: Job, spec: Spec) -> None:
        super().__init__(job, spec, FAR if job.latency > Job.latency else NEAR)  # a row is all rounds, and few bytes

    @classmethod
    def of(cls, job: Job, half: Half, asked: Asked, most_rows: int, label_holder: int = 0) -> "Serve":
        """Refuses a model that has not what is asked, or that does not fit the memory."""
        cls.check(job, asked, half)
        spec = Spec(
            SERVE, most_rows, cls.describe(half), label_holder=label_holder, matched_only=needs_match(job, half)
        )
        task = cls(job, spec.asking(asked))
        _ = task.memory
        return task

    async def prepare(self, state: State) -> None:
        room = (self.job.memory - self.memory) // 2  # the rest is for tables, and for requests that wait
        state.prepared = self.predictor(state)
        await state.prepared.keep(room)

    async def answer(
        self, state: State, asker: int, rows: int, question: Question | None = None, lookups: Sequence[Lookup] = ()
    ) -> Answered | None:
        """Only the asker has the `question`, and only it learns the answers."""
        schema, shape = self.job.schema, (len(self.job.schema.features), rows)
        values = np.zeros(shape, np.int64) if question is None else question.values
        x = placeholder(*shape) if runtime().party is None else Shared(values.view(np.uint64), Z64)
        shown, has_record = [], None
        if lookups:
            ids = question.ids if question else hollow((rows, 2))
            theirs = await gather(*(self._find(lookup, ids) for lookup in lookups))
            source, features = np.arange(len(x)), [at for lookup in lookups for at in lookup.features]
            source[features] = len(x) + np.arange(len(features))
            x, has_record = (
                concatenate([x, *(one.values for one in theirs)])[source],
                stack([one.found for one in theirs]),
            )
            shown = [_in_all(has_record, asker)] if self.job.show_found or self.needs_match(asker) else []
        answering = self._answer(state.prepared, x, [(slice(None), asker)], state, has_record, by_logit=True)
        opened, *found = await gather(answering, *shown)
        if question is None or state.model is None:
            return None
        answers = answers_of(opened, schema, self.spec.proba, state.horizon)
        answers = answers._replace(given=found[0]) if self.needs_match(asker) else answers
        return Answered(model_name(state.model), answers, *found * self.job.show_found)

    async def _find(self, lookup: Lookup, ids: Array) -> Unsealed:
        schema, pads = self.job.schema, None
        if lookup.holder and lookup.key:
            blocks = Blocks.of(schema, lookup.holder.columns)
            pads = blocks.by_feature(hosted.pads(lookup.key, ids, blocks.placeholders(0)))
            ids = hosted.pseudonyms(lookup.key, ids)
        return await find(lookup.ours, ids, fields_of(schema, lookup.features, bool(lookup.holder)), pads)


async def _in_all(found: Bits, asker: int) -> Any:
    return await reveal(await all_(found), to=asker)
