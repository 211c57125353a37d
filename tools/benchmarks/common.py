"""Data, checks and tables for all the benchmarks."""

import compileall
import io
import json
import os
import platform
import re
import resource
import statistics
import subprocess
import sys
import tarfile
import tempfile
import time
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from tabulate import tabulate

from arbor.data import infer_schema, read_table
from arbor.job import Job
from arbor.model.half import load_pair, reveal_pair
from arbor.pooling.rows import rows_of
from arbor.tasks import Spec, Train
from arbor.tasks.plan import expected_spec, plan
from arbor_protocols.trees.draws import Draws
from tests.support.world import twin_of

ROOT = Path(__file__).parents[2]
DATA = Path(os.environ.get("ARBOR_DATA", ROOT.parent / "shared" / "data"))
RELEASE = "b997b14"  # version 0.3
SEED = 1
LIMIT = 1800  # seconds, for any one process
MIB = 1 << 20
ROUND_TRIP, BANDWIDTH = 0.04, 100e6  # of the far link
FAR = {"bandwidth": BANDWIDTH, "latency": ROUND_TRIP}
FILES = {
    "breast-cancer": ("breast-cancer.csv", "diagnosis"),
    "back": ("back.csv", "Class_att"),
    "spambase": ("spambase.csv", "result"),
    "winequality-red": ("winequality-red.csv", "quality"),
    "banknote": ("banknote.csv", "last"),
    "ecg5000": ("ecg5000.csv.gz", "last"),
    "lung-genes": ("lung-genes.csv.gz", "class"),
    "shuttle": ("shuttle.csv.gz", "Class"),
    "skin": ("skin.csv.gz", "skin"),
    "adult": ("adult-train.csv.gz", "last"),
    "bank-full": ("bank-full.csv.gz", "y"),
    "stroke": ("stroke.csv", "stroke"),
    "california-housing": ("california-housing.csv.gz", "median_house_value"),
    "dataCar": ("dataCar.csv.gz", "numclaims"),
    "credit-bank": ("credit-bank.csv.gz", "y"),
    "credit-partner": ("credit-partner.csv.gz", None),
    "gbsg": ("gbsg.csv", "status"),
    "flchain": ("flchain.csv", "death"),
    "concrete": ("concrete.csv", "strength"),
    "bike-hour": ("bike-hour.csv.gz", "cnt"),
}


def hardware():
    info = Path("/proc/cpuinfo")
    name = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    cpu = name[1] if name else platform.machine()
    return f"{cpu}, {os.cpu_count()} cores; Python {platform.python_version()}, numpy {np.__version__}"


@contextmanager
def last_release():
    """A scratch folder that holds the last release, from the repository's history."""
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True, check=True).stdout
    with tempfile.TemporaryDirectory() as name, tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(name, filter="data")
        compileall.compile_dir(name, quiet=1)
        yield Path(name)


def source(name):
    """A data set's path and label."""
    file, label = FILES[name]
    if not (DATA / file).exists():
        sys.exit(f"{DATA / file} is absent. Set ARBOR_DATA to a folder with the files named in docs/benchmarks.md.")
    return DATA / file, label


def credit():
    """The bank's table and its partner's."""
    return [pd.read_csv(source(f"credit-{holder}")[0]) for holder in ("bank", "partner")]


def load(data, label, **describing):
    table = read_table(data)
    schema = infer_schema(table, label, **describing)
    return Job(schema), rows_of(table, schema, Train.use)


def generated(rows, features):
    """Normal features, and then a label that depends on three of them."""
    random = np.random.default_rng(SEED)
    x = random.normal(size=(rows, features)).round(4)
    return np.column_stack([x, x[:, 0] + x[:, 1] * x[:, 2] + random.normal(size=rows) / 2 > 0])


def matrix(schema, rows):
    """The rows as a revealed model takes them."""
    return np.where(rows.missing.T, np.nan, np.ldexp(rows.values.T, [-feature.scale for feature in schema.features]))


def sample(rows, count):
    return rows.take(np.sort(np.random.default_rng(SEED).permutation(rows.size)[:count]))


def twin(job, rows, seed=SEED):
    return twin_of(job, rows, Draws(seed))


def planned(job, rows):
    """Of a training in which each party has half of the rows."""
    return plan(job, expected_spec(job, Spec("train", rows, party1_rows=rows - rows // 2)))


def check(condition, what):
    if not condition:
        sys.exit(f"wrong result: {what}")


def check_model(halves, expected):
    halves = load_pair([halves]) if isinstance(halves, Path) else halves
    check(reveal_pair(halves).trees == expected.trees, "the model is not the twin's")


def check_plan(planned, report):
    check([planned.cost.rounds, planned.cost.bytes] == [report["rounds"], report["bytes"]], "the plan")


def train(roles, job, rows, repeats=3):
    """A checked training, with the median of its times. They run from the first round to the last."""
    expected, results = twin(job, rows), [roles.train(job, rows, seed=SEED) for _ in range(repeats)]
    for result in results:
        check_model(result.value, expected)
    return replace(results[0], seconds=statistics.median(result.seconds for result in results))


def train_command(path, label, settings, out, *more):
    given = {name: value for name, value in vars(settings).items() if value not in (None, ())}
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in given.items()]
    command = [Path(sys.executable).with_name("arbor"), "train", path, "--label", label, *flags, *more]
    return [*command, f"--seed={SEED}", "--out", out, "--force", "--json"]


def timed(command, environment=None):
    """The seconds that a whole command takes, and the JSON that it prints."""
    began = time.perf_counter()
    done = subprocess.run(command, capture_output=True, text=True, timeout=LIMIT, env=environment)
    check(done.returncode == 0, done.stderr)
    return time.perf_counter() - began, json.loads(done.stdout.splitlines()[-1])


class Run(NamedTuple):
    seconds: float
    processor: float  # seconds, of the roles too
    out: str


def python(root, *arguments, **environment):
    """Runs the version of arbor that is in `root`."""

    def processor():
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    command, before, began = [sys.executable, "-P", *map(str, arguments)], processor(), time.perf_counter()
    environment = os.environ | {"PYTHONPATH": str(root)} | environment
    done = subprocess.run(command, capture_output=True, text=True, timeout=LIMIT, env=environment)
    check(done.returncode == 0, done.stderr)
    return Run(time.perf_counter() - began, processor() - before, done.stdout)


def peak(pid):
    """The most resident bytes that a process has had, or 0 once it has ended."""
    with suppress(OSError):
        if found := re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text()):
            return 1024 * int(found[1])
    return 0


def megabytes(sent):
    return f"{sum(sent.values()) / 1e6:,.1f}"


def described(settings):
    changed = {name: value for name, value in vars(settings).items() if value != getattr(type(settings)(), name)}
    return ", ".join([changed.pop("model", "xt"), *(f"{name} {value}" for name, value in changed.items())])


def table(headers, rows):
    print(f"\n{tabulate(rows, headers, 'github', disable_numparse=True)}", flush=True)
