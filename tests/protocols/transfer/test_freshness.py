"""No key, stream position or tweak serves twice. Each check must fail once its guard is removed."""

import asyncio
import random
from collections import defaultdict
from types import SimpleNamespace

import numpy as np
import pytest

import arbor_protocols as mpc
from arbor_net import loop
from arbor_net.link import memory_links
from arbor_protocols import Ring
from arbor_protocols.core import group, prg
from arbor_protocols.core.runtime import runtime
from arbor_protocols.core.transfer import base, extension
from arbor_protocols.core.transfer.hash import Hash
from arbor_protocols.core.two_party import TwoParty
from arbor_protocols.gates.held import hold, tally
from arbor_protocols.simulation import split
from tests.support.transfers import (
    without_new_tweaks,
)
from tests.support.trust import as_on_long_arrays


def without_new_positions(monkeypatch):
    take = extension._Vole.take

    def from_the_start(vole, words):
        vole._taken = 0
        return take(vole, words)

    monkeypatch.setattr(extension._Vole, "take", from_the_start)


def without_new_base_transfers(monkeypatch):
    """A runtime keeps those of its first stage."""
    set_up = TwoParty._set_up
    monkeypatch.setattr(TwoParty, "_set_up", lambda role: asyncio.sleep(0) if role.cost.rounds else set_up(role))


def without_new_secrets(monkeypatch):
    """As if a party derived them from the job: each set-up starts from the same scalars."""
    sender, choose = base.BaseSender.__init__, base.choose

    def seeded(function):
        def again(*arguments):
            source = random.Random(runtime().party)
            monkeypatch.setattr(group, "fresh_key", lambda: source.randbytes(16))
            return function(*arguments)

        return again

    monkeypatch.setattr(base.BaseSender, "__init__", seeded(sender))
    monkeypatch.setattr(base, "choose", seeded(choose))


def used_twice(monkeypatch):
    """Of what kinds something serves twice, in two stages that share a held matrix, and then in the same run made anew.

    A worker, a retry and a resumed run are all that second run: each makes a `TwoParty` of its own.
    """
    used, shares = defaultdict(list), [split(np.zeros((1, 3, 70), kind)) for kind in (bool, int)]

    def watch(owner, name, kind, items):
        original = getattr(owner, name)

        def watched(*arguments):
            result = original(*arguments)
            used[kind] += items(result, *arguments)
            return result

        monkeypatch.setattr(owner, name, watched)

    def tweaks(_, hash, keys, firsts):
        return [(runtime().party, id(hash), first + n) for first in firsts.tolist() for n in range(keys.shape[1])]

    watch(prg.Prg, "__init__", "seeds", lambda _, __, key: [(runtime().party, key)] if any(key) else [])
    watch(Hash, "__init__", "hash keys", lambda _, hash, key: [(runtime().party, key), hash])
    watch(Hash, "__call__", "tweaks", tweaks)
    watch(extension.Chooser, "extend", "stream positions", lambda _, __, ___, keys: [row.tobytes() for row in keys])
    watch(base, "choose", "points", lambda result, _, point, __: [point, *result[0]])

    async def first(bits, values):
        held = await hold(bits, values.ring)
        await mpc.gather(tally(held, values), tally(held, values), mpc.multiply(values, values, bits=5))
        return held

    async def second(held, values):
        await mpc.gather(tally(held, values), mpc.geq(values, 0, bits=9))

    async def play(party, link, bits, values):
        role = TwoParty(party, link)
        deltas = []
        held = await role.run(first(bits, values))
        deltas.append(role._sender.delta.tobytes())
        await role.run(second(held, values))
        used["deltas"] += [*deltas, role._sender.delta.tobytes()]

    async def run():
        await loop.together(*map(play, (0, 1), memory_links("party0", "party1"), *shares))

    for _ in range(2):
        loop.run(run())
    assert len(used) == 6
    return {kind for kind, items in used.items() if len(set(items)) < len(items)}


@pytest.mark.parametrize(
    ("remove", "noticed"),
    [
        (None, set()),
        (without_new_tweaks, {"tweaks"}),
        (without_new_positions, {"stream positions"}),
        (without_new_base_transfers, {"deltas"}),
        (without_new_secrets, {"points"}),
    ],
)
@pytest.mark.parametrize("long", [False, True])
def test_no_key_position_or_tweak_serves_twice(long, remove, noticed, monkeypatch):
    if long:
        as_on_long_arrays(monkeypatch)
    if remove:
        remove(monkeypatch)
    assert used_twice(monkeypatch) == noticed


def test_a_run_that_repeats_all_its_keys_is_noticed(monkeypatch):
    set_up, sources = TwoParty._set_up, {}

    def from_a_fixed_seed(role):
        sources[role.party] = random.Random(role.party)
        monkeypatch.setattr(prg, "os", SimpleNamespace(urandom=lambda size: sources[runtime().party].randbytes(size)))
        return set_up(role)

    monkeypatch.setattr(TwoParty, "_set_up", from_a_fixed_seed)
    assert used_twice(monkeypatch) >= {"seeds", "hash keys", "stream positions", "points", "deltas"}


@pytest.mark.parametrize("party", [0, 1])
def test_either_partys_coin_changes_the_toss_and_private_streams_stay_apart(party, monkeypatch):
    async def main():
        role = runtime()
        return (await role.random_in_common(Ring(64), (2,))).tobytes(), (await role.random(Ring(64), (2,))).tobytes()

    fresh = random.Random(0)

    def urandom(size):
        return fresh.randbytes(size) if runtime().party == party else bytes([7] * size)

    monkeypatch.setattr(prg, "os", SimpleNamespace(urandom=urandom))
    (one, own), (same, other) = mpc.simulate(main, dealer=False).results
    assert one == same != mpc.simulate(main, dealer=False).results[0][0]
    assert len({one, own, other}) == 3
