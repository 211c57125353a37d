"""What workers and Dask cost. Two cores cannot show a speed-up, so this shows the overhead and the balance."""

import tempfile
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil

from arbor_net.link import ROLES
from arbor_protocols.trees.settings import Settings
from tests.support.clusters import Cluster
from tools.benchmarks import common
from tools.benchmarks.deployment import median


def cpu_seconds(cluster):
    return np.array([sum(psutil.Process(worker.pid).cpu_times()[:2]) for worker in cluster.processes[1:]])


def main():
    job, rows = common.load(*common.source("spambase"))
    job = replace(job, settings=Settings(trees=200), memory=256 << 20)
    with tempfile.TemporaryDirectory() as name, ExitStack() as cleanup:
        folder, pair = Path(name), replace(job, workers=2)
        times = [median(3, "seconds", folder, job, rows), median(3, "seconds", folder, pair, rows)]
        clusters = {role: cleanup.enter_context(Cluster(folder / role, workers=2)) for role in ROLES}
        for cluster in clusters.values():
            cluster.await_workers()
        before = cpu_seconds(clusters["party0"])
        times.append(median(3, "seconds", folder, pair, rows, clusters=clusters))
        work = cpu_seconds(clusters["party0"]) - before
    ways = ["no workers", "2 local workers a role", "2 Dask workers a role"]
    rows = [(way, f"{took:.1f}", f"{took / times[0] - 1:+.0%}") for way, took in zip(ways, times, strict=True)]
    common.table(["200 extra-trees on spambase, 256MiB, TLS", "seconds", "overhead"], rows)
    print(
        f"\nParty 0's Dask workers did {' and '.join(f'{part:.0%}' for part in work / work.sum())} of their computing."
    )
