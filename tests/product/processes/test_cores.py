"""How many threads each process gives to BLAS."""

import os

import pytest

from arbor.processes import cores


@pytest.fixture(autouse=True)
def machine(monkeypatch, tmp_path):
    """Of 64 cores, on 12 of which we may run."""
    monkeypatch.setattr(os, "environ", {})
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(12)), raising=False)
    monkeypatch.setattr(cores, "_QUOTA", tmp_path / "cpu.max")


def threads(environment):
    return int(environment["OPENBLAS_NUM_THREADS"])


def test_the_command_keeps_one_thread_and_its_roles_and_their_workers_share_the_cores(monkeypatch):
    cores.leave_the_cores_to_children()
    assert threads(os.environ) == 1
    role = cores.environment_of_child(3)
    assert threads(role) == 4
    monkeypatch.setattr(os, "environ", role)
    assert [threads(cores.environment_of_child(workers)) for workers in (2, 9)] == [2, 1]


def test_the_users_own_number_stands():
    os.environ["OPENBLAS_NUM_THREADS"] = "7"
    cores.leave_the_cores_to_children()
    assert threads(os.environ) == threads(cores.environment_of_child(3)) == 7


@pytest.mark.parametrize(("quota", "usable"), [("max 100000", 12), ("250000 100000", 3)])
def test_a_containers_quota_counts(quota, usable):
    cores._QUOTA.write_text(quota)
    assert cores.usable_cores() == usable
