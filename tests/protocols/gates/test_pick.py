"""The gates that take what only the dealer knows."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import arbor_protocols as mpc
from arbor_net.errors import UsageError
from arbor_protocols import simulate
from arbor_protocols.core.runtime import runtime
from tests.support.strategies import assert_same, booleans, examples, rings, shapes, signed, sources


@examples(80)
@given(rings, st.sampled_from([1, 2, 9, 65]), st.sampled_from([0, 1, 64, 131]), shapes, sources)
def test_pick(ring, rows, count, shape, source):
    indices = np.array(source.choices(range(rows), k=count), int)

    def only_for_the_dealer():
        assert runtime().party is None
        return indices

    for x in (signed(source, ring.bits, (rows, *shape[-1:])), booleans(source, (rows, *shape))):
        outcome = simulate(mpc.pick, x, ring=ring, count=count, indices=only_for_the_dealer)
        assert_same(outcome.value, x[indices])
        assert outcome.rounds == 3


@pytest.mark.parametrize("kind", ["u1", "i1", "u2", "i2", "u8", "f8", object])
def test_pick_takes_indices_up_to_the_end_of_their_type(kind):
    last = {"u1": 255, "i1": 127}.get(kind, 2**15 - 1)
    indices = np.array([last, 0, last // 2 + 1, last], kind)
    picked = simulate(mpc.pick, np.arange(2**15), count=4, indices=lambda: indices).value
    assert picked.tolist() == [last, 0, last // 2 + 1, last]


@pytest.mark.parametrize("indices", [[0, 3], [-1, 0], [0.5, 1], [np.nan, 0], [0, 2**70], ["0", "1"], [0], [[0, 1]]])
def test_pick_refuses_indices_that_name_no_row(indices):
    with pytest.raises(ValueError, match=r"from 0 to 2|declares"):
        simulate(mpc.pick, [5, 6, 7], count=2, indices=lambda: indices)


@pytest.mark.parametrize("name", ["pick", "dealt"])
def test_without_a_dealer_they_say_that_they_need_one(name):
    def main(x):
        return mpc.pick(x, 1, lambda: [0]) if name == "pick" else mpc.dealt(lambda: [0], (1,))

    with pytest.raises(
        UsageError, match=f"^{name} takes values that only the dealer knows, and this run has no dealer"
    ):
        simulate(main, [5], dealer=False)
