"""The wire format. A link carries a sequence of three kinds of msgpack value:

- a *frame*, `[number, digest, [payload, ...]]`: one round between the parties, or one correction from the dealer;
- a *notice*, an extension value that holds a map: the handshake and the farewell;
- a *beat*, nil: a sign of life from a role that has long had nothing to send.

A frame's headers have fixed widths and are written by hand, so payloads go out and come in without a copy.
"""

import struct
from collections.abc import Sequence
from typing import Any

import msgpack

from arbor_net.errors import UsageError

Buffer = bytes | bytearray | memoryview

BEAT = b"\xc0"
FRAME_TAG, NOTICE_TAG = 0x93, 0xC9
FRAME_HEADER = struct.Struct(">BBQBIBI")
PAYLOAD_HEADER = struct.Struct(">BI")
NOTICE_HEADER = struct.Struct(">BIB")
LARGEST_NOTICE = 1 << 26
LARGEST_PAYLOAD = (1 << 32) - 1


def frame_header(number: int, digest: int, payloads: int) -> bytes:
    return FRAME_HEADER.pack(FRAME_TAG, 0xCF, number, 0xCE, digest, 0xDD, payloads)


def payload_header(size: int) -> bytes:
    if size > LARGEST_PAYLOAD:
        raise UsageError("one opening is larger than the 4 GiB that msgpack can carry. Open it in parts.")
    return PAYLOAD_HEADER.pack(0xC6, size)


def frame(number: int, digest: int, payloads: Sequence[Buffer]) -> list[Buffer]:
    parts: list[Buffer] = [frame_header(number, digest, len(payloads))]
    for payload in payloads:
        parts += (payload_header(len(payload)), payload)
    return parts


def framing(payloads: int) -> int:
    """The bytes that a frame adds to its payloads."""
    return FRAME_HEADER.size + PAYLOAD_HEADER.size * payloads


def notice(fields: dict[str, Any]) -> bytes:
    body: bytes = msgpack.packb(fields)
    return NOTICE_HEADER.pack(NOTICE_TAG, len(body), 1) + body


def parse_notice(body: Buffer) -> dict[str, Any] | None:
    try:
        fields = msgpack.unpackb(body)
    except (ValueError, TypeError, msgpack.UnpackException):
        return None
    return fields if isinstance(fields, dict) else None
