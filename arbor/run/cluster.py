"""Workers as tasks on one organisation's own Dask cluster."""

import asyncio
import io
import os
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from typing import Any

from arbor import packing
from arbor.errors import InputError, RunError
from arbor.run.worker import work
from arbor.run.workers import Pool, Worker
from arbor.text import printable
from arbor_net.loop import first
from arbor_protocols.trees.table import Prepared


def check_scheduler(address: str) -> Any:
    """Returns the `distributed` module, once it is clear that shares would travel to the cluster under TLS."""
    try:
        import distributed
    except ImportError:
        raise InputError("--cluster needs the package distributed. Install arbor-mpc with its extra `dask`.") from None
    if not address.startswith("tls://"):
        raise InputError(
            f"--cluster {printable(address)}: shares travel to the cluster, so it must be tls://HOST:PORT."
        )
    if not all(map(distributed.Security().get_tls_config_for_role("client").get, ("ca_file", "cert"))):
        raise InputError(
            "--cluster needs Dask's TLS settings: ca-file, client.cert and client.key under distributed.comm.tls."
        )
    return distributed


@asynccontextmanager
async def cluster_pool(address: str, prepared: Prepared | None, size: int, timeout: float) -> AsyncIterator[Pool]:
    dask = check_scheduler(address)
    security = dask.Security(require_encryption=True)
    try:
        client = await dask.Client(address, security=security, timeout=timeout, asynchronous=True, set_as_default=False)
    except (OSError, dask.comm.core.FatalCommClosedError) as error:
        raise RunError(f"the cluster at {printable(address)} cannot be reached: {error}") from None
    try:
        pool = _ClusterPool(dask, client, _packed(prepared), size, timeout)
        pool.cluster = (await client.scheduler.identity())["id"]
        yield pool
    finally:
        await client.close()


class _ClusterPool(Pool):
    def __init__(self, dask: Any, client: Any, prepared: bytes, size: int, timeout: float) -> None:
        super().__init__(None, size)
        self._dask, self._client, self._packed, self._timeout = dask, client, prepared, timeout
        self._machines: list[str] = []
        self._scattered: Any = None

    async def capacity(self) -> int:
        """One wave to a Dask worker, so that the memory budget holds for each."""
        try:
            await self._client.wait_for_workers(1, timeout=self._timeout)
        except TimeoutError:
            raise RunError("the cluster has no workers. Start some with `dask worker`.") from None
        machines = sorted(await self._client.nthreads())[: self._size]
        if machines != self._machines:  # a worker that died has taken its copy with it
            self._machines = machines
            (self._scattered,) = await self._client.scatter([self._packed], workers=machines, hash=False)
        return len(machines)

    async def start(self, slot: int, request: dict[str, Any], cleanup: AsyncExitStack) -> Worker:
        name = f"arbor-wave-{request['wave']}-{os.urandom(8).hex()}"
        up, down = [await self._dask.Queue(f"{name}-{way}", self._client) for way in ("up", "down")]
        place = {"workers": [self._machines[slot]], "allow_other_workers": True}
        task = _Task(
            self._client.submit(_attempt, name, _packed(request), self._scattered, key=name, **place), up, down
        )
        cleanup.push_async_callback(task.dismiss)
        return task


class _Task:
    def __init__(self, future: Any, up: Any, down: Any) -> None:
        self._future, self._up, self._down = future, up, down
        self._greeted = False

    async def send(self, message: object) -> None:
        await self._down.put(_packed(message))

    async def receive(self) -> dict[str, Any]:
        greeted, self._greeted = self._greeted, True
        message: dict[str, Any] = _unpacked(
            await (self._outcome() if greeted else first(self._up.get(), self._outcome()))
        )
        return message

    async def _outcome(self) -> bytes:
        try:
            outcome: bytes = await asyncio.shield(self._future)
        except Exception as error:
            return _packed({"failure": f"the cluster lost its task ({type(error).__name__})."})
        return outcome

    async def dismiss(self) -> None:
        if not self._future.done():
            await self.send(None)
        self._future.release()


def _attempt(name: str, request: bytes, prepared: bytes) -> bytes:
    """Runs on a Dask worker. It holds no key to any mask: those come from the dealer, anew on every connection."""
    import distributed as dask

    client: Any = dask.get_client()
    begun: Any = dask.Event(name, client)
    if begun.is_set():  # Dask runs a task again when its worker dies, but the other roles' workers have left by then
        begun.clear()
        return _packed({"failure": "its worker on the cluster died."})
    begun.set()
    fields = _unpacked(request) | {"prepared": _unpacked(prepared)}
    up, down = (dask.Queue(f"{name}-{way}", client) for way in ("up", "down"))

    def exchange(place: object) -> dict[str, Any]:
        up.put(_packed(place))
        if (places := _unpacked(down.get(timeout=fields["job"]["wait"]))) is None:
            raise RunError("the wave was called off.")
        return dict(places)

    return _packed(work(fields, exchange, dask.get_worker().ip))


def _packed(value: object) -> bytes:
    packing.send(file := io.BytesIO(), value)
    return file.getvalue()


def _unpacked(data: bytes) -> Any:
    return packing.receive(io.BytesIO(data))
