"""One party's part in one run, from the handshake to its result."""

import functools
import os
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from arbor.job import Job
from arbor.model.half import Half
from arbor.pooling import arrangement_of
from arbor.pooling.by_columns import matches_ids
from arbor.pooling.holdings import STATEMENT, Holdings, Statement
from arbor.roles.checkpoints import Waves, lasting_terms, waves_folder
from arbor.roles.commit import Earlier, commit, concluded
from arbor.roles.crew import Crew
from arbor.roles.draws import own_draws, tossed_draws, warn_of_seed
from arbor.roles.matching import Join, Place
from arbor.roles.material import Material
from arbor.roles.messages import swap
from arbor.roles.observer import Observer
from arbor.roles.refresh import refreshed
from arbor.roles.runtimes import party_runtime
from arbor.roles.tracing import tracing
from arbor.tasks import Order, Task, kind_of_task, task_of
from arbor.tasks.task import JOIN, NO_WORKERS, Hand
from arbor_net.cost import Cost
from arbor_net.errors import MismatchError
from arbor_net.handshake import agree, difference, fingerprint
from arbor_net.link import Link
from arbor_net.trace import Trace
from arbor_protocols.trees.draws import Draws


@dataclass
class Request:
    party: int
    job: Job
    task: str
    holdings: Holdings = field(default_factory=Holdings)
    model: Half | None = None  # for a task that needs one
    proba: bool = False
    out: Path | None = None  # for a new model, and for its waves until it is whole
    earlier: Earlier | None = None  # what is there already
    trace: Path | None = None
    material: Material | None = None  # instead of a live dealer
    crew: Crew | None = None  # if waves run on workers
    seed: int | None = field(default=None, repr=False)  # of our coins, and without a dealer perhaps of all draws
    count_only: bool = False  # the result is the order, for an offline dealer
    rehearsed: bool = False  # one user plays all the roles
    salt: str = field(default="", repr=False)  # whatever else must be the same for stored waves to be used


@dataclass
class Result:
    value: Any  # the task's result, or None for a party that is not to learn it
    rows: int
    cost: Cost
    seconds: float
    echoed: dict[str, list[str]] = field(default_factory=dict)  # our own columns, to print beside predictions


async def play_party(request: Request, peer: Link, dealer: Link | None, observer: Observer) -> Result:
    """`dealer` is the link to a live one."""
    await agree([peer, dealer] if dealer else [peer], request.job.terms())
    with ExitStack() as cleanup:
        trace = cleanup.enter_context(tracing(request.trace, request.party, observer.note)) if request.trace else None
        return await _play(request, peer, dealer, observer, trace, cleanup)


async def _play(
    request: Request, peer: Link, dealer: Link | None, observer: Observer, trace: Trace | None, cleanup: ExitStack
) -> Result:
    job = request.job
    run, statements = await _negotiate(request, peer)
    order, source = _order(request, statements), functools.cache(lambda: _source(request, statements))
    join = Join(job, request.party, statements, peer, observer)
    if order.rows and matches_ids(job):
        place = Place(waves_folder(request.out, request.party), fingerprint(source())) if request.out else None
        order = await join.settle(order, request.holdings.own[0], place, trace)
    if request.count_only:
        return Result(order, order.rows, join.cost, join.seconds)

    task = task_of(job, order)
    waves = _stored_waves(request, task, source, join.attempt, observer)
    if task.makes_model and (half := await concluded(request.earlier, waves.are_all_stored, peer)):
        observer.note("the stored halves belong together, so their training is complete. To train anew, add --force.")
        if dealer:
            await dealer.send_notice({})
        return Result(half, task.order.rows, Cost(), 0.0)
    if not order.joined and (order.ids or join.attempt):  # the rows come in a new order, which no earlier wave fits
        waves = _stored_waves(request, task, source, run if order.ids else b"", observer)
    theirs = await swap(peer, {"waves": waves.statement()}, {"waves": list})
    task.order = replace(task.order, finished=waves.keep_common(theirs["waves"]))
    hand = Hand(await _draws(request, task, peer, observer), request.party, run, model=request.model)
    hand.carried = waves.carried
    echoed = _pool(request, task, hand, statements, join) if task.needs_table else {}

    if request.material:
        dealer = request.material.spend(task)
        cleanup.callback(dealer.close)
    if dealer:
        await dealer.send_notice(vars(task.order))
    if task.chained and job.workers > 1:
        observer.note(NO_WORKERS)
    observer.begin(job, task.order)
    runtime = party_runtime(job, request.party, peer, dealer, trace=trace, after_round=observer.advance)
    began, on_workers = time.perf_counter(), Cost()
    value: Any = None
    for act in task.acts:
        if request.crew and act.wave is not None and task.uses_workers(job):
            on_workers = await request.crew.grow(task, hand, [peer, dealer] if dealer else [peer], waves, observer)
            break
        act.check(value := await task.perform(act, hand, runtime))
        if act.name == JOIN:
            await join.keep(hand, run)
        if act.wave is not None:
            waves.add(act.wave, run, *await refreshed((value, hand.carried), peer))
    await runtime.finish()
    seconds = time.perf_counter() - began + join.seconds

    if task.makes_model:  # waves too, since those that the first release stored were not refreshed
        value = await refreshed(waves.merged() if task.waves else value, peer)
    value = task.result(hand, value)
    if task.makes_model and request.out:
        await commit(value, request.out, peer)
    return Result(value, task.order.rows, join.cost + runtime.cost + on_workers, seconds, echoed)


async def _draws(request: Request, task: Task, peer: Link, observer: Observer) -> Draws:
    job, seed = request.job, request.seed
    if not task.makes_model:
        return own_draws(seed)
    draws = own_draws(seed) if job.dealer else await tossed_draws(seed, peer, observer.note)
    takes_halves = any(settings.takes_halves for settings in (job.settings, *job.choices))
    if seed is not None and takes_halves and not request.rehearsed:
        warn_of_seed(draws, seed, observer.note)
    return draws


async def _negotiate(request: Request, peer: Link) -> tuple[bytes, list[Statement]]:
    """The identity of this run, and what each party says of its data, party 0 first."""
    intent = {
        "--task or --protocol": request.task,
        "--proba": request.proba,
        "--count": request.count_only,
        "--model": request.model and request.model.run.hex(),
        "--material": request.material and request.material.dealing.hex(),
    }
    ours: dict[str, Any] = {"intent": intent, "data": request.holdings.statement(), "nonce": os.urandom(8)}
    theirs = await swap(peer, ours, {"intent": dict, "data": STATEMENT, "nonce": bytes})
    if theirs["intent"] != intent:
        raise MismatchError(_other_intent(intent, theirs["intent"], peer.peer))
    both = [theirs, ours] if request.party else [ours, theirs]
    return b"".join(side["nonce"] for side in both), [side["data"] for side in both]


def _other_intent(ours: dict[str, Any], theirs: dict[str, Any], peer: str) -> str:
    flag = next((flag for flag in ours if ours[flag] != theirs.get(flag)), None)
    if flag == "--model":
        return (
            f"our half of the model and {peer}'s come from different trainings, and do not fit together. "
            "Each party's --model must name the half that one and the same training wrote."
        )
    if flag == "--material" and ours[flag] and theirs.get(flag):
        return (
            f"our material and {peer}'s come from different dealings. Both are unused. "
            "Each party needs its file from the same run of the dealer."
        )
    if flag == "--material":
        return f"--material is given {'here and not at' if ours[flag] else 'only at'} {peer}. Both need it, or neither."
    return f"{difference(ours, theirs, peer)} Both parties must ask for the same."


def _order(request: Request, statements: list[Statement]) -> Order:
    kind = kind_of_task(request.task)
    if not kind.needs_table:
        return Order(request.task)
    rows = arrangement_of(request.job, kind.use).count_rows(statements)
    return Order(request.task, rows, kind.describe(request.model) if request.model else (), request.proba)


def _source(request: Request, statements: list[Statement]) -> dict[str, object]:
    """All that must be the same for stored work to be used."""
    ours = {"salt": request.salt, "own": request.holdings.fingerprint()}
    return lasting_terms(request.job) | {"data": statements, "waves": None} | ours


def _stored_waves(
    request: Request, task: Task, source: Callable[[], dict[str, object]], joined_in: bytes, observer: Observer
) -> Waves:
    """`joined_in` is the run that joined the rows, if one did."""
    sizes = [len(trees) for trees in task.waves]
    waves = Waves(len(sizes), observer.note, kind=task.wave_type, chained=task.chained)
    if request.out and sizes:
        grown_from = source() | {"waves": sizes} | ({"joined": joined_in} if joined_in else {})
        waves.store_in(waves_folder(request.out, request.party), fingerprint(grown_from))
    return waves


def _pool(request: Request, task: Task, hand: Hand, statements: list[Statement], join: Join) -> dict[str, list[str]]:
    """Moves the holdings into the hand. Gives the columns that are to be printed beside the predictions."""
    arrangement = arrangement_of(request.job, task.use)
    echoed = arrangement.echo(request.holdings, request.party, statements)
    if task.order.ids:
        request.holdings.hand_over()
        join.hand_over(hand)
    else:
        pooled = arrangement.pool(request.holdings, request.party, statements)
        hand.table, hand.id_digest, hand.places = pooled.table, pooled.id_digest, pooled.places
    hand.asked_by_party1 = statements[1]["rows"]
    return echoed
