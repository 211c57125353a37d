"""The page for contributors is true: its task runs as it is written, and the places that it names exist."""

import re

import pytest

from arbor.job import Job
from arbor.launch.rehearsal import Rehearsal
from arbor.tasks import TASKS, Spec
from arbor.tasks.plan import plan
from tests.support.forks import ROOT
from tests.support.world import SCHEMA, encoded, patients

PAGE = (ROOT / "docs/contributing.md").read_text()


@pytest.mark.parametrize("dealer", [True, False])
def test_a_new_task_needs_only_its_class_and_its_line(monkeypatch, dealer):
    exec(re.search(r"```python\n(.*?)```", PAGE, re.DOTALL)[1], written := {})
    monkeypatch.setitem(TASKS, "count", written["Count"])
    job, people = Job(SCHEMA, dealer=dealer), patients()
    rows = encoded(people, SCHEMA, TASKS["count"].use)
    with Rehearsal(processes=False, dealer=dealer) as roles:
        result, _ = roles.run(job, "count", (rows.take(slice(20)), rows.take(slice(20, None))))
    assert result.value == {name: sum(row["outcome"] == name for row in people) for name in SCHEMA.classes}
    assert result.cost == plan(job, Spec("count", 60)).cost


def test_the_places_exist():
    places = re.findall(r"`((?:arbor|tests)\w*/[\w/.]*)`", PAGE)
    assert len(places) > 15 and [place for place in places if not (ROOT / place).exists()] == []
