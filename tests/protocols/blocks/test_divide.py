"""Division by iteration, against Python's integers."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from arbor_protocols import Ring, divide, simulate
from arbor_protocols.blocks.divide import quotient
from arbor_protocols.core.forms import FAR, NEAR
from tests.support.strategies import assert_same, between, examples, shapes, signed, sources
from tests.support.trust import both_trusts


@both_trusts
@examples(40)
@given(st.integers(1, 70), st.integers(1, 70), st.integers(0, 30), sources)
def test_a_quotient_is_exact_next_to_every_multiple(digits, size, spare, source):
    y = np.maximum(between(source, 1, 2**size - 1, (60,)) >> between(source, 0, size, (60,)), 1)
    expected = between(source, 0, 2**digits - 1, (3, 60))
    x = expected * y + np.stack([0 * y, y - 1, y // 2])
    ring = Ring(digits + size + 1 + spare)
    assert_same(simulate(quotient, x, y, ring=ring, digits=digits, divisor_bits=size).value, expected)
    large = y >= (least := int(y[0]))
    found = simulate(quotient, x[:, large], y[large], ring=ring, digits=digits, divisor_bits=size, least=least)
    assert_same(found.value, expected[:, large])


def test_every_share_of_a_small_leaf_is_exact():
    size, count = np.tril_indices(200)
    size, count = size[1:], count[1:]
    assert_same(simulate(quotient, count << 24, size, digits=25, divisor_bits=8).value, (count << 24) // size)


@both_trusts
@examples(40)
@given(st.integers(1, 40), st.integers(1, 40), shapes, st.sampled_from([NEAR, FAR]), sources)
def test_later_forms_round_down_and_clamp(digits, size, shape, forms, source):
    bits, top = size + digits + 1, 2**digits - 1
    x, y = signed(source, size + source.randint(0, digits), shape), between(source, 0, 2 ** (size - 1), shape)
    expected = np.frompyfunc(lambda a, b: min(max(a // b, 0), top) if b else top * (a >= 0), 2, 1)(x, y)
    assert_same(simulate(divide, x, y, ring=Ring(bits), forms=forms, digits=digits, bits=bits).value, expected)


@both_trusts
@pytest.mark.parametrize(("digits", "bits"), [(5, 5), (6, 3), (5, 6), (8, 16), (20, 64)])
def test_operands_that_fill_their_ring(digits, bits):
    top, most = 2**digits - 1, 2 ** (bits - 1) - 1
    largest = (2**bits - 1) // top
    x, y = np.array([most, most, most, -most - 1, 0], object), np.array([largest, min(largest, 1), 0, 0, 0], object)
    expected = [min(a // b, top) if b else top * (a >= 0) for a, b in zip(x, y, strict=True)]
    found = simulate(divide, x, y, ring=Ring(bits), forms=FAR, digits=digits, bits=bits).value
    assert_same(found.astype(object) % 2**bits, np.array(expected, object) % 2**bits)
