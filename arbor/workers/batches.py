"""Growing waves on workers. Each role's main process hands out one batch of waves at a time.

A wave is played by three workers, one of each role, over connections and under keys of their own. So an attempt that
fails leaves nothing that the next could reuse, and is simply made again.
"""

import asyncio
import os
from collections import Counter
from collections.abc import AsyncIterator, Coroutine, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass
from typing import Any, Protocol

from arbor.errors import RunError
from arbor.job import Job
from arbor.processes.child import Child
from arbor.roles.checkpoints import Waves
from arbor.roles.meeting import listeners
from arbor.roles.messages import receive, swap
from arbor.roles.observer import Observer
from arbor.tasks.script import Script
from arbor_net import wire
from arbor_net.cost import Cost
from arbor_net.errors import MismatchError
from arbor_net.link import Link, flush_all, watching
from arbor_net.loop import first, together
from arbor_net.tls import Identity
from arbor_protocols.trees.forest import Forest

_ATTEMPTS = 4
START_SECONDS = 60  # for a worker to start, beyond the job's timeout
_OFFER = {"capacity": int, "cluster": str}
_PLACES = {"places": [(None, {"host": str, "port": int})]}

Message = dict[str, Any]


class Worker(Protocol):
    """Says where it listens, is told where the others do, and then says how its wave went."""

    async def send(self, message: object) -> None: ...
    async def receive(self) -> Message: ...


class Pool(Protocol):
    cluster: str  # the identity of its scheduler, if it has one

    async def capacity(self) -> int: ...
    async def start(self, slot: int, request: Message, cleanup: AsyncExitStack) -> Worker: ...


class _Processes:
    cluster = ""

    def __init__(self, size: int) -> None:
        self._size = size

    async def capacity(self) -> int:
        return self._size

    async def start(self, slot: int, request: Message, cleanup: AsyncExitStack) -> Worker:
        child = Child("arbor.workers.wave", siblings=self._size)
        cleanup.callback(child.close)
        await child.send(request)
        return child


@dataclass(frozen=True)
class Site:
    """Where one role's workers run."""

    identity: Identity
    host: str  # on which they listen, unless they are on a cluster
    scheduler: str | None = None  # of this organisation's Dask cluster

    @asynccontextmanager
    async def pool(self, job: Job) -> AsyncIterator[Pool]:
        if self.scheduler is None:
            yield _Processes(job.workers)
            return
        from arbor.workers.cluster import cluster_pool

        async with cluster_pool(self.scheduler, job) as pool:
            yield pool


async def grow_on_workers(
    script: Script, site: Site, peer: Link, dealer: Link, waves: Waves, observer: Observer
) -> Cost:
    pending, failures, cost = [act for act in script.acts if isinstance(act, int)], Counter[int](), Cost()
    async with site.pool(script.job) as pool:
        while pending:
            numbers, attempt = await _choose_batch(pending, pool, peer, dealer)
            outcomes, reports = await _Batch(script, site, pool, [peer, dealer], numbers, attempt).play()
            for number, outcome in zip(numbers, outcomes, strict=True):
                if "forest" in outcome and number in reports[0]["done"]:
                    waves.add(number, attempt, Forest(*outcome["forest"]))
                    pending.remove(number)
                    cost += Cost(**outcome["cost"])
                    observer.advance(outcome["cost"]["rounds"])
                    continue
                failures[number] += 1
                why = outcome.get("failure", f"{peer.peer}'s worker failed.")
                if failures[number] == _ATTEMPTS:
                    raise RunError(f"wave {number + 1} failed {_ATTEMPTS} times on a worker: {why}")
                observer.note(f"wave {number + 1} is grown again, under new masks: {why}")
    await swap(dealer, {"batch": [], "attempt": b""}, _OFFER)
    return cost


async def deal_on_workers(script: Script, site: Site, parties: Sequence[Link]) -> None:
    async with site.pool(script.job) as pool:
        while True:
            offer = await _offer(pool, parties)
            asked, same = await together(*(swap(link, offer, {"batch": [int], "attempt": bytes}) for link in parties))
            if asked != same:
                raise MismatchError("the parties ask for different waves.")
            if not asked["batch"]:
                return
            await _Batch(script, site, pool, parties, asked["batch"], asked["attempt"]).play()


async def _offer(pool: Pool, links: Sequence[Link]) -> Message:
    return {"capacity": await watching(links, pool.capacity()), "cluster": pool.cluster}


async def _choose_batch(pending: list[int], pool: Pool, peer: Link, dealer: Link) -> tuple[list[int], bytes]:
    """The waves to grow next, and a name for this attempt at them. No share has gone to a cluster before this."""
    ours: Message = await _offer(pool, [peer, dealer]) | {"nonce": os.urandom(8)}
    theirs, dealers = await together(swap(peer, ours, _OFFER | {"nonce": bytes}), receive(dealer, _OFFER))
    clusters = [offer["cluster"] for offer in (ours, theirs, dealers) if offer["cluster"]]
    if len(set(clusters)) < len(clusters):
        raise MismatchError("two roles name the same cluster, where their shares would meet. Each needs its own.")
    numbers = pending[: max(1, min(offer["capacity"] for offer in (ours, theirs, dealers)))]
    attempt = b"".join(sorted([ours["nonce"], theirs["nonce"]]))
    await dealer.send_notice({"batch": numbers, "attempt": attempt})
    return numbers, attempt


@dataclass
class _Batch:
    """One role's part in one attempt at some waves. A wave's *slot* is its position among them."""

    script: Script
    site: Site
    pool: Pool
    links: Sequence[Link]
    numbers: list[int]
    attempt: bytes

    async def play(self) -> tuple[list[Message], list[Message]]:
        """The outcome of each of our workers, and from each link the report of which waves are done there."""
        slots = range(len(self.numbers))
        async with AsyncExitStack() as cleanup:
            started = await watching(self.links, together(*(self._start(slot, cleanup) for slot in slots)))
            ours = [None if "failure" in greeting else greeting for _, greeting in started]
            replies = await together(*(swap(link, {"places": ours}, _PLACES) for link in self.links))
            places = {link.peer: reply["places"] for link, reply in zip(self.links, replies, strict=True)}
            places[self.site.identity.role] = ours
            if any(len(theirs) != len(ours) for theirs in places.values()):
                raise MismatchError("the roles have started different numbers of workers.")
            found = [{role: theirs[slot] for role, theirs in places.items()} for slot in slots]
            return await self._conclude([self._finish(*started[slot], found[slot]) for slot in slots])

    async def _start(self, slot: int, cleanup: AsyncExitStack) -> tuple[Worker | None, Message]:
        script, job, role = self.script, self.script.job, self.site.identity.role
        port = job.worker_ports + job.workers * (role == "dealer") + slot if job.worker_ports else 0
        request: Message = {
            "job": job.to_dict(),
            "order": vars(script.order),
            "wave": self.numbers[slot],
            "attempt": self.attempt,
            "identity": vars(self.site.identity),
            "host": self.site.host,
            "port": port if role in listeners(job.addresses) else None,
            "draws": script.draws.key if role == "dealer" else None,
            "prepared": None if role == "dealer" else script.prepared,
        }
        try:
            async with asyncio.timeout(job.timeout + START_SECONDS):
                worker = await self.pool.start(slot, request, cleanup)
                return worker, await worker.receive()
        except OSError as error:
            return None, {"failure": f"its worker did not start: {error.strerror or 'it gave no answer'}."}

    async def _finish(self, worker: Worker | None, greeting: Message, places: Message) -> Message:
        if worker is None or "failure" in greeting:
            return greeting
        if absent := [role for role, place in places.items() if place is None]:
            return {"failure": f"{absent[0]}'s worker did not start."}
        addresses = self.script.job.addresses
        await worker.send(
            {
                role: [places[role]["host"] or addresses[role].host, places[role]["port"]]
                for role in listeners(addresses)
            }
        )
        return await worker.receive()

    async def _conclude(self, work: list[Coroutine[Any, Any, Message]]) -> tuple[list[Message], list[Message]]:
        reported = asyncio.Event()

        async def overdue() -> Message:
            await reported.wait()  # once another role's workers have all ended, ours have nobody to talk to
            await asyncio.sleep(self.script.job.timeout)
            return {"failure": "its worker has stalled."}

        async def report() -> list[Message]:
            outcomes = await together(*(first(wave, overdue()) for wave in work))
            done = [number for number, outcome in zip(self.numbers, outcomes, strict=True) if "failure" not in outcome]
            for link in self.links:
                link.post([wire.notice({"done": done})])
                link.push()
            return outcomes

        async def hear(link: Link) -> Message:
            theirs = await receive(link, {"done": [int]})
            reported.set()
            return theirs

        outcomes, reports = await together(report(), together(*map(hear, self.links)))
        await flush_all(self.links)
        return outcomes, reports
