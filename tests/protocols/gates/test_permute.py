import itertools
from collections import Counter

import numpy as np
import pytest

from arbor_net.errors import PeerError
from arbor_protocols import Ring, gather, simulate
from arbor_protocols.core import benes
from arbor_protocols.gates import permute as module
from arbor_protocols.gates.permute import permute
from tests.support.roles import counted, held_by, tapped
from tests.support.trust import both_trusts
from tests.support.uniformity import flaws


def through_network(order):
    rows = np.arange(len(order))
    for stride, crossed in zip(benes.strides(len(order)), benes.route(np.array(order)), strict=True):
        lower = benes.lower_places(len(order), stride)[crossed]
        rows[lower], rows[lower + stride] = rows[lower + stride], rows[lower]
    return rows.tolist()


@pytest.mark.parametrize("size", range(1, 7))
def test_the_network_gives_every_order_of_a_few_rows(size):
    for order in itertools.permutations(range(size)):
        assert through_network(order) == list(order)


def test_the_network_gives_orders_of_any_size():
    random = np.random.default_rng(0)
    for size in [*range(7, 70), 1023, 1024, 1025, 5001]:
        for order in (random.permutation(size), np.roll(np.arange(size), 1), np.arange(size)[::-1]):
            assert through_network(order) == order.tolist()


def permuting(order, owner):
    return lambda *parts: permute(parts, lambda: order, owner=owner)


@both_trusts
@pytest.mark.parametrize("owner", [0, 1])
@pytest.mark.parametrize(("rows", "bits"), [(1, 64), (2, 11), (7, 100), (130, 64)])
def test_all_parts_take_the_order(rows, bits, owner):
    random = np.random.default_rng(rows)
    order = random.permutation(rows)
    parts = [random.integers(-999, 999, shape) for shape in (rows, (rows, 2, 3), (rows, 0))]
    parts += [random.random(shape) < 0.5 for shape in (rows, (rows, 70))]
    outcome = simulate(permuting(order, owner), *parts, ring=Ring(bits))
    assert [moved.tolist() for moved in outcome.value] == [part[order].tolist() for part in parts]


def test_it_takes_one_round_and_sends_the_rows_twice():
    rows = np.zeros((100, 3), int)
    outcome, cost = simulate(permuting(np.arange(100), 0), rows), counted(permuting(None, 0), rows)
    assert (outcome.rounds, outcome.bits) == (1, {"party0": 3200, "party1": 19200, "dealer": 19200})
    assert cost.bytes == outcome.bytes


@pytest.mark.parametrize("order", [[0, 0, 1], [0, 1], [0, 1, 3], [0.0, 1.0, 2.0], [-1, 0, 1]])
def test_what_is_no_permutation_is_refused(order):
    with pytest.raises(ValueError, match="each of the 3 rows once"):
        simulate(permuting(order, 1), [4, 5, 6])


def test_a_peer_that_sends_no_permutation_is_named(monkeypatch):
    monkeypatch.setattr(module.benes, "inverse", np.zeros_like)
    with pytest.raises(PeerError, match="party1 sent an order of rows that is no permutation"):
        simulate(permuting([2, 0, 1], 1), [4, 5, 6])


def test_without_a_dealer_the_cost_follows_the_size_alone():
    rows = np.zeros((100, 3), int)
    orders = np.arange(100), np.random.default_rng(0).permutation(100)
    (outcome, one), (_, other) = (tapped(permuting(order, 0), rows, dealer=False) for order in orders)
    assert one.outline() == other.outline()
    assert outcome.rounds == 3 + 2 * 13
    assert counted(permuting(None, 0), rows, dealer=False).bytes == outcome.bytes


def test_without_a_dealer_the_rows_and_the_switches_travel_as_noise():
    _, tap = tapped(permuting(np.arange(500), 0), np.zeros((500, 2), int), share=held_by(1), dealer=False)
    for link in itertools.permutations(("party0", "party1")):
        assert not flaws(tap.payloads(*link)[3:], [])  # after the points of the base transfers


def test_the_rows_travel_as_noise():
    _, tap = tapped(permuting(np.arange(500), 0), np.zeros((500, 2), int), share=held_by(1))
    assert not flaws(tap.payloads("party1", "party0"), [])
    assert not flaws(tap.payloads("dealer", "party0") + tap.payloads("dealer", "party1"), [])


@pytest.mark.parametrize("order", [[0, 1, 2], [2, 0, 1]])
def test_what_the_other_party_sees_of_the_order_is_uniform(order):
    _, tap = tapped(lambda x: gather(*(permuting(order, 0)(x) for _ in range(600))), [4, 5, 6])
    seen = Counter(filter(None, tap.payloads("party0", "party1")))
    assert len(seen) == 6
    assert max(seen.values()) < 170  # 100 are expected, give or take 9
