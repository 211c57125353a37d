"""One of the two parties of a service between organisations."""

import asyncio
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, field, replace
from fractions import Fraction
from pathlib import Path

from arbor.data import ReadOptions
from arbor.errors import InputError
from arbor.job import Job
from arbor.job.read import load_job
from arbor.launch.deployed_party import own_half
from arbor.launch.endpoint import Endpoint
from arbor.launch.sealing_process import sealed_table
from arbor.launch.single import only_copy
from arbor.model.half import model_name
from arbor.pooling.column_shares import in_order, load_column_share
from arbor.pooling.holdings import ColumnShare
from arbor.processes.failures import explain
from arbor.roles.service.party import Service, ServiceRun, may_ask
from arbor.roles.service.tables import Sealed
from arbor.roles.service.turns import PATIENCE_SECONDS
from arbor.serving.allowance import Allowance
from arbor.serving.app import App
from arbor.serving.authentication import Access
from arbor.serving.lifecycle import FOREVER
from arbor.serving.limits import ROWS_A_DAY, most_rows
from arbor.tasks import Asked
from arbor.tasks.serve import Serve
from arbor.text import printable
from arbor_net import loop
from arbor_net.address import Address

_LEAST_KEPT = Fraction(4, 5)  # of a table's rows, by a reload


@dataclass(frozen=True)
class DeployedService:
    """The fields are the flags of `arbor party --task serve`."""

    job_path: Path
    number: int
    model: Path
    access: Access | None = None
    data: Path | None = None
    reading: ReadOptions = field(default_factory=ReadOptions)
    asked: Asked = field(default_factory=Asked)
    rows_a_day: int | None = None
    listen: Address | None = None
    id_columns: Sequence[str] = ()
    share_files: Sequence[Path] = ()  # from further holders

    def run(self) -> None:
        """Returns when a signal has stopped it."""
        job, role = load_job(self.job_path, needs_table=True), f"party{self.number}"
        self._check(job)
        endpoint = Endpoint.of(self.job_path, job, role, [other for other in job.roles if other != role], self.listen)
        endpoint = replace(endpoint, identity=replace(endpoint.identity, serves=True))
        rows = ROWS_A_DAY if self.rows_a_day is None else self.rows_a_day
        with only_copy(endpoint), closing(Allowance(self.job_path.parent / f"{role}.answered", rows)) as quota:
            loop.run(_Party(self, endpoint, quota).serve())

    def _check(self, job: Job) -> None:
        asks, is_asked = self.access and may_ask(job, self.number), may_ask(job, 1 - self.number)
        if (self.data or self.share_files) and not job.id_columns:
            raise InputError("--data: in a split by rows, each request brings whole rows. Leave the flag out.")
        if self.data and not is_asked:
            raise InputError(
                "--data is the table in which the other party's ids are looked up, and the job's `predictions_to` "
                "lets only this party ask. Leave the flag out: each request brings this party's columns."
            )
        if self.data and self.rows_a_day is None:
            raise InputError(
                "--data needs --rows-a-day N, since each answer tells the other party something of a row of that "
                "table. Give the number of rows that it has reason to ask about on its busiest day."
            )
        if not asks and not (is_asked and (self.data or not job.id_columns)):
            needs = ["--http HOST:PORT, to ask"] * may_ask(job, self.number) + ["--data FILE, to be asked"] * is_asked
            raise InputError(f"this party would have nothing to do. Give it {', or '.join(needs)}.")


class _Party:
    def __init__(self, flags: DeployedService, endpoint: Endpoint, quota: Allowance) -> None:
        self._flags, self._endpoint, self._job = flags, endpoint, endpoint.job
        self._app = app = App(flags.access, flags.asked, flags.id_columns)
        rows = most_rows(len(endpoint.job.schema.features))
        self._service = Service(
            flags.number, endpoint.job, flags.asked, app.queue, quota, rows, listens=flags.access is not None,
            reading=flags.reading, note=app.monitor.note, rests=app.rests,
        )  # fmt: skip
        self._overdue: asyncio.TimerHandle | None = None

    async def serve(self) -> None:
        await self._app.run(self._load, lambda: self._app.lifecycle.again_and_again(self._run))

    async def _load(self) -> None:
        flags, service = self._flags, self._service
        half = own_half(flags.model, flags.number, self._job)
        Serve.of(self._job, half, flags.asked, service.most_rows)  # refuses what it cannot open, or cannot hold
        facts: dict[str, object] = {"model": model_name(half)}
        further = await self._further()
        if flags.data:
            table, notes = await self._table(flags.data, service.tables[0].newest)
            service.tables[0].newest = table
            facts |= {"rows": table.rows, "columns": table.columns, "notes": notes}
        for tables, (share, hosted) in zip(service.tables[1:], further, strict=True):
            tables.newest = hosted
            tables.keys.pop(share.sharing, None)
            tables.keys |= {share.sharing: share.key} if share.key else {}
        facts |= {"further": {share.name: share.rows for share, _ in further}} if further else {}
        service.newest = half
        service.askers.news.set()
        self._app.monitor.event("loaded", **facts)

    async def _further(self) -> list[tuple[ColumnShare, Sealed | None]]:
        """Each further holder's file, and at the host its table. One that has not changed is not sealed again."""
        flags, found = self._flags, list[tuple[ColumnShare, Sealed | None]]()
        read = [
            await asyncio.to_thread(load_column_share, path, self._job, flags.number, Serve.use)
            for path in flags.share_files
        ]
        named = [(printable(str(path)), share) for path, share in zip(flags.share_files, read, strict=True)]
        for tables, share in zip(self._service.tables[1:], in_order(named, self._job), strict=True):
            table = tables.newest
            if not share.key and not (table and table.sharing == share.sharing):
                table, _ = await self._table(flags.share_files[read.index(share)], table)
            found.append((share, table))
        return found

    async def _table(self, path: Path, earlier: Sealed | None) -> tuple[Sealed, int]:
        name = printable(str(path))
        try:
            table, notes = await sealed_table(path, self._job, self._flags.number, self._flags.reading)
        except InputError:
            if not earlier:
                raise
            check = f"arbor check {printable(str(self._flags.job_path))} {name} --task predict"
            raise InputError(f"{name}: cannot be read, or does not fit the job. `{check}` says why.") from None
        if earlier and earlier.columns != table.columns:
            raise InputError(f"{name}: has other columns of the job than before. If that is meant, start again.")
        if earlier and table.rows < _LEAST_KEPT * earlier.rows:
            raise InputError(
                f"{name}: has {table.rows:,} rows, where it had {earlier.rows:,}, so it may be cut short. "
                "If it is meant to lose over a fifth, start again."
            )
        return table, notes

    async def _run(self) -> None:
        """Between a run that ends in good order and the next, requests wait for a moment, and are not refused."""
        app = self._app
        with self._closing_on_failure():
            async with self._endpoint.meet(FOREVER, app.monitor.note) as links:
                with self._closing_on_failure():  # before the farewells, which take a while
                    run = ServiceRun(self._service, links[f"party{1 - self._flags.number}"], links.get("dealer"))
                    await run.meet()
                    app.lifecycle.is_settled = True
                    if self._overdue:
                        self._overdue.cancel()
                    await run.play()
        app.monitor.event("renewing")
        late = "a role has not come back for the next run."
        self._overdue = asyncio.get_running_loop().call_later(PATIENCE_SECONDS, app.queue.close, late)

    @contextmanager
    def _closing_on_failure(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            self._app.queue.close(explain(error)[1])
            raise
