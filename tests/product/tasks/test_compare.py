"""`compare`, and what tries have in common, against the twin and scikit-learn."""

import json
from dataclasses import replace

import numpy as np
import pytest
from sklearn import metrics as sk

from arbor.errors import InputError
from arbor.job import Job
from arbor.job.matching import Holder, Matching
from arbor.job.read import parse_job
from arbor.job.tries import alone, kept_features
from arbor.job.write import job_text
from arbor.launch.rehearsal import Rehearsal
from arbor.model.half import reveal_pair
from arbor.pooling.folds import stratified
from arbor.tasks import Compare, Select, Spec
from arbor.tasks.plan import expected_spec, plan
from arbor_protocols.trees.settings import Settings
from tests.support.commands import arbor
from tests.support.world import (
    NUMBERS,
    SCHEMA,
    SEED,
    encoded,
    numeric_schema,
    only,
    patients,
    twin_of,
    write_table,
)

TWO = replace(SCHEMA, classes=("ill", "well"))
PEOPLE = [row | {"outcome": row["outcome"].replace("rare", "ill")} for row in patients(91, more=True)]
BOOSTED = Settings.current(model="gb", trees=3, depth=2, bins=4, min_leaf=2)
TRIES = (
    replace(BOOSTED, trees=1),
    Settings.current(trees=3, depth=2, features=4),
    BOOSTED,
    replace(BOOSTED, trees=2, without=("age",)),
    Settings.current(model="dt", depth=1, bins=4, without=("dose", "ward")),
)
COLUMNS = Holder(("age", "outcome")), Holder(("dose", "ward"))


def twin_alone(job, settings, rows):
    kept = kept_features(job, settings) or slice(None)
    return twin_of(alone(job, settings), replace(rows, values=rows.values[kept], missing=rows.missing[kept])), kept


def folds_by_the_twin(job, settings, rows):
    """For each fold, the model, and the fold's features and labels in their own units."""
    scales = np.array([feature.scale for feature in job.schema.features])
    folds = stratified(Compare.cut(job, rows.size), rows.labels, None, SEED)
    order = np.argsort(folds, kind="stable")
    for fold in range(job.folds):
        (model, kept), test = (
            twin_alone(job, settings, rows.take(order[folds[order] != fold])),
            rows.take(folds == fold),
        )
        matrix = np.where(test.missing, np.nan, np.ldexp(test.values.astype(float), -scales[:, None]))[kept].T
        labels = test.labels if job.schema.classes else np.ldexp(test.labels, -job.schema.label_scale)
        yield model, matrix, labels, test.weights


SCORES = {
    "accuracy": lambda model, x, y, w: sk.accuracy_score(y, model.answers(x)[0], sample_weight=w),
    "auc": lambda model, x, y, w: sk.roc_auc_score(y, model.scores(x) @ [-1, 1]),
    "log_loss": lambda model, x, y, w: sk.log_loss(y, model.answers(x)[1]),
    "rmse": lambda model, x, y, w: sk.root_mean_squared_error(y, model.answers(x)[0], sample_weight=w),
    "r2": lambda model, x, y, w: sk.r2_score(y, model.answers(x)[0], sample_weight=w),
}


def assert_as_the_twin(job, rows, tries):
    for settings, found in zip(job.choices, tries, strict=True):
        folds = list(folds_by_the_twin(job, settings, rows))
        for name in found["spread"]:
            each = [SCORES[name](*fold) for fold in folds]
            assert (found[name], found["spread"][name]) == pytest.approx((np.mean(each), np.std(each)), abs=5e-6)
        if "confusion" in found:
            assert found["confusion"] == sum(sk.confusion_matrix(y, m.answers(x)[0]) for m, x, y, _ in folds).tolist()
        if "importance" in found:
            sizes = np.array([abs(model.matrix_contributions(x)[..., :-1]).sum((0, 1)) for model, x, *_ in folds])
            shares = dict(zip(folds[0][0].columns, (sizes.T / sizes.sum(1)).mean(1), strict=True))
            assert found["importance"] == pytest.approx(dict.fromkeys(settings.without, 0) | shares, abs=2e-6)


@pytest.mark.parametrize(
    ("schema", "metrics", "tries", "dealer"),
    [
        (TWO, ("accuracy", "confusion", "auc", "log_loss", "importance"), TRIES, True),
        (NUMBERS, ("rmse", "r2"), (*TRIES[:2], replace(BOOSTED, trees=2), replace(TRIES[1], trees=2)), True),
        (TWO, ("auc",), (TRIES[0], replace(TRIES[3], depth=1)), False),
    ],
)
def test_every_figure_is_scikit_learns_and_the_plan_is_exact(schema, metrics, tries, dealer):
    job = Job(schema, choices=tries, metrics=metrics, folds=3, dealer=dealer)
    rows = encoded(PEOPLE, job.schema)
    with Rehearsal(processes=False, dealer=dealer) as roles:
        result, other = roles.run(job, "compare", (rows, rows.take(slice(0))), seed=SEED)
    assert_as_the_twin(job, rows, result.value["tries"])
    assert other.value == result.value
    assert plan(job, Spec("compare", rows.size)).cost == result.cost


def test_by_columns_with_material_and_a_party_left_out(world):
    tries = replace(BOOSTED, trees=2), replace(BOOSTED, trees=2, without=("party1",))
    world.agree(
        schema=TWO, settings=tries[0], choices=tries, id_column="id", ids=Matching("inner", holders=COLUMNS),
        metrics=("auc", "bands"), bands=(0.5,), folds=3, score_to="party0",
    )  # fmt: skip
    world.give("party0", only(PEOPLE, "id", "age", "outcome"))
    world.give("party1", only(PEOPLE[:55], "id", "dose", "ward"))
    sizes = "--task", "compare", "--ids", "91,55"
    world.start("dealer", "--offline", ".", "--rows", 55, *sizes).succeeds()
    flags = "--task", "compare", "--data", "data.csv", "--json"
    roles = world.run_parties(*flags, material="../dealer")
    whole, ours = json.loads(roles["party0"].out)["tries"]
    assert (whole["try"], ours["try"]) == ("the model", "without=party1")
    assert sum(sum(band["rows"]) for band in whole["bands"]) == 55
    assert 0.5 < ours["auc"] <= 1
    assert "leave out 36 of our 91 rows" in roles["party0"].err
    assert not roles["party1"].out
    assert f"rounds    {world.plan(*sizes, rows=55)['rounds']:,}\n" in roles["party0"].err


def test_the_command_prints_one_table(tmp_path):
    path = write_table(tmp_path / "all.csv", only(PEOPLE, "age", "dose", "outcome"))
    command = "compare", path, "--label", "outcome", "--model", "dt", "--depth", 1, "--bins", 4, "--cv", 3
    lines = arbor(*command, "--try", "", "--try", "without=age", "--metric", "accuracy,auc").stdout.splitlines()
    assert lines[0].split() == ["try", "accuracy", "auc"]
    assert [(line.split("  ")[0], line.count("±")) for line in lines[1:3]] == [("the model", 2), ("without=age", 2)]
    assert 'Did you mean "age"' in arbor(*command, "--try", "without=aeg", status=2).stderr


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ('[[select.try]]\nwithout = "party1"', "does not say which columns are a party's"),
        ('[[select.try]]\nwithout = "age+dose+ward"', "leaves no column"),
        ('[[select.try]]\nwithout = ["outcome"]', 'no column "outcome" among the features'),
    ],
)
def test_what_cannot_be_left_out_is_refused(tmp_path, lines, message):
    with pytest.raises(InputError, match=message):
        parse_job(f"{job_text(Job(TWO))}\n{lines}", tmp_path)


def test_a_try_comes_back_from_its_file(tmp_path):
    job = Job(TWO, BOOSTED, TRIES)
    assert parse_job(job_text(job), tmp_path) == Job.from_dict(json.loads(json.dumps(job.to_dict()))) == job


def test_select_keeps_a_shorter_model_of_fewer_columns():
    """The other tries lack the column that decides, or have a second tree that cannot be more accurate."""
    lean = replace(BOOSTED, without=("age",), learning_rate=1)
    job = Job(TWO, choices=(replace(BOOSTED, without=("age", "dose")), replace(lean, trees=1), replace(lean, trees=2)))
    job, rows = replace(job, metric="accuracy"), encoded(PEOPLE, job.schema)
    rows = replace(rows, labels=1 * (rows.values[1] > 0))
    with Rehearsal(processes=False) as roles:
        model = reveal_pair(roles.train(job, rows, task="select", seed=SEED).value)
    held_out = stratified(Select.cut(job, rows.size), rows.labels, None, SEED)
    expected, kept = twin_alone(job, job.choices[1], rows.take(held_out == 0))
    matrix = np.random.default_rng(0).normal(0, 3, (50, len(TWO.features)))
    assert len(model.trees) == 1
    assert np.array_equal(model.scores(matrix), expected.scores(matrix[:, kept]))


@pytest.mark.parametrize("task", ["compare", "select"])
def test_five_lengths_of_boosting_cost_little_more_than_the_longest(task):
    tries = tuple(Settings.current(model="gb", trees=trees, depth=3) for trees in (2, 4, 6, 8, 10))
    job = Job(numeric_schema(20), tries[-1], tries, metrics=("auc",), folds=5)
    five = plan(job, Spec(task, 5000)).cost
    longest = plan(replace(job, choices=()), Spec(task.replace("select", "train"), 5000)).cost
    assert sum(five.bytes.values()) <= 1.3 * sum(longest.bytes.values())


@pytest.mark.parametrize("dealer", [True, False])
def test_reasons_cost_at_most_three_plain_predictions(dealer):
    job = Job(numeric_schema(20), Settings.current(model="gb"), dealer=dealer)
    specs = (expected_spec(job, Spec("predict", 500, reasons=count), 10_000) for count in (0, 3))
    plain, explained = (sum(plan(job, spec).cost.bytes.values()) for spec in specs)
    assert plain < explained <= 3 * plain
