"""The dealer of a run between organisations, live or offline."""

import functools
from dataclasses import dataclass, replace
from pathlib import Path

from arbor.errors import InputError
from arbor.job import Job
from arbor.job.read import load_job
from arbor.launch.endpoint import Endpoint
from arbor.roles.dealer import play_dealer
from arbor.roles.material import material_paths, write_material
from arbor.roles.observer import Observer
from arbor.roles.service.turns import Rests
from arbor.roles.workers import RoleWorkers
from arbor.serving.lifecycle import FOREVER, Lifecycle
from arbor.storage.files import check_free
from arbor.tasks import Spec, kind_of_task, protocol_named, task_of
from arbor.tasks.own_protocol import check_protocol, protocol_spec, showing_faults
from arbor.tasks.plan import expected_spec
from arbor.tasks.spec import SERVE
from arbor.text import printable
from arbor_net import loop
from arbor_net.address import Address
from arbor_net.errors import NetError
from arbor_net.link import Link
from arbor_protocols.trees.draws import Draws


def deal_live(
    job_path: Path,
    observer: Observer,
    *,
    seed: int | None = None,
    only: str | None = None,
    listen: Address | None = None,
    cluster: str | None = None,
) -> None:
    """Deals for one run of any task, or `only` of that task or module:function. For a service it stays up."""
    task = None if only == SERVE else only
    job = _load(job_path, task)
    endpoint = Endpoint.of(job_path, job, "dealer", [role for role in job.roles if role != "dealer"], listen)
    with showing_faults(protocol_named(task)):
        loop.run(_LiveDealer(endpoint, endpoint.placement(cluster), observer, seed, only).deal())


@dataclass(repr=False)
class _LiveDealer:
    _endpoint: Endpoint
    _workers: RoleWorkers | None
    _observer: Observer
    _seed: int | None
    _only: str | None

    def __post_init__(self) -> None:
        self._life, self._rests = Lifecycle(lambda _, text: self._observer.note(text)), Rests()

    async def deal(self) -> None:
        await self._life.until_stopped(self._runs(), self._rests.stay)

    async def _runs(self) -> None:
        if self._only == SERVE:
            self._stay_up()
        else:
            try:
                await self._run(self._endpoint.job.wait)
            except NetError as error:
                if not self._life.is_settled:
                    raise
                self._observer.note(str(error))
        if self._life.is_settled:
            await self._life.again_and_again(lambda: self._run(FOREVER))

    def _stay_up(self) -> None:
        if self._only in (None, SERVE) and not self._life.is_settled:
            self._life.heed_signals()
            self._life.is_settled = True
            self._observer.note("dealing for a service, until this process is stopped")

    async def _run(self, wait: float) -> None:
        job, observer = self._endpoint.job, self._observer
        async with self._endpoint.meet(wait, observer.note, self._stay_up) as links:
            parties = [links["party0"], links["party1"]]
            service = functools.partial(self._deal_service, parties)
            draws = Draws(self._seed)
            await play_dealer(job, parties, draws, observer, only=self._only, workers=self._workers, service=service)
            await loop.together(*(link.await_hang_up() for link in parties))

    async def _deal_service(self, parties: list[Link], spec: Spec) -> None:
        from arbor.roles.service.dealer import deal_service  # slow to import

        await deal_service(self._endpoint.job, spec, parties, self._rests)


def deal_offline(
    job_path: Path,
    spec: Spec,
    folder: Path,
    *,
    seed: int | None = None,
    model_rows: int | None = None,
    selected: bool = False,
    holder: int | None = None,
    force: bool = False,
) -> list[Path]:
    """Writes one file of material for each party, and names them."""
    job, paths = _load(job_path, spec.task), material_paths(folder)
    if kind_of_task(spec.task).uses_workers(job):
        raise InputError("workers need a live dealer. Set `workers` in the job to 1.")
    job = replace(job, workers=1)  # material serves one process, which then keeps all the rows
    for path in paths:
        check_free(path, force)
    spec = replace(spec, source=protocol_spec(spec.task).source) if protocol_named(spec.task) else spec
    spec = expected_spec(job, spec, model_rows, selected, holder)
    # Parties whose half has its cuts say who has how many rows. Without that, the material must fit any half.
    task = task_of(job, spec.without_cuts if spec.party1_rows is None else spec)
    with showing_faults(protocol_named(spec.task)):
        loop.run(write_material(task, Draws(seed), folder))
    return paths


def _load(job_path: Path, task: str | None) -> Job:
    job = load_job(job_path, needs_table=task is None or kind_of_task(task).needs_table)
    if not job.dealer:
        raise InputError(
            f"{printable(str(job_path))}: has `dealer = false`, so the two parties run alone. Start no dealer."
        )
    check_protocol(protocol_named(task))
    return job
