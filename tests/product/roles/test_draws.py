"""The coin toss of two parties without a dealer."""

import msgpack
import pytest

from arbor.roles.draws import own_draws, tossed_draws
from arbor_net.errors import PeerError
from arbor_net.link import memory_links
from arbor_net.loop import together
from arbor_protocols.core import group
from arbor_protocols.trees.draws import Draws
from arbor_protocols.trees.settings import Settings
from tests.support.roles import Tap


async def toss(seeds, connect=memory_links):
    links = connect("party0", "party1")
    return await together(*(tossed_draws(seed, link, lambda _: None) for seed, link in zip(seeds, links, strict=True)))


def coins(draws, party):
    return draws.coins(party, range(2), 100).tolist()


async def test_one_seed_gives_both_parties_its_draws():
    assert [vars(draws) for draws in await toss((7, 7))] == [vars(Draws(7))] * 2


@pytest.mark.parametrize("seeds", [(7, 8), (7, None), (None, None)])
async def test_otherwise_the_draws_are_common_and_new_and_the_coins_private(seeds):
    (ours, theirs), (again, _) = await toss(seeds), await toss(seeds)
    assert ours.key == theirs.key != again.key
    assert coins(ours, 0) not in (coins(theirs, 0), coins(Draws(theirs.key), 0))
    assert (coins(ours, 0) == coins(again, 0) == coins(own_draws(7), 0)) == (seeds[0] == 7)


async def test_a_true_guess_at_a_seed_cannot_be_checked_against_what_was_sent():
    ours, _ = await toss((7, 8), tap := Tap())
    sent = [value for message, _ in tap.messages("party0", "party1") for value in unwrapped(message).values()]
    assert len(sent) == 3 and group.hash_to_montgomery(ours.key + b"7", b"arbor seed") not in sent
    await toss((7, 8), again := Tap())
    assert not any(value in again.sent("party0", "party1") for value in sent)


def test_a_party_is_warned_of_a_seed_that_can_be_guessed(world):
    world.agree(settings=Settings.current(model="rf", trees=1, depth=1, bins=2))
    flags = "--data", "data.csv", "--out", "model", "--seed"
    roles = world.run(party0=(*flags, 2024), party1=(*flags, 804_713_592_660_148_327_095_518_473_926))
    assert "this --seed is short" in roles["party0"].err and "--seed" not in roles["party1"].err


def unwrapped(notice):
    return msgpack.unpackb(notice.data) if isinstance(notice, msgpack.ExtType) else notice


@pytest.mark.parametrize("point", [bytes(32), b"short"])
async def test_an_invalid_point_is_blamed_on_the_peer(point):
    ours, theirs = memory_links("party0", "party1")

    async def peer():
        await theirs.swap_notices({"toss": bytes(16)})
        await theirs.swap_notices({"blinded": point})

    with pytest.raises(PeerError, match="party1 sent an invalid point in the coin toss"):
        await together(tossed_draws(None, ours, print), peer())
