"""All that shares do without a round, against numpy."""

import operator

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from arbor_net.errors import UsageError
from arbor_protocols import Ring, concatenate, constant, simulate, stack
from arbor_protocols.core.shares import constant_bits
from arbor_protocols.simulation import split
from tests.support.roles import locally
from tests.support.strategies import assert_same, booleans, examples, rings, shapes, signed, sources, wrapped

layouts = st.tuples(st.lists(st.integers(0, 3), max_size=2), st.sampled_from([0, 1, 2, 63, 64, 65, 128, 131])).map(
    lambda parts: (*parts[0], parts[1])
)
pairs_of_shapes = shapes.flatmap(
    lambda shape: st.permutations([shape, ()]) | st.permutations([shape, shape[-1:]]) | st.just([shape, shape])
) | st.permutations([(3, 1), (2, 1, 65)])


def check_move(move, plain, source, shape, ring):
    """On both kinds of share. The bits are inverted first, so that their words' spare bits are not zero."""
    numbers, bits = signed(source, ring.bits, shape), booleans(source, shape)
    moved = locally(lambda x, b: (move(x), move(~b)), numbers, bits, ring=ring)
    assert_same(moved[0], plain(numbers))
    assert_same(moved[1], plain(~bits))


@examples(120)
@given(rings, pairs_of_shapes, sources, st.sampled_from([operator.add, operator.sub, operator.mul]))
def test_arithmetic_broadcasts_and_wraps(ring, both, source, operation):
    x, y = (signed(source, ring.bits, shape) for shape in both)
    assert_same(locally(lambda a: operation(a, y), x, ring=ring), wrapped(operation(x, y), ring))
    assert_same(locally(lambda b: operation(x, b), y, ring=ring), wrapped(operation(x, y), ring))
    if operation is not operator.mul:
        assert_same(locally(operation, x, y, ring=ring), wrapped(operation(x, y), ring))


@examples(60)
@given(rings, shapes, sources, st.sampled_from(["i1", "u1", "i4", "u4", "i8", "u8"]))
def test_public_operands_of_any_integer_type(ring, shape, source, dtype):
    x, limits = signed(source, ring.bits, shape), np.iinfo(dtype)
    for extreme in (limits.min, limits.max):
        public = np.full(shape, extreme, dtype)
        results = locally(lambda a, p=public: (a + p, a * p, constant(p, ring)), x, ring=ring)
        for actual, expected in zip(results, (x + extreme, x * extreme, x * 0 + extreme), strict=True):
            assert_same(actual, wrapped(expected, ring))


@examples(80)
@given(rings, rings, shapes, sources)
def test_negation_shift_sum_and_narrowing(ring, other, shape, source):
    x, shift = signed(source, ring.bits, shape), source.randrange(ring.bits + 2)
    narrow = Ring(min(ring.bits, other.bits))
    moves = [operator.neg, lambda a: a << shift, lambda a: a.sum()]
    moves += [operator.methodcaller("sum", axis) for axis in range(-len(shape), len(shape))]
    for move in moves:
        assert_same(locally(move, x, ring=ring), wrapped(move(x), ring))
    assert_same(locally(lambda a: a.narrow(narrow), x, ring=ring), wrapped(x, narrow))


@examples(40)
@given(rings, st.tuples(*[st.integers(0, 4)] * 3), sources)
def test_matrix_products_with_public_matrices(ring, sizes, source):
    x, y = signed(source, ring.bits, (2, *sizes[:2])), signed(source, ring.bits, sizes[1:])
    for product in locally(lambda a, b: (a @ y, x @ b), x, y, ring=ring):
        assert_same(product, wrapped(x @ y, ring))


@examples(80)
@given(pairs_of_shapes, sources)
def test_logic_broadcasts(both, source):
    x, y = (booleans(source, shape) for shape in both)
    results = locally(lambda a, b: (a ^ b, a ^ y, x ^ b, a & y, x & b, ~a, a.zeros()), x, y)
    for actual, expected in zip(results, (x ^ y, x ^ y, x ^ y, x & y, x & y, ~x, x & False), strict=True):
        assert_same(actual, expected)
    assert_same(locally(lambda: constant_bits(True, x.shape)), x | True)


@examples(200)
@given(st.data(), layouts, rings, sources)
def test_basic_indexing(data, shape, ring, source):
    move = operator.itemgetter(data.draw(arrays.basic_indices(shape, allow_newaxis=True)))
    check_move(move, move, source, shape, ring)


@pytest.mark.parametrize(
    "key",
    [
        np.s_[[2, 0, 0]],
        np.s_[np.int64(1)],
        np.s_[:, [[1, 0]]],
        np.s_[[0, 1], [1, 1]],
        np.s_[[0, 1], :, [130, 64]],
        np.s_[[0, 1], None, [1, 0]],
        np.s_[..., [130, 0, 64]],
        np.s_[..., 64:],
        np.s_[..., 64:70],
        np.s_[..., 128:64],
        np.s_[np.array([True, False, True])],
        np.s_[np.eye(3, 2, dtype=bool)],
        np.s_[np.arange(3 * 2 * 131).reshape(3, 2, 131) % 5 == 0],
    ],
)
@examples(2)
@given(rings, sources)
def test_advanced_indexing(key, ring, source):
    check_move(operator.itemgetter(key), operator.itemgetter(key), source, (3, 2, 131), ring)


@examples(100)
@given(layouts | st.just(()), rings, sources)
def test_rearranging(shape, ring, source):
    axes, larger = source.sample(range(len(shape)), len(shape)), (2, *(5 if size == 1 else size for size in shape))
    for move in (
        lambda a: a.T,
        lambda a: a.transpose(*axes),
        lambda a: a.reshape(-1),
        lambda a: a.reshape(shape[::-1]),
        lambda a: a.reshape(a.size // 64, 64) if a.size % 64 == 0 else a.copy(),
    ):
        check_move(move, move, source, shape, ring)
    check_move(lambda a: a.broadcast_to(larger), lambda a: np.broadcast_to(a, larger), source, shape, ring)
    check_move(lambda a: stack([a, a]), lambda a: np.stack([a, a]), source, shape, ring)


@examples(80)
@given(layouts, rings, sources)
def test_concatenation(shape, ring, source):
    axis, stop = source.randrange(-len(shape), len(shape)), source.choice([0, 1, 64, 65])

    def joining(join):
        return lambda a: join([a[*[slice(None)] * (axis % a.ndim), :stop], a, a], axis)

    check_move(joining(concatenate), joining(np.concatenate), source, shape, ring)


def test_iteration_goes_along_the_first_axis():
    assert_same(locally(list, [[1, 2], [3, 4]]), [[1, 2], [3, 4]])
    with pytest.raises(TypeError, match="no length"):
        locally(list, 3)


@pytest.mark.parametrize("values", [[1], [True]])
@pytest.mark.parametrize(
    "test", [bool, np.asarray, lambda x: x == x, lambda x: x != 0, lambda x: x < 1, lambda x: x >= 1]
)
def test_a_share_refuses_to_be_tested(test, values):
    with pytest.raises(TypeError, match="`select`"):
        test(split(values)[0])


@pytest.mark.parametrize(
    ("mistake", "advice"),
    [
        (lambda x, bit: x * x, "await multiply"),
        (lambda x, bit: x @ x, "await matmul"),
        (lambda x, bit: bit & bit, "await and_"),
        (lambda x, bit: x + bit, "different rings"),
        (lambda x, bit: x + x.narrow(Ring(8)), "different rings"),
        (lambda x, bit: concatenate([x, bit]), "different rings"),
        (lambda x, bit: x * 0.5, "FixedPoint"),
        (lambda x, bit: x.narrow(Ring(65)), "await lift"),
    ],
)
def test_a_mistake_names_the_way_out(mistake, advice):
    with pytest.raises((TypeError, ValueError), match=advice):
        locally(mistake, [[1]], [[True]])


def test_inputs_must_fit_their_ring():
    assert_same(locally(lambda x: x, [-1, 2**63]), [-1, -(2**63)])
    for value in (256, -129):
        with pytest.raises(ValueError, match="wider ring"):
            simulate(None, value, ring=Ring(8))
    with pytest.raises(ValueError, match="at least one bit"):
        Ring(0)


def test_shares_outside_a_run_point_to_simulate():
    with pytest.raises(UsageError, match="simulate"):
        split(1)[0] + 1
