"""The inner loops, plain and compiled, against Python's integers; and when the compiler is loaded."""

import itertools
import os
import random
import subprocess
import sys

import numpy as np
import pytest

from arbor_protocols import Ring
from arbor_protocols.core import benes, factor
from arbor_protocols.core.factor import Factor
from arbor_protocols.core.transfer.hash import Hash
from arbor_protocols.core.transfer.transpose import transpose
from tests.support.slow_transfer import hashed
from tests.support.strategies import assert_same, wrapped
from tests.support.transfers import as_integers


def at_the_edges(ring, *shape):
    """Integers that are mostly where a word or the ring ends."""
    source, ends = random.Random(str(shape)), [0, ring.bits - 1, ring.bits, *range(32, ring.bits, 32)]
    edges = [(1 << end) - less for end in ends for less in (0, 1)]
    drawn = [source.choice([*edges, -1, source.getrandbits(ring.bits)]) for _ in range(np.prod(shape))]
    return np.array(drawn, object).reshape(shape)


@pytest.mark.parametrize("bits", [8, 13, 16, 24, 32, 33, 64])
def test_the_held_product(loops, bits, monkeypatch):
    ring = Ring(bits)
    monkeypatch.setattr(factor, "_A_THREAD", 1000)
    monkeypatch.setattr(factor, "_threads", lambda: 3)
    for m, n, terms in (1, 1, 1), (2, 4, 64), (3, 7, 131), (9, 5, 2049), (67, 2, 5), (1, 0, 3):
        left, right = at_the_edges(ring, 2, m, terms), at_the_edges(ring, 2, n, terms)
        held, lines, some = Factor(ring.encode(right), ring), np.arange(n)[::-2].copy(), np.arange(0, terms, 3)
        assert_same(ring.decode(held.after(ring.encode(left))), wrapped(left @ right.swapaxes(1, 2), ring))
        expected = left[..., some] @ right[:, lines][..., some].swapaxes(1, 2)
        assert_same(ring.decode(held.after(ring.encode(left[..., some]), lines, some)), wrapped(expected, ring))


@pytest.mark.parametrize("bits", [65, 96, 97, 127, 128])
def test_arithmetic_on_two_words(loops, bits):
    ring = Ring(bits)
    # As floats, these two words are a signalling NaN and a subnormal number, and neither may be changed.
    x, y = np.append(at_the_edges(ring, 60), 0x7FF0000000000001 << 64 | 1)[:, None], at_the_edges(ring, 66)[::2]
    a, b, bit = ring.encode(x), ring.encode(y), np.arange(33, dtype=np.uint8) % 2
    for found, expected in [
        (ring.add(a, b), x + y),
        (ring.subtract(a, b), x - y),
        (ring.multiply(a, b), x * y),
        (ring.where(bit, a), x * bit.astype(object)),
        *((ring.sum(ring.add(a, b), axis), (x + y).sum(axis)) for axis in (0, 1)),
        (ring.sum(b, 0), y.sum()),
        (ring.multiply(ring.encode(-3), ring.encode(5)), -15),
    ]:
        assert_same(ring.decode(found), wrapped(np.asarray(expected, object), ring))


@pytest.mark.parametrize("words", [1, 32, 33])
def test_the_transposition(loops, words):
    planes, keys = np.random.default_rng(0).integers(0, 2**64, (128, words), np.uint64), np.empty((64 * words, 2), "u8")
    rows = [int.from_bytes(plane.tobytes(), "little") for plane in planes]
    transpose(planes, keys)
    assert as_integers(keys) == [sum((row >> at & 1) << i for i, row in enumerate(rows)) for at in range(64 * words)]


@pytest.mark.parametrize("count", [1, 8, 37])
def test_the_tweaks(loops, count):
    keys, firsts = np.random.default_rng(0).integers(0, 2**64, (2, count, 2), np.uint64), [0, 2**32 - 3, 2**63 - 1]
    found = Hash(bytes(16))(keys, np.array(firsts, np.uint64))
    for side, (block, first) in itertools.product((0, 1), enumerate(firsts)):
        expected = [hashed(bytes(16), key, first + n) for n, key in enumerate(as_integers(keys[side]))]
        assert as_integers(found[side, block]) == expected


@pytest.mark.parametrize("size", [1, 2, 3, 64, 1001])
def test_the_switches_bring_rows_into_their_order(loops, size):
    order, rows = np.random.default_rng(size).permutation(size), list(range(size))
    for stride, crossed in zip(benes.strides(size), benes.route(order), strict=True):
        for place in benes.lower_places(size, stride)[crossed].tolist():
            rows[place], rows[place + stride] = rows[place + stride], rows[place]
    assert rows == order.tolist()


def in_a_new_process(code, **environment):
    command = [sys.executable, "-c", code]
    return subprocess.run(command, env=os.environ | environment, capture_output=True, text=True, check=True).stdout


def test_a_small_job_does_not_load_the_compiler_and_a_large_one_does():
    code = """
import sys
from arbor_protocols.core import compiled
from arbor_protocols.trees.layout import fit
from arbor_protocols.trees.recipe import Recipe
from arbor_protocols.trees.settings import Settings
from tests.support.tables import sample

sample(100, ["spread"] * 3, classes=2, bits=8).trained(Settings.current(model="gb", trees=2, depth=2))
for rows in 1000, 10_000:
    compiled.expect(fit(Recipe(Settings.current(model="gb"), rows, (True,) * 20, 2), 2 << 30).saved_by_compiling)
    compiled.loops()
    print("numba" in sys.modules)
"""
    assert in_a_new_process(code).split() == ["False", "True"]


@pytest.mark.parametrize("writable", [True, False])
def test_what_is_compiled_is_cached_where_that_is_possible(writable, tmp_path):
    (tmp_path / "file").touch()
    folder = tmp_path / ("cache" if writable else "file/cache")
    code = "from arbor_protocols.core import loops; print(loops.add(0j, 1j))"
    places = {"NUMBA_CACHE_DIR": str(folder), "NUMBA_CACHE_LOCATOR_CLASSES": "UserProvidedCacheLocator"}
    assert in_a_new_process(code, **places) == "1j\n"
    assert any(tmp_path.rglob("*.nbc")) == writable
