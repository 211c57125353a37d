"""The relay. A busy machine only makes things later, so times are checked from below, or on a clock that stands."""

import random
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest

from arbor_net.address import Address
from tests.support import relay as relay_module
from tests.support.relay import Relay


class Bench(ExitStack):
    def __init__(self) -> None:
        super().__init__()
        self.target = self.enter_context(socket.socket())
        self.target.bind(("127.0.0.1", 0))
        self.target.settimeout(10)

    def relay(self, **options) -> Relay:
        return self.enter_context(Relay(Address(*self.target.getsockname()), **options))

    def call(self, relay: Relay) -> socket.socket:
        return self.enter_context(socket.create_connection(relay.address, timeout=10))

    def answer(self) -> socket.socket:
        self.target.listen()
        far = self.enter_context(self.target.accept()[0])
        far.settimeout(10)
        return far

    def link(self, **options) -> tuple[Relay, socket.socket, socket.socket]:
        relay = self.relay(**options)
        return relay, self.call(relay), self.answer()


@pytest.fixture
def bench():
    with Bench() as bench:
        yield bench
    assert not [thread for thread in threading.enumerate() if thread.name == "relay"]


def send_all(end: socket.socket, payload: bytes) -> None:
    end.sendall(payload)
    end.shutdown(socket.SHUT_WR)


def read_all(end: socket.socket) -> bytes:
    return b"".join(iter(lambda: end.recv(1 << 20), b""))


def test_bytes_pass_both_ways_at_once_and_are_counted_and_recorded(bench):
    relay, near, far = bench.link(record=True)
    up, down = random.Random(0).randbytes(5_000_000), random.Random(1).randbytes(3_000_001)
    with ThreadPoolExecutor(3) as pool:
        pool.submit(send_all, near, up)
        pool.submit(send_all, far, down)
        arriving = pool.submit(read_all, far)
        assert (read_all(near), arriving.result()) == (down, up)
    assert (relay.to_target.size, relay.from_target.size) == (len(up), len(down))
    assert (relay.to_target.recording, relay.from_target.recording) == (up, down)


def test_an_answer_takes_the_delay_twice_and_passes_a_half_closed_connection(bench):
    relay, near, far = bench.link(delay=0.05)
    start = time.monotonic()
    send_all(near, b"ping")
    assert read_all(far) == b"ping"
    far.sendall(b"pong")
    far.close()
    assert read_all(near) == b"pong"
    assert time.monotonic() - start >= 0.1
    assert not relay.to_target.recording


def test_connections_share_the_rate(bench):
    relay, near, far = bench.link(rate=1e6)
    other_near, other_far = bench.call(relay), bench.answer()
    start = time.monotonic()
    for end in (near, other_near):
        send_all(end, bytes(10_000))
    assert read_all(far) == read_all(other_far) == bytes(10_000)
    assert time.monotonic() - start >= 0.16


def test_sending_times_add_up_while_delays_overlap(monkeypatch):
    line = relay_module._Line(delay=10, rate=8000, record=False)
    monkeypatch.setattr(time, "monotonic", lambda: 100)
    assert [line.arrival(size) for size in (1000, 1000, 500)] == [111, 112, 112.5]
    monkeypatch.setattr(time, "monotonic", lambda: 200)
    assert line.arrival(1000) == 211  # idle time is not saved up


def test_a_stalled_link_delivers_nothing_and_pushes_back(bench):
    relay, near, far = bench.link()
    relay.stall()
    far.close()
    near.settimeout(0.2)
    with pytest.raises(TimeoutError):
        near.recv(1)
    with pytest.raises(TimeoutError):
        for _ in range(128):
            near.sendall(bytes(1 << 20))
    assert relay.to_target.size == 0


def test_a_cut_reaches_both_ends_and_a_new_connection_works(bench):
    relay, near, far = bench.link()
    near.sendall(b"a")
    assert far.recv(1) == b"a"
    relay.stall()
    relay.cut()
    assert near.recv(1) == far.recv(1) == b""
    send_all(bench.call(relay), b"again")
    assert read_all(bench.answer()) == b"again"


def test_a_caller_waits_for_a_target_that_starts_late(bench):
    send_all(bench.call(bench.relay()), b"early")
    time.sleep(0.05)
    assert read_all(bench.answer()) == b"early"


def test_a_caller_is_let_go_if_the_target_never_starts(bench, monkeypatch):
    monkeypatch.setattr(relay_module, "_TARGET_SECONDS", 0.05)
    assert bench.call(bench.relay()).recv(1) == b""


def test_leaving_the_block_does_not_wait_for_bytes_in_flight(bench):
    _, near, _ = bench.link(delay=3600)
    near.sendall(b"never")
