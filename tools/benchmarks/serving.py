"""Default boosting with probabilities as a service: real commands under TLS, asked through HTTP."""

import asyncio
import itertools
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import psutil
import pyarrow
from pyarrow import csv

from arbor.job import Job
from arbor.launch.rehearsal import Rehearsal
from arbor.model.answers import Answers
from arbor.model.half import Half, save_pair
from arbor.model.twin import train_twin
from arbor.schema import Column, Schema
from arbor.tasks import Asked, Predict, Train
from arbor.tasks.budget import recipe_of
from arbor_net import loop
from arbor_protocols.core.ring import Z64
from arbor_protocols.core.shares import Shared
from arbor_protocols.gates.io import split_in_two
from arbor_protocols.trees.draws import Draws
from arbor_protocols.trees.forest import ValueForest
from arbor_protocols.trees.model import Model
from arbor_protocols.trees.settings import Settings
from tests.support.service import Client
from tests.support.world import encoded
from tools.benchmarks import common
from tools.benchmarks.deployment import agree, free_address

IDS = int(os.environ.get("ARBOR_IDS", 1_000_000))
NAMES = [f"x{at}" for at in range(20)]
OURS, THEIRS = NAMES[::2], NAMES[1::2]
SCHEMA = Schema(tuple(Column(name, bound=8) for name in NAMES), "y", ("0", "1"))
ROWS, CLIENTS, LOAD_SECONDS = 256, 64, 5


class Figures(NamedTuple):
    ready: float
    median: float
    rows_a_second: float | None
    megabytes: float


def shared_twin(job, rows):
    """The halves that a training would give, without the wait."""
    recipe = recipe_of(job, job.settings, rows.size)
    clear = train_twin(rows.values, rows.labels, recipe, Draws(common.SEED))
    shares = zip(*(split_in_two(Shared(Z64.encode(part), Z64)) for part in clear), strict=True)
    return [
        Half.trained(at, b"serving", job, [recipe], Model.of(ValueForest(*one), 2)) for at, one in enumerate(shares)
    ]


def prepare(folder):
    """Writes the halves and the partner's table. Gives each way's requests and their answers, from `predict`."""
    values = common.generated(max(IDS, ROWS), len(NAMES))
    ids = [f"C{at:09}" for at in range(len(values))]
    table = {"id": ids} | {name: values[:, at] for at, name in enumerate(NAMES)} | {"y": values[:, -1].astype(int)}
    table = pyarrow.table(table)
    csv.write_csv(table.select(["id", *THEIRS]), folder / "partner.csv", csv.WriteOptions(quoting_style="none"))
    csv.write_csv(known := table.take(list(range(0, len(values), len(values) // ROWS))), folder / "known.csv")
    trained, asked = (encoded(folder / "known.csv", SCHEMA, task.use) for task in (Train, Predict))
    halves = shared_twin(Job(SCHEMA, Settings.current(model="gb")), trained)
    with Rehearsal() as roles:
        expected = Answers(*roles.use("predict", halves, asked, Asked(proba=True)).value).records(SCHEMA)
    save_pair(halves, folder, force=True)
    return known.select(NAMES).to_pylist(), known.select(["id", *OURS]).to_pylist(), expected


def start(cleanup, folder, job, far):
    job, path = replace(job, **common.FAR) if far else job, folder / "job.toml"
    listening, http = agree(cleanup, path, job, far), free_address()
    serving = ["party", path, "--task=serve", "--model", folder, "--proba", f"--rows-a-day={10**7}"]
    commands = {
        "dealer": ["dealer", path],
        "party0": [*serving, "--id=0", f"--http={http}"],
        "party1": [*serving, "--id=1", *["--data", folder / "partner.csv"] * bool(job.id_column)],
    }
    began, processes = time.perf_counter(), []
    for role in job.roles:
        command = [sys.executable, "-m", "arbor", *commands[role]]
        command += [f"--listen={listening[role]}"] if role in listening else []
        processes.append(cleanup.enter_context(subprocess.Popen(command, stderr=subprocess.DEVNULL)))
        cleanup.callback(processes[-1].kill)
    while not Client(http).is_ready():
        running = all(process.poll() is None for process in processes)
        common.check(running and time.perf_counter() - began < common.LIMIT, "the service did not start")
        time.sleep(0.05)
    return http, processes, time.perf_counter() - began


async def ask(http, rows, expected, clients, seconds):
    """Each answer's time. The clients write HTTP by hand, since they share the cores with all roles."""
    head = "POST /predict HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\nContent-Length: {}\r\n\r\n"
    bodies = [json.dumps({"rows": [row]}) for row in rows]
    requests = itertools.cycle(
        zip([(head.format(len(body)) + body).encode() for body in bodies], expected, strict=True)
    )
    times, end = [], time.perf_counter() + seconds

    async def client():
        reader, writer = await asyncio.open_connection(*http)
        while (began := time.perf_counter()) < end:
            request, due = next(requests)
            writer.write(request)
            length = (await reader.readuntil(b"\r\n\r\n")).partition(b"Content-Length: ")[2].partition(b"\r")[0]
            answer = json.loads(await reader.readexactly(int(length)))
            times.append(time.perf_counter() - began)
            common.check(answer.get("predictions") == [due], f"{answer} is not what `predict` gives")
        writer.close()

    await loop.together(*(client() for _ in range(clients)))
    return times


def measure(folder, job, rows, expected, *, far=False):
    with ExitStack() as cleanup:
        http, processes, ready = start(cleanup, folder, job, far)
        median, rate = statistics.median(loop.run(ask(http, rows, expected, 1, 4 if far else 2))), None
        if not far:
            began = time.perf_counter()
            rate = len(loop.run(ask(http, rows, expected, CLIENTS, LOAD_SECONDS))) / (time.perf_counter() - began)
        return Figures(ready, median, rate, max(psutil.Process(one.pid).memory_info().rss for one in processes) / 1e6)


def main():
    with tempfile.TemporaryDirectory() as name:
        whole, ours, expected = prepare(folder := Path(name))
        ways = {
            "by rows": (Job(SCHEMA), whole),
            f"by columns, {IDS:,} ids": (Job(SCHEMA, id_column="id", predictions_to="party0"), ours),
        }
        lines = []
        for dealer, (way, (job, rows)) in itertools.product((True, False), ways.items()):
            near, far = (measure(folder, replace(job, dealer=dealer), rows, expected, far=far) for far in (False, True))
            times = f"{1000 * near.median:.0f}", f"{far.median:.2f}", f"{near.rows_a_second:,.0f}", f"{near.ready:.1f}"
            lines.append([way + ", no dealer" * (not dealer), *times, f"{near.megabytes:.0f}"])
        headers = [
            "one row, ms",
            "on the far link, s",
            f"{CLIENTS} clients, rows/s",
            "ready after, s",
            "largest role, MB",
        ]
        common.table(["service", *headers], lines)
