"""A job that needs more memory than it has does not make the user guess."""

import re
from dataclasses import replace

import pytest

from arbor.errors import InputError
from arbor.job import Job
from arbor.processes import memory
from arbor.tasks import Spec, task_of
from arbor.tasks.capacity import capacity
from arbor.tasks.plan import expected_spec
from arbor.tasks.task import Stage, State
from arbor.units import parse_size
from arbor_net import loop
from arbor_protocols.core import compiled
from arbor_protocols.core.runtime import Runtime
from arbor_protocols.trees.settings import Settings
from tests.support.commands import arbor
from tests.support.world import numeric_schema

WIDE = Job(numeric_schema(200), Settings.current(model="gb"))


def written(advice):
    return parse_size(re.search(r'write `memory = "(\w+)"` under \[run\]', advice)[1])


def test_check_gives_the_verdict_of_the_run_and_a_line_that_mends_it(table, tmp_path):
    job, flags = tmp_path / "job.toml", ["--label", "outcome", "--depth", 12, "--memory", "60MiB"]
    assert "of memory hold no training" in arbor("init", table, *flags, "--out", job).stderr
    refusal = arbor("check", job, table, status=2).stderr
    assert refusal.endswith(arbor("plan", job, "--rows", 150, status=2).stderr)
    job.write_text(job.read_text().replace('"60MiB"', f'"{written(refusal)}B"'))
    assert "fits" in arbor("check", job, table).stdout
    arbor("plan", job, "--rows", 150)


@pytest.mark.parametrize("task", ["train", "select", "compare", "predict", "evaluate"])
def test_the_memory_that_a_refusal_names_is_enough(task):
    spec = expected_spec(WIDE, Spec(task, 500_000))
    with pytest.raises(InputError) as refusal:
        task_of(WIDE, spec)
    assert task_of(replace(WIDE, memory=(named := written(str(refusal.value)))), spec).memory > 0.8 * named


def test_a_job_says_how_many_rows_it_holds():
    said = capacity(WIDE)
    most, more = (int(rows.replace(",", "")) for rows in re.findall(r"([\d,]+) rows", said))
    task_of(WIDE, Spec("train", most))
    task_of(replace(WIDE, memory=written(said)), Spec("train", more))
    with pytest.raises(InputError):
        task_of(WIDE, Spec("train", most + most // 10))
    assert capacity(replace(WIDE, memory=1 << 40)) is None


def test_one_machine_is_shared_among_its_roles_within_its_container(monkeypatch, tmp_path):
    monkeypatch.setattr(memory.os, "sysconf", {"SC_PHYS_PAGES": 1 << 24, "SC_PAGE_SIZE": 4096}.get)
    monkeypatch.setattr(memory, "_LIMIT", limit := tmp_path / "memory.max")
    for text, way, gibibytes in ("max", (), 16), ("max", (False, 2), 12), (24 << 30, (), 6), (1 << 30, (), 2):
        limit.write_text(f"{text}\n")
        assert memory.memory_share(*way) == gibibytes << 30


def test_train_takes_its_share_of_the_machine(table):
    refusal = arbor("train", table, "--label", "outcome", "--depth", 30, "--no-dealer", status=2).stderr
    assert (
        f"and has {memory.memory_share(dealer=False) >> 30}GiB." in refusal and "(on one machine, --memory " in refusal
    )


@pytest.mark.parametrize("dealer", [True, False])
def test_a_prediction_counts_the_compiler_in_or_does_without(dealer, monkeypatch):
    job = replace(WIDE, schema=replace(WIDE.schema, columns=WIDE.schema.columns[:20]), dealer=dealer)
    spec = expected_spec(job, Spec("predict", 100_000, party1_rows=0))
    roomy = task_of(job, spec)
    tight = task_of(replace(job, memory=200 << 20), spec)
    assert (roomy.compiles, tight.compiles, tight.memory <= tight.job.memory) == (True, False, True)

    async def has_loops(state):
        compiled.expect(100)
        return bool(compiled.loops())

    monkeypatch.setattr(compiled, "_expected", 0.0)
    monkeypatch.setattr(compiled, "_loaded", lambda: True)
    for task in (roomy, tight):
        assert loop.run(task.perform(Stage("any", has_loops), State(), Runtime())) == task.compiles
