"""Stored halves, revealed models and pickles open whole, and give the answers that they gave."""

import io
import json
import pickle
import re
from dataclasses import replace

import pandas as pd
import pytest

from arbor import RevealedModel
from arbor.job.read import load_job
from arbor.job.write import job_text
from arbor.model.half import load_pair, reveal_pair, save_pair
from arbor.model.tree import Node
from arbor.schema import Column, Reading, Schema
from arbor_protocols.privacy.budget import Budget
from tests.formats.recordings import FORMATS, folders


@pytest.mark.parametrize("name", folders("**/party0.model"))
def test_halves_reveal_the_model_that_they_did_also_when_stored_again(name, tmp_path):
    halves = load_pair([FORMATS / name])
    save_pair(halves, tmp_path, force=False)
    model = RevealedModel.load(FORMATS / name.removesuffix("/out") / "model.json")
    assert reveal_pair(halves) == reveal_pair(load_pair([tmp_path])) == model
    assert RevealedModel.from_json(model.to_json()) == model


def test_the_models_are_those_that_their_rows_call_for():
    columns = Column("dose", bound=20), Column("ward", "text", categories=("east", "west"))
    stump = Node((3, 5), 0, (4.5,), (Node((3, 1)), Node((0, 4))))
    assert RevealedModel.load(FORMATS / "1/model.json") == RevealedModel(
        Schema(columns, "outcome", ("ill", "well"), 8), (stump,)
    )
    # Four rows of weight 1.5 have the labels 2, 2, 10 and 10. A leaf is their mean of 6, and half of ±12 / (3 + λ).
    stump = Node((6,), 0, (7.0,), (Node((3,), values=(4.5,)), Node((3,), values=(7.5,))))
    schema = Schema(columns[:1], "days", (), 8, 16, "share", 2, Reading(missing=("999",)))
    assert RevealedModel.load(FORMATS / "2/model.json") == RevealedModel(schema, (stump,), boosted=True, weighted=True)
    ranged = RevealedModel.load(FORMATS / "3/label-range/model.json")
    assert ranged.predict(FORMATS / "3/label-range/rows.csv").tolist() == [5400000.5] * 2 + [5400012.75] * 2
    assert RevealedModel.load(FORMATS / "3/private/model.json").privacy == Budget(20, 1e-6)


def test_a_forests_halves_keep_their_ballots():
    first, second = (half.ballots.data for half in load_pair([FORMATS / "2/forest"]))
    leaves = [leaf for tree in RevealedModel.load(FORMATS / "2/forest/model.json").trees for leaf in tree.children]
    votes = [[(count << 24) // sum(leaf.counts) for count in leaf.counts] for leaf in leaves]
    assert (first + second).reshape(-1, 2).tolist() == votes


def test_the_halves_of_a_selection_keep_both_kinds_of_trees_and_every_try():
    for half in load_pair([FORMATS / "4/selected"]):
        assert half.forest and half.values and half.ballots is not None
        assert [tried.split(", ")[0] for tried in half.settings] == ["model=gb", "model=dt"]


@pytest.mark.parametrize("recording", folders("**/answers.csv"), indirect=True)
def test_models_answer_as_they_did(recording):
    before, flags = pd.read_csv(recording.folder / "answers.csv"), " --proba" * bool(recording.model.classes)
    for model, rounding in ((".", 0), ("model.json", 2e-6)):  # a revealed model takes the sigmoid in floats
        answers = recording.arbor(f"predict {model} rows.csv{flags}").succeeds().out
        pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(answers)), before, rtol=0, atol=rounding)


@pytest.mark.parametrize("recording", folders("**/horizon.csv"), indirect=True)
def test_a_survival_model_keeps_its_baseline(recording):
    before = pd.read_csv(recording.folder / "horizon.csv")
    for model in (".", "model.json"):
        answers = recording.arbor(f"predict {model} rows.csv --horizon 4").succeeds().out
        pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(answers)), before, rtol=0, atol=2e-6)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning", "ignore:.*a bootstrap")
@pytest.mark.parametrize("name", folders("*/estimator/fitted.pickle"))
def test_a_pickled_estimator_still_answers_and_fits(name):
    folder = FORMATS / name
    fitted = pickle.loads(pickle.dumps(pickle.loads((folder / "fitted.pickle").read_bytes())))
    rows, answers = pd.read_csv(folder / "rows.csv"), json.loads((folder / "answers.json").read_text())
    model = RevealedModel.load(folder / "model.json")
    features = rows.drop(columns=model.schema.label)
    assert fitted.predict(features).tolist() == (answers["classes"] if model.classes else answers)
    if model.classes:
        assert fitted.predict_proba(features).round(6).tolist() == answers["probabilities"]
    assert fitted.reveal() == model
    assert "max_bins=4" in repr(fitted)
    assert fitted.fit(features, rows[model.schema.label]).reveal().features == model.features


@pytest.mark.parametrize("name", folders("*/estimator/revealed.pickle"))
def test_a_pickled_revealed_model_still_opens(name):
    folder = FORMATS / name
    model, expected = pickle.loads((folder / "revealed.pickle").read_bytes()), RevealedModel.load(folder / "model.json")
    assert model == expected
    assert model.to_json() == expected.to_json()


@pytest.mark.parametrize(("version", "year"), [(1, 2055), (3, 1955)])
def test_only_a_model_of_the_first_format_keeps_its_years(version, year):
    schema = Schema((Column("born", "date", 32768),), "y", ("1955", "2055"))
    text = RevealedModel(schema, (Node((1, 1), 0, (0.0,), (Node((1, 0)), Node((0, 1)))),)).to_json()
    model = RevealedModel.from_json(re.sub(r'"format": \d+', f'"format": {version}', text))
    assert model.predict(pd.DataFrame({"born": ["31/01/55"]})).tolist() == [str(year)]


@pytest.mark.parametrize(
    ("recording", "rows"),
    [("1/runs/rf-multiway", "party0.csv"), ("3/stopped/private", "rows.csv")],
    indirect=["recording"],
)
def test_an_offline_dealer_deals_for_halves_whose_shape_no_job_gives_today(recording, rows):
    job, asking = recording.folder / "job.toml", f"job.toml --task predict --model . --data {rows}"
    job.write_text(job_text(replace(load_job(job), dealer=True)))
    sizes = recording.parties(f"{asking} --count")[0].out.split("dealer")[1]
    recording.arbor(f"dealer job.toml --offline . --task predict {sizes}").succeeds()
    answers = recording.parties(f"{asking} --material party{{id}}.material")[0].out
    assert list(pd.read_csv(io.StringIO(answers)).prediction) == pytest.approx(
        list(recording.model.predict(recording.folder / rows))
    )
