"""Connecting one role to the others over TLS. Both parties dial the dealer, and one of them dials the other."""

import asyncio
import socket
from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import asynccontextmanager

from arbor_net.address import Address
from arbor_net.connect import accept, dial
from arbor_net.errors import NetError
from arbor_net.link import Link, closing, watching
from arbor_net.loop import together
from arbor_net.streams import SocketStream
from arbor_net.tls import Identity


def listeners(addresses: Mapping[str, object]) -> tuple[str, str]:
    """The roles that listen: the dealer, and party 0 unless only party 1 has an address."""
    return "dealer", "party1" if "party1" in addresses and "party0" not in addresses else "party0"


@asynccontextmanager
async def meeting(
    identity: Identity,
    addresses: Mapping[str, Address],
    listener: socket.socket | None,
    *,
    timeout: float,
    wait: float,
    note: Callable[[str], None],
) -> AsyncIterator[dict[str, Link]]:
    """Links to every other role whose certificate `identity` has. After a failure, they are told who is at fault."""
    me, links, complete = identity.role, dict[str, Link](), asyncio.Event()
    peers = sorted(identity.certificates.keys() - {me})
    dialled = [role for role in peers if me != "dealer" and role in listeners(addresses)]

    async def welcome(connections: Mapping[str, socket.socket]) -> None:
        for role, connection in connections.items():
            links[role] = Link(SocketStream(connection), role, timeout, patient=role == "dealer")
        if len(links) == len(peers):
            complete.set()
        else:
            await watching([links[role] for role in connections], complete.wait())

    async def call(role: str) -> None:
        await welcome({role: await dial(addresses[role], identity, role, note=note)})

    async def answer() -> None:
        if listener:
            with listener:
                connections = await accept(listener, identity, [p for p in peers if p not in dialled], note=note)
            await welcome(connections)

    async with closing(me, links.values()):
        try:
            async with asyncio.timeout(wait):
                await together(answer(), *map(call, dialled))
        except TimeoutError:
            absent = " and ".join(role for role in peers if role not in links)
            raise NetError(
                f"no connection with {absent} after {wait:g} s. Check the job's addresses, or raise its `wait`."
            ) from None
        yield links
