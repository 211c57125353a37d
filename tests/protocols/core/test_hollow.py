"""Placeholders follow numpy's rules for shapes, and cost nothing however large they are."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from arbor_protocols.core.hollow import hollow, is_hollow
from arbor_protocols.core.ring import Z64
from arbor_protocols.core.shares import Bits, Shared, concatenate, stack
from tests.support.strategies import examples

MOVES = {
    "copy": lambda a: a.T.copy(),
    "reshape": lambda a: a.T.reshape(-1, 2),
    "ravel": lambda a: a.T.ravel(),
    "gather": lambda a: a[:, [2, 0, 0]],
    "gather apart": lambda a: a[[0, 1], :, [[1], [0], [1]]],
    "gather last": lambda a: a[..., np.array([1, 0])],
    "mask": lambda a: a[:, np.array([True, False, True])],
    "one": lambda a: a[1, 2, 0],
    "take": lambda a: np.take(a, [1, 1], -2),
    "take flat": lambda a: a.take([1, 1]),
    "repeat": lambda a: np.repeat(a, 2, -1),
    "repeat each": lambda a: a.repeat([1, 0, 4], 1),
    "tile": lambda a: np.tile(a, (2, 1, 2)),
    "roll": lambda a: np.roll(a, 1, 1),
    "concatenate": lambda a: np.concatenate([a, a[:, :1]], axis=-2),
    "stack": lambda a: np.stack([a, a], -1),
    "broadcast": lambda a: np.broadcast_to(a, (2, *a.shape)).copy(),
    "moveaxis": lambda a: np.moveaxis(a, 0, 2).copy(),
}
VAST = 2**34  # of elements: to visit them would take minutes


@pytest.mark.parametrize("move", MOVES.values(), ids=MOVES)
def test_a_placeholder_moves_like_an_array_and_stays_one(move):
    assert move(hollow((4, 3, 2))).shape == move(np.zeros((4, 3, 2))).shape
    moved = move(hollow((VAST, 3, 2)))
    assert is_hollow(moved)
    assert type(moved) is type(hollow(0))


@given(st.data(), arrays.array_shapes(min_dims=0, min_side=0))
@examples(100)
def test_any_basic_index(data, shape):
    key = data.draw(arrays.basic_indices(shape, allow_newaxis=True))
    assert hollow(shape)[key].shape == np.zeros(shape)[key].shape


@pytest.mark.parametrize("key", [3, (0, 0, 0), (0, 2), np.array([True])])
def test_a_bad_index_is_refused(key):
    with pytest.raises(IndexError):
        hollow((3, 2))[key]


def test_shares_keep_their_placeholders():
    x, bits = Shared(Z64.encode(hollow((VAST, 3))), Z64), Bits.packing(hollow((VAST, 3)))
    for share in (x, bits):
        moved = stack([concatenate([share, share[:, [0]]], 1).T.copy()] * 2).reshape(-1)
        assert moved.shape == (8 * VAST,)
        assert type(moved.data) is type(hollow(0))
