"""A job names its link, and gets the forms that the plan finds fastest for it. These are the budgets that they keep."""

import json
from dataclasses import replace

import pytest

from arbor.job import Job
from arbor.schema import Column, Schema
from arbor.tasks import Spec, task_of
from arbor.tasks.plan import expected_spec, plan
from arbor_protocols.core.forms import FAR, NEAR
from arbor_protocols.trees.settings import Settings
from tests.support.commands import arbor, visits
from tests.support.world import write_table

FAR_LINK = {"bandwidth": 100e6, "latency": 0.04}


def job_of(numeric, flags=0, link=FAR_LINK, **model):
    columns = [Column(f"c{i}", bound=1) for i in range(numeric)]
    columns += [Column("text", "text", categories=tuple(map(str, range(flags))))] * bool(flags)
    return Job(Schema(tuple(columns), "y", ("a", "b")), Settings.current(**model), **link)


def megabytes(cost, *roles):
    return sum(cost.bytes[role] for role in roles or cost.bytes) / 1e6


def test_the_link_chooses_the_forms():
    job, spec = job_of(30, trees=5), Spec("train", 455)
    assert task_of(job, spec).forms == task_of(job, replace(spec, finished=(0,))).forms == FAR
    assert task_of(job_of(30, link={}), spec).forms == NEAR


def test_a_thin_link_with_no_delay_keeps_the_forms_that_send_less():
    job = replace(job_of(5, trees=5, depth=2), dealer=False, bandwidth=1e6, latency=0.0001)
    assert task_of(job, Spec("train", 100)).forms == NEAR


def test_forms_that_do_not_fit_the_memory_are_passed_over():
    job, spec = job_of(4, model="dt", depth=11), Spec("train", 100)
    tight = replace(job, memory=task_of(job_of(4, link={}, model="dt", depth=11), spec).memory)
    assert (task_of(job, spec).forms, task_of(tight, spec).forms) == (FAR, NEAR)


def test_extra_trees_on_a_far_link():
    cost = plan(job_of(30), Spec("train", 455)).cost
    assert cost.rounds <= 250
    assert max(megabytes(cost, "party0"), megabytes(cost, "party1")) <= 27
    assert megabytes(plan(job_of(6, 99), Spec("train", 32_561)).cost) <= 1200


def test_a_boosted_tree():
    shape = {"model": "gb", "trees": 20, "depth": 4, "bins": 16}
    assert plan(job_of(10, **shape), Spec("train", 10_000)).cost.rounds <= 20 * 200
    assert megabytes(plan(job_of(10, link={}, **shape), Spec("train", 10_000)).cost) <= 20 * 10


@pytest.mark.parametrize(("numeric", "flags", "rows", "most"), [(6, 99, 32_561, 1000), (20, 0, 50_000, 1500)])
def test_a_forest_on_a_long_table(numeric, flags, rows, most):
    assert megabytes(plan(job_of(numeric, flags, link={}, model="rf"), Spec("train", rows)).cost) <= most


@pytest.mark.parametrize(("proba", "rounds"), [(False, 40), (True, 120)])
def test_predicting_one_row(proba, rounds):
    job = job_of(30)
    assert plan(job, expected_spec(job, Spec("predict", 1, proba=proba), 455)).cost.rounds <= rounds


def test_the_model_does_not_depend_on_the_link(tmp_path):
    data, found = write_table(tmp_path / "visits.csv", visits(2000)), []
    for name, link in (("near", ()), ("far", ("--bandwidth", "100Mbit", "--latency", "40ms"))):
        flags = "--label", "outcome", "--model", "gb", "--trees", 2, "--depth", 2, "--seed", 1, "--json"
        report = json.loads(arbor("train", data, *flags, "--out", tmp_path / name, *link).stdout)
        found.append((report["rounds"], arbor("reveal", tmp_path / name).stdout))
    assert found[0][0] > found[1][0]
    assert found[0][1] == found[1][1]
