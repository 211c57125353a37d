"""What a look-up shows the holder, and what a sealed table shows the asker. Each check also runs without its guard."""

import os
from types import SimpleNamespace

import numpy as np
import pytest

from arbor_protocols.blocks import aes, sealed
from arbor_protocols.blocks.sealed import Fields, find, seal
from arbor_protocols.core import store
from arbor_protocols.core.forms import NEAR
from arbor_protocols.core.hollow import hollow
from arbor_protocols.core.prf import digests
from arbor_protocols.core.runtime import runtime
from tests.support.entropy import private_bits
from tests.support.masks import between_parties, corrections, without_masks
from tests.support.roles import tapped
from tests.support.trust import both_trusts, has_dealer
from tests.support.uniformity import flaws

FIELDS = Fields(32, (True,) * 6)
IDS = [b"%d" % number for number in range(400)]
ALL_MISSING = np.full((6, len(IDS)), -(2**31))  # whose entries are zeros before they are encrypted
BATCH = 64


def views(*batches):
    """Each batch is a run of its own on one sealed table, which party 1 holds. Gives the taps and its shares."""
    key, table = seal(digests(IDS), ALL_MISSING, FIELDS)

    def main(ids):
        party = runtime().party
        return find({0: table, 1: key}.get(party), digests(ids) if party == 0 else hollow((len(ids), 2)), FIELDS)

    runs = [tapped(main, ids=ids, forms=NEAR) for ids in batches]
    return [tap for _, tap in runs], [outcome.results[1] for outcome, _ in runs]


@both_trusts
def test_the_holder_sees_the_same_noise_for_found_absent_and_repeated_ids(fixed_keys):
    found, absent, repeated = IDS[:BATCH], [b"no " + one for one in IDS[:BATCH]], [IDS[0]] * BATCH
    taps, shares = views(found, absent, repeated, repeated)
    assert all(tap.outline() == taps[0].outline() for tap in taps)
    assert not flaws(*between_parties(*taps))
    assert not flaws([part.data.tobytes() for share in shares for part in share], [])
    if has_dealer():
        assert not flaws(corrections(*taps), [])
        assert not any(tap.sent(party, "dealer") for tap in taps for party in ("party0", "party1"))


@both_trusts
def test_a_repeated_id_would_show_without_masks(monkeypatch):
    without_masks(monkeypatch)
    assert "repeat in joined 0" in flaws(*between_parties(*views([IDS[0]] * 2)[0]))


@both_trusts
def test_an_id_asked_again_would_show_if_masks_were_kept(monkeypatch):
    kept, fresh = {}, aes.pointers

    async def stale(*sizes):
        return kept.setdefault(runtime().party, await fresh(*sizes))

    monkeypatch.setattr(aes, "pointers", stale)
    assert "repeat in joined 0" in flaws(*between_parties(*views(IDS[:1], IDS[:1])[0]))


def flaws_of_seals(count):
    """In the slots of so many seals of one file, and in the entries of an asker who guesses every id."""
    tables = [seal(digests(IDS), ALL_MISSING, FIELDS)[1] for _ in range(count)]
    entries = [store.read(table.slots, sealed._hashed(digests(IDS), table.seed, FIELDS)[0]) for table in tables]
    in_slots = flaws([column.tobytes() for table in tables for column in table.slots.T], [])
    return in_slots | flaws([column.tobytes() for one in entries for column in one.T], [])


def test_a_table_is_noise_and_two_seals_are_unrelated(fixed_keys):
    assert not flaws_of_seals(2)


def test_a_table_would_show_its_rows_without_pads(monkeypatch):
    no_pads = SimpleNamespace(encryptor=lambda: SimpleNamespace(update=lambda blocks: bytes(len(blocks))))
    monkeypatch.setattr(sealed, "Cipher", lambda *_: no_pads)
    assert "bias in first" in flaws_of_seals(1)


def test_a_pad_would_repeat_without_the_numbers_of_its_blocks(monkeypatch):
    def unnumbered(*arguments):
        hashes, blocks = hashed(*arguments)
        return hashes, blocks[:, [0] * FIELDS.blocks].copy()

    hashed = sealed._hashed
    monkeypatch.setattr(sealed, "_hashed", unnumbered)
    assert "repeat in first" in flaws_of_seals(1)


def test_a_table_would_show_its_ids_without_noise_in_the_free_slots(monkeypatch):
    monkeypatch.setattr(store, "Prg", lambda _: SimpleNamespace(draw=np.zeros))
    assert "repeat in first" in flaws_of_seals(1)


def test_two_seals_would_be_related_under_one_key(monkeypatch, fixed_keys):
    monkeypatch.setattr(sealed, "fresh_key", lambda: b"sixteen letters.")
    assert not flaws_of_seals(1)
    assert "repeat in first" in flaws_of_seals(2)


def private_bits_of_seal(secret):
    """Held against the seed, which is public. The slots of an empty table are all free."""

    async def play(party, link):
        key, table = seal(digests([]), ALL_MISSING[:, :0], FIELDS)
        await link.swap_notices({"seed": table.seed})
        return {"key": key.rounds, "free slots": table.slots}[secret].tobytes()

    return private_bits(play, 1, step=7)


@pytest.mark.parametrize(("secret", "module"), [("key", sealed), ("free slots", store)])
def test_a_seals_secrets_are_private_and_of_full_strength(secret, module, monkeypatch):
    assert private_bits_of_seal(secret) == 128
    monkeypatch.setattr(module, "fresh_key", lambda: os.urandom(8) * 2)
    assert private_bits_of_seal(secret) < 128
