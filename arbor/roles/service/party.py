"""A party that serves: what it keeps from run to run, and its part in one run."""

import asyncio
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Protocol, TypeVar

from arbor.data import ReadOptions
from arbor.job import Job
from arbor.model.half import Half, model_name
from arbor.pooling.by_columns import check_columns, check_further, stale
from arbor.pooling.joining import label_holder
from arbor.pooling.questions import Form, Question
from arbor.roles.dealer import MasksWanted
from arbor.roles.messages import Notice, send, swap
from arbor.roles.request import Request, negotiate
from arbor.roles.runtimes import party_runtime
from arbor.roles.service.tables import Sizes, TablePiece, Tables, Transit
from arbor.roles.service.turns import Bid, Rests, between_rounds, granted, hurry, is_last
from arbor.tasks import Asked
from arbor.tasks.serve import Answered, Lookup, Serve, fields_of
from arbor.tasks.spec import SERVE
from arbor.tasks.task import State
from arbor_net.errors import MismatchError, PeerError
from arbor_net.handshake import agree
from arbor_net.link import Link
from arbor_net.loop import first

# A run ends after so long or so much, and the next has new keys for its masks, its transfers and TLS.
RUN_SECONDS, RUN_ROUNDS, RUN_BYTES = 3600.0, 1 << 21, 1 << 35

T = TypeVar("T")


class _Greeting(Notice):
    models: list[bytes]
    asks: bool
    columns: tuple[str, ...] | None
    handed: list[bytes | None]  # for the parties' tables and each further one: the seed of what it has handed over,
    holds: list[bytes | None]  # and of what it holds
    sharings: list[list[bytes]]


class _PeerBid(Bid):
    models: list[bytes]
    pieces: list[TablePiece | None]
    sharings: list[list[bytes]]


class Askers(Protocol):
    """This party's own clients. `arbor.serving.queue` has the meaning of each method."""

    news: asyncio.Event

    def open(self, model: str, form: Form | str) -> None: ...
    def close(self, why: str) -> None: ...
    def take(self) -> Question | None: ...
    def give(self, answered: Answered) -> None: ...
    def put_back(self, left: int) -> None: ...
    def count(self, asker: str, rows: int, left: int) -> None: ...


class Quota(Protocol):
    """The rows that this party still answers for the other."""

    @property
    def left(self) -> int: ...
    def spend(self, rows: int) -> None: ...


@dataclass(repr=False)
class Service:
    party: int
    job: Job
    asked: Asked
    askers: Askers
    quota: Quota
    most_rows: int  # of a batch
    listens: bool  # for clients
    reading: ReadOptions = field(default_factory=ReadOptions)
    note: Callable[[str], None] = lambda _: None
    newest: Half | None = None
    in_force: Half | None = None
    rests: Rests = field(default_factory=Rests)

    @cached_property
    def tables(self) -> list[Tables]:
        """The parties' own, and then each further holder's."""
        return [Tables() for _ in range(max(1, len(self.job.ids.holders) - 1))]

    @property
    def halves(self) -> dict[bytes, Half]:
        """Newest first."""
        return {half.run: half for half in (self.newest, self.in_force) if half}


def may_ask(job: Job, party: int, holder: int | None = None) -> bool:
    """`holder` has the label. Until that is known, either party may turn out to."""
    return job.predicts_for(party if holder is None else holder) != f"party{1 - party}"


class ServiceRun:
    """`meet`, and then `play`. Both parties go through them together."""

    def __init__(self, service: Service, peer: Link, dealer: Link | None) -> None:
        self._service, self._job, self._party = service, service.job, service.party
        self._peer, self._dealer = peer, dealer
        self._further = service.job.ids.holders[2:]
        self._links = [peer, dealer] if dealer else [peer]
        self._runtime = party_runtime(service.job, service.party, peer, dealer)
        self._ends_at = time.monotonic() + RUN_SECONDS

    async def meet(self) -> None:
        """Settles the model, and who asks whom about which columns."""
        service, tables, halves = self._service, self._service.tables, self._service.halves
        await agree(self._links, self._job.terms())
        await negotiate(Request(self._party, self._job, SERVE, asked=service.asked), self._peer)
        ours = _Greeting(
            list(halves),
            service.listens,
            tables[0].newest.columns if tables[0].newest else None,
            [one.handed[0] if one.handed else None for one in tables],
            [one.theirs.seed if one.theirs else None for one in tables],
            [one.sharings for one in tables],
        )
        theirs = await swap(self._peer, ours, _Greeting)
        self._greetings = self._in_order(ours, theirs)
        if (model := _newest_in_common(self._greetings)) is None:
            raise MismatchError(
                f"our half is of the model {model_name(next(iter(halves)))}, and {self._peer.peer} holds no half of "
                "that. Each party's --model must name the half that one and the same training wrote."
            )
        self._half = service.in_force = halves[model]
        columns = [side.columns or () for side in self._greetings]
        self._holder = label_holder(self._job, columns, self._half) if self._job.id_columns else 0
        self._bars = [self._bar(asker) for asker in (0, 1)]
        self._check_greetings()
        self._transits = [Transit(one, not self._bars[1 - self._party], []) for one in tables]
        for one, holds, handed in zip(tables, theirs.holds, theirs.handed, strict=True):
            one.compare(holds, handed)
        self._compare_sharings(theirs.sharings)
        columns += [holder.columns for holder in self._further]
        self._features = [self._job.schema.features_of(held) for held in columns]
        job = replace(self._job, schema=self._job.schema.with_partners(columns, self._holder))
        self._task = Serve.of(
            job if job.id_columns else self._job, self._half, service.asked, service.most_rows, self._holder
        )
        hurry(self._links, self._job)
        if self._dealer:
            await send(self._dealer, MasksWanted(self._task.spec))
            sizes = [(fields_of(job.schema, one).numbers, len(one)) for one in self._features]
            await send(self._dealer, Sizes((sizes[0], sizes[1])))

    async def play(self) -> None:
        """Returns when the run has ended in good order, and the next is due."""
        try:
            await self._runtime.run(self._answer(), self._task.forms)
        finally:
            self._service.rests.begin()
        await self._runtime.finish()

    async def _answer(self) -> None:
        service, asked = self._service, self._service.asked
        state = State(party=self._party, model=self._half, threshold=asked.threshold, horizon=asked.horizon)
        await self._task.prepare(state)
        self._open()
        service.askers.news.set()  # a first turn tells each party what the other has loaded meanwhile
        last = False
        while True:
            bids, question = await between_rounds(self._take_turn(last))
            for asker, rows in enumerate(granted(bids)):
                ours = question if asker == self._party else None
                if rows and (answered := await self._task.answer(state, asker, rows, ours, self._lookups(asker))):
                    service.askers.give(answered)
                service.askers.count(f"party{asker}", rows, bids[1 - asker].left - rows)
            if is_last(bids):
                return
            last = _newest_in_common(bids) not in (None, self._half.run) or self._keys_are_worn()

    async def _take_turn(self, last: bool) -> tuple[list[_PeerBid], Question | None]:
        service, askers, other = self._service, self._service.askers, 1 - self._party
        service.rests.begin()
        if last or askers.news.is_set() or any(transit.is_due for transit in self._transits):
            await asyncio.sleep(0)  # or a role that never has to wait would shut out its clients and its signals
        else:
            await self._await_news()
        await service.rests.end()
        askers.news.clear()
        question = askers.take()
        bid = question.size if question else 0, service.quota.left, last
        if self._dealer:
            await send(self._dealer, Bid(*bid))
        pieces = [transit.next_piece() for transit in self._transits]
        ours = _PeerBid(*bid, list(service.halves), pieces, [one.sharings for one in service.tables])
        theirs = await swap(self._peer, ours, _PeerBid)
        theirs.check(0 if self._bars[other] else service.most_rows, self._peer.peer)
        bids = self._in_order(ours, theirs)
        rows = granted(bids)
        if rows[other]:
            service.quota.spend(rows[other])
        if question and not rows[self._party]:
            askers.put_back(theirs.left)
        self._receive(theirs)
        return bids, question

    def _receive(self, bid: _PeerBid) -> None:
        schema, peer = self._job.schema, self._peer.peer
        for at, holder in enumerate((None, *self._further)):
            transit, piece = self._transits[at], bid.pieces[at]
            transit.offered = bid.sharings[at]
            if not piece:
                continue
            features = self._features[at + 1 if at else 1 - self._party]
            if transit.receive(piece, fields_of(schema, features, bool(holder)), peer):
                self._service.note(
                    f"{holder.name if holder else peer}'s table of {piece.rows:,} rows has arrived, and is in force"
                )
                self._open()

    def _compare_sharings(self, theirs: list[list[bytes]]) -> None:
        """While a table is in force, one party may be ahead of the other with a new one."""
        if self._further:
            check_further(self._job, Serve.use, self._holder)
        for holder, transit, offered in zip(self._further, self._transits[1:], theirs[1:], strict=True):
            transit.offered, ours = offered, transit.tables
            if not (ours.handed or ours.theirs) and set(offered).isdisjoint(ours.sharings):
                raise stale(holder.name)

    async def _await_news(self) -> None:
        waits: list[Any] = [self._peer.await_message(), self._service.askers.news.wait()]
        with suppress(TimeoutError):
            async with asyncio.timeout(self._ends_at - time.monotonic()):
                await first(*waits, *([self._dealer.watch()] if self._dealer else []))

    def _open(self) -> None:
        service, bar = self._service, self._bars[self._party]
        if self._job.id_columns and not bar and not all(one.theirs for one in service.tables):
            service.askers.close(f"{self._peer.peer}'s table is on its way.")
            return
        theirs = frozenset(self._greetings[1 - self._party].columns or ()).union(
            *(one.columns for one in self._further)
        )
        service.askers.open(model_name(self._half), bar or Form(self._job, service.reading, self._party, theirs))

    def _lookups(self, asker: int) -> list[Lookup]:
        lookups = []
        for at, holder in enumerate((None, *self._further) if self._job.id_columns else ()):
            tables = self._service.tables[at]
            if not (ours := tables.theirs if asker == self._party else tables.handed and tables.handed[1]):
                raise PeerError(self._peer.peer, f"{self._peer.peer} asks before it holds our table.")
            features = self._features[at + 1 if at else 1 - asker]
            lookups.append(Lookup(features, ours, holder, tables.key))
        return lookups

    def _keys_are_worn(self) -> bool:
        cost = self._runtime.cost
        return time.monotonic() >= self._ends_at or cost.rounds >= RUN_ROUNDS or sum(cost.bytes.values()) >= RUN_BYTES

    def _bar(self, asker: int) -> str:
        """What keeps this party from asking, if anything does."""
        if not may_ask(self._job, asker, self._holder):
            return f"the job's `predictions_to` gives party{asker} no answers."
        if not self._greetings[asker].asks:
            return f"party{asker} has no --http."
        if self._job.id_columns and self._greetings[1 - asker].columns is None:
            return f"party{1 - asker} has no --data in which party{asker}'s ids could be looked up."
        return ""

    def _check_greetings(self) -> None:
        if all(self._bars):
            raise MismatchError(f"neither party can ask: {self._bars[0][:-1]}, and {self._bars[1]}")
        if len(held := [side.columns for side in self._greetings if side.columns is not None]) == 2:
            check_columns(self._job, held)

    def _in_order(self, ours: T, theirs: T) -> list[T]:
        return [theirs, ours] if self._party else [ours, theirs]


def _newest_in_common(sides: Sequence[_Greeting | _PeerBid]) -> bytes | None:
    return next((model for model in sides[0].models if model in sides[1].models), None)
