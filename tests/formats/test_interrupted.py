"""What a release left of an interrupted training is taken up, and nothing in it is grown or spent again."""

import json
import shutil
from dataclasses import replace

import pytest

from arbor import RevealedModel
from arbor.job.read import load_job
from arbor.job.write import job_text
from arbor.migrate.runs import _scores
from arbor.model.tree import walk
from arbor.storage import container
from arbor_protocols.privacy.budget import Budget
from tests.formats.recordings import FORMATS, recorded_pair
from tests.support.commands import arbor
from tests.support.one_loop import Notes, play, request_of
from tests.support.world import PARTIES

TRAIN = "--data train{id}.csv --seed 5 --out out"
MATCHED = "going on from the matched rows"


@pytest.mark.parametrize(
    ("recording", "note"),
    [
        ("1", "going on from 1 of 1 waves"),
        ("2/boosted", "going on from 1 of 2 trees"),
        ("2/forest", "going on from 1 of 1 waves"),
        ("2/matched", MATCHED),
    ],
    indirect=["recording"],
)
async def test_a_training_with_a_dealer_goes_on(recording, note):
    folder, notes = recording.folder, Notes()
    job = load_job(folder / "job.toml")
    job = replace(job, workers=3) if job.settings.model == "gb" else job  # which could not help it then
    files = ([folder / f"{role}.{'csv' if job.id_column else 'share'}"] for role in PARTIES)
    await play([request_of(party, job, own, out=folder / "out") for party, own in enumerate(files)], notes, seed=1)
    assert sum(note in one for one in notes) == 2
    kept = 1 if "trees" in note else None
    assert recording.revealed("out").trees[:kept] == recording.model.trees[:kept]


@pytest.mark.parametrize(
    ("recording", "note", "kept"),
    [
        ("2/runs/stopped-gb", "going on from 2 of 4 trees", 2),
        ("2/runs/stopped-forest", "going on from 2 of 4 waves", 4),
        ("3/stopped/boosted", "going on from 2 of 4 trees", 2),
        ("3/stopped/number", "going on from 2 of 4 trees", 2),
        ("3/stopped/forest", "their training is complete", 2),
        ("3/stopped/joined", MATCHED, 0),
        ("3/stopped/joined-left", "going on from 2 of 4 trees", 0),
        ("3/stopped/same-ids", "going on from 2 of 4 trees", 2),
        ("4/classes", "going on from 2 of 4 trees", 2),
        ("4/forest", "going on from 1 of 1 waves", 2),
    ],
    indirect=["recording"],
)
def test_a_training_without_a_dealer_goes_on(recording, note, kept):
    """The first `kept` trees are those of the whole run that was recorded. A join gives the rows a new order."""
    for party in recording.parties(f"{next(recording.folder.glob('*.toml')).name} {TRAIN}"):
        assert note in party.err
        assert "grown again" not in party.err
    trees, before = recording.revealed("out").trees, recording.model.trees
    assert (len(trees), trees[:kept]) == (len(before), before[:kept])
    assert trees[0].counts == pytest.approx(before[0].counts, rel=0.2)
    if kept and "trees" in note:  # the next tree follows from the stored scores, under a finer rule
        ours, theirs = ([node.values[0] for node in walk(one[kept]) if node.values] for one in (trees, before))
        assert ours == pytest.approx(theirs, abs=0.02)


@pytest.mark.parametrize(("subsample", "goes_on"), [(1.0, True), (0.5, False)])
def test_no_training_goes_on_with_subsamples_whose_rows_are_known(subsample, goes_on):
    job = load_job(FORMATS / "3/stopped/boosted/job.toml")
    with container.reading(FORMATS / "3/stopped/boosted/out/party0.waves/1.carry", "carry") as fields:
        assert (_scores(fields["carried"], job.terms() | {"model.subsample": subsample}) is not None) == goes_on


@pytest.mark.parametrize("rewritten", [False, True])
@pytest.mark.parametrize("recording", ["3/stopped/private", "3/stopped/private-joined"], indirect=True)
def test_a_private_training_spends_nothing_again(recording, rewritten):
    if rewritten:
        (recording.folder / "job.toml").write_text(job_text(load_job(recording.folder / "job.toml")))
    ledgers = {path: path.read_text() for path in recording.folder.glob("*.ledger")}
    for party in recording.parties(f"job.toml {TRAIN}"):
        party.says("going on from 2 of 4 trees").says("tree 3 was begun")
    assert len(recording.revealed("out").trees) == 4
    assert not recording.revealed("out").privacy.by_columns  # its ε was for an added row
    assert len(ledgers) == 2
    assert {path: path.read_text() for path in recording.folder.glob("*.ledger")} == ledgers


@pytest.mark.parametrize("recording", ["3/stopped/private-joined"], indirect=True)
def test_a_private_training_under_the_former_default_match_says_how_it_goes_on(recording):
    job = recording.folder / "job.toml"
    spelt = job.read_text()
    job.write_text(spelt.replace('match = "inner"', ""))
    parties = [recording.arbor(f"party --id {id} job.toml {TRAIN.format(id=id)}") for id in (0, 1)]
    for party in parties:
        party.fails('write `match = "inner"`', status=2)
    job.write_text(spelt)
    assert "going on from 2 of 4 trees" in recording.parties(f"job.toml {TRAIN}")[0].err


@pytest.mark.parametrize("recording", ["4/private"], indirect=True)
def test_a_private_training_with_a_further_holder_goes_on_and_its_ledger_refuses_another(recording):
    ledger, flags = recording.folder / "privacy.ledger", f"job.toml {TRAIN} --data party{{id}}.share"
    before = ledger.read_text()
    for party in recording.parties(flags):
        party.says(MATCHED).says("going on from 2 of 4 trees").says("tree 3 was begun")
    assert recording.revealed("out").trees[:3] == recording.model.trees[:3]
    for party in [recording.arbor(f"party --id {id} {flags.format(id=id)} --out again") for id in (0, 1)]:
        party.fails("1 earlier training spent ε = 20", "past the total of 20", status=2)
    assert ledger.read_text() == before


@pytest.mark.parametrize("recording", ["3/stopped/private-joined"], indirect=True)
def test_a_private_training_that_no_ledger_has_yet_is_entered_at_what_it_spends(recording):
    """So it is if it was stopped in the join. Its ε is for an added row, which takes four times the ρ of today's."""
    for path in recording.folder.glob("*.ledger"):
        path.unlink()
    recording.parties(f"job.toml {TRAIN}")
    entry = json.loads((recording.folder / "privacy.ledger").read_text())
    assert Budget.from_dict(entry).rho == recording.revealed("out").privacy.rho


@pytest.mark.parametrize("given_up", [False, True])
def test_a_private_training_on_one_machine_keeps_its_exact_bounds_and_a_new_one_does_not(given_up, tmp_path):
    folder = shutil.copytree(FORMATS / "3/stopped-train", tmp_path / "train")
    flags = "rows.csv --label stay --target number --model gb --epsilon 20 --trees 4 --depth 1 --no-dealer --out out"
    if given_up:
        assert "cannot go on" in arbor("train", *flags.split(), "--bins", 5, cwd=folder, status=2).stderr
        for waves in folder.glob("out/*.waves"):
            shutil.rmtree(waves)
    notes = arbor("train", *flags.split(), "--bins", 4, cwd=folder).stderr
    assert ("going on from 2 of 4 trees" in notes) != given_up
    assert RevealedModel.load(folder / "out/model.json").schema.columns[0].whole != given_up


def test_a_private_training_keeps_its_trees_where_one_party_was_ahead(world, tmp_path):
    folder = FORMATS / "3/private"
    world.job = replace(load_job(folder / "job.toml"), addresses=world.job.addresses)
    world.drop_dealer()
    for role in PARTIES:
        shutil.copytree(folder / role, tmp_path / role, dirs_exist_ok=True)
        (tmp_path / role / f"{role}.key").write_bytes(recorded_pair(role)[0])
    for role, certificate in {role: recorded_pair(role)[1] for role in PARTIES}.items():
        for holder in PARTIES:
            (tmp_path / holder / f"{role}.crt").write_bytes(certificate)
    ours = world.run()["party0"]
    ours.says("going on from 2 of 4 trees").says("tree 3 was begun").says("nothing was spent before")
    assert world.model().trees[:3] == RevealedModel.load(folder / "model.json").trees[:3]
    assert (tmp_path / "party0/party0.ledger").read_text() == (folder / "party0/party0.ledger").read_text()


@pytest.mark.parametrize("recording", ["3/stopped/boosted"], indirect=True)
def test_waves_of_another_job_are_not_taken_up(recording):
    job = recording.folder / "job.toml"
    job.write_text(job.read_text().replace("learning_rate = 0.25", "learning_rate = 0.5"))
    for party in recording.parties(f"job.toml {TRAIN}"):
        assert "of other data or another job, are grown again: 2" in party.err
