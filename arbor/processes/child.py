"""A process of our own, spoken to through its standard input and output. It ends when its parent does."""

import asyncio
import contextlib
import os
import queue
import subprocess
import sys
import threading
from collections.abc import Awaitable, Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from arbor.storage import packing

LAUNCHED = "--launched"


class Child:
    def __init__(self, module: str, *, handles: Sequence[int] = (), siblings: int = 1) -> None:
        threads = str(max(1, (os.cpu_count() or 1) // siblings))
        environment = {"OPENBLAS_NUM_THREADS": threads, **os.environ}
        if (root := Path(__file__).parents[2]).name not in ("site-packages", "dist-packages"):
            environment["PYTHONPATH"] = os.pathsep.join(filter(None, [str(root), os.environ.get("PYTHONPATH")]))
        self._thread = ThreadPoolExecutor(1)
        # In a session of its own it gets no Ctrl-C: its parent decides when it ends.
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", module, LAUNCHED],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            pass_fds=handles,
            env=environment,
            start_new_session=True,
        )

    def _off_loop(self, call: Callable[..., Any], *arguments: Any) -> Awaitable[Any]:
        return asyncio.wrap_future(self._thread.submit(call, *arguments))

    async def send(self, message: object) -> None:
        """A child that has died takes nothing, and `receive` then says so."""
        assert self._process.stdin is not None
        with contextlib.suppress(OSError, ValueError):
            await self._off_loop(packing.send, self._process.stdin, message)

    async def receive(self) -> dict[str, Any]:
        try:
            message: dict[str, Any] = await self._off_loop(packing.receive, self._process.stdout)
        except (EOFError, ValueError):
            status = await self._off_loop(self._process.wait)
            how = f"was killed by signal {-status}" if status < 0 else f"ended with status {status}"
            return {"failure": f"its process {how}.", "status": 1, "blamed": False}
        return message

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        self._thread.shutdown()
        for pipe in (self._process.stdin, self._process.stdout):
            with contextlib.suppress(OSError):
                assert pipe is not None
                pipe.close()


def to_parent() -> tuple[Callable[[], dict[str, Any]], Callable[[object], None]]:
    """The child's own ends: a function to receive, and one to send."""
    inbox: queue.SimpleQueue[dict[str, Any]] = queue.SimpleQueue()
    source, sink = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)

    def listen() -> None:
        try:
            while True:
                inbox.put(packing.receive(source))
        finally:
            os._exit(1)

    def send(message: object) -> None:
        try:
            packing.send(sink, message)
        except BrokenPipeError:  # the parent is gone, and `listen` has yet to notice
            os._exit(1)

    threading.Thread(target=listen, daemon=True).start()
    return inbox.get, send
