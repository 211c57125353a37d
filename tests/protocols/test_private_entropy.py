"""Each secret of a party comes from its own operating system, at full strength, and not from anything that is sent."""

import hashlib

import numpy as np
import pytest

from arbor_protocols import Ring
from arbor_protocols.core import group
from arbor_protocols.core.prg import fresh_key
from arbor_protocols.core.runtime import runtime
from arbor_protocols.core.transfer import base
from arbor_protocols.core.two_party import TwoParty, transfer
from arbor_protocols.trees.draws import Draws
from tests.support.entropy import private_bits
from tests.support.trust import SETUP_ROUNDS

SCALAR_BITS = 252
each_party = pytest.mark.parametrize("party", [0, 1])


def alone(main):
    """Without a dealer."""
    return lambda party, link: TwoParty(party, link).run(main())


@each_party
def test_delta(party, remembered_points):
    async def delta():
        return (await transfer(1 - party, np.zeros(1, bool))).deltas

    async def play(*place):
        found = await alone(delta)(*place)
        return None if found is None else found[0].tobytes()

    assert private_bits(play, party, rounds=1, step=7) == 128


@each_party
def test_the_private_stream(party, remembered_points):
    async def stream():
        return (await runtime().random(Ring(64), (4,))).tobytes()

    assert private_bits(alone(stream), party, rounds=SETUP_ROUNDS, step=7) == 128


def test_the_scalars_of_the_base_transfers():
    async def play(party, _):
        if party == 0:
            return base.BaseSender().S
        replies, _ = base.choose(b"run", group.times_base(bytes([1] + 31 * [0])), [0])
        return replies[0]

    assert [private_bits(play, party, wanted=SCALAR_BITS) for party in (0, 1)] == [SCALAR_BITS] * 2


def test_scalars_pass_through_no_narrow_seed():
    """Every random bit may count, and yet be hashed down. With 32 bits, about eight of these would come twice."""
    assert len({group.random_scalar() for _ in range(1 << 18)}) == 1 << 18


@pytest.mark.parametrize(
    ("secret", "bits"),
    [
        (lambda own, sent: own, 128),
        (lambda own, sent: own[:4], 32),
        (lambda own, sent: bytes(byte & 1 for byte in own), 16),
        (lambda own, sent: sent, 0),
    ],
)
def test_the_measure_tells_weak_secrets_from_strong_ones(secret, bits):
    async def play(_, link):
        sent = hashlib.sha256(fresh_key()).digest()
        await link.swap_notices({"digest": sent})
        return hashlib.sha256(secret(Draws().key, sent)).digest()

    assert private_bits(play, 0) == bits
