"""What a run says of its size and of the time that is left."""

import json
import re
from dataclasses import replace
from types import SimpleNamespace

from arbor.cli import console
from arbor.job import Job
from arbor.tasks import Spec, task_of
from arbor.tasks.forecast import forecast
from arbor.tasks.plan import plan, remaining
from arbor.units import traffic_size
from arbor_protocols.trees.settings import Settings
from tests.support.world import PARTIES, SCHEMA, SMALL, numeric_schema


def test_each_party_says_what_it_will_send(world):
    roles, planned = world.run(), world.plan()
    for role in PARTIES:
        assert f"about to send {traffic_size(planned['bytes'][role])} of " in roles[role].err
        assert f"in {planned['rounds']:,} rounds. That should take" in roles[role].err
        assert "very large" not in roles[role].err


def test_a_run_of_hours_is_told_what_each_remedy_would_leave():
    job = Job(numeric_schema(3), Settings.current(model="gb", depth=2, bins=8), dealer=False, bandwidth=2e4)
    task = task_of(job, Spec("train", 1000))
    size, advice = forecast(task, remaining(task), 0)
    assert "hours on the job's link of 20kbit/s" in size
    remedies = {
        name: (json.loads(value), sent) for name, value, sent in re.findall(r"`(\w+) = (.+)`: (.+) and", advice)
    }
    assert {"dealer", "trees", "depth"} <= set(remedies) and "features" not in remedies
    for name, (value, sent) in remedies.items():
        change = {name: value} if name == "dealer" else {"settings": replace(job.settings, **{name: value})}
        total = sum(plan(replace(job, **change), task.spec).cost.bytes.values())
        assert sent == traffic_size(total) and total < sum(remaining(task).cost.bytes.values())


def test_a_log_gets_the_time_left_now_and_then(monkeypatch, capsys):
    clock = SimpleNamespace(now=0)
    monkeypatch.setattr(console, "time", SimpleNamespace(monotonic=lambda: clock.now))
    task, progress = task_of(Job(SCHEMA, SMALL), Spec("train", 60)), console.Progress()
    progress.begin(task, 0)
    rounds = remaining(task).cost.rounds
    for done in range(1, rounds + 1):
        clock.now = 3600 * done / rounds
        progress.advance()
    lines = capsys.readouterr().err.splitlines()[1:]
    assert 10 < len(lines) < 25
    assert lines[0].endswith("0% of the rounds are done")
    assert any(line.endswith("of the rounds are done, with about 58 minutes left") for line in lines)
