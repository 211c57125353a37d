"""Shards of rows on workers: boosting and predicting, with workers that are lost, and runs that are taken up again."""

import json
import re
import signal
from collections import Counter
from dataclasses import replace

import pytest

from arbor.job import Job
from arbor.launch.rehearsal import Rehearsal
from arbor.tasks import Spec, task_of
from arbor.tasks.budget import OverBudgetError
from arbor.tasks.plan import plan
from arbor.workers.calls import decoded
from arbor_protocols.trees.settings import Settings
from tests.support.shards import BOOSTED, in_shards, keys_of, start_with, striking
from tests.support.world import SCHEMA, SEED, TRAIN_JSON, cost, encoded, numeric_schema, patients, succeed

WIDE = Job(numeric_schema(20), Settings.current(model="gb"))


def test_shards_train_and_predict_as_one_process_does_at_the_planned_cost(world):
    in_shards(world)
    report, planned = json.loads(world.run(*TRAIN_JSON)["party1"].out), world.plan()
    assert world.model() == world.twin()
    assert cost(report) == cost(planned) and planned["worker_memory"]
    flags = "--task", "predict", "--data", "data.csv", "--model", "model", "--proba"
    sharded = world.run(*flags)["party1"].out
    world.agree(workers=1)
    assert sharded == world.run(*flags)["party1"].out and sharded.count("\n") > 100


def test_compare_trains_and_scores_every_fold_on_the_same_workers():
    tries = BOOSTED, replace(BOOSTED, subsample=0.5, without=("age",)), Settings(trees=2, depth=1)
    job = Job(SCHEMA, choices=tries, metrics=("log_loss", "importance"), folds=2)
    rows = encoded(patients(200), SCHEMA)
    with Rehearsal(processes=False) as roles:
        alone, sharded = (
            roles.run(replace(job, workers=n), "compare", (rows, rows.take(slice(0))), seed=SEED)[0] for n in (1, 2)
        )
    assert sharded.value == alone.value
    assert sharded.cost == plan(replace(job, workers=2), Spec("compare", 200)).cost and sharded.cost.spread


@pytest.mark.parametrize(
    ("victim", "how", "dealer"), [("dealer", signal.SIGKILL, True), ("party1", signal.SIGSTOP, False)]
)
def test_a_lost_worker_is_replaced_under_new_keys(world, victim, how, dealer):
    if not dealer:
        world.drop_dealer()
    in_shards(world, timeout=2 if how == signal.SIGSTOP else 60)
    roles = succeed(start_with(world, victim, striking(world.folder / victim, how), *TRAIN_JSON))
    assert roles["party1"].err.count("gets a new worker, under new masks") == 1
    assert world.model() == world.twin()
    assert cost(json.loads(roles["party1"].out)) == cost(world.plan())
    assert set(Counter(keys_of(world.folder / victim)).values()) == {1}


def test_a_shard_is_not_tried_for_ever_and_another_number_of_workers_goes_on(world):
    world.drop_dealer()
    in_shards(world)
    dying = striking(world.folder / "party1", signal.SIGKILL, tree=1, always=True)
    roles = start_with(world, "party1", dying)
    roles["party1"].fails("shard 1 failed 4 times", "signal 9")
    roles["party0"].fails()
    world.agree(workers=1, memory=1 << 30)
    assert f"going on from 1 of {BOOSTED.trees} trees" in world.run()["party0"].err
    assert world.model() == world.twin()


def test_a_job_that_is_too_large_is_told_how_many_workers_it_needs():
    with pytest.raises(OverBudgetError) as refusal:
        task_of(WIDE, spec := Spec("train", 1_000_000))
    needed = int(re.search(r"workers = (\d+)", str(refusal.value))[1])
    assert max(task_of(replace(WIDE, workers=needed), spec).memories) <= WIDE.memory
    with pytest.raises(OverBudgetError):
        task_of(replace(WIDE, workers=needed - 1), spec)


def test_shards_add_few_bytes_and_keep_the_rounds_of_a_tree_from_growing():
    def planned(rows, workers, trees=50):
        job = replace(WIDE, workers=workers, memory=8 << 30, settings=replace(WIDE.settings, trees=trees))
        return plan(job, Spec("train", rows, party1_rows=rows // 2)).cost

    assert sum(planned(200_000, 4).bytes.values()) < 1.1 * sum(planned(200_000, 1).bytes.values())
    few, many = (planned(50_000 * n, n, 3).rounds - planned(50_000 * n, n, 2).rounds for n in (2, 16))
    assert many < 1.05 * few  # only the sums are wider


def test_a_worker_builds_nothing_but_the_records_of_protocols():
    with pytest.raises(ValueError, match="plain data"):
        decoded(["record", "arbor.tasks.spec", "Spec", {"task": "train"}])
