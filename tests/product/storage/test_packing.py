import io

import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis.extra import numpy as arrays

from arbor.storage import packing
from arbor_protocols.core.ring import Ring
from arbor_protocols.core.shares import Bits, Shared
from tests.support.strategies import examples


def sent(value):
    packing.send(pipe := io.BytesIO(), value)
    return pipe.getvalue()


def received(content):
    return packing.receive(io.BytesIO(content))


@examples(100)
@given(
    arrays.arrays(
        arrays.integer_dtypes() | arrays.unsigned_integer_dtypes() | arrays.floating_dtypes() | arrays.boolean_dtypes(),
        arrays.array_shapes(min_dims=0, min_side=0),
    )
)
def test_arrays_come_back(array):
    back = received(sent({"plain": [1, "a", b"b", None], 2: array.T}))
    assert back["plain"] == [1, "a", b"b", None]
    np.testing.assert_array_equal(back[2], array.T, strict=True)


@pytest.mark.parametrize("bits", [7, 16, 33, 64, 100])
def test_shares_come_back(bits):
    ring, flags = Ring(bits), np.arange(2 * bits).reshape(2, -1) % 3 == 0
    number, flag = received(sent([Shared(ring.encode([[-3], [5]]), ring), Bits.packing(flags)]))
    assert number.ring is ring
    assert ring.decode(number.data).tolist() == [[-3], [5]]
    assert (flag.unpacked() == flags).all()


@pytest.mark.parametrize("value", [object(), {1}, np.array([None]), np.array(["a"])])
def test_only_plain_data_is_packed(value):
    with pytest.raises(TypeError, match="not plain data"):
        packing.pack(value)


def test_a_message_that_is_cut_anywhere_is_an_end_of_file():
    content = sent({"rows": np.arange(3)})
    for length in range(len(content)):
        with pytest.raises(EOFError):
            received(content[:length])


@pytest.mark.parametrize(
    ("code", "detail", "shape"),
    [
        (0, "|O", [1]),
        (0, "<i8", [2**40]),
        (0, "<i8", [-1]),
        (0, "<i8", ["a", 2**40]),
        (0, "|V0", [2**40]),
        (1, str(2**60), [0]),
        (2, "", [2**50]),
    ],
)
def test_a_false_description_is_refused_before_memory_is_taken(code, detail, shape):
    description = msgpack.packb(msgpack.ExtType(code, msgpack.packb([detail, shape])))
    with pytest.raises(ValueError, match="description"):
        packing.unpack(description, io.BytesIO(bytes(64)).readinto, 64)
