"""`--epsilon` as a user meets it, in the commands and in the estimators."""

import json
import pickle
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from sklearn.base import clone

from arbor import RevealedModel, SecureGradientBoostingClassifier, SecureGradientBoostingRegressor
from arbor.cli import training
from arbor.errors import InputError
from arbor.job import Job
from arbor.job.read import load_job, parse_job
from arbor.launch.rehearsal import Rehearsal
from arbor.pooling.describing import describe_privately
from arbor.roles.checkpoints import Waves
from arbor.schema import Column, Schema
from arbor.tasks import Spec, task_of
from arbor.tasks.plan import plan
from arbor_protocols.privacy.budget import Budget, Spent
from arbor_protocols.trees.settings import Settings
from tests.support.commands import visits
from tests.support.world import only, write_table

PRIVATE = ("--label", "outcome", "--model", "gb", "--epsilon", 30)
ADULT = Schema(
    (*(Column(f"x{at}", bound=100) for at in range(6)), Column("text", "text", categories=tuple(map(str, range(99))))),
    "income",
    ("high", "low"),
)


@pytest.fixture
def arbor(world):
    write_table(world.folder / "visits.csv", visits(400))
    return world.arbor


def test_the_published_model_predicts_and_exports_and_so_do_its_halves(arbor, world):
    trained = arbor("train", "visits.csv", *PRIVATE, "--trees", 6, "--out", "out").succeeds()
    trained.says("ε = 30 for an added row, which is ε = 78.8 for a changed row").says(
        "out/model.json is the model in the clear"
    )
    fields = json.loads((world.folder / "out/model.json").read_text())
    assert fields["privacy"] == {"epsilon": 30, "delta": 1e-6, "by_columns": False, "changed_row_epsilon": 78.8}
    write_table(world.folder / "new.csv", visits(30, seed=1))
    shared, clear = (arbor("predict", model, "new.csv", "--reasons", 1) for model in ("out", "out/model.json"))
    assert shared.succeeds().out == clear.succeeds().out
    assert json.loads(arbor("evaluate", "out", "visits.csv", "--json").succeeds().out)["accuracy"] > 0.7
    model = RevealedModel.load(world.folder / "out/model.json")
    assert all(model.export(format) for format in ("text", "dot", "svg", "onnx"))
    with pytest.raises(InputError, match='"privacy" needs'):
        RevealedModel.from_json(json.dumps(fields | {"privacy": {"epsilon": -1, "delta": 1e-6}}))

    for party in (0, 1):
        (world.folder / f"out/party{party}.model").unlink()
    arbor("train", "visits.csv", *PRIVATE, "--out", "out").fails("model.json: exists already", status=2)


@pytest.mark.parametrize(
    ("command", "flags", "reason"),
    [
        ("train", ("--weight", "age"), "rows that all count once"),
        ("train", ("--min-leaf", 3), "exact size"),
        ("select", (), "each would spend the budget again"),
        ("init", ("--out", "new.toml", "--try", "depth=2", "--try", "depth=3"), "each would spend the budget again"),
    ],
)
def test_what_has_no_proof_is_refused(arbor, command, flags, reason):
    arbor(command, "visits.csv", *PRIVATE, *flags).fails(reason, status=2)


def test_init_draws_the_description_and_the_job_pays_for_it(arbor, world):
    made = arbor("init", "visits.csv", *PRIVATE, "--delta", "1e-8", "--out", "new.toml").succeeds()
    assert "warning" not in made.err
    job = load_job(world.folder / "new.toml")
    assert job.settings == Settings.current(model="gb", epsilon=30, delta=1e-8)
    assert job.terms() != replace(job, settings=replace(job.settings, trees=50)).terms()
    assert job.terms() != replace(job, spent=Spent()).terms()
    assert task_of(job, Spec("train", 400)).rules.rho == pytest.approx(0.9 * job.budget.rho, rel=0.01)
    arbor("plan", "new.toml", "--rows", 400, "--task", "select").fails("does not go with tries", status=2)

    write_table(world.folder / "odd.csv", [*visits(9), visits(1)[0] | {"age": 1e9, "ward": "attic"}])
    text = (world.folder / "new.toml").read_text()
    (world.folder / "own.toml").write_text(text.replace(", others = true", ""))
    arbor("check", "own.toml", "odd.csv").succeeds().says("is clamped")
    (world.folder / "less.toml").write_text(text.replace("epsilon = 30", "epsilon = 1"))
    arbor("plan", "less.toml", "--rows", 400).fails("took over half of this budget", status=2)


def test_exact_bounds_cannot_come_into_a_private_job(arbor, world):
    arbor("init", "visits.csv", *PRIVATE, "--out", "new.toml").succeeds()
    arbor("init", "visits.csv", *PRIVATE[:-2], "--out", "exact.toml").succeeds()
    arbor("merge", "exact.toml", "new.toml", "--out", "both.toml").fails("exact.toml has bounds", status=2)
    text = (world.folder / "exact.toml").read_text().replace("# epsilon = 1 ", "epsilon = 1 ")
    with pytest.raises(InputError, match="come from data without noise"):
        parse_job(text, world.folder)
    assert parse_job(text.replace("exact_bounds = true", ""), world.folder).spent == Spent()


@pytest.mark.parametrize("by_columns", [False, True])
def test_merge_charges_a_person_for_each_draft_that_they_are_in(arbor, world, by_columns):
    rows, ids = [row | {"id": at} for at, row in enumerate(visits(400))], ("--id-column", "id") * by_columns
    write_table(world.folder / "a.csv", only(rows, "id", "age", "outcome"))
    write_table(world.folder / "b.csv", only(rows, "id", "ward") if by_columns else only(rows, "id", "age", "outcome"))
    for name, flags in (("a", PRIVATE), ("b", PRIVATE[2 * by_columns :])):
        arbor("init", f"{name}.csv", *flags, *ids, "--out", f"{name}.toml").succeeds()
    arbor("merge", "a.toml", "b.toml", "--out", "both.toml").succeeds()
    draft, job = load_job(world.folder / "a.toml"), load_job(world.folder / "both.toml")
    assert job.spent == pytest.approx([part * (1 + by_columns) for part in draft.spent])
    assert job.spent == pytest.approx((job.budget.rho / 10, 1e-7), rel=0.01)


def test_a_column_that_one_partys_noise_hides_is_described_by_the_other(arbor, world):
    write_table(world.folder / "few.csv", [row | {"ward": ""} for row in visits(400, seed=1)])
    arbor("init", "few.csv", *PRIVATE, "--out", "few.toml").succeeds().says("Left out as empty")
    arbor("check", "few.toml", "visits.csv").succeeds()
    arbor("init", "visits.csv", *PRIVATE, "--out", "all.toml").succeeds()
    arbor("merge", "few.toml", "all.toml", "--out", "both.toml").succeeds()
    features = [
        [one.name for one in load_job(world.folder / name).schema.features] for name in ("few.toml", "both.toml")
    ]
    assert features == [["age", "dose", "cost"], ["age", "dose", "ward=east", "ward=north", "ward=west", "cost"]]


def test_the_advice_goes_by_the_rarest_class_and_stays_out_of_the_job(arbor, world):
    write_table(world.folder / "rare.csv", [{"age": 20 + at % 60, "outcome": at % 20 == 0} for at in range(1400)])
    flags = *PRIVATE[:-1], 1
    made = arbor("init", "rare.csv", *flags, "--out", "new.toml").succeeds()
    made.says("at least 1,300 rows, 260 of them in the rarest class").says("call for 5,200 rows")
    assert "5,200" not in (world.folder / "new.toml").read_text()
    arbor("train", "rare.csv", *flags, "--trees", 1).succeeds().says("1,400 rows are too few, as these call for 5,200")


def test_train_keeps_a_ledger_in_the_current_folder(arbor, world):
    flags = "train", "visits.csv", *PRIVATE, "--trees", 2
    arbor(*flags).succeeds()  # no model is kept, so none can be published
    arbor(*flags, "--out", "one").succeeds()
    assert sorted(path.name for path in (world.folder / "one").iterdir()) == [
        "model.json",
        "party0.model",
        "party1.model",
    ]
    for again in (("--out", "other/two"), ("--out", "one", "--force")):
        arbor(*flags, *again).fails("1 earlier training spent ε = 30", "--total-epsilon", status=2)
    assert not (world.folder / "other").exists()
    arbor(*flags, "--out", "two", "--total-epsilon", 50).succeeds().says("1 earlier training spent ε = 30")


def test_train_goes_on_with_the_description_that_it_drew(world, monkeypatch):
    write_table(world.folder / "visits.csv", visits(400))
    monkeypatch.chdir(world.folder)
    flags, add, schemas = ["visits.csv", *map(str, PRIVATE), "--trees", "4", "--out", "out"], Waves.add, []

    def describe(*given, **named):  # each time, it draws other bounds
        schema, spent = describe_privately(*given, **named)
        schemas.append(replace(schema, columns=(replace(schema.columns[0], bound=100.0 + len(schemas)),)))
        return schemas[-1], spent

    monkeypatch.setattr(training, "describe_privately", describe)
    monkeypatch.setattr(training, "Rehearsal", partial(Rehearsal, processes=False))
    monkeypatch.setattr(Waves, "add", lambda waves, number, *rest: add(waves, number, *rest) or 1 / (number - 2))
    with pytest.raises(ZeroDivisionError):
        training.train(flags, standalone_mode=False)
    monkeypatch.setattr(Waves, "add", add)
    training.train(flags, standalone_mode=False)
    assert RevealedModel.load("out/model.json").schema == schemas[0] != schemas[1]
    assert len((world.folder / "privacy.ledger").read_text().splitlines()) == 1


def test_an_outlier_is_clamped_in_training_and_counts_in_full_in_a_score(arbor, world):
    write_table(world.folder / "costs.csv", [*visits(399), visits(1)[0] | {"cost": 1e12, "ward": "attic"}])
    flags = "--label", "cost", *PRIVATE[2:], "--trees", 2, "--out", "out"
    arbor("train", "costs.csv", *flags).succeeds()
    schema = RevealedModel.load(world.folder / "out/model.json").schema
    assert (schema.label_bound, schema.columns[2].categories) == (500_000, ("east", "north", "west"))
    scores = json.loads(arbor("evaluate", "out/model.json", "costs.csv", "--json").succeeds().out)
    assert scores["rmse"] == pytest.approx(1e12 / 20, rel=0.001)


def test_a_class_of_one_row_is_not_published(arbor, world):
    write_table(world.folder / "odd.csv", [*visits(50), visits(1)[0] | {"outcome": "leprosy"}])
    arbor("train", "odd.csv", *PRIVATE).fails('only one row has: "leprosy"', status=2)
    with pytest.raises(InputError, match="only one row has"):
        SecureGradientBoostingClassifier(epsilon=1).fit(np.arange(41)[:, None], [*"ab" * 20, "c"])


def test_by_rows_the_traffic_is_small_and_does_not_grow_with_the_rows():
    job = Job(ADULT, Settings.current(model="gb", epsilon=1), dealer=False, bandwidth=1e8, latency=0.04)
    cost = plan(job, Spec("train", 32_561)).cost
    assert cost.rounds <= 15_000
    assert sum(cost.bytes.values()) <= 300e6
    same_trees = replace(job, settings=replace(job.settings, trees=71, depth=4))
    assert plan(same_trees, Spec("train", 325_610)).cost == cost


@pytest.mark.parametrize("dealer", [True, False])
def test_by_columns_it_is_no_dearer_than_plain_boosting(dealer):
    ours, plain = (
        plan(
            Job(ADULT, Settings.current(model="gb", epsilon=epsilon), id_column="id", dealer=dealer),
            Spec("train", 32_561),
        )
        for epsilon in (1, None)
    )
    assert ours.cost.rounds <= plain.cost.rounds
    assert sum(ours.cost.bytes.values()) <= sum(plain.cost.bytes.values())


def test_an_estimator_takes_its_size_from_the_budget_unless_it_is_given(tmp_path):
    x = np.random.default_rng(0).normal(size=(300, 2))
    usual = pickle.loads(pickle.dumps(clone(SecureGradientBoostingRegressor(epsilon=10, random_state=0))))
    assert usual.fit(x, x[:, 0]).score(x, x[:, 0]) > 0.5
    assert usual.halves_[0].outline.values[:2] == (21, 2)
    usual.save(tmp_path)
    assert RevealedModel.load(tmp_path / "model.json") == usual.reveal()
    assert SecureGradientBoostingRegressor.load(tmp_path).reveal().privacy == Budget(10)

    given = SecureGradientBoostingClassifier(2, max_depth=5, max_bins=4, epsilon=1, delta=1e-9)
    with pytest.warns(UserWarning, match="300 rows are too few"):
        assert given.fit(x, x[:, 0] > 0).halves_[0].outline.values[:2] == (2, 5)
    with pytest.raises(InputError, match="epsilon does not go with weights"):
        given.fit(x, x[:, 0] > 0, sample_weight=np.arange(300))
