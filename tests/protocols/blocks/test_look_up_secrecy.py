"""What a join shows each party, and what a hosted table shows its host. Each check also runs without its guard."""

import os
from types import SimpleNamespace

import numpy as np
import pytest

from arbor_protocols import simulate
from arbor_protocols.blocks import hosted, join, look_up
from arbor_protocols.blocks.join import inner_join, left_join
from arbor_protocols.core import records, store
from arbor_protocols.core.prf import prf
from arbor_protocols.core.runtime import runtime
from arbor_protocols.core.transfer.keys import Pads
from arbor_protocols.gates import oprf, repeat
from tests.support.entropy import private_bits
from tests.support.look_ups import Holder, at, named
from tests.support.masks import PARTIES, is_indices, without_masks
from tests.support.roles import held_by, tapped
from tests.support.trust import both_trusts, has_dealer
from tests.support.uniformity import flaws

ROWS = 256
TABLE = Holder(None, range(ROWS), (63,), 64)  # all zeros, so that whatever shows of it is no noise
FOUND, ABSENT, ONE_ID = range(ROWS), range(ROWS, 2 * ROWS), [7] * ROWS
NO_NOISE = SimpleNamespace(draw=np.zeros)


def view(ids, table=TABLE):
    return tapped(lambda: left_join(at(0, named(ids)), [table.source(0)], asker=0))


def heard(*taps):
    """All that reaches a party but orders of rows, which have a test of their own, and points of the curve."""
    links = [PARTIES, PARTIES[::-1], *(("dealer", party) for party in PARTIES if has_dealer())]
    frames = [frame for tap in taps for link in links for frame in tap.frames(*link)[0 if has_dealer() else 3 :]]
    return [payload for _, _, payloads in frames for payload in payloads if not is_indices(payload)]


@both_trusts
def test_each_party_sees_the_same_noise_whatever_matches_and_repeats(fixed_keys):
    outcomes, taps = zip(*map(view, (FOUND, ABSENT, ONE_ID)), strict=True)
    assert all(tap.outline() == taps[0].outline() for tap in taps)
    assert not flaws(heard(*taps), [])
    for party in (0, 1):
        assert not flaws([block.data.tobytes() for one in outcomes for block in one.results[party][0].rows], [])
    assert not has_dealer() or not any(tap.sent(party, "dealer") for tap in taps for party in PARTIES)


def test_the_holder_would_see_the_ids_without_the_dealers_masks(monkeypatch):
    def shown():
        return named(FOUND)[0].tobytes() in view(FOUND)[1].sent(*PARTIES)

    assert not shown()
    without_masks(monkeypatch)
    assert shown()


def test_the_holder_would_see_their_codes_without_the_columns_that_it_lacks(no_dealer, monkeypatch):
    async def nothing(keys, count):
        return [np.zeros_like(side) for side in await rows(keys, count)]

    def shown():
        sent = tapped(lambda: oprf.oprf(at(0, named(ONE_ID)), asker=0))[1].payloads(*PARTIES)[-1]
        return "repeat in first" in flaws([sent], [])

    rows = oprf._rows
    assert not shown()
    monkeypatch.setattr(oprf, "_rows", nothing)
    assert shown()


def test_the_orders_that_the_holder_sees_are_not_those_of_the_bins_or_of_the_ids(monkeypatch):
    """The asker's order of its rows is the same in each run. What it sends is not, as the dealer's order hides it."""

    def orders():
        return {[one for one in view(FOUND)[1].payloads(*PARTIES) if one and is_indices(one)][-1] for _ in range(2)}

    assert len(orders()) == 2
    without_masks(monkeypatch)
    assert len(orders()) == 1


def read_by_asker(monkeypatch):
    """What it finds in each bin, and what it finds under the other ids' keys with the pads that it can make."""
    own, others, read = [], [], look_up._read

    def prying(functions, ids, slots, shares, key):
        read(functions, ids, slots, shares, key)
        own.extend(column.tobytes() for share in shares for column in share.data.T)
        entries = store.read(slots, prf(key, named(FOUND), 4))
        others.extend(column.tobytes() for column in entries.T)

    with monkeypatch.context() as patch:
        patch.setattr(look_up, "_read", prying)
        view(range(ROWS // 2, ROWS + ROWS // 2))
    return own, others


@both_trusts
def test_the_asker_would_see_which_ids_are_found_without_the_bins_masks(monkeypatch):
    assert not flaws(read_by_asker(monkeypatch)[0], [])
    monkeypatch.setattr(look_up, "Prg", lambda _: NO_NOISE)
    assert "repeat in first" in flaws(read_by_asker(monkeypatch)[0], [])


@both_trusts
@pytest.mark.parametrize(("widths", "flags"), [((), 1), ((16,), 2), ((30,), 1), ((31,), 0)])
def test_every_bit_under_the_askers_pads_is_noise_though_a_row_does_not_fill_its_words(widths, flags, monkeypatch):
    def stuck():
        """The bits that are zero in the entries of all the ids that are found."""
        entries, read = [], look_up._read

        def prying(functions, ids, slots, shares, key):
            read(functions, ids, slots, shares, key)
            opened = store.read(slots, prf(key, ids, 4)) ^ functions(np.arange(len(ids)), ids, slots.shape[1])
            entries.extend(opened[np.isin(ids[:, 0], named(FOUND)[:, 0])])

        with monkeypatch.context() as patch:
            patch.setattr(look_up, "_read", prying)
            view(FOUND, Holder(None, FOUND, widths, flags))
        assert len(entries) == ROWS
        return np.unpackbits((~np.bitwise_or.reduce(entries)).view(np.uint8)).sum()

    assert not stuck()
    monkeypatch.setattr(records, "spare", lambda _: np.uint64(0))
    assert stuck() == -(2 * sum(bits + 1 for bits in widths) + flags) % 64


@both_trusts
def test_the_asker_could_test_any_id_if_the_pads_did_not_depend_on_it(monkeypatch):
    """Two ids of one bin would then have the same tag."""
    assert not flaws(read_by_asker(monkeypatch)[1], [])
    call = oprf.Functions.__call__
    monkeypatch.setattr(oprf.Functions, "__call__", lambda self, bins, x, words: call(self, bins, 0 * x, words))
    assert "repeat in first" in flaws(read_by_asker(monkeypatch)[1], [])


@both_trusts
def test_a_repeat_would_show_the_rows_without_its_pads(monkeypatch):
    def seen():
        def main(x):
            return repeat.repeat([x], at(0, np.zeros(ROWS, bool)), owner=0)

        return flaws(tapped(main, np.zeros((ROWS, 2), int), share=held_by(1))[1].payloads(*PARTIES[::-1])[-1:], [])

    assert not seen()
    stretched = Pads.__getitem__
    monkeypatch.setattr(Pads, "__getitem__", lambda *piece: 0 * stretched(*piece))
    assert "repeat in first" in seen()


@pytest.mark.parametrize("party", [0, 1])
def test_an_inner_join_would_show_which_rows_match_without_the_other_partys_shuffle(party, monkeypatch):
    """`party` undoes its own shuffle of what is opened."""

    def traced():
        shuffles, opened = {}, []

        def watched(rows):
            return shuffles.setdefault(runtime().party, join_shuffle(rows))

        async def revealing(x):
            opened.append(await reveal(x))
            return opened[-1]

        with monkeypatch.context() as patch:
            patch.setattr(join, "_shuffle", watched)
            patch.setattr(join, "reveal", revealing)
            simulate(lambda: inner_join(at(0, named(range(ROWS // 2, ROWS * 3 // 2))), [], [TABLE.source(0)], asker=0))
        places = next(one for one in opened if isinstance(one, np.ndarray))
        assert sorted(places) == [0] * (ROWS // 2) + list(range(1, ROWS // 2 + 1))
        return set(shuffles[party][places > 0]) == set(range(ROWS // 2))

    join_shuffle, reveal = join._shuffle, join.reveal
    assert not traced()
    fresh = join_shuffle

    def join_shuffle(rows):
        return fresh(rows) if runtime().party == party else np.arange(rows)

    assert traced()


def sharings(count):
    """Of one file. The pseudonyms are sorted by their first word, which is therefore left out."""
    hidden = [hosted.hide(named(FOUND), TABLE.blocks) for _ in range(count)]
    return flaws([column.tobytes() for _, names, rows in hidden for column in (names[:, 1], *rows.T)], [])


def test_a_hosted_table_is_noise_and_two_sharings_are_unrelated(fixed_keys):
    assert not sharings(2)


def test_a_hosted_table_would_show_its_rows_without_pads(monkeypatch):
    monkeypatch.setattr(hosted, "pads", lambda key, ids, like: [block.zeros() for block in like])
    assert "repeat in first" in sharings(1)


def test_a_host_could_take_the_pads_off_if_they_were_made_like_the_pseudonyms(monkeypatch):
    def shown():
        _, names, rows = hosted.hide(named(FOUND), TABLE.blocks)
        return (-rows[:, 1] == names[:, 1]).any()

    assert not shown()
    monkeypatch.setattr(hosted, "_PAD", hosted._PSEUDONYM)
    assert shown()


def test_two_sharings_would_be_related_under_one_key(monkeypatch):
    monkeypatch.setattr(hosted, "fresh_key", lambda: b"sixteen letters.")
    assert not sharings(1)
    assert "repeat in first" in sharings(2)


def test_a_hosted_table_is_the_same_for_any_order_of_the_file_and_names_no_id(monkeypatch):
    monkeypatch.setattr(hosted, "fresh_key", lambda: b"sixteen letters.")
    one, other = (hosted.hide(named(ids), TABLE.blocks) for ids in (FOUND, FOUND[::-1]))
    assert (one[1] == other[1]).all() and (one[2] == other[2]).all()
    assert not np.isin(one[1], named(FOUND)).any()


def test_the_key_of_a_hosted_table_is_of_full_strength(monkeypatch):
    async def play(party, link):
        return hosted.hide(named([1]), [])[1].tobytes()

    assert private_bits(play, 0, step=7) == 128
    monkeypatch.setattr(hosted, "fresh_key", lambda: os.urandom(8) * 2)
    assert private_bits(play, 0, step=7) < 128
