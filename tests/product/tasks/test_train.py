"""Every kind of model through the run layer, with a dealer and without, against the twin and the plan."""

from collections import Counter
from dataclasses import replace

import pytest

from arbor.errors import InputError
from arbor.job import Job
from arbor.launch.rehearsal import Rehearsal
from arbor.model.half import load_pair, reveal_pair
from arbor.tasks import Spec
from arbor.tasks.plan import plan
from arbor_protocols.core import two_party
from arbor_protocols.core.transfer import extension
from arbor_protocols.trees.settings import Settings
from tests.support.one_loop import Notes, Stopped
from tests.support.world import NUMBERS, SCHEMA, SEED, encoded, patients, succeed, twin_of

WEIGHTED = replace(SCHEMA, weight="share", weight_bound=4.0)
BOOSTED = Settings.current(model="gb", trees=4, depth=1, bins=4, min_leaf=2)
JOBS = {
    "xt": Job(SCHEMA, Settings.current(trees=2, depth=2, features=4)),
    "rf, weighted": Job(WEIGHTED, Settings.current(model="rf", trees=2, depth=2, bins=4)),
    "dt, numbers": Job(NUMBERS, Settings.current(model="dt", depth=2, bins=4)),
    "gb": Job(SCHEMA, BOOSTED),
    "gb, numbers": Job(NUMBERS, BOOSTED),
}
both_trusts = pytest.mark.parametrize("dealer", [True, False], ids=["dealer", "no dealer"])


def train(job, notes=None, seed=SEED, **options):
    rows = encoded(patients(more=True), job.schema)
    with Rehearsal(notes, processes=False, dealer=job.dealer) as roles:
        return roles.train(job, rows, seed=seed, **options), twin_of(job, rows)


def stopped(job, out, trees):
    """Party 0 has stored so many trees, and party 1 as many or one fewer."""
    with pytest.raises(Stopped):
        train(job, Notes(f"tree {trees} of 4 is stored"), out=out)
    return [sorted(path.name for path in (out / f"party{party}.waves").iterdir()) for party in (0, 1)]


@both_trusts
@pytest.mark.parametrize("name", JOBS)
def test_the_model_is_the_twins_and_the_cost_the_plans(name, dealer):
    job = replace(JOBS[name], dealer=dealer)
    result, twin = train(job)
    assert reveal_pair(result.value) == twin
    assert result.cost == plan(job, Spec("train", 60)).cost
    assert bool(result.cost.bytes["dealer"]) == dealer


@pytest.mark.parametrize(("name", "dealer"), [("gb", False), ("gb, numbers", True)])
def test_boosting_goes_on_from_its_last_stored_tree(tmp_path, name, dealer):
    job = replace(JOBS[name], dealer=dealer)
    assert stopped(job, tmp_path, 3)[0] == ["0.wave", "1.carry", "1.wave", "2.carry", "2.wave"]
    (tmp_path / "party1.waves/2.wave").unlink(missing_ok=True)
    result, twin = train(job, notes := Notes(), out=tmp_path)
    assert "going on from 2 of 4 trees that both parties hold" in notes
    assert reveal_pair(load_pair([tmp_path])) == twin
    assert result.cost == plan(job, Spec("train", 60, finished=(0, 1))).cost
    assert sorted(path.name for path in tmp_path.iterdir()) == ["party0.model", "party1.model"]


@pytest.mark.parametrize("lost", ["*.carry", "0.wave"])
def test_boosting_starts_again_if_the_chain_is_broken_and_keeps_nothing_of_it(tmp_path, lost):
    stopped(JOBS["gb"], tmp_path, 3)
    for path in (tmp_path / "party1.waves").glob(lost):
        path.write_bytes(b"damaged")
    assert [name for name in stopped(JOBS["gb"], tmp_path, 1)[0] if name.endswith(".wave")] == ["0.wave"]
    _, twin = train(JOBS["gb"], out=tmp_path)
    assert reveal_pair(load_pair([tmp_path])) == twin


def test_without_a_dealer_no_key_serves_two_stages_or_a_resumed_run_under_one_seed(tmp_path, monkeypatch):
    uses = Counter()

    def spy_on(module, name):
        true = getattr(module, name)
        monkeypatch.setattr(module, name, lambda key: uses.update([bytes(key)]) or true(key))

    for place in ((two_party, "Prg"), (two_party, "Hash"), (extension, "Prg")):
        spy_on(*place)
    stopped(job := replace(JOBS["gb"], dealer=False), tmp_path, 3)
    train(job, out=tmp_path)
    del uses[bytes(16)]  # stands in for the seeds that a sender lacks
    assert len(uses) > 1000 and max(uses.values()) == 2  # once by each party


def test_a_bootstrap_needs_a_dealer():
    job = Job(SCHEMA, Settings.current(model="rf", samples=30), dealer=False)
    with pytest.raises(InputError, match=r"(?s)a bootstrap needs a dealer.*--sampling halves"):
        train(job)


def deployed(world, name, **changes):
    world.split(patients(more=True))
    world.agree(schema=JOBS[name].schema, settings=JOBS[name].settings, **changes)


def test_workers_grow_weighted_numbers_on_the_parties_own_coins(world):
    deployed(world, "dt, numbers", workers=2)
    world.agree(settings=JOBS["rf, weighted"].settings)
    world.run("--data", "data.csv", "--out", "model", "--seed", SEED)
    assert world.model() == world.twin()


def test_boosting_goes_on_with_new_material_from_an_offline_dealer(world):
    def start():
        world.start("dealer", "--offline", ".", "--rows", 60, "--force").succeeds()
        flags = "--data", "data.csv", "--out", "model"
        return world.start_parties(*flags, material="../dealer")

    deployed(world, "gb")
    (obstacle := world.folder / "party1/model/party1.waves/2.carry").mkdir(parents=True)
    for process in start().values():
        process.fails()
    obstacle.rmdir()
    assert "going on from 2 of 4 trees" in succeed(start())["party0"].err
    assert world.model() == world.twin()
