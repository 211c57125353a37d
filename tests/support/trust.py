"""Running one test under both kinds of trust: a module asks for that with `pytestmark = both_trusts`."""

import dataclasses
import functools
import os

import pytest

from arbor_protocols import simulation
from arbor_protocols.core.two_party import TwoParty, TwoPartyPlanner

SETUP_ROUNDS = 3
ONE_IN = 1 if os.environ.get("ARBOR_EVERY_CASE") else 7  # of the cases and examples run on transfers, which are slower

both_trusts = pytest.mark.usefixtures("trust")
dealer_only = pytest.mark.dealer_only  # too large for transfers, or about the twin alone
large = dealer_only if ONE_IN > 1 else lambda test: test
_spare = {}


def by_default_without_a_dealer(monkeypatch):
    monkeypatch.setitem(simulation.run_roles.__kwdefaults__, "dealer", False)


def has_dealer():
    return simulation.run_roles.__kwdefaults__["dealer"]


def within_trust(settings):
    """Without a dealer, a forest takes halves of the rows."""
    return settings if has_dealer() else dataclasses.replace(settings, sampling="halves", samples=None)


def assert_rounds(outcome, rounds):
    """`rounds` are those with a dealer. Without one, each may take two."""
    assert outcome.rounds == rounds if has_dealer() else outcome.rounds <= SETUP_ROUNDS + 2 * rounds


def skip_base_transfers(monkeypatch):
    """They take longer than most tests. So a run goes on with the streams of the last one that ended well."""

    @functools.wraps(set_up := TwoParty._set_up)
    async def take_over(role):
        if (state := _spare.pop(role.party, None)) is None:
            return await set_up(role)
        vars(role).update(state)
        role.swap = lambda arrays: TwoParty.swap(role, [(ring, _noise(role, ring, array)) for ring, array in arrays])
        await TwoPartyPlanner._set_up(role)
        del role.swap
        return None

    @functools.wraps(finish := TwoParty.finish)
    async def hand_on(role):
        await finish(role)
        _spare[role.party] = {
            name: vars(role)[name] for name in ("_chooser", "_sender", "_deltas", "_hashes", "_streams")
        }

    if len(_spare) < 2:
        _spare.clear()
    monkeypatch.setattr(TwoParty, "_set_up", take_over)
    monkeypatch.setattr(TwoParty, "finish", hand_on)


def _noise(role, ring, like):
    return role._random(ring, like.shape)
