"""Counting by column: its sums, its cost, and what it opens. Each check of secrecy must fail without its guard."""

import hashlib
import pickle
from collections import Counter, defaultdict

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from arbor_protocols import Ring, simulate
from arbor_protocols.core import two_party
from arbor_protocols.core.forms import NEAR
from arbor_protocols.core.runtime import runtime
from arbor_protocols.core.shares import Bits
from arbor_protocols.core.transfer import hash as hash_module
from arbor_protocols.core.transfer.hash import Hash
from arbor_protocols.gates.oblivious import boolean, histogram
from arbor_protocols.gates.oblivious.histogram import histograms, hold_columns
from arbor_protocols.simulation import split
from arbor_protocols.trees.settings import Settings
from tests.support import slow_histogram as slow
from tests.support.roles import counted, held_by, tapped
from tests.support.strategies import assert_same, examples, signed, sources, wrapped
from tests.support.tables import assert_same_forest, sample
from tests.support.transfers import (
    LINKS,
    as_integers,
    relations,
    without_delta,
    without_new_tweaks,
    without_streams,
)
from tests.support.uniformity import flaws

pytestmark = pytest.mark.usefixtures("fixed_keys")


def one_hot(places, bins):
    return np.asarray(places) == np.arange(bins)[:, None]


async def held(hot, starts, ring):
    return [column.coarse() for column in await hold_columns(hot, starts, ring)]


async def of_one_column(hot, values, ring=Ring(32)):  # noqa: B008
    return await histograms([await held(hot, [0, len(hot)], ring)], values.narrow(ring))


def without_pads(monkeypatch):
    monkeypatch.setattr(Hash, "finish", lambda _, begun, tweaks: 0 * begun[:, None].repeat(tweaks.shape[1], 1))


@examples(70)
@given(st.integers(1, 64).map(Ring), st.lists(st.sampled_from([1, 2, 5, 33]), min_size=1, max_size=3), sources)
def test_held_columns_serve_many_sums(no_dealer, loops, ring, sizes, source):
    rows, m = source.choice([1, 7, 70]), source.choice([1, 3, 17])
    hots = [one_hot([source.randrange(size) for _ in range(rows)], size) for size in sizes]
    values, starts = signed(source, ring.bits, (2, m, rows)), np.cumsum([0, *sizes]).tolist()

    edges = np.unique([0, sizes[0], *source.choices(range(sizes[0]), k=3)])
    taken = np.flatnonzero([source.random() < 0.7 for _ in range(rows)])

    async def main(hot, values):
        columns = await held(hot, starts, ring)
        both = await histograms([columns, columns[::-1]], values)
        return both, await histograms([[columns[0].column.coarse(edges)]], values[:1, :, taken] * 3, taken)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(histogram, "MOST_KEYS", source.choice([64, 1 << 14]))
        patch.setattr(histogram, "_PADS_AT_ONCE", source.choice([2, 8]))
        patch.setattr(two_party, "_MOST_TRANSFERS", source.choice([64, 1 << 18]))
        both, again = simulate(main, np.vstack(hots), values, ring=ring, forms=NEAR).value
    first, second = (
        np.vstack(order).astype(int) @ own.T for order, own in zip((hots, hots[::-1]), values, strict=True)
    )
    assert_same(both, wrapped(np.vstack([first, second]), ring))
    assert_same(
        again, wrapped(3 * np.add.reduceat(hots[0][:, taken].astype(int), edges[:-1]) @ values[0].T[taken], ring)
    )


@pytest.mark.parametrize("bins", [2, 1001])
def test_a_sum_takes_one_round_and_one_element_a_row_from_each_party_whatever_the_bins(bins):
    async def main(hot, values, times):
        columns = await held(hot, [0, bins], Ring(11))
        for _ in range(times):
            await histograms([columns], values.narrow(Ring(11)))

    inputs = np.zeros((bins, 80), bool), np.zeros((1, 3, 80), int)
    idle, busy = (counted(main, *inputs, times=times, dealer=False) for times in (0, 1))
    assert busy.rounds - idle.rounds == 1
    assert [busy.bits[party] - idle.bits[party] for party in ("party0", "party1")] == [3 * 80 * 11] * 2


@pytest.mark.parametrize("guarded", [True, False])
def test_no_key_hashes_more_than_its_share_of_blocks_however_many_trees_there_are(guarded, monkeypatch):
    random, hashed, finish = np.random.default_rng(0), Counter(), Hash.finish
    hot = np.vstack([one_hot(random.integers(0, 5, 20), 5) for _ in range(2)])
    values = random.integers(0, 1000, (1, 9, 20))

    def counting(hashing, begun, tweaks):
        hashed[runtime().party, hashing._key] += begun.size // 2 * tweaks.shape[1]
        return finish(hashing, begun, tweaks)

    async def main(hot, values):
        columns = await held(hot, [0, 5, 10], Ring(32))
        return [await histograms([columns], values) for _ in range(6)]

    monkeypatch.setattr(Hash, "finish", counting)
    monkeypatch.setattr(hash_module, "MOST_BLOCKS", 700)
    if not guarded:
        monkeypatch.setattr(Hash, "has_room", lambda *_: True)
    for sums in simulate(main, hot, values, ring=Ring(32), dealer=False).value:
        assert_same(sums, hot.astype(int) @ values[0].T)
    assert (max(hashed.values()) <= 700) == guarded


def watched(monkeypatch, hot, values):
    """A real run: what each party held, its message, its additive shares of the bins, and its shares of the sums."""
    seen, convert = defaultdict(dict), boolean.convert

    async def converting(bits, ring, keys):
        shares, party = await convert(bits, ring, keys), runtime().party
        chosen, zeros = (np.array(as_integers(keys[p].rows), object).reshape(bits.shape) for p in (party, 1 - party))
        delta, hashing = as_integers(keys[1 - party].deltas[:1])[0], keys[0].hash
        key = hashlib.sha256(hashing._key + hashing.reserve(0).to_bytes(8)).digest()[:16]
        held = bits.unpacked().tolist(), chosen, zeros, key, 0
        seen[party] = slow.Holder(1 - 2 * party, delta, *held), shares.data.tolist()
        return shares

    async def main(hot, values):
        return values.narrow(Ring(32)).data[0].tolist(), (await of_one_column(hot, values)).data.tolist()

    monkeypatch.setattr(boolean, "convert", converting)
    outcome, tap = tapped(main, hot, values, dealer=False)
    messages = [np.frombuffer(tap.payloads(*link)[-1], np.uint32).reshape(values.shape[1:]) for link in LINKS]
    return [(*seen[party], messages[party], *outcome.results[party]) for party in (0, 1)]


def test_the_counting_equals_the_slow_one(monkeypatch):
    random, bins, lanes, rows = np.random.default_rng(0), range(3), range(6), range(9)
    hot, values = one_hot(random.integers(0, 3, 9), 3), random.integers(0, 1000, (1, 6, 9))
    parties = watched(monkeypatch, hot, values)
    (first, *_), (second, *_) = parties
    differences = [[first.block(bin_, row) ^ second.block(bin_, row) for row in rows] for bin_ in bins]
    assert differences == [[(first.delta ^ second.delta) * bit for bit in line] for line in hot.tolist()]
    opened = (parties[0][2] + parties[1][2]).tolist()
    for holder, additive, message, own, sums in parties:
        assert message.tolist() == [[holder.message(own[lane][row], row, lane) for row in rows] for lane in lanes]
        assert sums == [[holder.share(bin_, lane, additive[bin_], opened[lane]) for lane in lanes] for bin_ in bins]
    assert (np.add(parties[0][4], parties[1][4]) % slow.SIZE == hot @ values[0].T).all()


@pytest.mark.parametrize("party", [0, 1])
@pytest.mark.parametrize("guarded", [True, False])
def test_the_other_partys_delta_alone_hides_the_bin(party, guarded, monkeypatch):
    """The traffic would look no less random without it."""
    set_up = two_party.TwoParty._set_up

    async def exposed(role):
        await set_up(role)
        if role.party != party:  # the transfers keep their Δ, and the party is told of it
            told.append(as_integers([role._sender.delta])[0])

    told, places = [], [0, 1, 2, 3, 2, 0]
    monkeypatch.setattr(two_party.TwoParty, "_set_up", exposed)
    parties = watched(monkeypatch, one_hot(places, 4), np.zeros((1, 1, 6), int))
    holder, opened = parties[party][0], (parties[0][2] + parties[1][2])[0].tolist()
    found = [holder.bins_that_explain(opened[row], row, 0 if guarded else told[0]) for row in range(6)]
    assert found == [[] if guarded else [place] for place in places]


@pytest.mark.parametrize(
    ("remove", "place"),
    [*((None, place) for place in range(5)), (without_delta, 2), (without_pads, 2), (without_new_tweaks, 2)],
)
def test_what_is_opened_of_zeros_is_uniform_wherever_the_bin_lies(remove, place, monkeypatch):
    async def two_levels(hot, values):
        (column,) = await hold_columns(hot, [0, 5], values.ring)
        for starts in np.arange(6), np.array([0, 1, 2, 3, 5]):
            await histograms([[column.coarse(starts)]], values)

    if remove:
        remove(monkeypatch)
    inputs = one_hot([place] * 256, 5), np.zeros((1, 2, 256), int)
    tap = tapped(two_levels, *inputs, share=held_by(place % 2), dealer=False)[1]
    assert bool(flaws(*(tap.payloads(*link)[-2:] for link in LINKS))) == bool(remove)


@pytest.mark.parametrize("guarded", [True, False])
def test_a_row_that_passes_no_cut_and_has_no_category_is_masked_too(guarded, no_dealer, monkeypatch):
    """No sum reads a column's first bin, so a training would come out right without it."""
    table, sums, pads = sample(40, ["absent", "spread"], classes=2, bits=8).with_text(3), ([], []), histogram._pads

    def recorded(*arguments):
        found = pads(*arguments)
        sums[runtime().party].append(found[0].copy())
        return found

    monkeypatch.setattr(histogram, "_pads", recorded)
    if not guarded:
        monkeypatch.setattr(histogram, "_with_every_row", lambda hot, _: hot)
    settings = Settings.current(model="gb", trees=1, depth=1, bins=4, binning="width")
    assert_same_forest(table.trained(settings, forms=NEAR), table.twin(settings))
    assert [(ours == theirs).any() for ours, theirs in zip(*sums, strict=True)] == [not guarded] * 3


@pytest.mark.parametrize("remove", [None, without_streams, without_pads])
def test_the_sign_is_never_opened(remove, long_arrays, monkeypatch):
    """It says whose XOR share holds a row's 1. Party 0 has (1, 0) throughout, so here the sign would give the bin."""
    rows = 512
    signs = np.random.default_rng(0).integers(0, 2, rows, np.uint8)
    ours = Bits.packing(one_hot([0] * rows, 2))

    def share(values):
        return (ours, ours.holding(ours.data ^ Bits.packing(values).data), None) if values.ndim == 2 else split(values)

    if remove:
        remove(monkeypatch)
    tap = tapped(
        of_one_column, one_hot(signs, 2), np.zeros((1, 1, rows), int), ring=Ring(17), share=share, dealer=False
    )[1]
    chosen, converted, counted_ = (np.frombuffer(sent, np.uint8) for sent in tap.payloads(*LINKS[1])[3:] if sent)
    view = (
        np.unpackbits(chosen, bitorder="little").reshape(-1, rows).T,
        converted.reshape(rows, 2),
        np.frombuffer(counted_, np.uint16, rows),
    )
    view = np.packbits(view[0], axis=1), *view[1:]
    assert relations(*view, signs) - relations(*view) - 7 == bool(remove)  # a sign's byte has seven bits that are 0


def test_held_columns_cannot_be_copied_to_a_worker_or_a_file_with_their_tweaks():
    async def main(hot):
        with pytest.raises(TypeError, match="pickle"):
            pickle.dumps(await hold_columns(hot, [0, 2], Ring(8)))

    simulate(main, one_hot([0, 1], 2), dealer=False)
