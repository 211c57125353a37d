"""Waves: on workers, under a tight budget, and taken up again after a failure."""

import json
import signal
from contextlib import suppress
from dataclasses import replace

import pytest

from arbor.model.half import load_pair, reveal_pair
from arbor_protocols.trees.settings import Settings
from tests.support.commands import twin
from tests.support.forks import until
from tests.support.shards import keys_of, start_with
from tests.support.world import (
    PARTIES,
    SEED,
    SMALL,
    SPY,
    TRAIN_JSON,
    assert_gone,
    cost,
    in_waves,
    interrupt,
    reserve,
    succeed,
    workers_of,
)


def reserve_in_a_row(world, count):
    while True:
        with suppress(OSError, OverflowError):
            first = reserve(world).port
            for port in range(first + 1, first + count):
                reserve(world, port)
            return first


def start_doomed(world, victim, how):
    (world.folder / victim / "doomed").write_text(str(int(how)))
    return start_with(world, victim, SPY)


def test_workers_give_the_same_model_at_the_planned_cost(world):
    world.agree(workers=2, settings=Settings(model="rf", trees=3, depth=2, features=3, bins=4))
    report, plan = json.loads(world.run(*TRAIN_JSON)["party1"].out), world.plan()
    assert world.model() == world.twin()
    assert (cost(report), plan["waves"]) == (cost(plan), 2)


def test_a_tight_budget_gives_the_same_model(world):
    waves = in_waves(world)
    assert f"wave {waves} of {waves} is grown" in world.run()["party0"].err
    assert world.model() == world.twin()


@pytest.mark.parametrize(
    ("victim", "how"), [("party0", signal.SIGKILL), ("dealer", signal.SIGKILL), ("party1", signal.SIGSTOP)]
)
def test_a_worker_that_is_killed_or_stalls_is_replaced_under_new_keys(world, victim, how):
    world.agree(workers=2, settings=replace(SMALL, trees=1), timeout=3 if how == signal.SIGSTOP else 60)
    assert "is grown again, under new masks" in succeed(start_doomed(world, victim, how))["party1"].err
    assert world.model() == world.twin()
    keys = keys_of(world.folder / victim)
    assert len(keys) == len(set(keys)) >= 4


def test_without_a_dealer_a_killed_worker_is_replaced_under_new_transfers(world):
    world.drop_dealer()
    world.agree(workers=2, settings=replace(SMALL, trees=1, depth=2))
    assert "is grown again, under new masks" in succeed(start_doomed(world, "party0", signal.SIGKILL))["party1"].err
    assert world.model() == world.twin()
    keys = keys_of(world.folder / "party0")
    assert len(keys) == len(set(keys)) > 1000


def test_a_wave_is_not_tried_for_ever(world):
    world.agree(workers=2, settings=replace(SMALL, trees=1))
    roles = start_with(world, "party1", "import os; os._exit(3)")
    roles["party1"].fails("wave 1 failed 4 times", "status 3")
    roles["party0"].fails("party1's worker did not start")
    roles["dealer"].fails("party1's worker did not start")


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGINT], ids=lambda how: how.name)
def test_no_worker_outlives_a_failed_run(world, how):
    world.agree(workers=2, worker_ports=(first := reserve_in_a_row(world, 4)))
    roles = start_doomed(world, "party1", signal.SIGSTOP)
    until((world.folder / "party1/struck").exists)
    links = [link for worker in workers_of(roles["party1"]) for link in worker.net_connections()]
    assert {0, 1, 2, 3} >= {link.raddr.port - first for link in links if link.raddr} != set()
    workers = [worker for process in roles.values() for worker in workers_of(process)]
    roles.pop("party0").signal(how)
    for process in roles.values():
        process.fails("party0")
    assert_gone(workers)


@pytest.mark.parametrize(("victim", "dealer"), [("party0", True), ("dealer", True), ("party1", False)])
def test_the_same_commands_go_on_from_the_waves_that_both_hold(world, victim, dealer):
    if not dealer:
        world.drop_dealer()
    waves = in_waves(world)
    interrupt(world, victim)
    world.agree(timeout=99)
    for role, process in world.run().items():
        assert role == "dealer" or (f"of {waves} waves that both" in process.err and "wave 1 of" not in process.err)
    assert world.model() == world.twin()
    assert [world.stored(role) for role in PARTIES] == [["party0.model"], ["party1.model"]]


@pytest.mark.parametrize("change", ["data", "job", "damage"])
def test_waves_of_other_data_or_another_job_are_grown_again(world, change):
    in_waves(world)
    interrupt(world, "party0")
    if change == "data":
        world.split([*world.rows[:-1], world.rows[-1] | {"outcome": "ill", "age": 19}])
    elif change == "job":
        world.agree(settings=replace(world.job.settings, min_fraction=0.3))
    else:
        (world.folder / "party1/model/party1.waves/0.wave").write_bytes(b"arbor wave 1\n")
    roles = world.run()
    assert "damaged, or of other data or another job" in roles["party1"].err
    assert "wave 1 of" in roles["party0"].err
    assert change == "job" or (
        "other party does not hold" in roles["party0"].err and "other data" not in roles["party0"].err
    )
    assert world.model() == world.twin()


def test_one_machine_has_workers_too(world, table):
    flags = "--label", "outcome", "--trees", 4, "--depth", 2, "--seed", SEED, "--out", "model"
    world.arbor("train", table, *flags, "--workers", 2).succeeds().says("wave 2 of 2")
    assert reveal_pair(load_pair([world.folder / "model"])) == twin(table, "outcome", Settings("xt", 4, 2), SEED)
