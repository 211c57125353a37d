"""Files that a release wrote must open, whole, in every later one. A format's folder is never rewritten."""

import shutil
from pathlib import Path

import pytest

from arbor import InputError, RevealedModel
from arbor.data import ReadOptions
from arbor.job.read import load_job
from arbor.model.half import load_pair, reveal_pair
from arbor.model.tree import Node
from arbor.pooling import read_holdings
from arbor.roles.material import Material
from arbor.roles.observer import Observer
from arbor.roles.party import Request, play_party
from arbor.schema import Column, Schema
from arbor.tasks import Train
from arbor.traces import read_trace, summary
from arbor_net.link import memory_links
from arbor_net.loop import together

SCHEMA = Schema(
    (Column("dose", bound=20), Column("ward", "text", categories=("east", "west"))), "outcome", ("ill", "well"), 8
)
MODEL = RevealedModel(SCHEMA, (Node((3, 5), 0, (4.5,), (Node((3, 1)), Node((0, 4)))),))


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(Path(__file__).with_name("1"), tmp_path / "1")


class Notes(Observer, list):
    note = list.append


async def train(folder, notes):
    job, links = load_job(folder / "job.toml"), memory_links("party0", "party1")

    async def party(number):
        holdings = read_holdings([folder / f"party{number}.share"], job, number, Train.use, ReadOptions(), print)
        material = Material(folder / f"party{number}.material", job, number, folder / f"party{number}.spent")
        request = Request(number, job, "train", holdings, out=folder / "out", material=material)
        await play_party(request, links[number], None, notes)

    await together(party(0), party(1))
    return reveal_pair(load_pair([folder / "out"]))


def test_job(folder):
    job = load_job(folder / "job.toml")
    assert (job.schema, job.settings.model, job.settings.bins, job.addresses["dealer"].port) == (SCHEMA, "dt", 2, 7002)


def test_model_halves(folder):
    assert reveal_pair(load_pair([folder])) == MODEL


def test_revealed_model(folder):
    assert RevealedModel.load(folder / "model.json") == MODEL


async def test_shares_and_material(folder):
    shutil.rmtree(folder / "out")
    assert await train(folder, Notes()) == MODEL


async def test_waves(folder):
    assert await train(folder, notes := Notes()) == MODEL
    assert notes == ["going on from 1 of 1 waves that both parties hold"] * 2


def test_spent_material(folder):
    with pytest.raises(InputError, match="is spent"):
        Material(folder / "spent.material", load_job(folder / "job.toml"), 0, folder / "ledger")


def test_trace(folder):
    assert summary(read_trace(folder / "trace.jsonl")).startswith("party0: 44 rounds")
