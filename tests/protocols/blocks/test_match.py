"""Matching ids and joining rows on them: the results, and what each party sees on the way."""

import hashlib

import numpy as np
import pytest

from arbor_net.errors import PeerError
from arbor_protocols import gather, simulate
from arbor_protocols.blocks import match
from arbor_protocols.blocks.join import inner_join, left_join, look_up
from arbor_protocols.blocks.match import Pairing, match_ids
from arbor_protocols.core import group
from arbor_protocols.core.hollow import hollow
from arbor_protocols.core.ring import Z64
from arbor_protocols.core.runtime import runtime
from arbor_protocols.core.shares import Bits, constant
from tests.support.roles import counted, tapped
from tests.support.trust import both_trusts

LISTS = {
    "one": ([1, 2, 3, 4, 5], [9, 3, 8]),
    "half": (list(range(1, 71)), list(range(100, 35, -1))),
    "all": ([3, 1, 2], [2, 3, 1]),
    "within": ([7], [5, 6, 7, 8]),
    "none": ([1, 2], [3, 4, 5]),
}


def spelt(number):
    return f"customer {number:06}".encode()


async def paired(lists):
    party, sizes = runtime().party, tuple(map(len, lists))
    pairing = await match_ids([] if party is None else [spelt(number) for number in lists[party]], sizes)
    return Pairing.unknown(sizes, len(set(lists[0]) & set(lists[1]))) if party is None else pairing


def side_of(party, lists, pairing):
    """Each row holds its id, and whether that is odd. A party's rows are its own share."""
    numbers = np.array([lists[party]])
    if runtime().party is None:
        return [constant(numbers, Z64), Bits.packing(hollow(numbers.shape))]
    numbers = numbers[:, pairing.own_shuffle] if runtime().party == party else 0 * numbers
    return [constant(numbers, Z64).holding(Z64.encode(numbers)), Bits.packing(numbers % 2 == 1)]


async def joining(join, lists, **options):
    pairing = await paired(lists)
    return await join([side_of(party, lists, pairing) for party in (0, 1)], pairing, **options)


def rows_of(sides):
    for numbers, odd in sides:
        assert (odd == numbers % 2).all()
    return list(zip(*(numbers[0].tolist() for numbers, _ in sides), strict=True))


@both_trusts
@pytest.mark.parametrize("lists", LISTS.values(), ids=LISTS)
def test_an_inner_join_holds_the_shared_ids(lists):
    rows = rows_of(simulate(joining, join=inner_join, lists=lists).value)
    assert sorted(rows) == [(number, number) for number in sorted(set(lists[0]) & set(lists[1]))]


@both_trusts
@pytest.mark.parametrize("keeper", [0, 1])
@pytest.mark.parametrize("lists", LISTS.values(), ids=LISTS)
def test_a_left_join_holds_all_of_the_keepers(lists, keeper):
    sides = simulate(joining, join=left_join, lists=lists, keeper=keeper).value
    rows = rows_of([sides[keeper], sides[1 - keeper]])
    assert sorted(rows) == [(number, number * (number in lists[1 - keeper])) for number in sorted(lists[keeper])]


@both_trusts
@pytest.mark.parametrize("asker", [0, 1])
@pytest.mark.parametrize("lists", LISTS.values(), ids=LISTS)
def test_a_look_up_comes_in_the_askers_order(lists, asker):
    async def join(sides, pairing):
        return sides[asker], await look_up(sides[1 - asker], pairing, asker)

    rows = rows_of(simulate(joining, join=join, lists=lists).value)
    assert sorted(rows) == [(number, number * (number in lists[1 - asker])) for number in sorted(lists[asker])]


def test_long_lists_take_several_rounds_and_cost_what_is_planned(monkeypatch):
    monkeypatch.setattr(match, "_IDS_A_ROUND", 16)
    lists = list(range(70)), [68, 69, 70]
    outcome = simulate(paired, lists=lists)
    assert [pairing.matches for pairing in outcome.results] == [2, 2]
    assert (outcome.rounds, outcome.bits) == (6, {"party0": 256 * 73, "party1": 256 * 73, "dealer": 0})
    assert counted(paired, lists=lists).bytes == outcome.bytes


@both_trusts
@pytest.mark.parametrize(("join", "options"), [(inner_join, {}), (left_join, {"keeper": 1})])
def test_two_matches_of_one_size_give_the_same_rounds_and_sizes(join, options):
    one, other = ([1, 2, 3, 4, 5], [1, 2, 9]), ([10, 2000, 30, 40, 50], [77, 50, 30])
    outlines = [tapped(joining, join=join, lists=lists, **options)[1].outline() for lists in (one, other)]
    assert outlines[0] == outlines[1]


def test_the_wire_holds_no_id_and_no_point_twice():
    lists = LISTS["half"]
    taps = [tapped(joining, join=inner_join, lists=lists)[1] for _ in range(2)]
    wires = [bytes(tap.sent("party0", "party1") + tap.sent("party1", "party0")) for tap in taps]
    for name in map(spelt, {*lists[0], *lists[1]}):
        digests = hashlib.sha256(name).digest(), hashlib.blake2b(name, digest_size=32, person=match._PURPOSE).digest()
        for trace in (name, group.hash_to_montgomery(name, match._PURPOSE), *digests):
            assert trace[:12] not in wires[0]
    points = taps[0].payloads("party0", "party1")[0]
    assert len(points) == 32 * len(lists[0])
    assert not any(points[at : at + 32] in wires[1] for at in range(0, len(points), 32))


def test_every_hashed_id_lies_on_the_curve_and_none_on_its_twist():
    prime = 2**255 - 19
    for number in range(64):
        u = int.from_bytes(group.hash_to_montgomery(spelt(number), b"test"), "little")
        assert pow(u**3 + 486662 * u**2 + u, (prime - 1) // 2, prime) == 1


def guesses_at_the_match():
    """How often each of four rows is the one that a party takes for the match, by undoing the shuffles that it knows.

    The first rows of both files are the ones that match. Gives the counts for each party and each file.
    """
    outcome = simulate(lambda: gather(*(paired(([1, 2, 3, 4], [1, 5, 6, 7])) for _ in range(240))))
    counts = []
    for party, pairings in enumerate(outcome.results):
        own = [pairing.own_shuffle[pairing.places[party][0]] for pairing in pairings]
        theirs = [pairing.second_shuffle[pairing.places[1 - party][0]] for pairing in pairings]
        counts += [np.bincount(guesses, minlength=4) for guesses in (own, theirs)]
    return np.array(counts)


def are_uniform(counts):
    return abs(counts - 60).max() < 42  # over six standard deviations


def test_the_matching_positions_that_a_party_sees_are_uniform():
    assert are_uniform(guesses_at_the_match())


@pytest.mark.parametrize("shuffle", ["_shuffle_own", "_shuffle_theirs"])
def test_removing_a_shuffle_is_noticed(shuffle, monkeypatch):
    monkeypatch.setattr(match, shuffle, np.arange)
    assert not are_uniform(guesses_at_the_match())


@pytest.mark.parametrize(("point", "fault"), [(bytes(32), "no point of the group"), (bytes([9] + 31 * [0]), "already")])
def test_a_peer_that_sends_bad_points_is_named(point, fault, monkeypatch):
    swap = match._swap_points

    def spoilt(ours, counts):
        return swap([point] * len(ours) if runtime().party == 1 else ours, counts)

    monkeypatch.setattr(match, "_swap_points", spoilt)
    with pytest.raises(PeerError, match=fault):
        simulate(paired, lists=LISTS["all"])


def test_repeated_ids_are_refused():
    with pytest.raises(ValueError, match="party 0 must bring 2 distinct ids"):
        simulate(paired, lists=([1, 1], [1]))
