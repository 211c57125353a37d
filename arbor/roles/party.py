"""One party's part in one run, from the handshake to its result."""

import os
import time
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

import numpy as np

from arbor.errors import InputError, RunError
from arbor.job import Job
from arbor.model.half import Half, half_path
from arbor.pooling.holdings import DIFFERENT_IDS, STATEMENT, Holdings, count_rows
from arbor.roles.checkpoints import Waves, discard_waves, waves_folder
from arbor.roles.messages import swap
from arbor.roles.observer import Observer
from arbor.storage import container
from arbor.storage.files import atomic, check_free, make_folder, sync
from arbor.tasks.script import TASKS, Order, Script, lasting_terms
from arbor.text import printable
from arbor_net.cost import Cost
from arbor_net.errors import MismatchError, PeerError
from arbor_net.handshake import agree, difference, fingerprint
from arbor_net.link import Link
from arbor_net.trace import Trace
from arbor_protocols.core.runtime import Party

if TYPE_CHECKING:
    from arbor.roles.material import Material
    from arbor.workers.batches import Site


@dataclass
class Request:
    party: int
    job: Job
    task: str
    holdings: Holdings = field(default_factory=Holdings)
    model: Half | None = None  # to predict or evaluate with
    proba: bool = False
    out: Path | None = None  # for a new model, and for its waves until it is whole
    trace: Path | None = None
    material: "Material | None" = None  # instead of a live dealer
    site: "Site | None" = None  # if waves run on workers
    salt: str = field(default="", repr=False)  # whatever else must be the same for stored waves to be used


@dataclass
class Result:
    value: Any  # a model's half, predictions, a number of hits, or None for a party that is not to learn them
    rows: int
    cost: Cost
    seconds: float


def check_model_place(out: Path, party: int, force: bool) -> None:
    """Waves that are still there show that the last training did not end, and may be taken up again."""
    check_free(half_path(out, party), force or waves_folder(out, party).is_dir())


async def play_party(request: Request, peer: Link, dealer: Link | None, observer: Observer) -> Result:
    await agree([peer, dealer] if dealer else [peer], request.job.terms())
    run, statements = await _negotiate(request, peer)
    script = _script(request, statements)
    waves = await _resume(request, script, statements, peer, observer)
    holdings, id_order = request.holdings, request.holdings.id_order()
    if request.task in TASKS:
        script.id_digest = holdings.id_digest()
        script.table = holdings.pooled(request.job, request.party, statements[1 - request.party]["rows"])

    with ExitStack() as cleanup:
        trace = Trace(cleanup.enter_context(_open(request.trace)), f"party{request.party}") if request.trace else None
        if request.material:
            dealer = request.material.spend(script)
            cleanup.callback(dealer.close)
        assert dealer is not None
        await dealer.send_notice(vars(script.order))
        observer.begin(request.job, script.order)
        runtime = Party(request.party, peer, dealer, trace=trace, after_round=observer.advance)
        began, on_workers = time.perf_counter(), Cost()
        value: Any = None
        for act in script.acts:
            if request.site and isinstance(act, int):
                from arbor.workers.batches import grow_on_workers

                on_workers = await grow_on_workers(script, request.site, peer, dealer, waves, observer)
                break
            value = await runtime.run(script.play(act))
            if act == "align" and not value:
                raise MismatchError(DIFFERENT_IDS)
            if isinstance(act, int):
                waves.add(act, run, value)
        await runtime.finish()
        seconds = time.perf_counter() - began

    if request.task in ("train", "select"):
        forest = waves.merged() if request.task == "train" else value
        value = Half(request.party, run, request.job.schema, script.shape.samples, forest)
        if request.out:
            await _commit(value, request.out, peer)
    elif request.task == "predict":
        value = _our_predictions(value, id_order)
    elif request.task == "evaluate" and value is not None:
        value = int(value)
    return Result(value, script.order.rows, runtime.cost + on_workers, seconds)


async def _negotiate(request: Request, peer: Link) -> tuple[bytes, list[dict[str, Any]]]:
    """The identity of this run, and what each party says of its data, party 0 first."""
    intent = {
        "--task or --protocol": request.task,
        "--proba": request.proba,
        "the model's identity": request.model and request.model.run.hex(),
        "the identity of the dealer's material": request.material and request.material.dealing.hex(),
    }
    ours: dict[str, Any] = {"intent": intent, "data": request.holdings.statement(), "nonce": os.urandom(8)}
    theirs = await swap(peer, ours, {"intent": dict, "data": STATEMENT, "nonce": bytes})
    if theirs["intent"] != intent:
        raise MismatchError(f"{difference(intent, theirs['intent'], peer.peer)} Both parties must ask for the same.")
    both = [theirs, ours] if request.party else [ours, theirs]
    return b"".join(side["nonce"] for side in both), [side["data"] for side in both]


def _script(request: Request, statements: list[dict[str, Any]]) -> Script:
    job, task, model = request.job, request.task, request.model
    if task not in TASKS:
        return Script(job, Order(task))
    forest, shape = None, tuple[int, ...]()
    if model:
        forest = model.forest
        shape = len(forest.counts), len(forest.levels) - 1, forest.branches, model.samples
    order = Order(task, count_rows(job, task, statements), shape, request.proba)
    script = Script(job, order, forest=forest, asked_by_party1=statements[1]["rows"])
    _ = script.memory  # refuses what cannot fit, before memory is taken for it
    return script


async def _resume(
    request: Request, script: Script, statements: list[dict[str, Any]], peer: Link, observer: Observer
) -> Waves:
    """Strikes from the script the waves that both parties hold."""
    sizes = [len(trees) for trees in script.layouts[0].waves] if request.task == "train" else []
    waves = Waves(len(sizes), observer.note)
    if request.out and sizes:
        source = {"data": statements, "waves": sizes, "salt": request.salt, "own": request.holdings.fingerprint()}
        waves.store_in(waves_folder(request.out, request.party), fingerprint(lasting_terms(request.job) | source))
    theirs = await swap(peer, {"waves": waves.statement()}, {"waves": list})
    script.order = replace(script.order, finished=waves.keep_common(theirs["waves"]))
    return waves


def _open(path: Path) -> TextIO:
    try:
        return path.open("w", encoding="utf-8")
    except OSError as error:
        raise InputError(
            f"{printable(str(path))}: cannot be written: {error.strerror}. Name another --trace."
        ) from None


def _our_predictions(opened: tuple[Any, ...], id_order: Any) -> Any:
    ours = next((np.asarray(part, np.int64) for part in opened if part is not None), None)
    return ours if ours is None or id_order is None else ours[:, np.argsort(id_order)]


async def _commit(half: Half, out: Path, peer: Link) -> None:
    """Neither half takes its name before both are written, and neither party succeeds before both have."""
    path = half_path(out, half.party)
    make_folder(out)
    with atomic(path) as file:
        container.Writer(file, "model").finish(half.to_dict())
        sync(file)
        await swap(peer, {"written": True}, {"written": bool})
    try:
        await swap(peer, {"stored": True}, {"stored": bool})
    except PeerError as error:
        raise RunError(
            f"{error}\n{printable(str(path))} is whole, but the other half may not be stored. Ask, or train again."
        ) from None
    discard_waves(out, half.party)
