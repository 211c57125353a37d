"""The stock of transfers, and comparisons by tables of signs. Each check of secrecy must fail without its guard."""

import random
from collections import defaultdict

import numpy as np
import pytest
from hypothesis import given

import arbor_protocols as mpc
from arbor_net import loop
from arbor_net.link import memory_links
from arbor_protocols import Ring, simulate
from arbor_protocols.core.forms import NEAR
from arbor_protocols.core.runtime import runtime
from arbor_protocols.core.transfer.hash import Hash
from arbor_protocols.core.transfer.keys import Pads
from arbor_protocols.core.transfer.stock import Stock
from arbor_protocols.core.two_party import TwoParty, transfer, transfer_once
from arbor_protocols.gates.oblivious import signs
from arbor_protocols.simulation import split
from arbor_protocols.trees.boost import boost
from arbor_protocols.trees.draws import Draws
from arbor_protocols.trees.layout import Layout
from arbor_protocols.trees.settings import Settings
from arbor_protocols.trees.table import table_of
from arbor_protocols.trees.train import prepare, wave
from tests.support.entropy import private_bits
from tests.support.roles import counted, held_by, tapped
from tests.support.strategies import assert_same, booleans, examples, rings, signed, sources, wrapped
from tests.support.tables import sample
from tests.support.transfers import (
    on_the_link,
    relations,
    without_coins,
    without_delta,
    without_new_tweaks,
)
from tests.support.trust import SETUP_ROUNDS
from tests.support.uniformity import flaws


async def fill(count=1 << 15):
    await mpc.gather(*(transfer(chooser, np.zeros(count, np.uint8)) for chooser in (0, 1)))


async def products(bits, x, y):
    await fill()
    return [
        await mpc.times(bits, x[:, None]),
        await mpc.multiply(x, y),
        await mpc.convert(bits, x.ring),
        await mpc.and_(bits, bits[::-1]),
    ]


@examples(70)
@given(rings, sources)
def test_products_from_the_stock_are_exact(no_dealer, ring, source):
    bits, (x, y) = booleans(source, (2, 5)), signed(source, ring.bits, (2, 3, 5))
    found = simulate(products, bits, x, y, ring=ring).value
    for actual, plain in zip(found[:3], (bits * x[:, None], x * y, bits.astype(int)), strict=True):
        assert_same(actual, wrapped(plain, ring))
    assert_same(found[3], bits & bits[::-1])


def test_a_product_takes_one_round():
    inputs = np.zeros((2, 5), bool), *np.zeros((2, 3, 5), int)
    assert counted(products, *inputs, dealer=False).rounds == SETUP_ROUNDS + 1 + 4


def test_the_stock_refills_in_passing_and_wastes_little(monkeypatch):
    async def chain(bits):
        for _ in range(200):
            bits = await mpc.and_(bits, bits[::-1])

    stocked = counted(chain, np.zeros((2, 500), bool), dealer=False)
    monkeypatch.setattr("arbor_protocols.core.two_party.most_stocked", lambda _: 0)
    unstocked = counted(chain, np.zeros((2, 500), bool), dealer=False)
    assert stocked.rounds < SETUP_ROUNDS + 210 < SETUP_ROUNDS + 400 <= unstocked.rounds
    assert stocked.bits["party0"] < 1.25 * unstocked.bits["party0"]


def without_random_choices(monkeypatch):
    draw = TwoParty._draw
    monkeypatch.setattr(TwoParty, "_draw", lambda role, *what: Ring(1).zeros_like(draw(role, *what)))


def without_spending(monkeypatch):
    monkeypatch.setattr(Stock, "take", lambda stock, count: stock._keys[:count] if count <= len(stock._keys) else None)


@pytest.mark.parametrize("remove", [None, without_random_choices, without_spending])
def test_a_stocked_choice_hides_one_real_choice(remove, monkeypatch, fixed_keys):
    async def main(bits):
        await fill(1 << 17)
        for _ in range(2):
            await mpc.and_(bits, bits)

    if remove:
        remove(monkeypatch)
    tap = tapped(main, np.zeros(8192, bool), share=held_by(0), dealer=False)[1]
    assert bool(flaws(*on_the_link(tap))) == bool(remove)


@pytest.mark.parametrize("party", [0, 1])
def test_the_stocked_choices_are_private_and_of_full_strength(party, remembered_points):
    async def choices():
        await fill(1 << 11)
        return (await transfer_once(party, np.zeros(256, np.uint8))).choices.tobytes()

    def play(own, link):
        return TwoParty(own, link).run(choices(), NEAR)

    assert private_bits(play, party, rounds=SETUP_ROUNDS, step=15) == 128


@pytest.mark.parametrize(
    ("remove", "noticed"), [(None, set()), (without_new_tweaks, {"tweaks"}), (without_spending, {"transfers"})]
)
def test_no_tweak_or_stocked_transfer_serves_twice(remove, noticed, monkeypatch):
    """Across levels, trees and waves, and then in a run made anew, as that of a worker or a resumed one is."""
    table, spans, taken = sample(20, ["spread"], classes=2, bits=8), defaultdict(list), []
    if remove:
        remove(monkeypatch)
    init, finish, take = Hash.__init__, Hash.finish, Stock.take

    def keyed(hashing, key):
        init(hashing, key)
        hashing.name = runtime().party, key

    def finished(hashing, begun, firsts):
        """The tweaks are read off what goes into the cipher. Both sides of a transfer have the same."""
        hashing._permute = lambda x: inputs.append(x) or Hash._permute(hashing, x)
        inputs = []
        pads = finish(hashing, begun, firsts)
        del hashing._permute
        tweaks = (inputs[0].reshape(pads.shape) ^ begun[:, None])[: len(firsts), ..., 0]
        spans[hashing.name].append(tweaks.ravel())
        if len(firsts) > 1:
            counting.add(hashing.name)
        return pads

    def took(stock, count):
        if keys := take(stock, count):
            taken.extend((runtime().party, row.tobytes()) for row in keys.rows)
        return keys

    counting = set()
    for owner, name, watcher in (Hash, "__init__", keyed), (Hash, "finish", finished):
        monkeypatch.setattr(owner, name, watcher)
    monkeypatch.setattr(Stock, "take", took)

    async def play(party, link, model, *parts):
        settings = Settings.current(model=model, trees=2, depth=2, bins=4, binning="width")
        role, layout, scores = TwoParty(party, link), Layout(table.recipe(settings), 2), None
        prepared = await role.run(prepare(table_of(parts), layout, Draws(1)), NEAR)
        if model == "rf":
            await role.run(wave(prepared, layout, Draws(1), range(2)), NEAR)
        for tree in range(2 * (model == "gb")):
            _, scores = await role.run(boost(prepared, scores, layout, tree), NEAR)

    async def run(model):
        await loop.together(*map(play, (0, 1), memory_links("party0", "party1"), [model] * 2, *shares))

    shares = [split(part) for part in table.inputs]
    for model in ("gb", "gb", "rf")[: 1 if remove else 3]:
        loop.run(run(model))
    assert len(taken) > 1000
    assert len(counting) == (2 if remove else 6)
    used = map(np.concatenate, spans.values())
    twice = {"tweaks"} if any(len(np.unique(own)) < len(own) for own in used) else set()
    assert twice | ({"transfers"} if len(set(taken)) < len(taken) else set()) == noticed


@pytest.mark.parametrize("bits", [2, 3, 5, 6, 7, 10, 21, 26, 27, 33, 64, 99, 102, 126, 127, 200])
def test_tables_of_signs_compare_exactly(no_dealer, bits):
    """The shares of a small value nearly cancel, which leaves the decision to a low digit."""
    small = [sign << place for place in range(bits - 1) for sign in (-1, 0, 1)]
    x = np.concatenate([signed(random.Random(bits), bits, (50,)), np.array(small, object)])
    assert_same(simulate(mpc.geq, x, y=0, ring=Ring(bits)).value, x >= 0)


@pytest.mark.parametrize(("bits", "rounds"), [(6, 2), (7, 3), (26, 3), (27, 4), (126, 4), (127, 5)])
def test_a_small_comparison_takes_a_round_for_every_factor_of_five(bits, rounds):
    cost = counted(lambda x: mpc.geq(mpc.Shared(x.data, Ring(bits)), 0), np.zeros(9, int), forms=NEAR, dealer=False)
    assert cost.rounds == SETUP_ROUNDS + rounds


@pytest.mark.parametrize("remove", [None, without_delta, without_coins])
@pytest.mark.parametrize("chooser", [0, 1], ids=["digits", "joins"])
def test_a_table_of_signs_shows_its_chooser_nothing(chooser, remove, monkeypatch, fixed_keys):
    """Both numbers are fixed. Then any part of a table that its chooser could unmask would give a relation."""
    count, seen, pads_of = 1024, defaultdict(list), Pads.__getitem__

    def recorded(pads, piece):
        found = pads_of(pads, piece)
        seen[runtime().party] += [found[0]] * (len(found) == 1)
        return found

    async def main():
        planes = np.tile(np.array([1, 0, 1, 0, 1, 1, 0, runtime().party], np.uint8)[:, None], count)
        await signs._carry(0, planes)

    if remove:
        remove(monkeypatch)
    monkeypatch.setattr(Pads, "__getitem__", recorded)
    tap = tapped(main, dealer=False)[1]
    layer = signs._layers(8)[chooser]
    held = np.concatenate(seen[chooser], axis=1).reshape(-1, count).T
    sent = [payload for payload in tap.payloads(f"party{1 - chooser}", f"party{chooser}") if payload][-1]
    tables = np.frombuffer(sent, layer.ring.dtype).reshape(-1, count).T
    assert (relations(held, tables) == 0) == (remove is None)
