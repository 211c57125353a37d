"""Where a role listens, and a private connection within one machine."""

import re
import socket
from typing import NamedTuple

_LABEL = r"[\w-]{1,63}"
_HOST = rf"\[(?P<ipv6>[0-9a-fA-F.]*:[0-9a-fA-F:.]+(?:%{_LABEL})?)\]|(?P<name>{_LABEL}(?:\.{_LABEL})*\.?)"


class Address(NamedTuple):
    host: str
    port: int

    @classmethod
    def parse(cls, text: str) -> "Address":
        """Read HOST:PORT, with an IPv6 host in brackets."""
        match = re.fullmatch(rf"(?:{_HOST}):(?P<port>\d{{1,9}})", text.strip(), re.ASCII)
        if not match:
            raise ValueError(f"{text!r} is not HOST:PORT. Write it like example.org:7000, 10.0.0.5:7000 or [::1]:7000.")
        if int(match["port"]) > 65535:
            raise ValueError(f"{text!r} has a port past 65535. Choose a lower one.")
        return cls(match["ipv6"] or match["name"], int(match["port"]))

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def loopback_pair() -> tuple[socket.socket, socket.socket]:
    """The two blocking ends of one plain TCP connection on 127.0.0.1, which no other local user can join."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        near = socket.socket()
        near.connect(listener.getsockname())
        far, origin = listener.accept()
        while origin != near.getsockname():  # somebody else was quicker
            far.close()
            far, origin = listener.accept()
    for end in (near, far):
        end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return near, far
