"""Finding the other roles: listening, accepting and dialling, in any order and among strangers.

What comes back is a non-blocking TLS socket, on which the next byte is the peer's own.
"""

import asyncio
import errno
import ipaddress
import os
import socket
import ssl
import time
from collections import Counter
from collections.abc import Callable, Collection
from contextlib import ExitStack, suppress
from itertools import islice
from typing import Any, TypeVar

from arbor_net.address import Address
from arbor_net.errors import NetError
from arbor_net.tls import Identity

Note = Callable[[str], None]
Seat = Callable[[str, ssl.SSLSocket], None]
Obstacles = dict[str, str]  # for each role, a sentence on what last kept it from us
_T = TypeVar("_T")

_HANDSHAKE_SECONDS = 10.0
_MOST_CALLERS = 128  # connections that have yet to prove who they are
_FIRST_PAUSE, _LONGEST_PAUSE = 0.02, 0.5
_LONGEST_PAUSE_IF_REFUSED = 5.0  # for a certificate, which takes people a while to mend
_PATIENCE_SECONDS = 15.0  # until then, a closed port only means that the role has not started

# A TLS 1.3 client finishes its handshake before the server has seen its certificate, so it waits for this verdict.
_WELCOME, _UNWELCOME, _TAKEN = b"\x06", b"\x15", b"\x18"
_EXHAUSTED = errno.EMFILE, errno.ENFILE, errno.ENOBUFS, errno.ENOMEM
_EXPIRED = 10  # OpenSSL's X509_V_ERR_CERT_HAS_EXPIRED


def listen(address: Address, note: Note = lambda _: None) -> socket.socket:
    """A non-blocking listener. Port 0 stands for any free port."""
    listener = _listen(address)
    host, port = listener.getsockname()[:2]
    if ipaddress.ip_address(host).is_loopback and not _means_loopback(address.host):
        note(
            f"warning: {address.host} is {host} on this machine, where no other machine can reach it. "
            f"If the other roles run elsewhere, start again with `--listen 0.0.0.0:{port}`."
        )
    return listener


def _means_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower().rstrip(".").rpartition(".")[2] == "localhost"


def _listen(address: Address) -> socket.socket:
    try:
        *others, last = socket.getaddrinfo(*address, type=socket.SOCK_STREAM)
        for family, *_, place in others:
            try:
                return _bind(family, place)
            except OSError as error:
                if error.errno == errno.EADDRINUSE:  # a caller would reach the port's owner before our next address
                    raise
        return _bind(last[0], last[-1])
    except OSError as error:
        if isinstance(error, socket.gaierror) or error.errno == errno.EADDRNOTAVAIL:
            problem = f"{address.host} is not an address of this machine. If callers are forwarded to it from there"
            advice = f"add `--listen 0.0.0.0:{address.port}`"
        elif error.errno == errno.EADDRINUSE:
            problem, advice = "the port is taken. Stop the program that holds it", "or name another with `--listen`"
        else:
            problem, advice = f"{_reason(error)}. Change the job's address", "or name another with `--listen`"
        raise NetError(f"cannot listen on {address}: {problem}, {advice}.") from None


def _bind(family: socket.AddressFamily, place: tuple[Any, ...]) -> socket.socket:
    both = place[0] == "::" and socket.has_dualstack_ipv6()
    listener = socket.create_server(place, family=family, backlog=socket.SOMAXCONN, dualstack_ipv6=both)
    listener.setblocking(False)
    return listener


class Lobby:
    """Hands each of `roles` to `seat` as it connects. Each caller has a task of its own, so none holds up another."""

    def __init__(
        self, identity: Identity, roles: Collection[str], seat: Seat, note: Note, obstacles: Obstacles
    ) -> None:
        self._identity, self._awaited, self._seat = identity, list(roles), seat
        self._note, self._obstacles = note, obstacles
        self._context = identity.context(roles, server=True)
        self._callers: dict[asyncio.Task[None], Address] = {}  # oldest first
        self._heard: set[Address] = set()
        self._refusals = Counter[tuple[str, str]]()
        self._seated: set[str] = set()
        self._ending = False

    async def serve(self, listener: socket.socket) -> None:
        """Goes on until it is cancelled, to tell a second copy of a role that its seat is taken."""
        self._note(f"waiting for {' and '.join(self._awaited)} to connect to {Address(*listener.getsockname()[:2])}")
        try:
            await self._answer(listener)
        finally:
            for task in self._callers:
                task.cancel()
            if self._callers:
                await asyncio.wait(self._callers)

    def give_up(self) -> None:
        """The run is lost. A role that calls again has been restarted, and must go on to wait for the next one."""
        self._ending = True

    async def _answer(self, listener: socket.socket) -> None:
        listener.setblocking(False)
        while True:
            await _ready(listener)
            try:
                plain, place = listener.accept()
            except OSError as error:
                if error.errno in _EXHAUSTED and self._callers:
                    await self._make_room()
                elif error.errno in (*_EXHAUSTED, errno.EBADF, errno.EINVAL):
                    raise NetError(f"cannot accept a connection: {_reason(error)}.") from None
                continue  # any other error is about that one caller, who has gone
            self._admit(plain, Address(*place[:2]))
            if len(self._callers) > _MOST_CALLERS:
                await self._make_room()

    def _admit(self, plain: socket.socket, origin: Address) -> None:
        def forget(task: asyncio.Task[None]) -> None:
            plain.close()  # here, as a task may be cancelled before its first line
            del self._callers[task]
            self._heard.discard(origin)

        task = asyncio.create_task(self._greet(plain, origin))
        task.add_done_callback(forget)
        self._callers[task] = origin

    async def _make_room(self) -> None:
        """Drop a caller of the older half, a silent one if possible: a true peer speaks at once, and is soon done."""
        older = islice(self._callers, len(self._callers) // 2 + 1)
        task = min(older, key=lambda task: self._callers[task] in self._heard)
        if task.cancel():
            self._note(f"dropped a connection from {self._callers[task]}: too many are waiting to be identified")
        await asyncio.wait([task])

    async def _greet(self, plain: socket.socket, origin: Address) -> None:
        try:
            with ExitStack() as on_failure:
                async with asyncio.timeout(_HANDSHAKE_SECONDS):
                    await _ready(plain)
                    self._heard.add(origin)
                    connection = on_failure.enter_context(_wrap(plain, self._context, server=True))
                    await _complete(connection, connection.do_handshake)
                    role = self._identity.role_of(connection) or ""
                    if role in self._seated and self._ending:
                        return
                    verdict = _WELCOME if role in self._awaited else _TAKEN if role in self._seated else _UNWELCOME
                    await _complete(connection, lambda: connection.send(verdict))
                if role in self._seated:
                    self._note(f"turned away a second copy of {role}, from {origin}")
                    return
                if role not in self._awaited:
                    raise _WrongCertificate
                on_failure.pop_all()
        except OSError as error:
            self._drop(origin, error)
        else:
            self._awaited.remove(role)
            self._seated.add(role)
            self._seat(role, connection)

    def _drop(self, origin: Address, error: OSError) -> None:
        reason = self._explain(error)
        if _we_refused(error) or _they_refused(error):  # a peer keeps trying, until the certificates are mended
            for role in self._awaited:
                self._obstacles[role] = f"A caller from {origin.host} was dropped: {reason}."
            self._refusals[origin.host, reason] += 1
            if (count := self._refusals[origin.host, reason]) > 2:
                return
            reason += ". More of the kind from there are not shown" * (count == 2)
        self._note(f"dropped a connection from {origin}: {reason}")

    def _explain(self, error: OSError) -> str:
        if _is_expired(error):
            return "its certificate has expired"
        if _we_refused(error):
            files = " or ".join(f"{role}.crt" for role in self._awaited or sorted(self._seated))
            return f"its certificate is not {files}. If it is a peer, compare our copy with theirs"
        if _they_refused(error):
            return (
                f"it refused our certificate. If it is a peer, compare its copy of {self._identity.role}.crt with ours"
            )
        return f"it did not complete a TLS 1.3 handshake ({_reason(error)})"


async def dial(address: Address, identity: Identity, role: str, note: Note, obstacles: Obstacles) -> ssl.SSLSocket:
    """Call `role` at `address` until it answers and welcomes us. Each kind of obstacle is noted once."""
    context = identity.context([role], server=False)
    note(f"waiting for {role} at {address}")
    told: set[str] = set()
    pause, began = _FIRST_PAUSE, time.monotonic()
    while True:
        failures: list[OSError] = []
        try:
            places = await asyncio.get_running_loop().getaddrinfo(*address, type=socket.SOCK_STREAM)
        except OSError as error:
            places, failures = [], [error]
        for family, *_, place in places:
            try:
                return await _call(family, place, context, identity, role)
            except OSError as error:
                failures.append(error)
        for failure in failures:
            obstacle = _obstacle(failure, identity.role, role)
            # A role that has refused a certificate and then given up has a closed port too, which says less.
            if not obstacle and role not in obstacles and time.monotonic() - began >= _PATIENCE_SECONDS:
                obstacle = _closed(failure, address)
            if obstacle:
                obstacles[role] = f"{role} at {address} {obstacle}"
            if obstacle and obstacle not in told:
                told.add(obstacle)
                note(f"{role} at {address} {obstacle} Still trying.")
        refused = any(_we_refused(failure) or _they_refused(failure) for failure in failures)
        pause = min(2 * pause, _LONGEST_PAUSE_IF_REFUSED if refused else _LONGEST_PAUSE)
        await asyncio.sleep(pause)


async def _call(
    family: socket.AddressFamily, place: tuple[Any, ...], context: ssl.SSLContext, identity: Identity, role: str
) -> ssl.SSLSocket:
    with ExitStack() as on_failure:
        plain = on_failure.enter_context(socket.socket(family))
        plain.setblocking(False)
        async with asyncio.timeout(_HANDSHAKE_SECONDS):
            with suppress(BlockingIOError):
                plain.connect(place)
            await _ready(plain, write=True)
            if code := plain.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR):
                raise OSError(code, os.strerror(code))
            connection = on_failure.enter_context(_wrap(plain, context, server=False))
            await _complete(connection, connection.do_handshake)
            if identity.role_of(connection) != role:
                raise _WrongCertificate
            verdict = await _complete(connection, lambda: connection.recv(1))
        if verdict == _TAKEN:
            raise NetError(
                f"{identity.role} is running already: {role} is connected to another copy of it. This one stops."
            )
        if verdict != _WELCOME:
            raise _Unwelcome if verdict == _UNWELCOME else ConnectionResetError
        on_failure.pop_all()
    return connection


def _obstacle(error: OSError, us: str, role: str) -> str | None:
    """What the user should know about a failed call: nothing, if the role has merely not started."""
    if _is_expired(error):
        return f"shows an expired certificate. It needs a new {role}.crt from `arbor keygen`, and we a copy."
    if _we_refused(error):
        return f"shows another certificate. Compare {role}.crt here with theirs, and check the address."
    if _they_refused(error):
        return f"refused our certificate. Compare {us}.crt here with their copy, and check that it has not expired."
    if isinstance(error, socket.gaierror):
        return "cannot be found: the host's name does not resolve. Check its spelling."
    if isinstance(error, TimeoutError) or error.errno in (errno.EHOSTUNREACH, errno.ENETUNREACH):
        return "does not answer. If it says that it is waiting for us, check that no firewall blocks the port."
    if isinstance(error, ssl.SSLError) and error.errno == ssl.SSL_ERROR_SSL:
        return f"does not answer in TLS 1.3 ({_reason(error)}). Check that the port is not another program's."
    return None


def _closed(error: OSError, address: Address) -> str | None:
    if not isinstance(error, ConnectionRefusedError):
        return None
    return (
        "keeps refusing the connection. If it has started and says that it is waiting for us, "
        f"it listens on another address, and needs `--listen 0.0.0.0:{address.port}`."
    )


class _WrongCertificate(OSError):
    """Their certificate passed OpenSSL's checks, but is not the pinned one."""


class _Unwelcome(OSError):
    """They say the same of ours."""


def _is_expired(error: OSError) -> bool:
    return isinstance(error, ssl.SSLCertVerificationError) and error.verify_code == _EXPIRED


def _we_refused(error: OSError) -> bool:
    return isinstance(error, ssl.SSLCertVerificationError | _WrongCertificate)


def _they_refused(error: OSError) -> bool:
    alerts = ("alert unknown ca", "alert bad certificate", "alert certificate", "alert unsupported", "alert decrypt ")
    return isinstance(error, _Unwelcome) or any(alert in _reason(error) for alert in alerts)


def _reason(error: OSError) -> str:
    """A few words of the system's or OpenSSL's, never of the other end's."""
    if isinstance(error, ssl.SSLError):
        return (getattr(error, "reason", None) or "closed").replace("_", " ").lower()
    return os.strerror(error.errno).lower() if error.errno else "timed out"


def _wrap(plain: socket.socket, context: ssl.SSLContext, *, server: bool) -> ssl.SSLSocket:
    plain.getpeername()  # raises if the other end has gone, where `wrap_socket` would leave a socket open
    plain.setblocking(False)
    plain.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return context.wrap_socket(plain, server_side=server, do_handshake_on_connect=False)


async def _complete(connection: ssl.SSLSocket, step: Callable[[], _T]) -> _T:
    while True:
        try:
            return step()
        except ssl.SSLWantReadError:
            await _ready(connection)
        except ssl.SSLWantWriteError:
            await _ready(connection, write=True)


async def _ready(sock: socket.socket, *, write: bool = False) -> None:
    loop, ready, handle = asyncio.get_running_loop(), asyncio.Event(), sock.fileno()
    watch, unwatch = (loop.add_writer, loop.remove_writer) if write else (loop.add_reader, loop.remove_reader)
    watch(handle, ready.set)
    try:
        await ready.wait()
    finally:
        unwatch(handle)
