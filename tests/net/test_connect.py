"""Roles finding each other on loopback, on both event loops."""

import asyncio
import errno
import functools
import socket
import ssl
import struct
from collections.abc import Callable
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta

import psutil
import pytest
import uvloop
from cryptography import x509
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

from arbor_net import connect
from arbor_net.address import Address, loopback_pair
from arbor_net.connect import Lobby, dial, listen
from arbor_net.errors import NetError
from arbor_net.loop import first
from arbor_net.tls import Identity, generate

ANY_PORT = Address("127.0.0.1", 0)
PAIRS = {role: generate(role) for role in ("party0", "party1", "dealer")}


def identity(role: str, **pairs: tuple[bytes, bytes]) -> Identity:
    pairs = PAIRS | pairs
    return Identity(role, pairs[role][0], {name: pair[1] for name, pair in pairs.items()})


class Scene(ExitStack):
    """A dealer's listener, and the notes of both sides. Closes what the test itself opens or is handed."""

    def __init__(self) -> None:
        super().__init__()
        self.listener = self.enter_context(listen(ANY_PORT))
        self.address = Address(*self.listener.getsockname())
        self.accept_notes: list[str] = []
        self.dial_notes: list[str] = []
        self.tasks: list[asyncio.Task] = []
        self.obstacles: dict[str, str] = {}

    def accept(self, *roles: str, **pairs: tuple[bytes, bytes]) -> asyncio.Task:
        async def run():
            peers, full = {}, asyncio.Event()

            def seat(role, connection):
                peers[role] = self.enter_context(connection)
                if len(peers) == len(roles):
                    full.set()

            self.lobby = Lobby(identity("dealer", **pairs), roles, seat, self.accept_notes.append, self.obstacles)
            await first(self.lobby.serve(self.listener), full.wait())
            return peers

        self.tasks.append(asyncio.create_task(run()))
        return self.tasks[-1]

    def dial(self, role: str, **pairs: tuple[bytes, bytes]) -> asyncio.Task:
        async def run():
            connection = await dial(
                self.address, identity(role, **pairs), "dealer", self.dial_notes.append, self.obstacles
            )
            return self.enter_context(connection)

        self.tasks.append(asyncio.create_task(run()))
        return self.tasks[-1]

    def stranger(self, says: bytes = b"") -> socket.socket:
        stranger = self.enter_context(socket.create_connection(self.address, timeout=5))
        stranger.sendall(says)
        return stranger

    @property
    def dropped(self) -> list[str]:
        return [note for note in self.accept_notes if note.startswith("dropped a connection from 127.0.0.1:")]

    async def cancel(self) -> None:
        for task in self.tasks:
            task.cancel()
        await asyncio.wait(self.tasks)


def sockets() -> int:
    return len(psutil.Process().net_connections("tcp"))


def on_both_loops(test: Callable) -> Callable:
    """Run `test` on a new scene, then cancel what still runs and check that no task or socket is left."""

    async def play(monkeypatch):
        with Scene() as scene:
            try:
                await asyncio.wait_for(test(scene, monkeypatch), 20)
            finally:
                await scene.cancel()
        assert asyncio.all_tasks() == {asyncio.current_task()}

    @pytest.mark.parametrize("new_loop", [asyncio.SelectorEventLoop, uvloop.new_event_loop], ids=["asyncio", "uvloop"])
    @pytest.mark.filterwarnings("error::ResourceWarning", "error::pytest.PytestUnraisableExceptionWarning")
    def run(new_loop, monkeypatch, caplog):
        before = sockets()
        with asyncio.Runner(loop_factory=new_loop) as runner:
            runner.run(play(monkeypatch))
        assert sockets() <= before
        assert not caplog.records

    return run


async def until(condition: Callable[[], object]) -> None:
    while not condition():
        await asyncio.sleep(0.002)


def assert_joined(one: ssl.SSLSocket, other: ssl.SSLSocket) -> None:
    for sender, receiver in ((one, other), (other, one)):
        sender.send(b"hello")
        receiver.settimeout(5)
        assert receiver.recv(100) == b"hello"


@on_both_loops
async def test_each_role_is_told_by_its_certificate(scene, _):
    peers, one, zero = await asyncio.gather(scene.accept("party0", "party1"), *map(scene.dial, ("party1", "party0")))
    for end in (zero, one, *peers.values()):
        assert (end.version(), end.getblocking(), end.pending()) == ("TLSv1.3", False, 0)
        assert end.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)
        with pytest.raises(BlockingIOError):
            socket.socket.recv(end, 1, socket.MSG_PEEK)
    assert_joined(zero, peers["party0"])
    assert_joined(one, peers["party1"])
    assert scene.accept_notes == [f"waiting for party0 and party1 to connect to {scene.address}"]
    assert scene.dial_notes == [f"waiting for dealer at {scene.address}"] * 2


@on_both_loops
async def test_the_caller_may_start_first(scene, _):
    scene.listener = scene.enter_context(socket.socket())
    scene.listener.bind(ANY_PORT)
    scene.address = Address(*scene.listener.getsockname())
    calling = scene.dial("party0")
    await asyncio.sleep(0.1)
    scene.listener.listen()
    assert_joined((await scene.accept("party0"))["party0"], await calling)
    assert scene.dial_notes == [f"waiting for dealer at {scene.address}"]


@on_both_loops
async def test_a_name_that_does_not_resolve_yet_is_tried_again(scene, monkeypatch):
    answers = [None, None, [(socket.AF_INET, socket.SOCK_STREAM, 0, "", tuple(scene.address))]]

    async def resolve(*_, **__):
        if answer := answers.pop(0):
            return answer
        raise socket.gaierror(socket.EAI_NONAME, "Name or service not known")

    monkeypatch.setattr(asyncio.get_running_loop(), "getaddrinfo", resolve)
    await asyncio.gather(scene.accept("party0"), scene.dial("party0"))
    assert ["does not resolve" in note for note in scene.dial_notes] == [False, True]


@on_both_loops
async def test_a_call_that_times_out_is_tried_again(scene, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(connect, "_HANDSHAKE_SECONDS", 0.02)
        calling = scene.dial("party0")
        await until(lambda: "does not answer" in "".join(scene.dial_notes))
    assert_joined((await scene.accept("party0"))["party0"], await calling)


@functools.cache
def authority_and_child() -> tuple[tuple[bytes, bytes], tuple[bytes, bytes]]:
    """A certificate that may sign others, and one that it has signed, which OpenSSL alone would admit."""
    now, day = datetime.now(UTC), timedelta(days=1)
    keys = [Ed25519PrivateKey.generate() for _ in range(2)]
    names = [x509.Name.from_rfc4514_string(f"CN={name}") for name in ("authority", "child")]
    pairs = []
    for key, name, signs in zip(keys, names, (True, False), strict=True):
        certificate = (
            x509.CertificateBuilder(names[0], name, key.public_key(), 1 + signs, now - day, now + day)
            .add_extension(x509.BasicConstraints(signs, None), critical=True)
            .add_extension(x509.KeyUsage(True, False, False, False, False, signs, False, False, False), critical=True)
            .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
            .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(keys[0].public_key()), critical=False)
            .sign(keys[0], None)
        )
        pem = key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())
        pairs.append((pem, certificate.public_bytes(Encoding.PEM)))
    return pairs[0], pairs[1]


async def assert_refused(scene: Scene, *, acceptor_says: str, caller_says: str) -> None:
    """The caller keeps trying, and says why once; the acceptor says it twice. Both remember the cause."""
    await until(lambda: sum(scene.lobby._refusals.values()) >= 3 if scene.dropped else False)
    await asyncio.sleep(0.01)
    assert ["not shown" in note for note in scene.dropped] == [False, True]
    assert acceptor_says in scene.obstacles["party0"] and caller_says in scene.obstacles["dealer"]
    assert all(acceptor_says in note for note in scene.dropped), scene.dropped
    assert [caller_says in note for note in scene.dial_notes] == [False, True], scene.dial_notes
    assert not any(task.done() for task in scene.tasks)


@on_both_loops
async def test_a_caller_with_another_certificate_is_refused_and_the_true_one_admitted(scene, _):
    waiting = scene.accept("party0")
    scene.dial("party0", party0=generate("party0"))
    await assert_refused(scene, acceptor_says="is not party0.crt", caller_says="our certificate. Compare party0.crt")
    assert_joined(await scene.dial("party0"), (await waiting)["party0"])


@on_both_loops
async def test_a_role_that_is_not_awaited_is_refused(scene, _):
    scene.accept("party0")
    scene.dial("party1")
    await assert_refused(scene, acceptor_says="is not party0.crt", caller_says="our certificate. Compare party1.crt")


@on_both_loops
async def test_an_expired_caller_is_refused(scene, _):
    old = generate("party0", days=-1)
    scene.accept("party0", party0=old)
    scene.dial("party0", party0=old)
    await assert_refused(scene, acceptor_says="has expired", caller_says="our certificate. Compare party0.crt")


@on_both_loops
async def test_a_caller_merely_signed_by_the_pinned_certificate_is_refused(scene, _):
    authority, child = authority_and_child()
    waiting = scene.accept("party0", party0=authority)
    scene.dial("party0", party0=child)
    await assert_refused(scene, acceptor_says="is not party0.crt", caller_says="our certificate. Compare party0.crt")
    assert_joined(await scene.dial("party0", party0=authority), (await waiting)["party0"])


@on_both_loops
async def test_a_server_with_another_certificate_is_refused(scene, _):
    scene.accept("party0", dealer=generate("dealer"))
    scene.dial("party0")
    await assert_refused(
        scene, acceptor_says="copy of dealer.crt", caller_says="another certificate. Compare dealer.crt"
    )


@on_both_loops
async def test_an_expired_server_is_refused(scene, _):
    old = generate("dealer", days=-1)
    scene.accept("party0", dealer=old)
    scene.dial("party0", dealer=old)
    await assert_refused(scene, acceptor_says="copy of dealer.crt", caller_says="shows an expired certificate")


@on_both_loops
async def test_a_server_merely_signed_by_the_pinned_certificate_is_refused(scene, _):
    authority, child = authority_and_child()
    scene.accept("party0", "party1", dealer=child)
    calling = scene.dial("party0", dealer=authority)
    await until(lambda: "another certificate. Compare dealer.crt" in "".join(scene.dial_notes))
    assert not calling.done()


@on_both_loops
async def test_another_program_on_the_port_is_named(scene, _):
    scene.dial("party0")
    server = scene.enter_context((await asyncio.get_running_loop().sock_accept(scene.listener))[0])
    server.send(b"HTTP/1.1 400 Bad Request\r\n\r\n")
    await until(lambda: "does not answer in TLS 1.3" in "".join(scene.dial_notes))


@on_both_loops
async def test_garbage_silence_and_resets_get_one_line_each(scene, monkeypatch):
    for says in (b"GET /private HTTP/1.1\r\n\r\n", bytes(range(256)), b"\x16\x03\x01\x02\x00", b""):
        scene.stranger(says)
    scene.stranger().close()
    rude = scene.stranger()
    rude.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    rude.close()
    with monkeypatch.context() as patch:
        patch.setattr(connect, "_HANDSHAKE_SECONDS", 0.05)
        waiting = scene.accept("party0")
        await until(lambda: len(scene.dropped) == 6)
    assert_joined(await scene.dial("party0"), (await waiting)["party0"])
    assert len(scene.dropped) == 6
    assert "private" not in "".join(scene.dropped)


@on_both_loops
async def test_hundreds_of_strangers_are_bounded_and_need_not_time_out_first(scene, monkeypatch):
    monkeypatch.setattr(connect, "_HANDSHAKE_SECONDS", 3600)
    waiting = scene.accept("party0")
    for count in range(1, 301):
        scene.stranger(b"\x16" * (count % 2))
        await until(lambda count=count: len(scene.dropped) >= count - connect._MOST_CALLERS)
    assert len(scene.dropped) == 300 - connect._MOST_CALLERS
    assert_joined(await scene.dial("party0"), (await waiting)["party0"])


@on_both_loops
async def test_a_slow_true_peer_outlasts_silent_strangers(scene, monkeypatch):
    monkeypatch.setattr(connect, "_MOST_CALLERS", 4)
    waiting = scene.accept("party0")
    context = identity("party0").context(["dealer"], server=False)
    slow = scene.enter_context(context.wrap_socket(scene.stranger(), do_handshake_on_connect=False))
    slow.setblocking(False)
    with pytest.raises(ssl.SSLWantReadError):
        slow.do_handshake()
    for _ in range(20):
        scene.stranger()
    await until(lambda: len(scene.dropped) == 17)
    slow.settimeout(5)
    slow.do_handshake()
    assert (await waiting)["party0"].getpeername() == slow.getsockname()


@on_both_loops
async def test_a_role_is_admitted_once(scene, _):
    waiting = scene.accept("party0", "party1")
    earlier = await scene.dial("party0")
    with pytest.raises(NetError, match="party0 is running already"):
        await scene.dial("party0")
    await scene.dial("party1")
    assert_joined(earlier, (await waiting)["party0"])
    assert not scene.dropped and "turned away a second copy of party0" in scene.accept_notes[-1]


@on_both_loops
async def test_a_role_that_is_restarted_while_the_run_ends_is_no_second_copy(scene, _):
    scene.accept("party0", "party1")
    await scene.dial("party0")
    scene.lobby.give_up()
    again = scene.dial("party0")
    await asyncio.sleep(0.3)
    assert not again.done()
    assert scene.dial_notes == [f"waiting for dealer at {scene.address}"] * 2


@on_both_loops
async def test_a_caller_that_keeps_being_refused_says_so(scene, monkeypatch):
    monkeypatch.setattr(connect, "_PATIENCE_SECONDS", 0.05)
    closed = scene.enter_context(socket.socket())
    closed.bind(ANY_PORT)
    scene.address = Address(*closed.getsockname())
    scene.dial("party0")
    await until(lambda: scene.obstacles)
    assert "keeps refusing" in scene.dial_notes[1]
    assert f"--listen 0.0.0.0:{scene.address.port}" in scene.obstacles["dealer"]


@on_both_loops
async def test_cancelling_at_any_step_closes_everything(scene, _):
    for steps in range(24):
        scene.stranger()
        scene.accept("party0", "party1")
        scene.dial("party0")
        await asyncio.sleep(0.001 * (steps % 2))
        for _ in range(steps):
            await asyncio.sleep(0)
        await scene.cancel()
    assert all(task.cancelled() or not task.exception() for task in scene.tasks)


@on_both_loops
async def test_running_out_of_files_drops_a_stranger_and_without_one_is_an_error(scene, monkeypatch):
    def exhausted(_):
        raise OSError(errno.EMFILE, "")

    waiting = scene.accept("party0", "party1")
    scene.stranger()
    await scene.dial("party0")
    monkeypatch.setattr(socket.socket, "accept", exhausted)
    scene.stranger()
    with pytest.raises(NetError, match="cannot accept a connection: too many open files"):
        await waiting
    assert len(scene.dropped) == 1


def test_a_taken_port_is_named():
    with listen(ANY_PORT) as first, pytest.raises(NetError, match=r"127\.0\.0\.1:\d+: the port is taken.*--listen"):
        listen(Address(*first.getsockname()))


@pytest.mark.parametrize(("host", "warns"), [("ward-server", True), ("localhost", False), ("127.0.0.1", False)])
def test_a_name_that_is_secretly_loopback_gets_a_warning(monkeypatch, host, warns):
    monkeypatch.setattr(socket, "getaddrinfo", lambda *_, **__: [(socket.AF_INET, 0, 0, "", tuple(ANY_PORT))])
    with listen(Address(host, 0), (notes := []).append) as listener:
        assert [f"--listen 0.0.0.0:{listener.getsockname()[1]}" in note for note in notes] == [True] * warns


def test_a_port_can_be_used_again_at_once():
    with listen(ANY_PORT) as listener, socket.create_connection(address := listener.getsockname()):
        listener.settimeout(5)
        listener.accept()[0].close()
    listen(Address(*address)).close()


@pytest.mark.parametrize(
    ("step", "error"),
    [("create_server", OSError(errno.EADDRNOTAVAIL, "")), ("getaddrinfo", socket.gaierror(socket.EAI_NONAME, ""))],
)
def test_another_machines_address_points_to_the_flag(monkeypatch, step, error):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr(socket, step, fail)
    with pytest.raises(NetError, match=r"not an address of this machine.*--listen 0\.0\.0\.0:7000"):
        listen(Address("127.0.0.1", 7000))


def test_a_loopback_pair_shuts_out_whoever_was_quicker(monkeypatch):
    create, strangers = socket.create_server, []

    def create_and_intrude(address):
        listener = create(address)
        strangers.append(socket.create_connection(listener.getsockname(), timeout=5))
        return listener

    monkeypatch.setattr(socket, "create_server", create_and_intrude)
    near, far = loopback_pair()
    with near, far, strangers[0] as stranger:
        assert (near.getpeername(), far.getpeername()) == (far.getsockname(), near.getsockname())
        assert all(end.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY) for end in (near, far))
        assert stranger.recv(1) == b""
        assert psutil.CONN_LISTEN not in {
            held.status for held in psutil.Process().net_connections("tcp") if held.laddr == far.getsockname()
        }


@pytest.mark.parametrize(
    ("text", "host", "port"),
    [("a-b.example.org:1", "a-b.example.org", 1), ("10.0.0.5:65535", "10.0.0.5", 65535), ("[::]:0", "::", 0)],
)
def test_an_address_reads_and_prints_alike(text, host, port):
    assert Address.parse(text) == (host, port)
    assert str(Address(host, port)) == text


@pytest.mark.parametrize(
    "text",
    ["", "host", ":80", "host:", "host:-1", "host:65536", "::1:80", "[host]:80", "tcp://a:80", "a..b:80", "a:８"],
)
def test_a_bad_address_is_refused(text):
    with pytest.raises(ValueError, match=r"is not HOST:PORT|port past 65535"):
        Address.parse(text)
