"""A boosted model's half keeps its cuts, and many rows are predicted from their bins."""

import json
from dataclasses import replace

import numpy as np
import pytest

from arbor.errors import InputError
from arbor.job import Job
from arbor.launch.rehearsal import Rehearsal
from arbor.model.half import load_pair, reveal_pair, save_pair
from arbor.pooling.rows import Rows
from arbor.schema import Column, Schema
from arbor.tasks import Asked, Spec
from arbor.tasks.plan import expected_spec, plan
from arbor_protocols.gates.io import joined
from arbor_protocols.trees.forest import ValueForest
from arbor_protocols.trees.settings import Settings
from tests.support.models import Plain
from tests.support.one_loop import Notes, Stopped
from tests.support.world import PARTIES, succeed, write_table

SCHEMA = Schema((Column("a", bound=8), Column("t", "text", categories=("p", "q"))), "y", ("no", "yes"))
JOB, COUNT = Job(SCHEMA, Settings.current(model="gb", trees=4, depth=3, bins=8)), 2100
A, T = np.random.default_rng(0).integers(-(10**9), 10**9, COUNT), np.arange(COUNT) % 2
ROWS = Rows(np.stack([A, T, 1 - T]), np.zeros((3, COUNT), bool), 1 * (np.sin(A / 2e8) > T / 2))


@pytest.fixture(scope="module")
def halves(tmp_path_factory):
    """Of a training that was resumed, for which the dealer drew other rows to take the cuts from."""
    out = tmp_path_factory.mktemp("resumed")
    with pytest.raises(Stopped), Rehearsal(Notes("tree 3 of 4 is stored"), processes=False) as roles:
        roles.train(JOB, ROWS, out=out)
    with Rehearsal(notes := Notes(), processes=False) as roles:
        roles.train(JOB, ROWS, out=out)
    assert any("going on from" in note for note in notes)
    return load_pair([out])


def test_the_thresholds_are_among_the_cuts_after_a_resumed_training(halves):
    cuts, (_, _, features, thresholds) = joined(*(h.cuts for h in halves)), map(joined, *(h.values for h in halves))
    assert ((cuts[features] == thresholds).any(2) | (thresholds[..., 0] == 2**31)).all()
    assert len(set(cuts[0])) == 7 and not any(np.isin(half.cuts.data.view(np.int64), cuts).any() for half in halves)


@pytest.mark.parametrize("dealer", [True, False])
def test_with_its_cuts_a_model_answers_the_same_for_fewer_bytes_as_planned(halves, dealer):
    job, asked = replace(JOB, dealer=dealer), Asked(proba=True)
    with Rehearsal(processes=False, dealer=dealer) as roles:
        binned = roles.use("predict", halves, ROWS, asked)
        plain = roles.use("predict", [replace(half, cuts=None) for half in halves], ROWS, asked)
    clear = Plain(2, values=ValueForest(*map(joined, *(half.values for half in halves))))
    assert np.array_equal(binned.value[0], clear.scores(ROWS.values).argmax(0))
    assert np.array_equal(binned.value[1], plain.value[1])
    assert binned.cost == plan(job, expected_spec(job, Spec("predict", COUNT, proba=True, party1_rows=0))).cost
    assert sum(binned.cost.bytes.values()) < sum(plain.cost.bytes.values())


@pytest.mark.parametrize(("cuts", "told"), [(True, True), (True, False), (False, False)])
def test_material_that_is_dealt_without_the_split_fits_any_half(world, halves, cuts, told):
    world.agree(schema=SCHEMA, settings=JOB.settings)
    save_pair([half if cuts else replace(half, cuts=None) for half in halves], world.folder / "model", False)
    write_table(world.folder / "asked.csv", [{"a": row / 150 - 4, "t": "pq"[row % 2]} for row in range(1100)])
    flags = ["--task", "predict", "--model-rows", COUNT, *["--party1-rows", 0] * told]
    world.start("dealer", "--offline", "../dealt", "--rows", 1100, *flags).succeeds()
    asking = ["--task", "predict", "--model", "../model", "--json", "--material"]
    data = {"party0": ["--data", "../asked.csv"], "party1": []}
    roles = succeed({role: world.start(role, *asking, f"../dealt/{role}.material", *data[role]) for role in PARTIES})
    predicted = [row["prediction"] for row in json.loads(roles["party0"].out)["predictions"]]
    assert predicted == list(reveal_pair(halves).predict(world.folder / "asked.csv"))
    assert (f"{world.plan(*flags[:4], rows=1100)['rounds']:,} rounds" in roles["party0"].err) == told


@pytest.mark.parametrize("task", ["predict", "evaluate"])
def test_many_rows_are_counted_with_the_model_or_without(world, halves, task):
    world.agree(schema=SCHEMA, settings=JOB.settings)
    save_pair(halves, world.folder / "model", False)
    write_table(world.folder / "asked.csv", [{"a": 1, "t": "p", "y": "no"}] * 600)
    counting = "--task", task, "--count", "--data", "../asked.csv", "--json"
    plain, with_model = (
        json.loads(world.run_parties(*counting, *more)["party0"].out) for more in ((), ("--model", "../model"))
    )
    assert (plain["rows"], plain.get("party1_rows"), with_model["party1_rows"]) == (1200, None, 600)
    sizes = "--task", task, "--party1-rows", 600
    shape = "--model-shape", ",".join(map(str, with_model["model_shape"]))
    assert world.plan(*sizes, *shape, rows=1200) == world.plan(*sizes, "--model-rows", COUNT, rows=1200)
    world.arbor("plan", "job.toml", "--rows", 5, *sizes[:2], "--model-shape", "0," * 8 + "0").fails("--count", status=2)


@pytest.mark.parametrize(
    ("task", "classes", "shape"),
    [
        ("predict", (), (3, 2, 2, 100, 1, 0, 0, 0, 0)),
        ("predict", ("no", "yes"), (0, 0, 0, 100, 0, 3, 2, 99, 31)),
        ("train", ("no", "yes"), (0, 0, 0, 100, 0, 3, 2, 0, 0)),
    ],
)
def test_the_shape_of_a_model_for_another_job_is_refused(task, classes, shape):
    job = replace(JOB, schema=replace(SCHEMA, classes=classes, label_bound=None if classes else 4.0))
    with pytest.raises(InputError, match="--model-shape does not fit"):
        expected_spec(job, Spec(task, COUNT, shape, party1_rows=0))
