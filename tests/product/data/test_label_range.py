"""Labels that lie close together and far from 0, from the file to every result."""

import json
from dataclasses import replace
from pathlib import Path

import msgspec
import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st

from arbor import RevealedModel, SecureDecisionTreeRegressor, SecureGradientBoostingRegressor
from arbor.cli import agreeing, using
from arbor.data import ReadOptions, infer_schema, label_codes, read_table, with_labels
from arbor.errors import InputError
from arbor.job import Job
from arbor.job.read import load_job
from arbor.job.write import job_text
from arbor.launch.rehearsal import Rehearsal
from arbor.model.half import save_pair
from arbor.pooling.own_file import read_own
from arbor.pooling.rows import rows_of
from arbor.pooling.share_files import load_share_file, write_shares
from arbor.reports.in_the_clear import Scored
from arbor.schema import Column, Schema
from arbor.tasks import Evaluate, Train
from arbor_protocols.trees.settings import LABEL_BITS, VALUE_BITS, Settings
from tests.support.strategies import examples

PLAIN = Schema((Column("x", bound=100),), "y", (), label_bound=1e7)
X = np.arange(48.0)[:, None]
NARROW = np.where(X[:, 0] < 24, 5400000.25, 5400013.25)


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(labels, name="rows.csv"):
    Path(name).write_text("x,y\n" + "".join(f"{x},{y!r}\n" for x, y in enumerate(np.asarray(labels).tolist())))
    return name


def run(command, *arguments):
    return CliRunner().invoke(command, arguments, catch_exceptions=False).stdout


def trained(schema, name, notes):
    rows = rows_of(read_table(name), schema, Train.use, notes.append)
    with Rehearsal(processes=False) as roles:
        save_pair(roles.train(Job(schema, Settings.current(model="dt", depth=1)), rows).value, Path("model"), False)


@pytest.mark.parametrize("labels", [[0.1, 0.35], [1990, 2005, 2020], [36.5, 36.6, 39.1], [5400000.25] * 3, [-4, 9e6]])
def test_ordinary_labels_get_a_bound_alone(labels):
    schema = infer_schema(read_table(saved(labels)), "y", target="number", headroom=2)
    assert (schema.label_range, schema.label_middle) == (None, 0)
    assert "label_range" not in job_text(Job(schema)).split()


@examples(100)
@given(st.floats(-1e300, 1e300), st.floats(1e-17, 1e-2), st.sampled_from([1, 2]))
def test_any_two_labels_fit_and_stay_apart(first, gap, headroom):
    labels = np.array([first, first * (1 + gap)])
    schema = with_labels(PLAIN, labels, str, headroom)
    codes = label_codes(labels, schema, str)
    assert np.abs(codes).max() <= 2**LABEL_BITS
    assert np.abs(schema.decode_label(codes << VALUE_BITS) - labels).max() <= (np.ptp(labels) / 256 or abs(first) / 1e4)
    assert msgspec.json.decode(msgspec.json.encode(schema), type=Schema) == schema


@pytest.mark.parametrize(
    "estimator",
    [SecureDecisionTreeRegressor(max_depth=1), SecureGradientBoostingRegressor(n_estimators=1, learning_rate=1)],
)
def test_narrow_labels_are_learnt_and_every_export_agrees(estimator):
    predicted = estimator.fit(X, NARROW).predict(X)
    assert predicted == pytest.approx(NARROW, abs=0.6, rel=0)
    model = RevealedModel.from_json(estimator.reveal().to_json())
    assert model.schema.label_range == (5399980, 5400040)
    assert model.predict(X).tolist() == predicted.tolist()
    for form in ("text", "dot", "svg"):
        assert (b"the mean, 5,400,006." if model.boosted else b"5,400,000.") in model.export(form)
    session = pytest.importorskip("onnxruntime").InferenceSession(model.export("onnx"))
    assert session.run(None, {"features": X})[0].tolist() == predicted.tolist()


def test_the_commands_print_and_score_them_in_full():
    trained(infer_schema(read_table(saved(NARROW)), "y", target="number"), "rows.csv", notes := [])
    assert notes == []
    run(using.reveal, "model", "--out", "model.json")
    for model in ("model", "model.json"):
        assert set(run(using.predict, model, "rows.csv").split()) == {"prediction", "5400000.25", "5400013.25"}
        figures = json.loads(run(using.evaluate, model, saved(NARROW + 2, "later.csv"), "--json"))
        assert figures == pytest.approx({"rows": 48, "rmse": 2, "mae": 2, "r2": 1 - 4 / 6.5**2}, abs=1e-5)


@pytest.mark.parametrize(
    ("labels", "way_out"),
    [(NARROW, "`label_range = [5399950.0, 5400100.0]`"), (NARROW - 5.4e6, "`label_bound = 50.0`")],
)
def test_a_bound_that_erases_the_labels_gives_a_warning_and_no_perfect_score(labels, way_out):
    trained(PLAIN, saved(labels), notes := [])
    assert "warning: Labels are rounded to steps of 128, which leaves 1 of their 2 different values" in notes[-1]
    assert way_out in notes[-1]
    run(using.reveal, "model", "--out", "model.json")
    secret, clear = (json.loads(run(using.evaluate, model, "rows.csv", "--json")) for model in ("model", "model.json"))
    assert secret == pytest.approx(clear)
    assert secret["rmse"] > 6
    with pytest.raises(InputError, match="its labels are all the same, so a secret score would mislead"):
        read_own(Path("rows.csv"), Job(PLAIN), 0, Evaluate.use, ReadOptions(), print)


def test_a_far_label_that_merges_the_others_gives_a_warning():
    with pytest.warns(UserWarning, match="steps of 8, which leaves 2 of their 5 different .* cap the farthest"):
        SecureDecisionTreeRegressor(max_depth=1).fit(X[:5], [0.1, 0.2, 0.3, 0.4, 999999])


def test_a_row_of_weight_0_sets_no_bound_and_is_not_clamped():
    Path("rows.csv").write_text("x,w,y\n1,1,0.1\n2,0,999999\n3,1,0.35\n4,0,0.2\n5,1,\n")
    table, notes = read_table("rows.csv"), []
    schema = infer_schema(table, "y", weight="w")
    rows = rows_of(table, schema, Train.use, notes.append)
    assert schema.label_bound == 0.5
    assert schema.decode_label(rows.labels << VALUE_BITS) == pytest.approx([0.1, 0.35, 0.2], abs=1e-5)
    assert "Left out 1 row of weight 0 and past the label's bound of 0.5." in notes


def test_init_merge_and_check_agree_on_a_range():
    for name, labels in {"a": NARROW, "b": NARROW + 300, "wide": NARROW * X[:, 0] / 48}.items():
        run(agreeing.init, saved(labels, f"{name}.csv"), "--label", "y", "--target", "number", "--out", f"{name}.toml")
    assert load_job(Path("a.toml")).schema.label_range == (5399950, 5400100)
    with pytest.raises(
        InputError, match=r"(?s)past the job's range of 5399950 to 5400100.*label_range = \[5399000, 54"
    ):
        run(agreeing.check, "a.toml", "b.csv")
    for other, limits in (("b", (5399950, 5400400)), ("wide", (-2e7, 2e7))):
        run(agreeing.merge, "a.toml", f"{other}.toml", "--out", "job.toml", "--force")
        assert load_job(Path("job.toml")).schema.label_limits == limits
        assert all("fits" in run(agreeing.check, "job.toml", f"{name}.csv") for name in ("a", other))


def test_terms_and_share_files_tell_two_ranges_of_one_width_apart():
    one, other = (Job(PLAIN.with_label_range([low, low + 100])) for low in (5399950, 5399960))
    assert one.terms() != other.terms()
    write_shares(rows_of(read_table(saved(NARROW)), one.schema, Train.use), one, Train.use, "rows", Path())
    assert load_share_file(Path("party0.share"), one, 0, Train.use)
    with pytest.raises(InputError, match="another job"):
        load_share_file(Path("party0.share"), other, 0, Train.use)


@pytest.mark.parametrize(
    "limits", ["[2, 1]", "[1, 1]", "[1]", "[1, inf]", '["1", "2"]', "5", "[1, 2]\nlabel_bound = 2"]
)
def test_a_job_with_a_faulty_range_is_refused(limits):
    text = job_text(Job(replace(PLAIN, label_bound=7))).replace("label_bound = 7", f"label_range = {limits}")
    Path("job.toml").write_text(text)
    with pytest.raises(InputError, match=r"data\.label_(range: must be two finite|bound: does not apply beside)"):
        load_job(Path("job.toml"))


@pytest.mark.parametrize("unit", [1e-170, 1e160, 1e300, 1e307])
def test_a_revealed_model_of_extreme_labels_opens_and_has_the_right_figures(unit):
    labels = np.array([1, 3, 7, 9]) * unit
    model = RevealedModel.from_json(SecureDecisionTreeRegressor(max_depth=1).fit(X[:4], labels).reveal().to_json())
    figures = Scored(model.scores(X[:4]), labels, np.ones(4)).figures(["rmse", "mae", "r2"])
    assert figures == pytest.approx({"rmse": unit, "mae": unit, "r2": 0.9}, rel=1e-3, abs=0)
