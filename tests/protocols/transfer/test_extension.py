"""Base transfers, their extension and the hash, against their definitions."""

import itertools
import random

import numpy as np
import pytest
from nacl.bindings import crypto_core_ed25519_is_valid_point

from arbor_protocols.core import group, packing, planes
from arbor_protocols.core.ring import Ring
from arbor_protocols.core.transfer import base, extension, puncture
from arbor_protocols.core.transfer.hash import Hash
from arbor_protocols.core.transfer.keys import Keys, Pads
from tests.support import slow_transfer as slow
from tests.support.strategies import EDGE_WIDTHS
from tests.support.transfers import INVALID_POINTS, as_integers


def sides(source):
    """From base transfers that are handed out, and not made."""
    pairs = [(source.randbytes(16), source.randbytes(16)) for _ in range(128)]
    choices = [source.getrandbits(1) for _ in pairs]
    chooser = extension.Chooser(pairs)
    keys = [pair[choice] for pair, choice in zip(pairs, choices, strict=True)]
    return pairs, chooser, extension.Sender(choices, keys, chooser.sums)


def extended(chooser, sender, choices):
    chosen, zeros = np.empty((2, len(choices), 2), np.uint64)
    message = chooser.extend(planes.pack(np.array(choices, np.uint8)), chosen)
    sender.extend(message, zeros)
    return message, chosen, zeros


def test_a_base_transfer_gives_the_chosen_key_alone():
    sender, choices = base.BaseSender(), [0, 1, 1, 0, 1]
    replies, keys = base.choose(b"run", sender.S, choices)
    pairs = sender.keys(b"run", replies)
    assert keys == [pair[choice] for pair, choice in zip(pairs, choices, strict=True)]
    assert len({*itertools.chain(*pairs)}) == 10
    assert all(map(crypto_core_ed25519_is_valid_point, replies))


def test_a_base_key_belongs_to_one_run_and_one_place():
    sender = base.BaseSender()
    (reply,), _ = base.choose(b"run", sender.S, [1])
    pairs = sender.keys(b"run", [reply, reply]) + sender.keys(b"another", [reply])
    assert len({*itertools.chain(*pairs)}) == 6


@pytest.mark.parametrize("point", INVALID_POINTS.values(), ids=INVALID_POINTS)
def test_both_sides_of_a_base_transfer_check_their_points(point):
    with pytest.raises(group.InvalidPointError):
        base.choose(b"run", point, [0])
    with pytest.raises(group.InvalidPointError):
        base.BaseSender().keys(b"run", [group.times_base(group.random_scalar()), point])


@pytest.mark.parametrize("hole", range(16))
def test_a_punctured_tree_lacks_one_leaf(hole):
    source = random.Random(hole)
    pairs, choices = (
        [(source.randbytes(16), source.randbytes(16)) for _ in range(4)],
        [~hole >> j & 1 for j in range(4)],
    )
    leaves, sums = puncture.build(pairs)
    assert leaves == [slow.leaf(pairs[0], x) for x in range(16)]
    keys = [pair[choice] for pair, choice in zip(pairs, choices, strict=True)]
    assert puncture.rebuild(choices, keys, sums) == {x: leaves[x] for x in range(16) if x != hole}
    for level in (1, 2, 3):  # the sum of the hole's side is of no use without the key that was not chosen
        others = [(a, b) if j != level else (keys[j], keys[j]) for j, (a, b) in enumerate(pairs)]
        changed = [i for i, value in enumerate(puncture.build(others)[1]) if value != sums[i]]
        assert changed == [2 * (level - 1) + 1 - choices[level]]


@pytest.mark.parametrize("requests", [[320], [64, 192, 64]])
def test_the_extension_equals_the_slow_one(requests, monkeypatch):
    monkeypatch.setattr(extension, "_PIECE", 2)
    monkeypatch.setattr(extension, "_MOST_AHEAD", 3)
    source = random.Random(len(requests))
    pairs, chooser, sender = sides(source)
    choices = [[source.getrandbits(1) for _ in range(count)] for count in requests]
    messages, chosen, zeros = zip(*(extended(chooser, sender, some) for some in choices), strict=True)
    expected = slow.extend(pairs, *as_integers([sender.delta]), [*itertools.chain(*choices)])
    assert planes.unpack(np.hstack(messages), 320).tolist() == expected[0]
    assert (as_integers(np.vstack(chosen)), as_integers(np.vstack(zeros))) == expected[1:]


def test_long_runs_of_keys_differ_by_delta_where_one_is_chosen():
    _, chooser, sender = sides(random.Random(0))
    for words in (1, 5000, 3, 409):
        choices = np.random.default_rng(words).integers(0, 2, 64 * words, np.uint8)
        _, chosen, zeros = extended(chooser, sender, choices)
        assert (chosen ^ zeros == choices[:, None] * sender.delta).all()


def test_the_hash_equals_the_slow_one():
    key, rows = bytes(range(16)), np.random.default_rng(0).integers(0, 2**64, (2, 5, 2), np.uint64)
    hashed = Hash(key)(rows, np.array([7, 2**40], np.uint64))
    for side, (block, first) in itertools.product((0, 1), enumerate([7, 2**40])):
        expected = [slow.hashed(key, x, first + n) for n, x in enumerate(as_integers(rows[side]))]
        assert as_integers(hashed[side, block]) == expected


@pytest.mark.parametrize(("bits", "lanes"), [(1, 1), (8, 17), (11, 9), (32, 4), (64, 5), (70, 3), (200, 2)])
def test_pads_use_each_byte_of_the_hash_at_most_once_however_they_are_cut(bits, lanes):
    ring, key, rows = Ring(bits), bytes(16), np.random.default_rng(0).integers(0, 2**64, (6, 2), np.uint64)
    pads = Pads(Keys(rows, Hash(key)), ring, lanes)
    whole = pads[slice(0, 6)]
    assert whole.shape == (1, lanes, 6)
    assert np.concatenate([pads[slice(0, 2)], pads[slice(2, 6)]], axis=2).tobytes() == whole.tobytes()
    for n, x in enumerate(as_integers(rows)):
        unused = iter(b"".join(slow.hashed(key, x, 6 * block + n).to_bytes(16, "little") for block in range(4)))
        assert all(byte in unused for byte in whole[0, :, n].tobytes())  # in order, so none serves twice


@pytest.mark.parametrize("bits", [*EDGE_WIDTHS, 11, 24, 42, 59])
def test_elements_travel_at_their_true_width(bits, monkeypatch):
    monkeypatch.setattr(packing, "_CHUNK", 16)
    ring, source = Ring(bits), random.Random(bits)
    for shape in [(), (0,), (7,), (8,), (5, 9)]:
        array = np.frombuffer(source.randbytes(int(np.prod(shape)) * ring.dtype.itemsize), ring.dtype).reshape(shape).T
        packed = packing.pack(ring, array)
        assert array.size * bits <= 8 * len(packed) <= array.size * bits + 49
        assert ring.decode(packing.unpack(ring, packed, array.shape)).tolist() == ring.decode(array).tolist()
