"""The hand-written headers are msgpack, as the library reads it."""

import msgpack
import pytest
from hypothesis import given
from hypothesis import strategies as st

from arbor_net import wire
from arbor_net.errors import UsageError
from tests.support.strategies import examples


@examples(100)
@given(st.integers(0, 2**64 - 1), st.integers(0, 2**32 - 1), st.lists(st.binary(max_size=300), max_size=20))
def test_a_frame_is_one_msgpack_array(number, digest, payloads):
    sent = b"".join(wire.frame(number, digest, payloads))
    assert msgpack.unpackb(sent) == [number, digest, payloads]
    assert len(sent) == wire.framing(len(payloads)) + sum(map(len, payloads))


@examples(50)
@given(st.dictionaries(st.text(), st.none() | st.binary() | st.lists(st.text()) | st.integers(-(2**63), 2**63)))
def test_a_notice_is_one_msgpack_extension(fields):
    assert wire.parse_notice(msgpack.unpackb(wire.notice(fields)).data) == fields


def test_a_beat_is_nil():
    assert msgpack.unpackb(wire.BEAT) is None


@examples(500)
@given(st.sampled_from([b"", b"\x81", b"\x81\xa1k", b"\x81\xa1k\xd7\xff", b"\x81\xa1k\xc7"]), st.binary(max_size=20))
def test_any_bytes_are_a_map_or_nothing(start, rest):
    assert isinstance(wire.parse_notice(start + rest), dict | None)


@pytest.mark.parametrize("body", [b"\x91" * 100_000, b"\xdf\xff\xff\xff\xff", b"\x81\x90\x01", b"\x01", b"\x80\x80"])
def test_malformed_notices(body):
    assert wire.parse_notice(body) is None


def test_a_payload_past_4_gib_is_refused():
    assert wire.payload_header(2**32 - 1) == b"\xc6\xff\xff\xff\xff"
    with pytest.raises(UsageError, match="in parts"):
        wire.payload_header(2**32)
