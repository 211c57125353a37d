"""`python -m arbor.party` and `python -m arbor.dealer`: one role each, between organisations."""

import contextlib
import json
import logging
import traceback
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import click

from arbor.cli import options
from arbor.cli.console import Progress, complain, cost_lines, note, show
from arbor.cli.jobs import model_in_use
from arbor.cli.reading import read_options
from arbor.cli.using import print_predictions, print_score
from arbor.data import ReadOptions
from arbor.errors import InputError, RunError
from arbor.job import Job
from arbor.job.read import load_job
from arbor.model.half import Half, half_path, load_half
from arbor.pooling.inputs import read_holdings
from arbor.processes.process import tune
from arbor.roles.dealer import play_dealer
from arbor.roles.material import Material, material_paths, write_material
from arbor.roles.meeting import listeners, meeting
from arbor.roles.party import Request, Result, check_model_place, play_party
from arbor.storage.files import check_free
from arbor.storage.keys import load_identity
from arbor.tasks.script import TASKS, Order, Script, expected_order, load_protocol
from arbor.text import printable
from arbor.workers.batches import Site
from arbor_net import loop
from arbor_net.address import Address
from arbor_net.connect import Note, listen
from arbor_net.errors import NetError
from arbor_net.link import ROLES, Link
from arbor_net.tls import Identity
from arbor_protocols.trees.draws import Draws

_WITHDRAWAL_SECONDS = 5  # how long a party with bad data tries to tell the others

_role = options.together(
    click.argument("job_path", metavar="JOB", type=options.PATH),
    options.address("--listen", "Where to listen, if that is not the address that the others dial."),
    click.option("--protocol", metavar="MODULE:FUNCTION", help="Run a protocol of your own."),
    click.option("--cluster", metavar="tls://HOST:PORT", help="This organisation's Dask scheduler, for the workers."),
    click.option("--task", type=click.Choice(TASKS), default="train", help="What to compute.  [default: train]"),
    options.proba,
    options.force,
)


@dataclass(frozen=True)
class _Post:
    """One role's place on the network."""

    job: Job
    identity: Identity
    listens_on: Address | None

    @classmethod
    def of(cls, job_path: Path, job: Job, role: str, peers: list[str], address: Address | None) -> "_Post":
        for needed in listeners(job.addresses):
            if needed not in job.addresses and needed in (role, *peers):
                raise InputError(f"{printable(str(job_path))}: addresses.{needed} is missing. Add it, as HOST:PORT.")
        if role in listeners(job.addresses):
            address = address or job.addresses[role]
        elif address:
            raise InputError(f"--listen: in this job, {role} dials the others and takes no calls. Leave the flag out.")
        return cls(job, load_identity(job_path, role, peers), address)

    def meet(self, wait: float, note: Note) -> contextlib.AbstractAsyncContextManager[dict[str, Link]]:
        listener = listen(self.listens_on) if self.listens_on else None
        return meeting(self.identity, self.job.addresses, listener, timeout=self.job.timeout, wait=wait, note=note)

    def site(self, cluster: str | None) -> Site | None:
        if cluster:
            from arbor.workers.cluster import check_scheduler

            check_scheduler(cluster)
        if self.job.workers > 1:
            return Site(self.identity, self.listens_on.host if self.listens_on else "", cluster)
        if cluster:
            raise InputError("--cluster runs the job's workers, and it has one. Raise `workers` in the job.")
        return None


@click.command()
@click.option("--id", "number", required=True, type=click.IntRange(0, 1), metavar="0|1", help="Which party.")
@click.option("--data", multiple=True, type=options.PATH, metavar="FILE", help="A table or a share file. Repeatable.")
@click.option("--out", type=options.PATH, metavar="DIR", help="For this party's half of a new model.")
@click.option("--model", type=options.PATH, metavar="DIR", help="Holds this party's half, to predict or evaluate with.")
@click.option("--material", type=options.PATH, metavar="FILE", help="From an offline dealer. It can be used once.")
@_role
@options.trace
@options.as_json
@read_options
def party(
    job_path: Path, number: int, data: tuple[Path, ...], reading: ReadOptions, task: str, protocol: str | None,
    out: Path | None, model: Path | None, proba: bool, material: Path | None, force: bool,
    listen: Address | None, cluster: str | None, trace: Path | None, as_json: bool,
) -> int:  # fmt: skip
    """Be one of the two computing parties of JOB."""
    _set_up(protocol)
    task, role = protocol or task, f"party{number}"
    if bool(out) != (task in ("train", "select")) and not protocol:
        raise click.UsageError("--out DIR goes with the tasks train and select, which need it.")
    if bool(model) != (task in ("predict", "evaluate")) or (proba and task != "predict"):
        raise click.UsageError("--model DIR goes with --task predict or evaluate, and --proba with the first.")
    job = load_job(job_path, needs_table=not protocol)
    post = _Post.of(job_path, job, role, [f"party{1 - number}"] + ([] if material else ["dealer"]), listen)
    # With the key in their fingerprint, stored waves let nobody else test a guess at the data.
    request = Request(number, job, task, proba=proba, out=out, trace=trace, salt=post.identity.key.hex())
    try:
        request.site = post.site(cluster)
        if job.workers > 1 and task == "train" and (material or trace):
            raise InputError("--material and --trace each follow one process. Set `workers` in the job to 1.")
        if trace:
            options.prepare_trace(trace, force)
        if protocol:
            _check_protocol(protocol)
        else:
            if out:
                check_model_place(out, number, force)
            request.model = _own_half(model, number, job) if model else None
            request.holdings = read_holdings(data, job, number, task, reading, note)
        if material:
            request.material = Material(material, job, number, job_path.parent / f"{role}.spent")
    except (InputError, RunError) as error:
        status = complain(error)
        with contextlib.suppress(NetError, RunError, KeyboardInterrupt):
            loop.run(_withdraw(post))
        return status
    with Progress() as progress, _showing_faults(protocol):
        result = loop.run(_take_part(post, request, progress))
    _report(request, result, as_json)
    return 0


def _set_up(protocol: str | None) -> None:
    tune()
    # Ctrl-C strikes at any line, and Python would report the tasks and coroutines that it left half begun.
    logging.getLogger("asyncio").disabled = True
    if not protocol:  # its author does want to hear of a missing `await`
        warnings.filterwarnings("ignore", "coroutine .* was never awaited")


def _own_half(place: Path, number: int, job: Job) -> Half:
    path = half_path(place, number) if place.is_dir() else place
    half = load_half(path)
    if half.party != number:
        raise InputError(f"{printable(str(path))}: is the other party's half. Name party{number}.model.")
    if half.schema != job.schema:
        raise InputError(
            f"{printable(str(path))}: has other columns or classes than the job. Use the job that made it."
        )
    return half


async def _withdraw(post: _Post) -> None:
    async with post.meet(_WITHDRAWAL_SECONDS, lambda _: None):
        raise RunError  # on the way out, the others are told our name and nothing else


async def _take_part(post: _Post, request: Request, progress: Progress) -> Result:
    async with post.meet(post.job.wait, note) as links:
        return await play_party(request, links[f"party{1 - request.party}"], links.get("dealer"), progress)


def _report(request: Request, result: Result, as_json: bool) -> None:
    if request.task in ("train", "select"):
        assert request.out is not None
        figures = {"rows": result.rows, "features": len(request.job.schema.features), "accuracy": None}
        if as_json:
            cost = {"rounds": result.cost.rounds, "seconds": round(result.seconds, 3), "bytes": result.cost.bytes}
            click.echo(json.dumps(figures | cost))
        else:
            show([("rows", f"{result.rows:,}"), *cost_lines(result.cost, result.seconds)])
        note(f"Both halves are stored. Ours is {printable(str(half_path(request.out, request.party)))}.")
        return
    show(cost_lines(result.cost, result.seconds), err=True)
    if result.value is None:
        note("Done. This party does not learn the result.")
    elif request.task == "predict":
        print_predictions(request.job.schema, result.value)
    elif request.task == "evaluate":
        print_score(result.value, result.rows, as_json)
    else:
        click.echo(result.value)


def _check_protocol(protocol: str) -> None:
    with _showing_faults(protocol):
        load_protocol(protocol)


@contextlib.contextmanager
def _showing_faults(protocol: str | None) -> Iterator[None]:
    """The author of a protocol needs to see where it failed. Python's own traceback shows no variable."""
    try:
        yield
    except Exception as error:
        if not protocol or isinstance(error, NetError | InputError | RunError):
            raise
        traceback.print_exc()
        raise RunError(f"{printable(protocol)} failed, as shown above.") from None


@click.command()
@options.seed
@click.option("--offline", type=options.PATH, metavar="DIR", help="Write one file for each party, and leave.")
@click.option("--rows", type=click.IntRange(1, 10**9), metavar="N", help="Of the pooled table, for --offline.")
@model_in_use
@_role
def dealer(
    job_path: Path, seed: int | None, protocol: str | None, listen: Address | None, cluster: str | None,
    offline: Path | None, rows: int | None, task: str, proba: bool, model_rows: int | None, selected: bool, force: bool,
) -> None:  # fmt: skip
    """Be the dealer of JOB. It hands out random masks, and sees no data.

    A live dealer learns the task and the number of rows from the parties, and with --task serves no other. An offline
    one must be told them.
    """
    _set_up(protocol)
    job, draws = load_job(job_path, needs_table=not protocol), Draws(seed)
    if protocol:
        _check_protocol(protocol)
    if not offline:
        if rows or model_rows or selected or proba:
            raise click.UsageError("--rows, --model-rows, --selected and --proba go with --offline DIR.")
        named = click.get_current_context().get_parameter_source("task") != click.core.ParameterSource.DEFAULT
        only = protocol or (task if named else None)
        post = _Post.of(job_path, job, "dealer", list(ROLES[:2]), listen)
        with Progress() as progress, _showing_faults(protocol):
            loop.run(_deal(post, draws, progress, only, post.site(cluster)))
        note("All is dealt.")
        return
    if not (rows or protocol) or bool(model_rows) != (task in ("predict", "evaluate")):
        raise click.UsageError("--offline needs --rows N, and for the tasks predict and evaluate --model-rows N too.")
    if job.workers > 1 and task == "train":
        raise InputError("workers need a live dealer. Set `workers` in the job to 1.")
    for path in material_paths(offline):
        check_free(path, force)
    order = (
        Order(protocol) if protocol else expected_order(job, Order(task, rows or 0, proba=proba), model_rows, selected)
    )
    with _showing_faults(protocol):
        loop.run(write_material(Script(job, order, draws), offline))
    first, second = (printable(str(path)) for path in material_paths(offline))
    note(f"Send {first} to party 0 and {second} to party 1, each in private, and keep no copy.")


async def _deal(post: _Post, draws: Draws, progress: Progress, only: str | None, site: Site | None) -> None:
    async with post.meet(post.job.wait, note) as links:
        parties = [links["party0"], links["party1"]]
        await play_dealer(post.job, parties, draws, progress, only=only, site=site)
        await loop.together(*(link.await_hang_up() for link in parties))
