"""The default models beside those of version 0.1, which is taken from the repository's history. The two take turns."""

import compileall
import io
import os
import statistics
import subprocess
import sys
import tarfile
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from arbor_protocols.trees.settings import Settings
from tools.benchmarks import common

RELEASE = "fe7c2df"
GENERATED = "50,000 x 20, generated"
JOBS = [
    ("adult", "rf", 1),
    (GENERATED, "rf", 1),
    ("adult", "xt", 3),
    ("shuttle", "xt", 3),
    ("breast-cancer", "xt", 7),
    ("breast-cancer", "dt", 5),
    ("breast-cancer", "rf", 5),
]


def measure(name, model, repeats, folder):
    if name == GENERATED:
        path, label = folder / "generated.csv", "last"
        np.savetxt(path, common.generated(50_000, 20), "%g", ",")
    else:
        path, label = common.source(name)
    job, rows = common.load(path, label)
    command = [sys.executable, "-P", "-m", "arbor", "train", path, "--label", label, "--model", model]
    command += [f"--seed={common.SEED}", "--force", "--json", "--out"]
    roots, runs = (folder, common.ROOT), ([], [])
    for _ in range(repeats):
        for version, root in enumerate(roots):
            out, environment = folder / f"model{version}", os.environ | {"PYTHONPATH": str(root)}
            runs[version].append(common.timed([*command, out], environment))
    for version, (rules, form) in enumerate(((Settings, 1), (Settings.current, job.format))):
        expected = common.twin(replace(job, settings=rules(model=model), format=form), rows)
        common.check_model(folder / f"model{version}", expected)
    (old, old_whole), (new, new_whole) = (
        (statistics.median(report["seconds"] for _, report in own), statistics.median(whole for whole, _ in own))
        for own in runs
    )
    sent = (common.megabytes(own[0][1]["bytes"]) for own in runs)
    return [name, model, f"{old:.2f}", f"{new:.2f}", f"{old / new:.1f}x", f"{old_whole / new_whole:.1f}x", *sent]


def main():
    archive = subprocess.run(["git", "archive", RELEASE], cwd=common.ROOT, capture_output=True, check=True).stdout
    with tempfile.TemporaryDirectory() as name, tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(name, filter="data")
        compileall.compile_dir(name, quiet=1)
        rows = [measure(*job, Path(name)) for job in JOBS]
    common.table(["data", "model", "0.1: seconds", "seconds", "faster by", "as a whole command", "0.1: MB", "MB"], rows)
