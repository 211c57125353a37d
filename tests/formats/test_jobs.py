"""Stored jobs, share files, keys and traces still serve. Dealer material is refused, and left as it is."""

import io
import json

import numpy as np
import pandas as pd
import pytest

from arbor import InputError, RevealedModel
from arbor.data import ReadOptions, read_table
from arbor.job import Job
from arbor.job.read import load_job, parse_job
from arbor.job.write import job_text
from arbor.model.tree import pruned
from arbor.pooling.column_shares import load_column_share, write_column_shares
from arbor.pooling.own_file import read_further
from arbor.pooling.share_files import load_share_file
from arbor.roles.material import Material
from arbor.schema import Column, Schema
from arbor.storage import container
from arbor.storage.keys import load_identity
from arbor.tasks import Train
from arbor.traces import read_trace, summary
from arbor_net import tls
from arbor_protocols.gates.io import joined
from arbor_protocols.trees.settings import Settings
from tests.formats.recordings import FORMATS, folders

TRAINED = [name for name in folders("1/runs/*/run.json") if (FORMATS / name / "model.json").exists()]


def test_the_newest_format_of_every_secret_file_has_a_fixture():
    assert set(container.FORMATS.items()) <= set(map(container.head_of, FORMATS.glob("*/**/*")))


def test_every_job_opens_and_can_be_written_in_todays_format():
    for path in FORMATS.glob("**/*.toml"):
        assert parse_job(job_text(job := load_job(path)), path) == job


def test_a_job_keeps_what_it_spells_out_and_takes_todays_defaults_for_the_rest():
    job = load_job(FORMATS / "2/job.toml")
    settings = Settings.current(model="gb", trees=1, depth=1, bins=2, learning_rate=0.5, min_leaf=1)
    assert (job.settings, job.metrics, job.dealer, job.latency) == (settings, ("mae",), False, 0.04)
    text = (path := FORMATS / "1/runs/rf-quantile/job.toml").read_text()
    assert parse_job(text, path).settings.takes_bootstrap
    short = parse_job(text[: text.index("[model]")] + '[model]\nmodel = "rf"\n' + text[text.index("[columns]") :], path)
    assert (short.settings, short.ids) == (Settings.current(model="rf"), Job(short.schema).ids)


@pytest.mark.parametrize(("version", "years_from"), [(1, 1969), (3, None)])
def test_only_a_job_of_the_first_format_keeps_its_years(version, years_from, tmp_path):
    text = f'format = {version}\n[data]\nlabel = "y"\nclasses = ["a", "b"]\n[columns]\n'
    assert parse_job(text + 'born = { kind = "date", bound = 32768 }', tmp_path).schema.reading.years_from == years_from


@pytest.mark.parametrize("recording", TRAINED, indirect=True)
def test_a_job_of_the_first_format_trains_the_forest_that_it_did(recording):
    run = json.loads((recording.folder / "run.json").read_text())
    flags = run["party0"].replace("party0", "party{id}")
    recording.parties(f"job.toml {flags}", dealer=f"job.toml --seed {run['seed']}")
    model = recording.revealed("out")
    if "select" in flags:  # it holds other rows out, and goes by another metric
        truth = read_table(table := recording.folder / "party1.csv").words(3)
        hits = [np.mean(one.predict(table) == np.array(truth.words)[truth.codes]) for one in (model, recording.model)]
        assert hits[0] >= hits[1] - 0.1 > 0.5
    else:
        assert model.trees == tuple(map(pruned, recording.model.trees))


@pytest.mark.parametrize("name", sorted({*folders("**/party0.share")} - {"4/classes/owner", "4/private"}))
def test_share_files_open_under_their_job(name):
    job = load_job(FORMATS / name / "job.toml")
    halves = [load_share_file(FORMATS / name / f"party{party}.share", job, party, Train.use) for party in (0, 1)]
    values = joined(*(half.table.values for half in halves))
    assert values.size and abs(values).max() <= 2 ** (job.schema.bits - 1)


@pytest.mark.parametrize("recording", ["4/classes"], indirect=True)
def test_an_owners_secret_opens_its_stored_answers_and_new_ones_for_its_share_files(recording):
    expected = pd.read_csv(recording.folder / "answers.csv")
    expected.insert(0, "id", [f"P00{row}" for row in range(6)])
    recording.parties("job.toml --task predict --proba --model . --data owner/party{id}.share --answers new{id}")
    for place in ("owner", "new0"):
        answers = recording.arbor(f"open {place}/clinic.answers --shares owner").succeeds().out
        pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(answers)), expected, check_exact=True)


def test_a_further_holders_share_files_hold_its_table_under_its_key(tmp_path, monkeypatch):
    job = load_job((folder := FORMATS / "4/private") / "job.toml")
    asker, host = (load_column_share(folder / f"party{party}.share", job, party, Train.use) for party in (0, 1))
    monkeypatch.setattr("arbor_protocols.blocks.hosted.fresh_key", lambda: asker.key)
    place, rows = read_further(folder / "lab.csv", job, None, Train.use, ReadOptions(), print)
    write_column_shares(rows, job, place, Train.use, tmp_path)
    again = load_column_share(tmp_path / "party1.share", job, 1, Train.use)
    assert (host.name, host.rows) == ("lab", 36)
    assert np.array_equal(host.pseudonyms, again.pseudonyms) and np.array_equal(host.table, again.table)


def test_a_share_file_of_the_first_format_is_refused_under_another_job():
    job = parse_job((FORMATS / "1/job.toml").read_text().replace("bound = 20", "bound = 40"), FORMATS)
    with pytest.raises(InputError, match="made for another job"):
        load_share_file(FORMATS / "1/party0.share", job, 0, Train.use)


@pytest.mark.parametrize("recording", folders("**/party0.material"), indirect=True)
def test_material_of_another_version_is_refused_unspent(recording, monkeypatch):
    monkeypatch.setattr("arbor.roles.material.VERSION", "99.0")
    before = (path := recording.folder / "party0.material").read_bytes()
    with pytest.raises(InputError, match=r"dealt by (an earlier arbor|arbor 0\.4\.0),.*unused.*deal again"):
        Material(path, load_job(recording.folder / "job.toml"), 0, recording.folder / "spent")
    assert path.read_bytes() == before
    assert not (recording.folder / "spent").exists()


def test_spent_material_stays_spent(tmp_path):
    with pytest.raises(InputError, match="is spent"):
        Material(FORMATS / "1/spent.material", load_job(FORMATS / "1/job.toml"), 0, tmp_path)


def test_keys(tmp_path, monkeypatch):
    monkeypatch.setattr(tls, "_check_dates", lambda *_: None)  # the fixture outlives its certificates
    for path in (FORMATS / "3/keys").iterdir():
        (tmp_path / path.name).touch(0o600)
        (tmp_path / path.name).write_bytes(path.read_bytes())
    identity = load_identity(tmp_path / "job.toml", "party0", ["party1", "dealer"])
    assert identity.key == (FORMATS / "3/keys/party0.key").read_bytes()


def test_traces():
    assert summary(read_trace(FORMATS / "1/trace.jsonl")).startswith("party0: 44 rounds")
    assert summary(read_trace(FORMATS / "3/shared/trace.jsonl")).startswith("party0: ")


def test_what_earlier_releases_stored_keeps_the_second_class(tmp_path):
    text = "".join(
        line for line in job_text(Job(Schema((Column("x", bound=1),), "y", ("Yes", "no")))).splitlines(True)
        if not line.startswith("positive")
    )  # fmt: skip
    assert parse_job(text, tmp_path).schema.positive_class == "Yes"
    assert parse_job(text.replace("format = 4", "format = 3"), tmp_path).schema.positive_class == "no"
    model = {"format": 3, "features": ["x"], "classes": ["Yes", "no"], "trees": [{"counts": [1, 1]}]}
    assert RevealedModel.from_json(json.dumps(model)).positive == "no"
