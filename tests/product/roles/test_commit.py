"""A fault in the last exchange of a training, and the same commands again."""

import pytest

from arbor_protocols.trees.settings import Settings
from tests.support.world import PARTIES, SEED, patients, succeed

TRAIN = "--data", "data.csv", "--out", "model"


def strike(world, victim, when, *flags):
    other = PARTIES[victim == "party0"]
    struck = world.python("tests.support.struck", when, "job.toml", "--id", victim[-1], *flags, at=victim)
    roles = {other: world.start(other, *flags)}
    if "--material" not in flags:
        roles["dealer"] = world.start("dealer")
    assert struck.status == -9, struck
    return roles


def halves(world):
    return [(world.folder / role / "model" / f"{role}.model").read_bytes() for role in PARTIES]


def assert_clean(world):
    for role in PARTIES:
        assert [path.name for path in (world.folder / role / "model").iterdir()] == [f"{role}.model"]


@pytest.mark.parametrize(("victim", "task"), [("party0", "train"), ("party1", "train"), ("party1", "select")])
def test_when_one_party_has_finished_the_same_commands_conclude(world, victim, task):
    succeed(strike(world, victim, "after", *TRAIN, "--task", task))
    before = halves(world)
    roles = world.run(*TRAIN, "--task", task)
    assert all("belong together" in roles[role].err for role in PARTIES)
    assert halves(world) == before
    assert_clean(world)
    roles = world.start_all(*TRAIN, "--task", task)
    for role in PARTIES:
        roles[role].fails("exists already", "ready to be used", status=2)


@pytest.mark.parametrize("deleted", ["some", "all"])
@pytest.mark.parametrize("victims", [PARTIES[:1], PARTIES])
def test_a_party_killed_while_it_deletes_its_waves_concludes(world, victims, deleted):
    world.agree(settings=Settings.current(model="gb", trees=3, depth=1, bins=4))
    dealer = world.start("dealer")
    parties = [
        world.python("tests.support.struck", deleted, "job.toml", "--id", role[-1], *TRAIN, at=role)
        if role in victims
        else world.start(role)
        for role in PARTIES
    ]
    assert [party.status for party in parties] == [-9 * (role in victims) for role in PARTIES]
    dealer.end()
    before = halves(world)
    assert all("belong together" in process.err for role, process in world.run().items() if role in PARTIES)
    assert halves(world) == before
    assert_clean(world)


def test_to_conclude_takes_no_new_material(world):
    world.start("dealer", "--offline", ".", "--rows", len(world.rows)).succeeds()
    for role in PARTIES:
        (world.folder / "dealer" / f"{role}.material").rename(world.folder / role / "material")
    succeed(strike(world, "party1", "after", *TRAIN, "--material", "material"))
    world.run_parties(*TRAIN, "--material", "material")
    assert world.model() == world.twin()
    assert_clean(world)


def test_halves_of_other_data_are_not_passed_off_as_the_new_model(world):
    succeed(strike(world, "party1", "after", *TRAIN))
    world.give("party1", patients(35, seed=1))
    roles = world.start_all()
    roles["party0"].fails("exists already", status=2)
    roles["party1"].fails("party0 withdrew")


def test_alone_a_party_with_a_model_gives_up_asking(world):
    world.run()
    world.agree(wait=1)
    world.start("party0").fails("exists already", "--force", status=2)


@pytest.mark.parametrize("victim", PARTIES)
def test_all_name_the_party_that_dies_while_the_halves_are_stored(world, victim):
    for process in strike(world, victim, "before", *TRAIN).values():
        assert process.fails().err.partition("error: ")[2].startswith(victim)
    world.run()
    assert world.model() == world.twin()
    assert_clean(world)


def test_a_training_on_one_machine_concludes_too(world):
    command = "train", "party0/data.csv", "--label", "outcome", "--trees", 2, "--depth", 1, "--seed", SEED, "--out", "m"
    (world.folder / "m").mkdir()
    (world.folder / "waves").mkdir()
    (world.folder / "m/party1.waves").symlink_to(world.folder / "waves")  # which `rmtree` leaves as it is
    world.arbor(*command).succeeds()
    (world.folder / "m/party1.waves").unlink()
    (world.folder / "waves").rename(world.folder / "m/party1.waves")
    assert "belong together" in world.arbor(*command).succeeds().err
    assert sorted(path.name for path in (world.folder / "m").iterdir()) == ["party0.model", "party1.model"]
