"""A service with all its roles in one process. It holds the whole model, so it is a rehearsal."""

import asyncio
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from arbor.data import ReadOptions
from arbor.job import Job
from arbor.model.half import Half, model_name
from arbor.model.loading import load_model
from arbor.model.revealed import RevealedModel
from arbor.pooling.questions import Form
from arbor.roles.dealer import play_dealer
from arbor.roles.observer import Observer
from arbor.roles.service.dealer import deal_service
from arbor.roles.service.party import Service, ServiceRun
from arbor.roles.service.turns import Rests
from arbor.serving.app import App
from arbor.serving.authentication import Access
from arbor.serving.limits import most_rows
from arbor.serving.monitor import Monitor
from arbor.serving.queue import Queue
from arbor.tasks import Asked
from arbor.tasks.serve import Answered, Serve
from arbor_net import loop
from arbor_net.link import memory_links, mesh
from arbor_protocols.trees.draws import Draws


@dataclass(frozen=True)
class LocalService:
    """The fields are the flags of `arbor serve`."""

    model: Path
    access: Access
    reading: ReadOptions = field(default_factory=ReadOptions)
    asked: Asked = field(default_factory=Asked)
    memory: int = Job.memory
    dealer: bool = True
    id_columns: Sequence[str] = ()

    def run(self) -> None:
        """Returns when a signal has stopped it."""
        loop.run(_Roles(self).serve())


class _Unlimited:
    left = 1 << 32

    def spend(self, rows: int) -> None:
        pass


class _Roles:
    _job: Job
    _name: str
    _model: RevealedModel | tuple[Half, Half]

    def __init__(self, flags: LocalService) -> None:
        self._flags, self._app = flags, App(flags.access, flags.asked, flags.id_columns)
        self._loaded = asyncio.Event()

    async def serve(self) -> None:
        await self._app.run(self._load, lambda: self._app.lifecycle.again_and_again(self._until_replaced))

    async def _load(self) -> None:
        flags, model = self._flags, load_model(self._flags.model)
        schema = (one := model if isinstance(model, RevealedModel) else model[0]).schema
        job = Job(schema, memory=flags.memory, dealer=flags.dealer)
        if isinstance(model, RevealedModel):
            flags.asked.check(schema)
            model.answer(np.zeros((1, len(schema.features))), flags.asked)  # what it cannot give is refused now
        else:
            Serve.of(job, model[0], flags.asked, most_rows(len(schema.features)))
        self._job, self._model, self._name = job, model, model_name(one)
        self._app.monitor.event("loaded", model=self._name)
        self._app.lifecycle.is_settled = True
        self._loaded.set()

    async def _until_replaced(self) -> None:
        rests, job, model = Rests(), self._job, self._model
        self._loaded.clear()

        async def replaced() -> None:
            await self._loaded.wait()
            await rests.stay()

        if isinstance(model, RevealedModel):
            answering = self._in_the_clear(job, model, self._name)
        else:
            answering = self._in_secret(job, model, rests)
        try:
            await loop.first(answering, replaced())
        except Exception:
            self._app.queue.close("the service has failed, and starts again. Its log says why.")
            raise

    async def _in_the_clear(self, job: Job, model: RevealedModel, name: str) -> None:
        queue, asked = self._app.queue, self._flags.asked
        queue.open(name, Form(job, self._flags.reading, in_the_clear=True))
        while True:
            await queue.news.wait()
            queue.news.clear()
            if question := queue.take():
                queue.give(Answered(name, model.answer(question.values.T, asked)))
                self._app.monitor.batch("party0", question.size)

    async def _in_secret(self, job: Job, halves: tuple[Half, Half], rests: Rests) -> None:
        """One run, in which party 0 asks."""
        links = mesh(job.roles, memory_links)

        async def party(number: int) -> None:
            queue, ours = Queue(Monitor(silent=True)) if number else self._app.queue, links[f"party{number}"]
            service = Service(
                number, job, self._flags.asked, queue, _Unlimited(), most_rows(len(job.schema.features)),
                listens=not number, reading=self._flags.reading, newest=halves[number],
                rests=Rests() if number else rests,
            )  # fmt: skip
            run = ServiceRun(service, ours[f"party{1 - number}"], ours.get("dealer"))
            await run.meet()
            await run.play()

        async def dealer() -> None:
            parties = [links["dealer"]["party0"], links["dealer"]["party1"]]
            await play_dealer(
                job, parties, Draws(), Observer(), service=lambda spec: deal_service(job, spec, parties, Rests())
            )

        await loop.together(party(0), party(1), *([dealer()] if job.dealer else []))
