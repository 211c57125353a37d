"""What release 0.2 stored in the course of three small trainings. README.md says how each file was made."""

import shutil
from pathlib import Path

import pytest

from arbor import RevealedModel
from arbor.data import ReadOptions
from arbor.job.read import load_job
from arbor.model.half import load_pair, reveal_pair
from arbor.pooling import read_holdings
from arbor.roles.dealer import play_dealer
from arbor.roles.material import Material
from arbor.roles.observer import Observer
from arbor.roles.party import Request, play_party
from arbor.tasks import Train
from arbor_net.link import memory_links
from arbor_net.loop import together
from arbor_protocols.trees.draws import Draws

SECOND = Path(__file__).with_name("2")
RESUMED = {
    "boosted": "going on from 1 of 2 trees that both parties hold",
    "forest": "going on from 1 of 1 waves that both parties hold",
    "matched": "going on from the matched rows that both parties hold",
}
each_run = pytest.mark.parametrize("folder", RESUMED, indirect=True)


@pytest.fixture
def folder(request, tmp_path):
    return shutil.copytree(SECOND / request.param, tmp_path / request.param)


class Notes(Observer, list):
    note = list.append


async def train(folder, notes, offline=False):
    job, peers = load_job(folder / "job.toml"), memory_links("party0", "party1")
    dealers, parties = zip(*(memory_links(f"party{number}", "dealer") for number in (0, 1)), strict=True)

    async def party(number):
        data = folder / f"party{number}.{'csv' if job.id_column else 'share'}"
        holdings = read_holdings([data], job, number, Train.use, ReadOptions(), print)
        request = Request(number, job, "train", holdings, out=folder / "out")
        if offline:
            request.material = Material(data.with_suffix(".material"), job, number, data.with_suffix(".spent"))
        await play_party(request, peers[number], None if offline else dealers[number], notes)

    await together(party(0), party(1), *([] if offline else [play_dealer(job, parties, Draws(1), Observer())]))
    return reveal_pair(load_pair([folder / "out"]))


@each_run
def test_halves_still_open(folder):
    assert reveal_pair(load_pair([folder])) == RevealedModel.load(folder / "model.json")


def test_a_forests_halves_keep_their_ballots():
    first, second = (half.ballots.data for half in load_pair([SECOND / "forest"]))
    leaves = [leaf for tree in RevealedModel.load(SECOND / "forest/model.json").trees for leaf in tree.children]
    votes = [[(count << 24) // sum(leaf.counts) for count in leaf.counts] for leaf in leaves]
    assert (first + second).reshape(-1, 2).tolist() == votes


@each_run
async def test_an_interrupted_training_goes_on(folder):
    assert await train(folder, notes := Notes()) == RevealedModel.load(folder / "model.json")
    assert notes.count(RESUMED[folder.name]) == 2


@each_run
async def test_shares_and_jobs_give_the_same_model(folder):
    shutil.rmtree(folder / "out")
    assert await train(folder, Notes()) == RevealedModel.load(folder / "model.json")


@each_run
async def test_material_still_fits(folder):
    """It fits only the very gates that it was dealt for, so this notices a change to the stream of format 2."""
    shutil.rmtree(folder / "out")
    assert await train(folder, Notes(), offline=True) == RevealedModel.load(folder / "model.json")
