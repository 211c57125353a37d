"""Growing waves on workers. Each role's main process hands out one batch of waves at a time.

A wave is played by three workers, one of each role, over connections and under keys of their own. So an attempt that
fails leaves nothing that the next could reuse, and is simply made again.
"""

import os
from collections import Counter
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass
from typing import Any, Protocol

from arbor.errors import RunError
from arbor.run.child import Child
from arbor.run.meeting import listeners
from arbor.run.observer import Observer
from arbor.run.script import Script
from arbor_net.cost import Cost
from arbor_net.errors import MismatchError
from arbor_net.link import Link, watching
from arbor_net.loop import together
from arbor_net.tls import Identity
from arbor_protocols.trees.forest import Forest
from arbor_protocols.trees.table import Prepared

_ATTEMPTS = 4


class Worker(Protocol):
    """Says where it listens, is told where the others do, and then says how its wave went."""

    async def send(self, message: object) -> None: ...
    async def receive(self) -> dict[str, Any]: ...


class Pool:
    """Workers as processes on this machine."""

    cluster: str | None = None

    def __init__(self, prepared: Prepared | None, size: int) -> None:
        self._prepared, self._size = prepared, size

    async def capacity(self) -> int:
        return self._size

    async def start(self, slot: int, request: dict[str, Any], cleanup: AsyncExitStack) -> Worker:
        child = Child("arbor.run.worker", siblings=self._size)
        cleanup.callback(child.close)
        await child.send(request | {"prepared": self._prepared})
        return child


@dataclass(frozen=True)
class Site:
    """Where one role's workers run."""

    identity: Identity
    host: str  # on which they listen, unless they are on a cluster
    scheduler: str | None = None  # of this organisation's Dask cluster

    @asynccontextmanager
    async def pool(self, prepared: Prepared | None, script: Script) -> AsyncIterator[Pool]:
        if self.scheduler is None:
            yield Pool(prepared, script.job.workers)
            return
        from arbor.run.cluster import cluster_pool

        async with cluster_pool(self.scheduler, prepared, script.job.workers, script.job.timeout) as pool:
            yield pool


async def grow_on_workers(
    script: Script,
    waves: list[int],
    site: Site,
    peer: Link,
    dealer: Link,
    keep: Callable[[int, bytes, Forest], None],
    observer: Observer,
) -> Cost:
    pending, failures, cost, links = list(waves), Counter[int](), Cost(), [peer, dealer]
    async with site.pool(script.prepared, script) as pool:
        while pending:
            ours = {"capacity": await pool.capacity(), "cluster": pool.cluster, "nonce": os.urandom(8)}
            offers = [ours, await peer.swap_notices(ours), await dealer.receive_notice()]
            if pool.cluster and sum(offer["cluster"] == pool.cluster for offer in offers) > 1:
                raise MismatchError(
                    "two roles name the same cluster, where their shares would meet. Each needs its own."
                )
            batch = pending[: min(offer["capacity"] for offer in offers)]
            await dealer.send_notice({"batch": batch})
            outcomes = await _play_batch(script, batch, site, pool, links)
            done = [wave for wave, outcome in zip(batch, outcomes, strict=True) if "forest" in outcome]
            done_there = (await peer.swap_notices({"done": done}))["done"]
            for wave, outcome in zip(batch, outcomes, strict=True):
                if wave in done and wave in done_there:
                    keep(wave, b"".join(sorted(offer["nonce"] for offer in offers[:2])), Forest(*outcome["forest"]))
                    pending.remove(wave)
                    cost += Cost(**outcome["cost"])
                    observer.advance(outcome["cost"]["rounds"])
                    continue
                failures[wave] += 1
                why = outcome.get("failure", f"{peer.peer}'s worker failed.")
                if failures[wave] == _ATTEMPTS:
                    raise RunError(f"wave {wave + 1} failed {_ATTEMPTS} times on a worker: {why}")
                observer.note(f"wave {wave + 1} is grown again, under new masks: {why}")
    await dealer.receive_notice()
    await dealer.send_notice({"batch": []})
    return cost


async def deal_on_workers(script: Script, site: Site, parties: Sequence[Link]) -> None:
    async with site.pool(None, script) as pool:
        while True:
            offer = {"capacity": await pool.capacity(), "cluster": pool.cluster}
            batch, same = await together(*(link.swap_notices(offer) for link in parties))
            if batch != same:
                raise MismatchError("the parties ask for different waves.")
            if not batch["batch"]:
                return
            await _play_batch(script, batch["batch"], site, pool, parties)


async def _play_batch(
    script: Script, batch: list[int], site: Site, pool: Pool, links: Sequence[Link]
) -> list[dict[str, Any]]:
    job, role = script.job, site.identity.role
    common: dict[str, Any] = {"job": job.to_dict(), "order": vars(script.order), "identity": vars(site.identity)}
    common |= {"host": site.host, "draws": script.draws.key if role == "dealer" else None}
    first_port = job.worker_ports and job.worker_ports + job.workers * (role == "dealer")

    async def start(slot: int, wave: int) -> tuple[Worker, dict[str, Any]]:
        port = (first_port + slot if first_port else 0) if role in listeners(job.addresses) else None
        worker = await pool.start(slot, common | {"wave": wave, "port": port}, cleanup)
        return worker, await worker.receive()

    async def finish(slot: int) -> dict[str, Any]:
        worker, greeting = started[slot]
        if any(places[slot] is None for places in everyone.values()):
            return greeting if "failure" in greeting else {"failure": "another role's worker did not start."}
        found = {name: everyone[name][slot] for name in listeners(job.addresses)}
        await worker.send({name: [host or job.addresses[name].host, port] for name, (host, port) in found.items()})
        return await worker.receive()

    async with AsyncExitStack() as cleanup:
        started = await watching(links, together(*(start(slot, wave) for slot, wave in enumerate(batch))))
        everyone: dict[str, list[Any]] = {role: [greeting.get("place") for _, greeting in started]}
        replies = await together(*(link.swap_notices({"places": everyone[role]}) for link in links))
        everyone |= {link.peer: reply["places"] for link, reply in zip(links, replies, strict=True)}
        return await watching(links, together(*map(finish, range(len(batch)))))
