"""Private training between real processes: its model, its cost, its ledger, and what a resumed run may open."""

import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from arbor.data import feature_matrix, read_table
from arbor.errors import InputError
from arbor.job.matching import Matching
from arbor.model.half import load_half
from arbor.model.private_twin import train_private_twin
from arbor.model.revealed import RevealedModel
from arbor.model.traits import Traits
from arbor.pooling.share_files import load_share_file, write_shares
from arbor.roles.ledger import Ledger
from arbor.tasks import Asked, Spec, Train, task_of
from arbor.tasks.serve import Serve
from arbor_protocols.privacy.budget import Budget
from arbor_protocols.trees.settings import Settings
from tests.support.private import Silent, noises
from tests.support.world import NUMBERS, PARTIES, SEED, TRAIN_JSON, cost, encoded, only, patients, succeed, write_table

PRIVATE = Settings.current(model="gb", epsilon=20, trees=4, depth=2, bins=6)
SURVEY, A_TREE = 3, 3  # openings


@pytest.fixture
def world(world):
    world.agree(settings=PRIVATE, choices=())
    return world


def start(world, *flags, noise="seeded", killed_at=0, dealer=True):
    """Party 1 is killed once it has seen so many openings."""
    roles = {"dealer": world.start("dealer")} if dealer and world.job.dealer else {}
    for party, role in enumerate(PARTIES):
        own = (flag.format(role=role) for flag in (*TRAIN_JSON, *flags))
        last = killed_at * party
        roles[role] = world.python("tests.support.noisy", noise, last, "job.toml", "--id", party, *own, at=role)
    return roles


def interrupt(world, *flags, **options):
    assert all(process.status for process in start(world, *flags, **options).values())


def twin(world, own_noises, rows=None):
    pooled = encoded(rows or world.rows, world.job.schema)
    task = task_of(world.job, Spec("train", pooled.size))
    surplus, *_ = [noise.draw(task.rules.count, ()).item() for noise in own_noises]  # party 0's counts
    clear = train_private_twin(pooled.values, pooled.labels, replace(task.rules, surplus=surplus), own_noises)
    return replace(clear.revealed(world.job.schema, Traits.of(task.recipes)), privacy=world.job.budget)


def published(world):
    """Both parties hold the same file, which is what their halves add up to."""
    first, second = ((world.folder / role / "model/model.json").read_text() for role in PARTIES)
    assert first == second == world.model().to_json()
    return RevealedModel.from_json(first)


def draws(world, role):
    return [json.loads(line) for line in (world.folder / role / "draws").read_text().splitlines()]


def assert_as_planned(world, roles, *flags, rows=None):
    assert cost(json.loads(roles["party0"].out)) == cost(world.plan(*flags, rows=rows))


def add_an_owner(world):
    """It has the last 20 rows. Gives the flags with which the parties bring them."""
    world.give("party1", world.rows[25:40])
    world.arbor(
        "share", "job.toml", write_table(world.folder / "owner.csv", world.rows[40:]), "--out", "lot"
    ).succeeds()
    return "--data", "../lot/{role}.share"


def test_by_rows_without_a_dealer(world):
    world.drop_dealer()
    roles = succeed(start(world))
    assert published(world) == twin(world, noises())
    assert published(world).privacy == Budget(20, 1e-6)
    assert world.stored("party0") == ["model.json", "party0.model"]
    assert_as_planned(world, roles)
    roles["party1"].says("spends ε = 20 for an added row, which is ε = 50.2 for a changed row, at δ = 1e-06")
    roles["party1"].says("on up to 4 trees of depth 2").says("warning: 60 rows are too few")


def test_from_share_files_and_own_rows_on_offline_material(world):
    flags = add_an_owner(world)
    counting = {role: ("--data", "data.csv", flags[0], flags[1].format(role=role), "--count") for role in PARTIES}
    counted = succeed({role: world.start(role, *own) for role, own in counting.items()})["party0"].out
    assert "--rows 60 --shared-rows 20" in counted
    flags += ("--material", "../dealer/masks/{role}.material")
    world.start("dealer", "--offline", "masks", "--rows", 60).succeeds()
    for party in start(world, *flags, dealer=False).values():
        party.fails("shared_rows is 20 here and 0 at the dealer")
    world.start("dealer", "--offline", "masks", "--rows", 60, "--shared-rows", 20, "--force").succeeds()
    roles = succeed(start(world, *flags, dealer=False))
    assert published(world) == twin(world, noises())
    assert_as_planned(world, roles, "--shared-rows", 20)


def test_a_number_by_columns_on_matched_ids(world):
    rows = patients(more=True)
    world.agree(
        schema=replace(NUMBERS, weight=None, weight_bound=0.0),
        id_column="id",
        predictions_to="both",
        ids=Matching("inner"),
    )
    world.give("party0", only(rows[:55], "id", "age", "stay"))
    world.give("party1", only(rows[:4:-1], "id", "dose", "ward"))
    roles = succeed(start(world))
    assert published(world) == twin(world, noises(), rows[5:55])
    roles["party1"].says("spends ε = 20 for a changed row at")
    assert published(world).privacy.changed_row_epsilon == 20
    assert 4 * sum(Fraction(draw["rho"]) for draw in draws(world, "party0")) <= Budget(20).rho
    assert_as_planned(world, roles, "--ids", "55,55", rows=50)
    halves = (f"{role}/model/{role}.model" for role in PARTIES)
    assert "warning" not in world.arbor("reveal", *halves).succeeds().err


def test_a_seed_fixes_no_noise_and_the_ledger_adds_up_the_trainings_until_it_refuses(world):
    world.drop_dealer()
    world.agree(settings=replace(PRIVATE, total_epsilon=32))
    first = succeed(start(world, "--seed", str(SEED), noise="own"))
    second = succeed(start(world, "--seed", str(SEED), "--force", noise="own"))
    drawn = [draw["noise"] for role in PARTIES for draw in draws(world, role) if len(draw["noise"]) > 3]
    assert len({tuple(noise) for noise in drawn}) == len(drawn) == 4 * (SURVEY - 1 + 4 * A_TREE)
    for role in PARTIES:
        first[role].says("privacy.ledger: nothing was spent before")
        second[role].says("1 earlier training spent ε = 20. With this one, a row that was in all of them has ε = 31.")
        entries = list(map(json.loads, (world.folder / role / "privacy.ledger").read_text().splitlines()))
        assert [(entry["job"], entry["epsilon"], entry["rows"]) for entry in entries] == [("job.toml", 20, 60)] * 2

    # Party 1 throws its ledger away. Party 0's is one of those that each party had, and from when it was party 1.
    model, before = published(world), [draws(world, role) for role in PARTIES]
    (world.folder / "party1/privacy.ledger").unlink()
    (world.folder / "party0/privacy.ledger").rename(world.folder / "party0/party1.ledger")
    third = start(world, "--force")
    third["party0"].fails("2 earlier trainings spent ε = 31", "past the total of 32", "`total_epsilon`", status=2)
    third["party1"].fails("by the ledger of party0", status=2)
    assert (published(world), [draws(world, role) for role in PARTIES]) == (model, before)

    (world.folder / "party0/privacy.ledger").write_text('\n{"epsilon": "one"}\n')
    world.start("party0", *TRAIN_JSON, "--force").says("privacy.ledger, line 2: is not the entry of a training")


def test_two_parties_in_one_folder_enter_a_training_once(world):
    ledgers = [Ledger(world.folder / "job.toml", world.job) for _ in range(8)]
    with ThreadPoolExecutor(8) as threads:
        list(threads.map(lambda ledger: ledger.enter(b"one", 60), ledgers))
    assert len((world.folder / "privacy.ledger").read_text().splitlines()) == 1
    with pytest.raises(InputError, match="past the total of 20"):  # it had passed the ledger before the other began
        ledgers[0].enter(b"two", 60)


@pytest.mark.parametrize(
    ("changes", "is_weaker"),
    [
        ({"epsilon": None, "delta": None}, True),
        ({"epsilon": 21}, True),
        ({"delta": 1e-5}, True),
        ({"total_epsilon": 40}, True),
        ({"epsilon": 10, "total_epsilon": 20}, False),
    ],
)
def test_an_owners_shares_serve_no_job_that_promises_less(world, changes, is_weaker):
    rows = encoded(world.folder / "party0/data.csv", world.job.schema)
    write_shares(rows, world.job, Train.use, "owner", world.folder / "lot")
    job = replace(world.job, settings=replace(PRIVATE, **changes))
    with pytest.raises(InputError, match="was shared for ε = 20") if is_weaker else nullcontext():
        assert load_share_file(world.folder / "lot/party0.share", job, 0, Train.use).name == "owner"


def test_by_columns_the_asker_cannot_pin_the_partners_values_unless_the_job_opts_in(world):
    rows = patients()
    world.drop_dealer()
    world.agree(id_column="id", settings=replace(PRIVATE, epsilon=100))
    world.give("party0", only(rows, "id", world.job.schema.label))
    world.give("party1", only(rows, "id", "age", "dose", "ward"))
    succeed(start(world))
    asking = "--task", "predict", "--data", "data.csv", "--model", "model"
    assert len(world.run(*asking)["party0"].out.splitlines()) > len(rows)
    for party in world.start_all(*asking, "--proba").values():
        party.fails("This job gives decisions only", status=2)
    half = load_half(world.folder / "party0/model/party0.model")
    for job in (
        world.job,
        replace(world.job, settings=Settings.current(model="gb")),
    ):  # the model knows that it is public
        with pytest.raises(InputError, match="decisions only"):
            Serve.of(job, half, Asked(reasons=1), 8)
    with pytest.raises(InputError, match="decisions only"):
        task_of(replace(world.job, schema=replace(NUMBERS, weight=None)), Spec("predict", 5))

    world.agree(exact_answers=True)
    answers = json.loads(world.run(*asking, "--proba", "--json")["party0"].out)["predictions"]
    found = np.array([list(answer["probabilities"].values()) for answer in answers])
    model = published(world)
    _, everyones = model.answers(feature_matrix(read_table(world.folder / "party1/data.csv"), model.schema))
    fits = abs(found[:, None] - everyones).max(2) < 1e-4  # the asker tries the values that the partner might have
    assert fits.diagonal().all()
    assert fits.mean() < 0.25


def test_by_columns_the_score_of_one_row_is_no_way_to_its_exact_answer(world):
    rows = patients()
    world.drop_dealer()
    world.agree(id_column="id", settings=replace(PRIVATE, epsilon=100), metrics=("log_loss",))
    world.give("party0", only(rows, "id", world.job.schema.label))
    world.give("party1", only(rows, "id", "age", "dose", "ward"))
    succeed(start(world))
    scoring = "--task", "evaluate", "--data", "data.csv", "--model", "model", "--json"
    assert json.loads(world.run(*scoring)["party0"].out)["log_loss"] > 0
    world.give("party0", only(rows[:1], "id", world.job.schema.label))
    assert json.loads(world.run(*scoring)["party0"].out)["log_loss"] is None
    strangers = [row | {"id": f"X{at}"} for at, row in enumerate(rows[1:25])]  # whose losses the public model gives
    world.give("party0", only(rows[:1] + strangers, "id", world.job.schema.label))
    asker = world.run(*scoring)["party0"]
    assert json.loads(asker.out)["log_loss"] is None
    assert "too few that the partner has" in asker.err
    world.give("party0", only(rows[:1] * 25, "id", world.job.schema.label))
    roles = world.start_all(*scoring)
    roles["party0"].fails("must cover several people", status=2)
    roles["party1"].fails("party0")

    world.agree(exact_answers=True)
    assert json.loads(world.run(*scoring)["party0"].out)["log_loss"] > 0
    world.give("party0", only(rows[:1], "id", world.job.schema.label))
    loss, model = json.loads(world.run(*scoring)["party0"].out)["log_loss"], published(world)
    _, everyones = model.answers(feature_matrix(read_table(world.folder / "party1/data.csv"), model.schema))
    assert np.exp(-loss) == pytest.approx(everyones[0, model.schema.classes.index(rows[0]["outcome"])], abs=1e-3)


def assert_within_budget(world, openings):
    for role in PARTIES:
        assert len(draws(world, role)) <= openings + (role == "party0")  # it may have drawn for the next
        assert sum(Fraction(draw["rho"]) for draw in draws(world, role)) <= PRIVATE.budget.rho
        assert len((world.folder / role / "privacy.ledger").read_text().splitlines()) == 1


@pytest.mark.parametrize("lost", [0, 2])
def test_a_tree_that_was_begun_is_spent_and_the_next_goes_on_from_the_scores_before_it(world, lost):
    flags = add_an_owner(world)
    interrupt(world, *flags, noise="none", killed_at=SURVEY + (lost + 1) * A_TREE)
    roles = succeed(start(world, *flags, noise="none"))
    roles["party0"].says(f"tree {lost + 1} was begun and not stored").says("nothing was spent before")
    assert_within_budget(world, SURVEY + 4 * A_TREE)
    trees, whole = published(world).trees, twin(world, [Silent()]).trees
    assert not trees[lost].children
    if lost:
        assert trees[:lost] + trees[lost + 1 :] == whole[:3]
    else:  # it still holds the start
        assert any(trees[0].values)
        assert trees[2:] == whole[1:3]


def test_so_are_the_cuts_and_the_start(world):
    interrupt(world, killed_at=1)
    (world.folder / "party1/privacy.ledger").unlink()  # as if it had been stopped just before it began
    succeed(start(world))["party1"].says("the cuts and the start were begun and not stored")
    assert_within_budget(world, SURVEY + 4 * A_TREE)
    assert all(tree.children for tree in published(world).trees)


def test_a_party_that_has_stored_them_gives_them_to_the_other(world):
    world.drop_dealer()
    interrupt(world, noise="none", killed_at=SURVEY)
    succeed(start(world, noise="none"))
    assert_within_budget(world, SURVEY + 4 * A_TREE)
    assert published(world) == twin(world, [Silent()])


def test_a_party_that_lost_its_record_or_changed_its_data_opens_nothing_and_loses_nothing(world):
    interrupt(world, killed_at=SURVEY + 2 * A_TREE + 1)
    before, stored = [draws(world, role) for role in PARTIES], world.stored("party0")

    def assert_refused():
        roles = start(world)
        for role in PARTIES:
            roles[role].fails("a private training was begun in this place", "spends the whole ε again", status=2)
        roles["dealer"].end()
        assert [draws(world, role) for role in PARTIES] == before
        assert world.stored("party0") == stored

    world.give("party1", [world.rows[0], *world.rows[26:]])
    assert_refused()
    world.split(world.rows)
    shutil.move(world.folder / "party1/model", world.folder / "moved")
    assert_refused()
    shutil.move(world.folder / "moved", world.folder / "party1/model")
    succeed(start(world))["party0"].says("going on from 2 of 4 trees")
