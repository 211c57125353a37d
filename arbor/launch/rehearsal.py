"""All roles on one machine. The protocol is real, but as this machine sees all the data, it is a rehearsal."""

import asyncio
import hashlib
from collections.abc import Sequence
from contextlib import ExitStack, nullcontext
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Self

import msgspec

from arbor.errors import InputError, RunError
from arbor.job import Job
from arbor.launch.rehearsed_role import play
from arbor.model.half import Half
from arbor.pooling.holdings import Holdings
from arbor.pooling.rows import Rows
from arbor.processes.child import Child
from arbor.processes.template import Template
from arbor.roles.observer import Observer
from arbor.roles.party import Result
from arbor.roles.request import Request
from arbor.tasks import Asked, Spec, kind_of_task, task_of
from arbor_net import loop
from arbor_net.address import loopback_pair
from arbor_net.cost import Cost
from arbor_net.link import ROLES, memory_links, mesh
from arbor_protocols.core import compiled

_GRACE_SECONDS = 2  # for the role at fault to say so itself


class Rehearsal:
    """The roles as processes, joined by loopback connections that no one else can reach.

    Without `processes` they take turns in this one, which is quicker for a small job. Their template starts before the
    job is known, while its data is read, so it is told here whether there is a `dealer`.
    """

    def __init__(self, observer: Observer | None = None, *, processes: bool = True, dealer: bool = True) -> None:
        self._observer = observer or Observer()
        self._roles = ROLES if dealer else ROLES[:2]
        self._children: dict[str, Child] = {}
        self._imports: list[str] = []  # that every role will need
        self._template = Template("arbor.launch.role_process", len(self._roles)) if processes else None

    async def _start(self, template: Template) -> None:
        with ExitStack() as ours:
            handles = mesh(self._roles, lambda *_: [ours.enter_context(end).fileno() for end in loopback_pair()])
            for role in self._roles:
                self._children[role] = template.child(*self._imports, handles=list(handles[role].values()))
                await self._children[role].send({"peers": list(handles[role])})

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for child in self._children.values():
            child.close()
        if self._template:
            self._template.close()

    def train(
        self,
        job: Job,
        rows: Rows,
        *,
        task: str = "train",
        seed: int | None = None,
        out: Path | None = None,
        force: bool = True,
        trace: Path | None = None,
        job_path: Path | None = None,
    ) -> Result:
        """The value is the model's two halves, unless they went to `out`."""
        self._foresee(job, Spec(task, rows.size))
        parts = dealt(job, task, rows)
        first, second = self.run(job, task, parts, seed=seed, out=out, force=force, trace=trace, job_path=job_path)
        return replace(first, value=None if out else (Half.from_dict(first.value), Half.from_dict(second.value)))

    def use(self, task: str, halves: Sequence[Half], rows: Rows, asked: Asked = Asked(), **fields: Any) -> Result:
        """Predicts or evaluates, with party 0 as the asker. `fields` are those of a `Job`."""
        job = Job(halves[0].schema, dealer="dealer" in self._roles, **fields)
        spec = Spec(task, rows.size, kind_of_task(task).describe(halves[0]), party1_rows=0)
        self._foresee(job, spec.asking(asked))
        return self.run(job, task, (rows, rows.take(slice(0))), halves, asked=asked)[0]

    def _foresee(self, job: Job, spec: Spec) -> None:
        """Refuses what cannot fit. The template loads the compiler once for all roles, if they will need it."""
        self._imports = [compiled.MODULE] * task_of(job, spec).compiles

    def run(
        self,
        job: Job,
        task: str,
        parts: Sequence[Rows],
        halves: Sequence[Half] = (),
        *,
        asked: Asked = Asked(),
        seed: int | None = None,
        out: Path | None = None,
        force: bool = True,
        trace: Path | None = None,
        job_path: Path | None = None,
    ) -> list[Result]:
        if job.roles != self._roles:
            raise ValueError(f"this job needs Rehearsal(dealer={job.dealer}).")
        common = Request(0, job, task, asked=asked, out=out, force=force, seed=seed, rehearsed=True, salt=_salt(seed))
        requests = {"dealer": common}
        for party, rows in enumerate(parts):
            own = replace(common, party=party, holdings=Holdings([rows]), model=halves[party] if halves else None)
            requests[ROLES[party]] = own if party else replace(own, trace=trace, job_path=job_path)
        links = {} if self._template else mesh(self._roles, memory_links)

        async def perform(role: str, folder: str | None) -> Result | None:
            if self._children:
                return await self._in_process(role, requests[role], folder)
            return await play(role, requests[role], folder, links[role], self._observer)

        async def everyone() -> list[Result | None]:
            if self._template and not self._children:
                await self._start(self._template)
            with TemporaryDirectory() if job.workers > 1 else nullcontext() as folder:
                return await loop.together(*(perform(role, folder) for role in self._roles))

        return list(filter(None, loop.run(everyone())))

    async def _in_process(self, role: str, request: Request, folder: str | None) -> Result | None:
        child = self._children[role]
        await child.send({"role": role, "request": request.to_dict(), "folder": folder})
        while "result" not in (message := await child.receive()):
            if "failure" in message:
                await asyncio.sleep(_GRACE_SECONDS * message["blamed"])
                raise (
                    InputError(message["failure"])
                    if message["status"] == 2
                    else RunError(f"{role}: {message['failure']}")
                )
            if "note" in message:
                self._observer.note(message["note"])
            elif "spec" in message:
                self._observer.begin(task_of(request.job, msgspec.convert(message["spec"], Spec)), None)
            else:
                self._observer.advance(message["rounds"])
        result = message["result"]
        return Result(**result | {"cost": Cost(**result["cost"])}) if result else None


def dealt(job: Job, task: str, rows: Rows) -> tuple[Rows, Rows]:
    """Each party gets half of the rows, unless they go into folds, which one holder must then make of them all."""
    return (rows, rows.take(slice(0))) if kind_of_task(task).cut(job, rows.size) else rows.halved()


def _salt(seed: int | None) -> str:
    """Keeps out waves of another seed. A party could test a guess against it, so only a rehearsal has it."""
    return hashlib.sha256(f"waves of seed {seed}".encode()).hexdigest()
