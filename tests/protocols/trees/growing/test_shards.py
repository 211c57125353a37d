"""Boosting on shards of rows, which are here called in place, one after the other."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from arbor_net import loop
from arbor_protocols.core.forms import NEAR
from arbor_protocols.core.ring import Z2
from arbor_protocols.core.runtime import runtime
from arbor_protocols.core.shards import KINDS, Call, Kept, spans
from arbor_protocols.core.two_party import TwoParty, transfer_once
from tests.support.roles import Tap
from tests.support.strategies import examples
from tests.support.tables import assert_same_forest, sample, small_boosting

TABLE = sample(300, ["gaps", "ties", "spread"], classes=3, bits=8).with_text(3)
CASES = {
    "classes, and cuts from a sample": (TABLE, {"binning": "quantile", "class_weight": "balanced"}, {}),
    "weighted numbers, in chunks": (TABLE.with_numbers().with_weights(), {"colsample": 0.5}, {"rows_at_once": 64}),
    "counts, on a subsample": (TABLE.with_counts(), {"subsample": 0.6}, {}),
    "times, on rows that each tree holds": (TABLE.with_times(), {"subsample": 0.01}, {"holds_all": False}),
}


@pytest.mark.parametrize("dealer", [True, False])
@pytest.mark.parametrize("case", CASES)
def test_the_model_is_the_twins(case, dealer):
    table, options, layout = CASES[case]
    settings = small_boosting(**options)
    assert_same_forest(table.trained(settings, dealer=dealer, forms=NEAR, shards=3, **layout), table.twin(settings))


@examples(100)
@given(st.integers(1, 5000), st.integers(1, 40), st.integers(1, 300))
def test_spans_cover_the_rows_and_begin_at_a_word(rows, shards, fewest):
    found = spans(rows, shards, fewest)
    assert [0, *(span.stop for span in found)] == [*(span.start for span in found), rows]
    assert len(found) <= shards
    assert all(span.start % 64 == 0 and span.stop - span.start >= min(fewest, rows) for span in found)


async def test_without_a_dealer_no_pad_serves_twice_in_a_shards_calls_or_in_its_successor(monkeypatch):
    class Padding:
        def __init__(self, rows):
            pass

        async def pads(self):
            for _ in range(12):  # some of the later ones come from the stock
                keys = await transfer_once(0, np.zeros(64, np.uint8))
                pads = await keys.stretch(Z2, 1)
                seen[runtime().party] += pads[0:64].ravel().tolist()
                stocked.add(keys.choices is not None)

    async def keep(party, link):
        role = TwoParty(party, link)
        for kept in (Kept(slice(0, 64), Call("Padding", ())) for _ in range(2)):
            for _ in range(3):
                await kept.play(role, Call("pads", ()))

    seen, stocked = [[], []], set()
    monkeypatch.setitem(KINDS, "Padding", Padding)
    await loop.together(*map(keep, (0, 1), Tap()("party0", "party1")))
    assert stocked == {False, True}
    assert len(set(seen[1])) == 2 * len(seen[0]) == 2 * 6 * 12 * 64 and set(seen[0]) < set(seen[1])
