"""How long the whole `arbor plan` command takes on a large table. It plans with a dealer and without."""

import sys
import tempfile
from pathlib import Path

from arbor.job import Job
from arbor.job.write import job_text
from arbor_protocols.trees.settings import Settings
from tests.support.world import numeric_schema
from tools.benchmarks import common

TASKS = "train", "select", "compare", "predict", "evaluate"


def main(rows=10**6, columns=100):
    schema, lines = numeric_schema(columns), []
    with tempfile.TemporaryDirectory() as folder:
        for model in ("xt", "rf", "dt", "gb"):
            path = Path(folder, f"{model}.toml")
            path.write_text(job_text(Job(schema, Settings.current(model=model), memory=128 << 30)))
            command = [sys.executable, "-m", "arbor", "plan", path, f"--rows={rows}", "--json", "--task"]
            lines.append([model, *(f"{common.timed([*command, task])[0]:.1f}" for task in TASKS)])
    common.table([f"seconds, {rows:,} x {columns}", *TASKS], lines)
