"""A TCP relay on loopback that behaves like a slow, distant or failing link. For tests and benchmarks."""

import socket
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Self

from arbor_net.address import Address

_CHUNK = 256 * 1024
_BUFFER = 1024 * 1024  # bytes held each way, beyond those that the delay keeps in flight
_FULL_SPEED = 10e9  # bits a second: sizes the buffer of a link without a rate
_TARGET_SECONDS = 5.0  # how long a caller is kept waiting for a target that is not listening yet
_POLL_SECONDS = 0.02


@dataclass
class Traffic:
    """What has gone one way, over all connections."""

    size: int = 0
    recording: bytearray = field(default_factory=bytearray, repr=False)


class _Line:
    """One direction of the link. All connections share its rate."""

    def __init__(self, delay: float, rate: float | None, record: bool) -> None:
        self.traffic = Traffic()
        self.capacity = _BUFFER + delay * (rate or _FULL_SPEED) / 8
        self.chunk = min(_CHUNK, int(rate / 8 / 500) + 1) if rate else _CHUNK  # 2 ms of sending, for an even flow
        self._delay, self._rate, self._record = delay, rate, record
        self._busy_until = 0.0
        self._lock = threading.Lock()
        self.alarm: tuple[int, threading.Event] | None = None  # is set once so many bytes have gone

    def arrival(self, size: int) -> float:
        """When `size` bytes, handed over now, are at the far end."""
        with self._lock:
            self._busy_until = max(self._busy_until, time.monotonic()) + (8 * size / self._rate if self._rate else 0)
            return self._busy_until + self._delay

    def count(self, chunk: bytes) -> None:
        with self._lock:
            self.traffic.size += len(chunk)
            if self.alarm and self.traffic.size >= self.alarm[0]:
                self.alarm[1].set()
                self.alarm = None
            if self._record:
                self.traffic.recording += chunk


class _Pipe:
    """One direction of one connection. A thread reads while another delivers, so that delays overlap."""

    def __init__(self, source: socket.socket, sink: socket.socket, line: _Line, stalled: threading.Event) -> None:
        self._source, self._sink, self._line, self._stalled = source, sink, line, stalled
        self._chunks: deque[tuple[float, bytes]] = deque()  # an empty chunk is the end of the stream
        self._held = 0
        self._cut = False
        self._changed = threading.Condition()

    def read(self) -> None:
        while self._wait(lambda: self._held < self._line.capacity):
            try:
                chunk = self._source.recv(self._line.chunk)
            except OSError:
                chunk = b""
            with self._changed:
                self._chunks.append((self._line.arrival(len(chunk)), chunk))
                self._held += len(chunk)
                self._changed.notify_all()
            if not chunk:
                return

    def deliver(self) -> None:
        with suppress(OSError):  # the sink has gone, which the opposite pipe passes on
            while self._wait(lambda: bool(self._chunks)):
                due, chunk = self._chunks.popleft()
                if not self._wait_until(due):
                    return
                if not chunk:
                    self._sink.shutdown(socket.SHUT_WR)
                    return
                self._line.count(chunk)  # first, so that whoever has received a byte finds it counted
                self._sink.sendall(chunk)
                with self._changed:
                    self._held -= len(chunk)
                    self._changed.notify_all()

    def cut(self) -> None:
        with self._changed:
            self._cut = True
            self._changed.notify_all()
        with suppress(OSError):
            self._source.shutdown(socket.SHUT_RDWR)  # unlike `close`, this wakes the threads that are blocked on it

    def _wait(self, ready: Callable[[], bool], seconds: float | None = None) -> bool:
        """False if the pipe is cut."""
        with self._changed:
            self._changed.wait_for(lambda: self._cut or ready(), seconds)
            return not self._cut

    def _wait_until(self, due: float) -> bool:
        self._wait(lambda: False, due - time.monotonic())
        return self._wait(lambda: not self._stalled.is_set())


class Relay:
    """Forwards the connections made to `address` on to `target`, within a `with` block.

    `delay` is in seconds and `rate` in bits a second, each way. `to_target` and `from_target` count the bytes
    delivered, and with `record` they keep them too.
    """

    def __init__(self, target: Address, delay: float = 0.0, rate: float | None = None, *, record: bool = False) -> None:
        self._target = target
        self._lines = _Line(delay, rate, record), _Line(delay, rate, record)
        self.to_target, self.from_target = (line.traffic for line in self._lines)
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._listener.settimeout(_POLL_SECONDS)
        self.address = Address(*self._listener.getsockname())
        self._stalled, self._closing = threading.Event(), threading.Event()
        self._pipes: set[_Pipe] = set()
        self._lock = threading.Lock()

    def __enter__(self) -> Self:
        self._door = _start(self._answer)
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        self.cut()
        self._door.join()

    def stall(self, after: int = 0) -> None:
        """Deliver nothing more, not even the news that an end has closed, until `cut`.

        The stall begins at once, or when `after` bytes in all have gone to the target.
        """
        if after:
            self._lines[0].alarm = after, self._stalled
        else:
            self._stalled.set()

    def cut(self) -> None:
        """Break the present connections, losing what is in flight. Later ones work again."""
        with self._lock:
            for pipe in self._pipes:
                pipe.cut()
            self._stalled.clear()

    def _answer(self) -> None:
        threads = []
        with self._listener:
            while not self._closing.is_set():
                with suppress(TimeoutError, ConnectionError):
                    threads.append(_start(self._serve, self._listener.accept()[0]))
        for thread in threads:
            thread.join()

    def _serve(self, near: socket.socket) -> None:
        with suppress(OSError), near, self._reach_target() as far:
            for end in (near, far):
                end.settimeout(None)
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            pipes = _Pipe(near, far, self._lines[0], self._stalled), _Pipe(far, near, self._lines[1], self._stalled)
            with self._lock:
                if self._closing.is_set():
                    return
                self._pipes.update(pipes)
            readers = [_start(pipe.read) for pipe in pipes]
            for deliverer in [_start(pipe.deliver) for pipe in pipes]:
                deliverer.join()
            with self._lock:
                self._pipes.difference_update(pipes)
            for pipe, reader in zip(pipes, readers, strict=True):
                pipe.cut()
                reader.join()

    def _reach_target(self) -> socket.socket:
        deadline = time.monotonic() + _TARGET_SECONDS
        while True:
            try:
                return socket.create_connection(self._target, timeout=_TARGET_SECONDS)
            except ConnectionRefusedError:
                if self._closing.wait(_POLL_SECONDS) or time.monotonic() > deadline:
                    raise


def _start(work: Callable[..., None], *arguments: object) -> threading.Thread:
    thread = threading.Thread(target=work, args=arguments, name="relay", daemon=True)
    thread.start()
    return thread
