"""A deployment without a dealer: two keys, one address and one command each. test_faults.py has its failures."""

import json
from dataclasses import replace

import pytest

from arbor.job.matching import Matching
from arbor.model.half import load_pair, reveal_pair
from arbor_protocols.trees.settings import Settings
from tests.support.world import NUMBERS, PARTIES, SEED, only, patients

FOREST = Settings.current(model="rf", trees=2, depth=2, bins=4)
TRAINING = "--data", "data.csv", "--out", "model"


@pytest.fixture
def world(world):
    world.drop_dealer()
    world.agree(settings=FOREST)
    return world


def test_with_one_seed_the_model_is_the_twins_at_the_planned_and_traced_cost(world):
    roles = world.run(*TRAINING, "--json", "--trace", "trace.jsonl")
    assert world.model() == world.twin()
    assert all("both know each tree's rows" in process.err for process in roles.values())
    plan, report = world.plan(), json.loads(roles["party0"].out)
    assert (report["rounds"], report["bytes"]) == (plan["rounds"], plan["bytes"]) and not plan["bytes"]["dealer"]
    summary = world.arbor("trace", "party0/trace.jsonl").succeeds().out
    assert f"{plan['rounds']:,} rounds" in summary and "base_transfers" in summary


def test_with_two_seeds_the_draws_are_new(world):
    roles = world.run(*TRAINING, party1=(*TRAINING, "--seed", SEED + 1))
    assert all("fixes only our own coins" in process.err for process in roles.values())
    assert all("this --seed is short" in process.err for process in roles.values())
    assert len(world.model().trees) == 2 and world.model() != world.twin()


@pytest.mark.parametrize("arrangement", ["columns", "shares"])
def test_numbers_and_weights_in_the_other_arrangements(world, arrangement):
    world.rows, data = patients(more=True), dict.fromkeys(PARTIES, "data.csv")
    world.agree(schema=NUMBERS, settings=Settings.current(model="gb", trees=2, depth=1, bins=4, min_leaf=2))
    if arrangement == "columns":
        world.agree(id_column="id", ids=Matching("inner"))
        world.give("party0", only(world.rows, "id", "age", "stay"))
        world.give("party1", only(world.rows[::-1], "id", "dose", "ward", "share"))
    else:
        world.arbor("share", "job.toml", world.give("party0", world.rows), "--out", ".").succeeds()
        data = {role: f"../{role}.share" for role in PARTIES}
    world.run(**{role: ("--data", data[role], "--out", "model") for role in PARTIES})
    assert world.model() == world.twin()


def test_waves_on_workers(world):
    world.agree(workers=2)
    roles = world.run(*TRAINING, "--json")
    assert world.model() == world.twin() and "wave 2 of 2" in roles["party0"].err
    assert json.loads(roles["party0"].out)["bytes"] == world.plan()["bytes"]


@pytest.mark.parametrize("trained_with_dealer", [True, False])
def test_a_model_trained_one_way_is_used_the_other_way(make_world, trained_with_dealer):
    training, using = make_world("training"), make_world("using")
    (using if trained_with_dealer else training).drop_dealer()
    for world in (training, using):
        world.agree(settings=Settings.current(trees=2, depth=2, features=4))
    training.run()
    models = {role: training.folder / role / "model" for role in PARTIES}
    roles = using.run(
        **{role: ("--task", "predict", "--data", "data.csv", "--model", models[role]) for role in PARTIES}
    )
    clear = reveal_pair(load_pair(list(models.values())))
    for role in PARTIES:
        assert roles[role].out.split() == ["prediction", *clear.predict(using.folder / role / "data.csv")]


@pytest.mark.parametrize("without", PARTIES)
def test_parties_that_disagree_about_the_dealer_are_told_at_once(make_world, without):
    world = make_world("three")
    world.give_job(without, dealer=False)
    for role, process in world.start_parties().items():
        process.fails("run.dealer differs", f"the job here has {'no' if role == without else 'a'} dealer")


def test_nobody_may_deal_for_such_a_job(world):
    for flags in ((), ("--offline", "material", "--rows", 60)):
        world.start("dealer", *flags).fails("`dealer = false`", "Start no dealer", status=2)
    assert not (world.folder / "dealer/material").exists()


def test_a_bootstrap_is_refused_by_both(world):
    world.agree(settings=replace(FOREST, sampling="bootstrap"))
    for process in world.start_all().values():
        process.fails("a bootstrap needs a dealer", "--sampling halves", status=2)


def test_a_protocol_that_needs_a_dealer_says_so(world):
    source = "from arbor_protocols import dealt\n\nasync def main():\n    return await dealt(lambda: [1], (1,))"
    for role in PARTIES:
        (world.folder / role / "own.py").write_text(source)
    for process in world.start_all("--protocol", "own:main").values():
        assert process.status == 1 and "this run has no dealer" in process.err
