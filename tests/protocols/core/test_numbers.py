"""The plain routines under the shares."""

import itertools
from collections import Counter

import numpy as np
import pytest
from hypothesis import given

from arbor_protocols import FixedPoint, Ring, geq, multiply, simulate, truncate
from arbor_protocols.core.planes import bit_planes, pack, unpack
from arbor_protocols.core.prg import Prg
from tests.support.strategies import assert_same, examples, rings, signed, sources, wrapped

BYTE = np.dtype("u1")


@examples(80)
@given(rings, sources)
def test_shifts_running_sums_and_bit_planes(ring, source):
    x, shift = signed(source, ring.bits, (source.choice([0, 1, 63, 64, 65]),)), source.randrange(ring.bits)
    a = ring.encode(x)
    assert_same(ring.decode(ring.shift_right(a, shift)), wrapped(x % (1 << ring.bits) >> shift, ring))
    assert_same(ring.decode(ring.cumsum(a)), wrapped(x.cumsum(), ring))
    assert_same(unpack(bit_planes(a, shift, ring.bits), len(x)), [x >> i & 1 for i in range(shift, ring.bits)])


def test_bit_planes_of_a_long_strided_array():
    x = np.random.default_rng(0).integers(0, 2**64, 2 * 40_001, np.uint64)[::2]
    assert (unpack(bit_planes(x, 5, 41), len(x)) == x >> np.arange(5, 41, dtype=np.uint64)[:, None] & 1).all()


@pytest.mark.parametrize("bits", [1, 8, 11, 16, 19, 20, 21, 22, 23, 32, 33, 39, 40, 42, 44, 57, 60, 63, 64])
def test_matrix_products_stay_exact_where_their_sums_are_greatest(bits):
    """The inner sizes lie on both sides of the points at which the limbs must get narrower."""
    ring, random = Ring(bits), np.random.default_rng(bits)
    for inner in (127, 128, 170, 171, 511, 512, 682, 683, 1023, 1024, 2047, 2048, 2730, 8191, 8192):
        side = 48 if inner < 1024 else 16
        a, b = (~random.integers(0, 2, shape, ring.dtype) for shape in ((side, inner), (inner, side)))
        assert (ring.reduce(ring.matmul(a, b)) == ring.reduce(a @ b)).all()


@pytest.mark.parametrize("bits", [7, 16, 31, 64])
def test_stacks_of_wide_matrices_broadcast(bits):
    ring, prg = Ring(bits), Prg(bytes(16))
    a, b = prg.draw((2, 1, 17, 70), ring.dtype), prg.draw((2, 2001, 70), ring.dtype).transpose(0, 2, 1)
    assert (ring.reduce(ring.matmul(a, b)) == ring.reduce(a @ b)).all()


def test_the_stream_is_aes_in_counter_mode():
    """AES-128 of the blocks 0, 1 and 2 under the zero key, from the first two test cases of GCM's specification."""
    blocks = "66e94bd4ef8a2c3b884cfa59ca342b2e 58e2fccefa7e3061367f1d57a4e7455a 0388dace60b6a392f328c2b971b2fe78"
    assert Prg(bytes(16)).draw((48,), BYTE).tobytes() == bytes.fromhex(blocks)


def test_draws_of_any_size_continue_one_stream():
    sizes, prg = [0, 1, 15, 17, 1 << 17, 300_001, 3], Prg(bytes(range(16)))
    whole = Prg(bytes(range(16))).draw((sum(sizes),), BYTE)
    assert b"".join(prg.draw((size,), BYTE).tobytes() for size in sizes) == whole.tobytes()
    assert len(np.unique(whole[:400_000].view("u8"))) == 50_000


def test_bounded_integers_and_permutations_are_uniform():
    prg = Prg(bytes(16))
    orders = Counter(tuple(prg.permutation(3)) for _ in range(3000))
    assert set(orders) == set(itertools.permutations(range(3)))
    assert all(400 < count < 600 for count in [*orders.values(), *np.bincount(prg.below(6, 3000))])
    # Without rejection, the lowest third of this range would come up half the time.
    assert 900 < (prg.below(3 << 61, 3000) < 1 << 61).sum() < 1100


def test_fixed_point_rounds_towards_zero():
    fixed = FixedPoint(fraction=2, integer=3)
    assert_same(fixed.encode([0.49, -0.49, 7.99, -7.99, 0]), [1, -1, 31, -31, 0])
    assert_same(fixed.decode(fixed.encode([1.25, -0.5])), [1.25, -0.5])
    assert_same(simulate(geq, [31, -31], [-31, 31], bits=fixed.difference_bits).value, [True, False])


@pytest.mark.parametrize("value", [2.0**22, -(2.0**22), np.nan, np.inf])
def test_fixed_point_refuses_what_would_overflow(value):
    with pytest.raises(ValueError, match="more integer bits"):
        FixedPoint().encode([1, value])


@pytest.mark.parametrize("widths", [(-1, 5), (31, 32)])
def test_fixed_point_refuses_impossible_widths(widths):
    with pytest.raises(ValueError, match="62 bits"):
        FixedPoint(*widths)


def test_a_fixed_point_product():
    fixed = FixedPoint()

    async def product(x, y):
        return await truncate(await multiply(x, y), fixed.fraction)

    assert_same(fixed.decode(simulate(product, fixed.encode([1.5, -2.25]), fixed.encode(-4254)).value), [-6381, 9571.5])


@pytest.mark.parametrize("length", [1, 31, 64, 70])
@pytest.mark.parametrize("dtype", [bool, np.uint8])
def test_a_large_transposed_array_packs_as_its_copy_does(length, dtype):
    bits = np.random.default_rng(0).integers(0, 2, (length, 2, 9000)).astype(dtype).T
    assert np.array_equal(pack(bits), pack(bits.copy()))
