import contextlib
import hashlib

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from arbor.errors import InputError
from arbor.model.half import Half, half_path, load_half, load_pair, reveal_pair
from arbor.model.revealed import Node
from arbor.schema import Column, Schema
from arbor.storage import container, packing
from arbor_protocols.core.ring import Z64
from arbor_protocols.core.shares import Shared
from arbor_protocols.trees.forest import Forest
from tests.support.strategies import examples

seeded = examples(150)
SCHEMA = Schema((Column("dose", bound=2.0**31 - 4), Column("ward", "text", categories=("east",))), "y", ("a", "b"))
STUMP = [[[3, 2], [3, 0], [0, 2]]], [[0]], [[[7]]]

SCALARS = st.none() | st.booleans() | st.integers(-(2**63), 2**64 - 1) | st.floats() | st.text() | st.binary()
PLAIN = st.recursive(SCALARS, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(), inner, max_size=3))
ARRAYS = st.builds(
    lambda code, detail, shape: msgpack.ExtType(code, msgpack.packb([detail, shape])),
    st.integers(0, 3),
    st.sampled_from(["64", "", "<u8", "|O", "0", "9" * 12]) | SCALARS,
    st.lists(st.integers(-1, 3) | SCALARS, max_size=4),
)


def half(party):
    """Party 0's share is the stump itself."""
    forest = Forest(*(Shared(np.array(part, np.uint64) * np.uint64(1 - party), Z64) for part in STUMP))
    return Half(party, b"run", SCHEMA, 5, forest)


def sealed(description, body=b""):
    content = b"arbor model 1\n" + body + description + packing.LENGTH.pack(len(description))
    return content + hashlib.sha256(content).digest()


def places(value):
    """Every container within `value`, with each of its keys."""
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield value, key
            yield from places(value[key])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("stored")


def test_a_pair_comes_back(tmp_path):
    for party in (0, 1):
        container.store(half_path(tmp_path, party), "model", half(party).to_dict())
    assert reveal_pair(load_pair([tmp_path])).trees == (Node((3, 2), 0, (7.0,), (Node((3, 0)), Node((0, 2)))),)
    assert container.kind_of(half_path(tmp_path, 0)) == "model"
    assert half_path(tmp_path, 0).stat().st_mode & 0o777 == 0o600


def test_the_estimators_fields_are_optional():
    fields = {name: value for name, value in half(0).to_dict().items() if name not in ("inputs", "label_type")}
    assert Half.from_dict(fields).typed_classes().tolist() == ["a", "b"]


def test_another_kind_of_file_is_named(tmp_path):
    container.store(tmp_path / "share", "share", {})
    (tmp_path / "table").write_text("a,b\n")
    for name, message in [("share", "is a share file, not half"), ("table", "is not half"), ("none", "cannot be read")]:
        with pytest.raises(InputError, match=message):
            load_half(tmp_path / name)
    assert [container.kind_of(tmp_path / name) for name in ("table", "none", ".")] == [None] * 3


def test_every_cut_and_every_changed_byte_is_refused(tmp_path):
    container.store(path := tmp_path / "file", "model", half(0).to_dict())
    content = path.read_bytes()
    for at in range(len(content)):
        for damaged in (content[:at], content[:at] + bytes([content[at] ^ 1]) + content[at + 1 :], content + b"\n"):
            path.write_bytes(damaged)
            with pytest.raises(InputError):
                load_half(path)


@seeded
@given(st.binary() | (PLAIN | ARRAYS).map(msgpack.packb) | st.just(b"\x91" * 5000), st.binary())
def test_nonsense_under_a_valid_checksum_is_refused(folder, description, body):
    (folder / "file").write_bytes(sealed(description, body))
    with pytest.raises(InputError, match="has been altered"):
        load_half(folder / "file")


@settings(seeded, max_examples=400)
@given(st.data())
def test_a_pair_with_any_field_replaced_is_refused_or_usable(folder, data):
    place, value = data.draw(st.integers(0, 99)), data.draw(PLAIN | ARRAYS)
    for party in (0, 1):
        description, buffers = packing.pack(half(party).to_dict())
        fields = msgpack.unpackb(description)
        container, key = (every := list(places(fields)))[place % len(every)]
        container[key] = value
        half_path(folder, party).write_bytes(sealed(msgpack.packb(fields), b"".join(buffers)))
    with contextlib.suppress(InputError):
        model = reveal_pair(load_pair([folder]))
        assert model.export("json")
        assert model.export("text")
