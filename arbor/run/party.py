"""One party's part in one run, from the handshake to its result."""

import os
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from arbor import stored
from arbor.errors import InputError, RunError
from arbor.files import atomic, check_free, make_folder, sync
from arbor.job import Job
from arbor.model.half import Half, half_path
from arbor.run.holdings import DIFFERENT_IDS, Holdings, answers, count_rows
from arbor.run.observer import Observer
from arbor.run.script import TASKS, Order, Script, model_shape
from arbor.run.waves import Waves, discard_waves, waves_folder
from arbor.text import printable
from arbor_net.cost import Cost
from arbor_net.errors import MismatchError, PeerError
from arbor_net.handshake import agree, difference, fingerprint
from arbor_net.link import Link
from arbor_net.trace import Trace
from arbor_protocols.core.runtime import Party
from arbor_protocols.trees.forest import Forest

if TYPE_CHECKING:
    from arbor.run.material import Material
    from arbor.run.workers import Site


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
    salt: str = ""  # whatever else must be the same for stored waves to be used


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
    script, waves, run = await _negotiate(request, peer, observer)
    id_order = request.holdings.id_order()
    with ExitStack() as cleanup:
        if request.material:
            dealer = request.material.spend(script)
            cleanup.callback(dealer.close)
        assert dealer is not None
        await dealer.send_notice(vars(script.order))
        observer.begin(request.job, script.order)
        trace = (
            Trace(cleanup.enter_context(_open_trace(request.trace)), f"party{request.party}") if request.trace else None
        )
        runtime = Party(request.party, peer, dealer, trace=trace, after_round=observer.advance)

        value: Any = None
        began, cost = time.perf_counter(), Cost()
        on_workers = [act for act in script.acts if isinstance(act, int) and request.site]
        keep = _keeper(script, waves, observer)
        for act in script.acts[: len(script.acts) - len(on_workers)]:
            value = await runtime.run(script.play(act))
            if act == "align" and not value:
                raise MismatchError(DIFFERENT_IDS)
            if isinstance(act, int):
                keep(act, run, value)
        if request.site and on_workers:
            from arbor.run.workers import grow_on_workers

            cost = await grow_on_workers(script, on_workers, request.site, peer, dealer, keep, observer)
        await runtime.finish()
        seconds = time.perf_counter() - began

    if request.task in ("train", "select"):
        samples = model_shape([layout.recipe for layout in script.layouts])[3]
        value = Half(
            request.party, run, request.job.schema, samples, waves.merged() if request.task == "train" else value
        )
        if request.out:
            await _commit(value, request.out, peer)
    elif request.task == "predict":
        value = _our_predictions(value, id_order)
    elif request.task == "evaluate" and value is not None:
        value = int(value)
    return Result(value, script.order.rows, runtime.cost + cost, seconds)


async def _negotiate(request: Request, peer: Link, observer: Observer) -> tuple[Script, Waves, bytes]:
    """Swaps the sizes of the data, and settles what is left to do. Returns the run's identity too."""
    job, party, task, model, holdings = request.job, request.party, request.task, request.model, request.holdings
    intent = {
        "--task or --protocol": task,
        "--proba": request.proba,
        "the model's identity": model and model.run.hex(),
        "the identity of the dealer's material": request.material and request.material.dealing.hex(),
    }
    ours = {"intent": intent, "data": holdings.statement(), "nonce": os.urandom(8)}
    theirs = await peer.swap_notices(ours)
    if theirs["intent"] != intent:
        raise MismatchError(f"{difference(intent, theirs['intent'], peer.peer)} Both parties must ask for the same.")
    both = [theirs, ours] if party else [ours, theirs]
    run, statements = b"".join(side["nonce"] for side in both), [side["data"] for side in both]
    if task not in TASKS:
        return Script(job, Order(task)), Waves(None, b"", observer.note), run

    rows = count_rows(job, statements, labelled=task != "predict")
    shape = (
        (len(model.forest.counts), len(model.forest.levels) - 1, model.forest.branches, model.samples) if model else ()
    )
    _ = Script(job, Order(task, rows, shape)).memory  # refuses what cannot fit, before memory is taken for it

    folder = waves_folder(request.out, party) if request.out and task == "train" else None
    public = {name: value for name, value in job.terms().items() if name != "run.timeout"} | {"data": statements}
    source = fingerprint({**public, "salt": request.salt, "own": holdings.fingerprint()}) if folder else b""
    waves = Waves(folder, source, observer.note)
    finished = waves.keep_common((await peer.swap_notices({"waves": waves.statement()}))["waves"])

    script = Script(job, Order(task, rows, shape, request.proba, finished), forest=model.forest if model else None)
    if finished:
        observer.note(f"going on from {len(finished)} of {len(script.layouts[0].waves)} waves that both parties hold")
    if task == "predict":
        script.answers = answers(job, statements, rows)
    script.id_digest, script.table = holdings.id_digest(), holdings.pooled(job, party, theirs["data"]["rows"])
    return script, waves, run


def _keeper(script: Script, waves: Waves, observer: Observer) -> Callable[[int, bytes, Forest], None]:
    def keep(number: int, attempt: bytes, forest: Forest) -> None:
        waves.add(number, attempt, forest)
        if (count := len(script.layouts[0].waves)) > 1:
            observer.note(f"wave {number + 1} of {count} is grown")

    return keep


def _open_trace(path: Path) -> Any:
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
        stored.Writer(file, "model").finish(half.to_dict())
        sync(file)
        await peer.swap_notices({"model": "written"})
    try:
        await peer.swap_notices({"model": "stored"})
    except PeerError as error:
        raise RunError(
            f"{error}\n{printable(str(path))} is whole, but the other half may not be stored. Ask, or train again."
        ) from None
    discard_waves(out, half.party)
