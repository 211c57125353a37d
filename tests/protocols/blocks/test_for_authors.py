"""The blocks that are published for authors of protocols, against Python's own arithmetic."""

import math

import numpy as np
import pytest

from arbor_protocols import (
    Ring,
    logarithm,
    sigmoid,
    signed_divide,
    simulate,
    sort_by_key,
    square_root,
    sum_by_group,
)
from tests.support.trust import both_trusts

RANDOM = np.random.default_rng(0)
precisions = pytest.mark.parametrize(("fraction", "bits", "ring"), [(0, None, 16), (10, 24, 64), (20, None, 64)])


def samples(bits, low):
    """Of every size, with both ends."""
    top = (1 << bits - 1) - 1
    sizes = [top, *(int(RANDOM.integers(1, 1 << size)) for size in range(1, bits - 1))]
    return sizes + [0] * (low <= 0) + [-size for size in [*sizes, top + 1] if low < 0]


@precisions
def test_sigmoid(fraction, bits, ring):
    x = samples(bits or ring, -1)
    found = simulate(sigmoid, x, fraction=fraction, bits=bits, ring=Ring(ring)).value
    assert abs(found - 2**fraction * (1 + np.tanh(np.array(x, float) / 2**fraction / 2)) / 2).max() <= 1


@precisions
def test_logarithm(fraction, bits, ring):
    x = samples(bits or ring, 1)
    found = simulate(logarithm, x, fraction=fraction, bits=bits, ring=Ring(ring)).value
    assert abs(found - 2**fraction * np.log(np.array(x, float) / 2**fraction)).max() <= 1


@precisions
def test_square_root(fraction, bits, ring):
    x = samples(bits or ring, 0)
    found = simulate(square_root, x, fraction=fraction, bits=bits, ring=Ring(ring)).value
    assert found.tolist() == [math.isqrt(one << fraction) for one in x]


@both_trusts
@pytest.mark.parametrize("digits", [2, 9])
def test_signed_division_is_pythons_within_its_range(digits):
    x, y = np.array([(x, y) for x in (-100, -98, -1, 0, 1, 98, 100, -9999, 9999) for y in (7, -7, 1, -1, 100)]).T
    found = simulate(signed_divide, x, y, digits=digits, bits=18).value
    assert found.tolist() == np.clip(x // y, -(2**digits), 2**digits - 1).tolist()


@both_trusts
@pytest.mark.parametrize("rows", [1, 13])
def test_values_follow_their_keys(rows):
    keys, values = RANDOM.integers(-4, 4, rows), RANDOM.integers(-(2**60), 2**60, (rows, 2))
    ordered, moved = simulate(sort_by_key, keys, values, bits=5).value
    assert ordered.tolist() == sorted(keys)
    assert sorted(zip(ordered, moved.tolist(), strict=True)) == sorted(zip(keys, values.tolist(), strict=True))


@both_trusts
@pytest.mark.parametrize("count", [1, 4, 7])
def test_sums_by_group(count):
    groups, values = RANDOM.integers(-1, count + 1, 40), RANDOM.integers(-99, 99, (40, 2))
    found = simulate(sum_by_group, values, groups, count=count).value
    assert found.tolist() == [values[groups == group].sum(0).tolist() for group in range(count)]


def test_a_broken_promise_is_noticed():
    with pytest.warns(RuntimeWarning, match="Pass bits=11"):
        simulate(signed_divide, -100, 7, digits=7, bits=8)
