"""Shares that leave a run hold the same secrets, under noise that only the two parties know."""

import numpy as np
import pytest

from arbor.roles.refresh import refreshed
from arbor_net.link import memory_links
from arbor_net.loop import together
from arbor_protocols import Bits, Ring, Shared
from arbor_protocols.gates.io import joined
from arbor_protocols.trees.forest import Forest
from tests.support.uniformity import flaws


def held(values):
    shares = [Shared(ring.encode(values), ring) for ring in (Ring(64), Ring(11), Ring(96))]
    return [Forest(*shares), (Bits.packing(values % 2), None, 7)]


async def both(first, second):
    return await together(*map(refreshed, (first, second), memory_links("party0", "party1")))


async def test_the_secrets_stay_and_each_half_is_new_noise():
    values = np.arange(1000)
    runs = [await both(held(values), held(0 * values)) for _ in range(2)]
    for (forest, (bits, *rest)), (other_forest, (other_bits, *_)) in runs:
        assert type(forest) is Forest and rest == [None, 7]
        assert [joined(*pair).tolist() for pair in zip(forest, other_forest, strict=True)] == [values.tolist()] * 3
        assert (joined(bits, other_bits) == values % 2).all()
    for party in (0, 1):
        shares = [share for run in runs for share in (*run[party][0], run[party][1][0])]
        assert not flaws([share.data.tobytes() for share in shares], [])


async def test_nothing_that_could_hide_a_share_passes_unchanged():
    hidden = {"forest": held(np.arange(3))}
    with pytest.raises(TypeError, match="may hide shares"):
        await both(hidden, hidden)
