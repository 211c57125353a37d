"""Odd paths, locales, disks and pipes cost nobody a model."""

import errno
import os
import subprocess
from pathlib import Path

import pytest

from arbor.roles.tracing import tracing
from arbor.traces import read_trace
from tests.support.commands import ARBOR, arbor, visits
from tests.support.world import write_table

LATIN = os.fsdecode(b"caf\xe9")
STUMP = "--label", "outcome", "--model", "dt", "--depth", "1"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_table(Path("visits.csv"), [row | {"outcome": f"病{row['outcome']}"} for row in visits(40)])


def assert_stored(place):
    assert sorted(path.name for path in Path(place).iterdir()) == ["party0.model", "party1.model"]


def test_paths_that_are_not_utf8_and_output_in_another_locale():
    data = Path("visits.csv").rename(f"{LATIN}.csv")
    assert "caf\\udce9" in arbor("train", data, *STUMP, "--out", LATIN, "--trace", f"{LATIN}.jsonl").stderr
    assert_stored(LATIN)
    ascii_only = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    for locale in (ascii_only, os.environ | {"PYTHONIOENCODING": "latin-1"}):
        assert "病ill" in arbor("predict", LATIN, data, env=locale, encoding="utf-8").stdout
    assert "not valid text" in arbor("train", data, *STUMP, "--missing", LATIN, status=2).stderr
    arbor("init", data, *STUMP, "--out", f"{LATIN}.toml")
    arbor("share", f"{LATIN}.toml", data, "--out", "shares")
    assert b"caf\\udce9.csv" in Path("shares/party0.share").read_bytes()


@pytest.mark.parametrize("redirection", ["2>&-", "2>/dev/full", "2>&1 | true", "<&- >&- 2>&-"])
def test_a_stderr_that_is_closed_or_full_costs_no_model(redirection):
    command = [*ARBOR, "train", "visits.csv", *STUMP, "--out", "model"]
    assert subprocess.run(["sh", "-c", f'"$@" {redirection}', "sh", *command], timeout=120).returncode == 0
    assert_stored("model")


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_a_trace_on_a_full_disk_costs_no_model():
    done = arbor("train", "visits.csv", *STUMP, "--out", "model", "--trace", "/dev/full")
    assert done.stderr.count("No space left on device. The run goes on without its trace.") == 1
    assert_stored("model")


def test_a_trace_that_fills_its_disk_gives_the_room_back(monkeypatch):
    def full(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    with tracing(path := Path("trace.jsonl"), 0) as trace:
        for _ in range(500):
            trace.close_round([("geq", 8, 8)], 0.0)
        monkeypatch.setattr(trace._log, "msg", full)
        trace.close_round([("geq", 8, 8)], 0.0)
    assert path.stat().st_size <= 4096
    assert read_trace(path).rounds
