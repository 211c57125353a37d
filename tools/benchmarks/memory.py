"""The peak resident memory of `arbor train`'s processes, beside the budget and the plan's estimate."""

import contextlib
import json
import subprocess
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil

from arbor.units import format_size
from arbor_protocols.trees.settings import Settings
from tools.benchmarks import common
from tools.benchmarks.common import MIB

JOBS = [
    ("skin", Settings(trees=6, features=64, depth=4), 512),
    ("shuttle", Settings(), 2048),
    ("adult", Settings(), 2048),
    ("1,000,000 x 20, generated", Settings(trees=10, depth=4), 2048),
    ("100,000 x 20, generated", Settings.current(model="gb", trees=5), 2048),
    ("spambase", Settings("rf"), 256),
    ("lung-genes", Settings("dt"), 2048),
    ("breast-cancer", Settings(trees=1000), 512),
    ("breast-cancer", Settings("dt", depth=14), 2048),
]


def peaks(command):
    """The high-water marks of the command and of each of its children, and the JSON that it prints."""
    marks, deadline = {}, time.monotonic() + common.LIMIT
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        try:
            while process.poll() is None and time.monotonic() < deadline:
                with contextlib.suppress(psutil.Error):
                    for pid in [process.pid, *(child.pid for child in psutil.Process(process.pid).children(True))]:
                        marks[pid] = common.peak(pid) or marks.get(pid, 0)
                time.sleep(0.05)
        finally:
            process.kill()
        common.check(process.wait() == 0, "the training failed")
        return marks.pop(process.pid), sorted(marks.values()), json.loads(process.stdout.read())


def measure(name, settings, budget, folder):
    if name in common.FILES:
        path, label = common.source(name)
    else:
        path, label = folder / "generated.csv", "last"
        np.savetxt(path, common.generated(int(name.split()[0].replace(",", "")), 20), "%g", ",")
    began = time.perf_counter()
    launcher, roles, report = peaks(common.train_command(path, label, settings, folder, f"--memory={budget}MiB"))
    seconds = time.perf_counter() - began
    job, rows = common.load(path, label)
    job = replace(job, settings=settings, memory=budget * MIB)
    common.check_model(folder, common.twin(job, rows))
    planned = common.planned(job, rows.size)
    common.check_plan(planned, report)
    sizes = (f"{size / MIB:,.0f}" for size in (planned.memory, roles[-1], launcher))
    cost = [f"{seconds:.1f}", common.megabytes(report["bytes"])]
    return [name, common.described(settings), format_size(job.memory), planned.waves, *sizes, *cost]


def main():
    with tempfile.TemporaryDirectory() as folder:
        rows = [measure(*job, Path(folder)) for job in JOBS]
    memory = ["plan, MiB", "largest role, MiB", "launcher, MiB"]
    common.table(["data", "model", "budget", "waves", *memory, "whole command, s", "MB"], rows)
