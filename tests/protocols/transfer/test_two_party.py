"""A run without a dealer: its order, its pieces, its traces and its failures."""

import asyncio
import functools
import io
import json

import numpy as np
import pytest

import arbor_protocols as mpc
from arbor_net.errors import MismatchError, PeerError, UsageError
from arbor_net.link import memory_links
from arbor_net.trace import Trace
from arbor_protocols import Ring, simulate
from arbor_protocols.core import two_party
from arbor_protocols.core.forms import NEAR
from arbor_protocols.core.runtime import runtime
from arbor_protocols.core.transfer import base, keys
from arbor_protocols.core.two_party import TwoParty, transfer
from arbor_protocols.gates.oblivious import arithmetic, boolean, digits
from arbor_protocols.simulation import split
from tests.support.roles import counted
from tests.support.transfers import INVALID_POINTS
from tests.support.trust import SETUP_ROUNDS

X, Y = np.random.default_rng(0).integers(-500, 500, (2, 3, 100))


async def apart(protocols, *inputs, trace=None, links=None):
    """Each party runs a protocol of its own, and fails alone as a process would. Gives their results or errors."""

    async def play(party, link, protocol, *shares):
        try:
            role = TwoParty(party, link, trace=None if party else trace)
            result = await role.run(protocol(*shares))
            await role.finish()
            return result
        finally:
            link.close()

    plays = map(play, (0, 1), links or memory_links("party0", "party1"), protocols, *map(split, inputs))
    async with asyncio.timeout(60):
        return await asyncio.gather(*plays, return_exceptions=True)


def test_two_parties_run_alone():
    async def main(x, y):
        return runtime().has_dealer, await mpc.multiply(x, y)

    outcome = simulate(main, X, Y, dealer=False)
    assert outcome.value[0] is False
    assert (outcome.value[1] == X * Y).all()
    assert (outcome.rounds, outcome.bytes["dealer"]) == (SETUP_ROUNDS + 2, 0)


def test_a_protocol_keeps_its_own_arguments_named_dealer_and_forms():
    async def main(dealer, forms):
        return dealer, forms, runtime().has_dealer

    assert simulate(main, dealer=False, forms=NEAR).value == (False, NEAR, True)
    assert simulate(functools.partial(main, dealer="own", forms=1), dealer=False).value == ("own", 1, False)


def test_transfers_are_refused_where_there_is_a_dealer():
    with pytest.raises(UsageError, match="only in a run without a dealer"):
        simulate(lambda: transfer(0, np.zeros(5, np.uint8)))


def test_strands_that_wake_in_another_order_at_each_party_keep_their_transfers(no_dealer):
    async def late(x, y, i):
        for _ in range(2):
            await asyncio.sleep(0.003 * (i if runtime().party else 3 - i))
            x = await mpc.times(await mpc.geq(x, 0, bits=12), y)
        return x

    outcome = simulate(lambda x, y: mpc.gather(*map(late, x, y, range(3))), X, Y)
    assert (np.array(outcome.value) == (Y * (X >= 0) >= 0) * Y).all()


def test_large_gates_go_in_pieces_of_bounded_size(no_dealer, monkeypatch):
    def main(x, y):
        flags = x.own_bits(0, 1).reshape(3, 100)
        narrow = mpc.multiply(x, y, bits=10), mpc.dot(x, x, 1, bits=10)
        large_and = mpc.and_(flags, flags[::-1][0])
        return mpc.gather(
            large_and,
            *narrow,
            mpc.matmul(x, y.T),
            mpc.geq(x, y, bits=11),
            mpc.times(flags, y[:, None]),
            mpc.multiply(x[0, 0], y),
        )

    whole = counted(main, X, Y)
    monkeypatch.setattr(two_party, "_MOST_TRANSFERS", 256)
    monkeypatch.setattr(boolean, "_MOST_UNPACKED", 100)
    monkeypatch.setattr(digits, "_FEW", 40)
    monkeypatch.setattr(keys, "MOST_KEYS", 40)
    monkeypatch.setattr(arithmetic, "_FEW", 40)
    outcome = simulate(main, X, Y, ring=Ring(28))
    expected = X & X[2] & 1, X * Y, (X * X).sum(1), X @ Y.T, X >= Y, X % 2 * Y[:, None], X[0, 0] * Y
    for actual, plain in zip(outcome.value, expected, strict=True):
        assert (actual == plain).all()
    assert outcome.rounds > 5 * whole.rounds


def test_a_narrow_factor_and_a_square_cost_less(no_dealer):
    def bytes_of(protocol):
        return sum(counted(protocol, np.zeros(10**5, int), np.zeros(10**5, int)).bytes.values()) / 10**5

    assert bytes_of(mpc.multiply) == pytest.approx(2 * (64 * 4 + 64 * 65 / 16), rel=0.06)
    assert bytes_of(lambda x, y: mpc.multiply(x, x)) < bytes_of(mpc.multiply) / 2
    assert bytes_of(lambda x, y: mpc.multiply(x, y, bits=10)) < bytes_of(mpc.multiply) / 4


async def test_a_trace_shows_the_share_of_the_transfers(long_arrays):
    file = io.StringIO()
    await apart([mpc.multiply] * 2, X, Y, trace=Trace(file, "party0"))
    rounds = [json.loads(line) for line in file.getvalue().splitlines()[1:]]
    sending = [{path: span["sent_bits"] for path, span in r["spans"].items() if span["openings"]} for r in rounds]
    assert [list(spans) for spans in sending] == [["base_transfers"]] * 3 + [["multiply/transfer"], ["multiply"]]
    assert 64 * 32 * X.size <= sending[3]["multiply/transfer"] < 65 * 32 * X.size


@pytest.mark.parametrize("message", ["the offer", "a reply"])
@pytest.mark.parametrize("point", ["zero", "off the curve", "outside the subgroup"])
async def test_an_invalid_point_ends_the_run(point, message, monkeypatch):
    swap = TwoParty._swap_items

    def spoiled(role, items, shape):
        due = role.party == 1 and len(items) == (2 if message == "the offer" else 128)
        return swap(role, [*items[:-1], INVALID_POINTS[point]] if due else items, shape)

    monkeypatch.setattr(TwoParty, "_swap_items", spoiled)
    ours, theirs = await apart([mpc.multiply] * 2, X, Y)
    assert isinstance(ours, PeerError)
    assert (ours.role, str(ours)[:50]) == ("party1", "party1 sent an invalid point in the base transfers")
    assert isinstance(theirs, PeerError)


@pytest.mark.parametrize("number", range(SETUP_ROUNDS + 2))
async def test_a_short_message_ends_the_run(number, monkeypatch):
    payload = TwoParty._payload

    def short(role, ring, array):
        return payload(role, ring, array)[: -1 if (role.party, role.cost.rounds) == (1, number) else None]

    monkeypatch.setattr(TwoParty, "_payload", short)
    ours, _ = await apart([mpc.multiply] * 2, X, Y)
    assert isinstance(ours, PeerError)
    assert (ours.role, str(ours)) == ("party1", "party1 sent a payload of another size than this round expects.")


async def test_parties_that_diverge_are_told_where():
    for error in await apart([mpc.multiply, mpc.geq], X, Y):
        assert isinstance(error, MismatchError | PeerError)
    ours, theirs = await apart([mpc.multiply, lambda x, y: mpc.gather()], X, Y)
    assert "multiply/transfer" in str(ours)
    assert isinstance(theirs, MismatchError)


def test_no_repr_holds_a_key():
    async def shown():
        return repr(await transfer(0, np.zeros(3, np.uint8)))

    assert all("array" not in text for text in simulate(shown, dealer=False).results)
    assert "b'" not in repr(base.BaseSender())
