"""One of the two parties, in a run between organisations."""

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from arbor import migrate
from arbor.data import ReadOptions
from arbor.errors import InputError, RunError
from arbor.job import Job
from arbor.job.read import load_job
from arbor.job.wanted import Wanted
from arbor.launch.endpoint import Endpoint
from arbor.launch.single import only_copy
from arbor.model.half import Half, half_path, load_half
from arbor.pooling import read_holdings
from arbor.pooling.arrangement import Source
from arbor.reports.page import Occasion, page
from arbor.roles.material import Material, SpentError
from arbor.roles.observer import Observer
from arbor.roles.party import Result, play_party
from arbor.roles.request import Request
from arbor.storage.files import check_free
from arbor.storage.keys import salt_of
from arbor.tasks import Asked, Predict, Spec, kind_for, kind_of_task, protocol_named
from arbor.tasks.own_protocol import check_protocol, showing_faults
from arbor.tasks.owners import Owner, answers_path
from arbor.tasks.plan import likely_holder
from arbor.text import printable
from arbor_net import loop
from arbor_net.address import Address
from arbor_net.errors import NetError

_WITHDRAWAL_SECONDS = 5  # how long a party with bad data tries to tell the others
_ASKING_SECONDS = 30  # how long a party that has its model waits to hear whether the other has yet to finish


@dataclass(frozen=True)
class DeployedParty:
    """The fields are the flags of `python -m arbor.party`."""

    job_path: Path
    number: int
    task: str = "train"  # or module:function
    data: Sequence[Source] = ()
    reading: ReadOptions = field(default_factory=ReadOptions)
    out: Path | None = None
    model: Path | None = None
    asked: Asked = Asked()
    material: Path | None = None
    listen: Address | None = None
    cluster: str | None = None
    trace: Path | None = None
    force: bool = False
    seed: int | None = field(default=None, repr=False)
    count: bool = False
    answers: Path | None = None
    id_columns: Sequence[str] = ()
    wanted: Wanted = Wanted()  # noqa: RUF009 (it is frozen)
    paged: bool = False  # whether figures come with their page

    def run(self, observer: Observer, on_refusal: Callable[[Exception], object] = lambda _: None) -> tuple[Job, Result]:
        """If our own input is refused, `on_refusal` hears of it at once, and the others are then told."""
        job = load_job(self.job_path, needs_table=kind_of_task(self.task).needs_table)
        role = f"party{self.number}"
        peers = [
            other for other in job.roles if other != role and not (other == "dealer" and (self.material or self.count))
        ]
        endpoint = Endpoint.of(self.job_path, job, role, peers, self.listen)
        with only_copy(endpoint):
            result = self._run(endpoint, observer, on_refusal)
        return self.wanted.of(job, self.task), result

    def _run(self, endpoint: Endpoint, observer: Observer, on_refusal: Callable[[Exception], object]) -> Result:
        try:
            request = self._request(endpoint, observer)
        except (InputError, RunError) as error:
            on_refusal(error)
            with contextlib.suppress(NetError, RunError, KeyboardInterrupt):
                loop.run(_withdraw(endpoint))
            raise
        if request.earlier and request.earlier.refusal:
            return _conclude_or_refuse(endpoint, request, observer, request.earlier.refusal)
        with showing_faults(protocol_named(self.task)):
            result = loop.run(_take_part(endpoint, request, observer, endpoint.job.wait))
        return replace(result, page=_page(request, result)) if self.paged and result.value else result

    def _request(self, endpoint: Endpoint, observer: Observer) -> Request:
        self.wanted.check(self.task, kind_of_task(self.task).wants)
        job = self.wanted.of(endpoint.job, self.task)
        number, kind = self.number, kind_for(job, self.task)
        request = Request(
            number, job, self.task, asked=self.asked, out=self.out, trace=self.trace, force=self.force, seed=self.seed
        )
        # With the key in their fingerprint, stored waves let nobody else test a guess at the data.
        key, seed = endpoint.identity.key, "" if self.seed is None else f" {self.seed}"
        request.salt, request.former_salt = salt_of(key) + seed, migrate.former_salt(key) + seed
        request.answers, request.wanted, request.agreed = self.answers, self.wanted, endpoint.job
        request.workers, request.count_only = endpoint.placement(self.cluster), self.count
        if self.answers and (not kind.answers or job.id_columns):
            raise InputError("--answers goes with --task predict in a split by rows, where data owners bring rows.")
        if self.material and not job.dealer:
            raise InputError("--material comes from a dealer, and the job has `dealer = false`. Drop one of the two.")
        if kind.uses_workers(job) and (self.material or self.trace):
            raise InputError("--material and --trace each follow one process. Set `workers` in the job to 1.")
        if self.material and job.workers > 1:
            observer.note("dealer material serves one process, so this run has no workers")
            request.job = job = replace(job, workers=1)
        check_protocol(protocol_named(self.task))
        request.job_path = self.job_path
        request.claim_places()
        if kind.answers:
            self.asked.check(job.schema)
        if self.model:
            request.model = own_half(self.model, number, job)
        if kind.answers:
            Predict.check(job, self.asked, request.model)
        if kind.needs_table:
            request.holdings = read_holdings(
                self.data, job, number, kind.use, self.reading, observer.remark, self.id_columns
            )
        if self.answers:
            for owner in (owners := list(map(Owner.of, request.holdings.share_files))):
                check_free(answers_path(self.answers, owner, owners), self.force)
        if self.material:
            try:
                request.material = Material(self.material, job, number, self.job_path.parent / f"party{number}.spent")
            except SpentError as error:
                if not request.earlier:
                    raise
                request.earlier.refusal = request.earlier.refusal or error  # to conclude a training takes no masks
        return request


def _page(request: Request, result: Result) -> str:
    job = request.job
    holders = ["the other party", *(holder.name for holder in job.ids.holders[2:])]
    matched = [f"{count:,} matched at {holder}" for count, holder in zip(result.matched or (), holders, strict=False)]
    notes = kind_of_task(request.task).remarks(job, result.value)
    return page(
        job, result.value, Occasion(result.rows, request.model, matched, notes, request.agreed, request.job_path)
    )


def counted_figures(job: Job, result: Result) -> dict[str, Any]:
    """What an offline dealer must be told, and how many of the asker's rows each table has."""
    spec: Spec = result.value
    figures: dict[str, Any] = {"rows": spec.rows, "ids": list(spec.ids) or None}
    figures |= {"shared_rows": spec.shared_rows} if spec.shared_rows else {}
    figures |= {} if spec.party1_rows is None else {"party1_rows": spec.party1_rows}
    figures |= {"label_holder": spec.label_holder} if spec.ids and likely_holder(job, spec) != spec.label_holder else {}
    figures |= ({"groups": spec.groups} if spec.groups else {}) | ({"fold_rows": [*spec.folds]} if spec.folds else {})
    figures |= {"model_shape": list(spec.model)} if spec.model else {}
    return figures | ({"matched": result.matched} if result.matched else {})


def training_figures(job: Job, result: Result) -> dict[str, Any]:
    cost = {"rounds": result.cost.rounds, "seconds": round(result.seconds, 3), "bytes": result.cost.bytes}
    return {"rows": result.rows, "features": len(job.schema.features), "accuracy": None} | cost


def own_half(place: Path, number: int, job: Job) -> Half:
    path = half_path(place, number) if place.is_dir() else place
    half = load_half(path)
    if half.party != number:
        raise InputError(f"{printable(str(path))}: is the other party's half. Name party{number}.model.")
    years_from = job.schema.reading.years_from  # the job settles that for the parties' files
    if replace(half.schema, reading=replace(half.schema.reading, years_from=years_from)) != job.schema:
        raise InputError(
            f"{printable(str(path))}: has other columns or classes than the job. Use the job that made it."
        )
    return half


async def _withdraw(endpoint: Endpoint) -> None:
    async with endpoint.meet(_WITHDRAWAL_SECONDS, lambda _: None):
        raise RunError  # on the way out, the others are told our name and nothing else


def _conclude_or_refuse(endpoint: Endpoint, request: Request, observer: Observer, refusal: InputError) -> Result:
    wait = min(endpoint.job.wait, _ASKING_SECONDS)
    observer.note(f"{refusal}\nFor up to {wait:g} s, asking the other party whether its last run was left unfinished.")
    try:
        return loop.run(_take_part(endpoint, request, observer, wait))
    except NetError:
        raise refusal from None


async def _take_part(endpoint: Endpoint, request: Request, observer: Observer, wait: float) -> Result:
    async with endpoint.meet(wait, observer.note) as links:
        return await play_party(request, links[f"party{1 - request.party}"], links.get("dealer"), observer)
