"""Under a subsample the scores lie in the rows' secret order, which a training must find again when it goes on."""

import pytest

from arbor_protocols.trees.settings import Settings
from tests.support.one_loop import Notes, Stopped, play, request_of
from tests.support.world import PARTIES, SEED


async def test_a_training_goes_on_in_the_order_that_it_began_with(world):
    world.agree(settings=Settings.current(model="gb", trees=3, depth=2, bins=4, subsample=0.7, learning_rate=1))

    def train(seed, notes):
        folders = enumerate(world.folder / role for role in PARTIES)
        return play(
            [request_of(at, world.job, [own / "data.csv"], out=own / "model", seed=seed) for at, own in folders], notes
        )

    with pytest.raises(Stopped):
        await train(SEED, Notes("tree 2 of 3 is stored", times=2))
    await train(None, notes := Notes())
    assert sum("going on from 2 of 3" in note for note in notes) == 2
    assert world.model() == world.twin()
