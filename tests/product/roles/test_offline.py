"""Material from a dealer who is absent during the run."""

import json
import os
import stat
from dataclasses import replace
from pathlib import Path

import pytest

from arbor.errors import InputError, RunError
from arbor.roles.material import Material
from arbor.storage import container
from arbor.tasks import Spec, task_of
from tests.support.world import PARTIES, SMALL, in_waves, interrupt, succeed, write_table

TRAIN = "--out", "model", "--force"


def deal(world, *flags, to="dealt", rows=None):
    world.start("dealer", "--offline", f"../{to}", "--rows", rows or len(world.rows), *flags).succeeds()
    return [world.folder / to / f"{role}.material" for role in PARTIES]


def start(world, files, *flags):
    flags = *(flags or TRAIN), "--data", "data.csv", "--material"
    return {role: world.start(role, *flags, file) for role, file in zip(PARTIES, files, strict=True)}


def assert_refused(world, files, *texts, status=2):
    """Each party finds the fault in its own file, or with status 1, the two find it together."""
    for process in start(world, files).values():
        process.fails(*texts, status=status)


def test_material_gives_the_model_once(world):
    files = deal(world)
    copies = [file.read_bytes() for file in files]
    assert {stat.S_IMODE(file.stat().st_mode) for file in files} == {0o600}
    roles = succeed(start(world, files, *TRAIN, "--json"))
    assert world.model() == world.twin()
    assert json.loads(roles["party0"].out)["bytes"] == world.plan()["bytes"]
    assert all(file.stat().st_size < 100 for file in files)
    assert_refused(world, files, "is spent")
    for file, copy in zip(files, copies, strict=True):
        file.write_bytes(copy)
    assert_refused(world, files, "is spent")


@pytest.mark.parametrize("told", [True, False])
def test_the_parties_bin_at_home_if_the_dealer_was_told_who_has_the_rows(world, told):
    world.agree(settings=replace(world.job.settings, model="dt", trees=None, features=None, depth=1))
    world.split(world.rows * 18)
    flags = "--party1-rows", 1055
    counting = world.run_parties("--data", "data.csv", "--count")
    assert "--rows 1080 --party1-rows 1055" in counting["party0"].out
    roles = succeed(start(world, deal(world, *flags * told), *TRAIN, "--json"))
    assert world.model() == world.twin()
    planned = world.plan(*flags if told else ("--shared-rows", 1080))
    assert json.loads(roles["party0"].out)["bytes"] == planned["bytes"]


def test_material_serves_the_other_tasks(world):
    succeed(start(world, deal(world, "--task", "select"), *TRAIN, "--task", "select"))
    labels = world.model().predict(write_table(world.folder / "all.csv", world.rows)).tolist()
    made, use = ("--model-rows", 60, "--selected", "--task"), ("--model", "model", "--task")
    roles = succeed(start(world, deal(world, *made, "predict", to="p"), *use, "predict"))
    assert [label for role in PARTIES for label in roles[role].out.split()[1:]] == labels
    roles = succeed(start(world, deal(world, *made, "evaluate", to="e"), *use, "evaluate", "--json"))
    correct = sum(label == row["outcome"] for label, row in zip(labels, world.rows, strict=True))
    assert json.loads(roles["party1"].out)["correct"] == correct


def test_material_for_something_else_is_refused_and_stays_unspent(world):
    files, again, shorter = deal(world), deal(world, to="again"), deal(world, to="shorter", rows=59)
    assert_refused(world, files[::-1], "the other party's")
    assert_refused(world, [files[0], again[1]], "different dealings", status=1)
    assert_refused(world, shorter, "another shape", "rows is 60 here and 59", status=1)
    assert_refused(world, deal(world, "--task", "select", to="select"), "task is 'train' here", status=1)
    world.agree(settings=replace(SMALL, depth=2))
    assert_refused(world, files, "another job", "model.depth")
    assert {container.kind_of(file) for file in (*files, *again, *shorter)} == {"material"}
    world.agree(settings=SMALL, timeout=99)
    succeed(start(world, files))
    assert world.model() == world.twin()


def test_material_is_spent_before_the_first_round(world):
    (world.folder / "peek.py").write_text(
        "from pathlib import Path\n"
        "async def main():\n"
        "    return [path.read_bytes()[:11] for path in Path().glob('*.material')]\n"
    )
    for role in (*PARTIES, "dealer"):
        (world.folder / role / "peek.py").symlink_to(world.folder / "peek.py")
    files = deal(world, "--protocol", "peek:main")
    files = [file.rename(world.folder / role / file.name) for role, file in zip(PARTIES, files, strict=True)]
    roles = {role: world.start(role, "--protocol", "peek:main", "--material", f"{role}.material") for role in PARTIES}
    for process in succeed(roles).values():
        assert process.out == "[b'arbor spent']\n"


@pytest.mark.parametrize("victim", PARTIES)
def test_after_a_crash_the_old_material_is_refused_and_new_material_goes_on(world, victim):
    in_waves(world)
    files = deal(world)
    interrupt(world, victim, lambda _: start(world, files))
    assert_refused(world, files, "is spent")
    for process in succeed(start(world, deal(world, "--force"))).values():
        assert "going on from" in process.err
    assert world.model() == world.twin()


def test_a_dealer_with_a_full_disk_leaves_no_file(world):
    world.start("dealer", "--offline", "dealt", "--rows", 60, room=5000).fails("cannot be written")
    assert not list((world.folder / "dealer/dealt").iterdir())


def test_material_that_is_replaced_after_its_check_is_not_used(world):
    (first, _), (second, _) = deal(world), deal(world, to="again")
    material = Material(first, world.job, 0, world.folder / "ledger")
    first.write_bytes(second.read_bytes())
    with pytest.raises(RunError, match="has changed since it was checked"):
        material.spend(task_of(world.job, Spec("train", len(world.rows))))
    assert container.kind_of(first) == "material"
    assert not (world.folder / "ledger").exists()


def test_a_live_dealer_serves_only_the_task_that_it_is_given(world):
    world.start_all(dealer=("--task", "select"))["dealer"].fails("another task", status=1)


def test_a_hard_link_to_material_is_emptied_too(world):
    files = deal(world)
    (link := world.folder / "backup").hardlink_to(files[0])
    succeed(start(world, files))
    assert world.model() == world.twin()
    assert link.read_bytes() == files[0].read_bytes() and container.kind_of(link) == "spent"


@pytest.mark.parametrize("folder", ["dealt", "party0"])
def test_material_that_cannot_be_marked_is_refused_before_the_other_party_spends_its_own(world, monkeypatch, folder):
    first, _ = deal(world)
    monkeypatch.setattr(os, "access", lambda path, _: Path(path).name != folder)  # no mode would stop root
    with pytest.raises(InputError, match=f"{folder} cannot be written to. It is unused"):
        Material(first, world.job, 0, world.folder / "party0" / "party0.spent")


def test_material_that_cannot_be_emptied_after_all_stays_usable(world, monkeypatch):
    def refuse(draft, path, replace=Path.replace):
        if path.suffix == ".material":
            raise PermissionError(1, "Operation not permitted")
        return replace(draft, path)

    files = deal(world)
    material = Material(files[0], world.job, 0, world.folder / "party0" / "party0.spent")
    with monkeypatch.context() as patch, pytest.raises(RunError, match="is unused"):
        patch.setattr(Path, "replace", refuse)
        material.spend(task_of(world.job, Spec("train", len(world.rows))))
    succeed(start(world, files))
