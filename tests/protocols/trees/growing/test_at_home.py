"""Binning at home: the same bits as the search, and neither party learns a cut's rank."""

from functools import partial

import numpy as np
import pytest

from arbor_protocols import reveal
from arbor_protocols.core.hollow import hollow
from arbor_protocols.core.prg import KEY_BYTES, Prg
from arbor_protocols.core.ring import Z64
from arbor_protocols.core.shares import Shared
from arbor_protocols.simulation import split
from arbor_protocols.trees.cuts import at_home, steps
from arbor_protocols.trees.layout import Layout
from arbor_protocols.trees.settings import Settings
from arbor_protocols.trees.table import Codes
from tests.support.masks import assert_each_mask_is_needed, between_parties, corrections
from tests.support.roles import held_by, tapped
from tests.support.tables import KINDS, assert_same_forest, sample, train_table
from tests.support.transfers import without_the_hash
from tests.support.trust import both_trusts, has_dealer, in_turn
from tests.support.uniformity import flaws

pytestmark = pytest.mark.usefixtures("fixed_keys")


def binned_by(owner, x, cuts, bits=32, share=split):
    protocol = partial(at_home.steps_at_home, codes=Codes(bits), owner=owner)
    return tapped(protocol, x, cuts, share=lambda values: (held_by(owner) if values is x else share)(values))


@in_turn("case", [(65, 1, 8), (128, 31, 32), (129, 65, 48), (200, 7, 8), (65, 255, 16), (9300, 2, 32)])
def test_the_steps_are_those_in_the_clear(case):
    (rows, count, bits), random = case, np.random.default_rng(0)
    x, codes = sample(rows, KINDS if rows < 1000 else ["gaps"], bits=bits).values, Codes(bits)
    near = np.take_along_axis(x, random.integers(0, rows, (len(x), count)), 1) + random.integers(0, 2, (len(x), count))
    edges = random.choice([codes.lowest, codes.lowest + 1, codes.highest, codes.never], near.shape)
    cuts = np.where(random.random(near.shape) < 0.2, edges, near)
    assert (binned_by(rows % 2, x, cuts, bits)[0].value == (x[:, None] >= cuts[:, :, None])).all()


@both_trusts
@pytest.mark.parametrize("homes", [(150, 150), (310, 0), (0, 90), (10, 200), (100, 20)])
def test_a_model_is_the_same_whoever_has_its_rows(homes, monkeypatch):
    table, settings = sample(310, ["gaps", "flag", "ties"], bits=8), Settings.current(model="dt", depth=2, bins=8)
    inputs, owners = table.inputs, []
    monkeypatch.setattr(steps, "FEWEST_AT_HOME", 65)
    monkeypatch.setattr(steps, "MOST_AT_HOME", 130)

    def steps_at_home(x, *rest, owner):
        owners.extend([owner] * x.shape[1])
        return at_home.steps_at_home(x, *rest, owner=owner)

    def share(values):
        if values is not inputs[0]:
            return split(values)
        whole, rows, first = Z64.encode(values), np.arange(310), split(values)[0].data
        first = np.where(rows < homes[0], whole, first * (rows >= sum(homes)))
        return Shared(first, Z64), Shared(whole - first, Z64), Shared(hollow(whole.shape), Z64)

    monkeypatch.setattr(steps, "steps_at_home", steps_at_home)
    layout = Layout(table.recipe(settings), 1, dealer=has_dealer(), homes=homes)
    assert_same_forest(tapped(train_table, *inputs, layout=layout, share=share)[0].value, table.twin(settings))
    assert [owners.count(party) for party in (0, 1)] == [(2 + has_dealer()) * n * (n >= 65) for n in homes]


ROWS = 256
ASCENDING = np.arange(ROWS)[None].repeat(2, 0)


def what_shows(owner):
    """Of runs with all cuts below the values and all above, in which either party would see an unmasked share."""
    cases = [(ASCENDING, 0, 0), (ASCENDING, ROWS, 1), (0 * ASCENDING, 1, owner)]
    taps = [binned_by(owner, x, np.full((2, 40), cut), share=held_by(party))[1] for x, cut, party in cases]
    assert taps[0].outline() == taps[1].outline() == taps[2].outline()
    if not has_dealer():
        return flaws(*between_parties(*taps))
    assert not any(tap.sent(party, "dealer") for tap in taps for party in ("party0", "party1"))
    # The one thing that is not uniform bytes is the rest of each permutation, which has its own test.
    sent = [
        pair for pair in zip(*between_parties(*taps), strict=True) if len(pair[owner]) != 4 * ROWS or pair[1 - owner]
    ]
    return flaws(*zip(*sent, strict=True)) | flaws(corrections(*taps), [])


@in_turn("owner", [0, 1, 1, 0, 1, 0])
def test_the_links_show_only_sizes_and_noise_wherever_the_cuts_lie(owner):
    assert not what_shows(owner)


@both_trusts
def test_a_rank_that_is_opened_is_noticed(monkeypatch):
    bits_by_own = at_home.bits_by_own

    async def telling(hot, *rest, owner):
        await reveal(hot)
        return await bits_by_own(hot, *rest, owner=owner)

    monkeypatch.setattr(at_home, "bits_by_own", telling)
    assert what_shows(0)


@pytest.mark.parametrize("way", ["long"], indirect=True)
def test_removing_any_one_mask_is_noticed(way, monkeypatch):
    """Up to the key with which `permute` begins. That has tests of its own."""

    def before_the_key(requests):
        count = [request[-1] for request in requests].index((KEY_BYTES,))
        assert count > 20
        return count

    assert_each_mask_is_needed(monkeypatch, lambda: what_shows(0), before_the_key)


def test_pads_that_are_not_hashed_are_noticed(no_dealer, monkeypatch):
    without_the_hash(monkeypatch)
    assert what_shows(1)


@pytest.mark.parametrize("guarded", [True, False])
def test_the_order_of_the_owners_values_does_not_show(guarded, monkeypatch):
    if not guarded:
        monkeypatch.setattr(Prg, "permutation", lambda _, size: np.arange(size))
    sent = binned_by(0, ASCENDING, np.zeros((2, 3), int))[1].payloads("party0", "party1")
    orders = [np.frombuffer(payload, np.uint32) for payload in [payload for payload in sent if payload][-2:]]
    assert all(sorted(order) == list(range(ROWS)) for order in orders)
    assert (
        all(abs(np.corrcoef(order, other)[0, 1]) < 0.3 for order in orders[:1] for other in (orders[1], ASCENDING[0]))
        == guarded
    )
