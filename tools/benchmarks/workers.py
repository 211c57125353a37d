"""What workers and Dask cost. Two cores cannot show a speed-up, so a role's work and a worker's are measured apart."""

import random
import re
import tempfile
import threading
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil

from arbor.launch.rehearsal import Rehearsal
from arbor.model.half import load_pair, reveal_pair
from arbor_net.link import ROLES
from arbor_protocols.trees.settings import Settings
from tests.support.clusters import Cluster
from tools.benchmarks import common
from tools.benchmarks.deployment import deploy, median

TREES = Settings.current(model="gb").tree_count
FEW = 4  # trees, from which a whole training is projected
KINDS = {
    "role": r"-m arbor\.(party|dealer|launch\.role_process)",
    "worker": r"-m (arbor\.workers\.worker|distributed\.cli\.dask_worker)",
}
GIB = 1 << 30


class Watch(ExitStack):
    """Follows the processes that this one starts. With `kill`, it ends one worker at a random moment of the trees."""

    def __init__(self, folder, kill=None):
        super().__init__()
        self._waves, self._kill = folder / "party0.waves", kill
        self._kinds, self._cpu, self._peaks, self._stored = {}, {}, {}, []
        self._doom, self._done = random.uniform(0, 2), threading.Event()

    def __enter__(self):
        (thread := threading.Thread(target=self._follow)).start()
        self.callback(thread.join)
        self.callback(self._done.set)
        return self

    def _follow(self):
        while not self._done.wait(0.05):
            for process in psutil.Process().children(recursive=True):
                with suppress(psutil.Error):  # it has just ended
                    self._look_at(process)
            if (stored := [int(path.stem) + 1 for path in self._waves.glob("*.wave")]) and (
                not self._stored or self._stored[-1][0] < max(stored)
            ):
                self._stored.append((max(stored), dict(self._cpu)))
            self._doom -= 0.05 * bool(self._stored)
            if self._kill and self._doom < 0:
                workers = [process for process in self._of("worker") if self._kill in " ".join(process.cmdline())]
                random.choice(
                    [one for one in workers if self._peaks[one] > max(map(self._peaks.get, workers)) / 2]
                ).kill()
                self._kill = None

    def _look_at(self, process):
        command = " ".join(process.cmdline())
        self._kinds[process] = next((kind for kind, pattern in KINDS.items() if re.search(pattern, command)), None) or (
            self._kinds.get(process)
        )
        if peak := common.peak(process.pid):
            self._peaks[process], self._cpu[process] = peak, sum(process.cpu_times()[:2])

    def _of(self, kind):
        return [process for process in self._cpu if self._kinds[process] == kind]

    @property
    def has_killed(self):
        return self._kill is None

    @property
    def cpu(self):
        return sum(self._cpu.values())

    def peak(self, kind):
        return max((self._peaks[process] for process in self._of(kind)), default=0)

    def seconds(self, kind):
        """Of the busiest such process: before the trees, and for one of them."""
        (first, early), (last, late) = self._stored[0], self._stored[-1]
        stayed = [one for one in self._of(kind) if one in early]
        a_tree = max(late[one] - early[one] for one in stayed) / (last - first)
        return np.array([max(early[one] for one in stayed) - first * a_tree, a_tree])


def boosting(rows, columns, workers, trees, memory=2 * GIB):
    job, table = common.load(common.generated(rows, columns), "last")
    return replace(job, settings=Settings.current(model="gb", trees=trees), workers=workers, memory=memory), table


def watched(job, table, kill=None):
    """A training at the planned cost: its processes, its cost and its trees."""
    with tempfile.TemporaryDirectory() as name:
        with Rehearsal() as roles, Watch(Path(name), kill) as watch:
            result = roles.train(job, table, seed=common.SEED, out=Path(name))
        trees = reveal_pair(load_pair([Path(name)])).trees
    common.check_plan(common.planned(job, table.size), vars(result.cost))
    return watch, result.cost, trees


def overhead(trees=TREES):
    job, table = boosting(200_000, 20, 1, trees, 4 * GIB)
    runs = [watched(replace(job, workers=workers), table) for workers in (1, 4)]
    common.check(runs[0][2] == runs[1][2], "the shards give another model")
    figures = np.array([[watch.cpu, sum(cost.bytes.values()) / 1e6, cost.rounds] for watch, cost, _ in runs])
    rows = [[name, *(f"{x:,.0f}" for x in row)] for name, row in zip(("one process", "4 shards"), figures, strict=True)]
    rows.append(["", *(f"{ratio - 1:+.0%}" for ratio in figures[1] / figures[0])])
    common.table([f"{trees} trees on 200,000 x 20", "processor seconds", "MB", "rounds in a row"], rows)
    return runs[1][0]


def rounds_of_a_tree():
    job, _ = boosting(1000, 20, 1, 2)

    def a_tree(workers):
        jobs = [replace(job, workers=workers, settings=replace(job.settings, trees=trees)) for trees in (2, 3)]
        short, long = (common.planned(one, 50_000 * workers).cost.rounds for one in jobs)
        return f"{50_000 * workers:,}", workers, long - short

    common.table(["rows of 20 columns", "workers", "a tree's rounds in a row"], [a_tree(n) for n in (2, 8, 32)])


def a_million():
    """On Dask, party 0 has a cluster with one machine to spare, and the rows come from a share file."""
    job, table = boosting(1_000_000, 20, 4, FEW)
    twin = common.twin(job, table)
    watch, _, trees = watched(job, table, "arbor.workers")
    common.check(trees == twin.trees, "the model is not the twin's")
    watches = {"local, one killed": watch}
    with tempfile.TemporaryDirectory() as name, Cluster(Path(name) / "dask", job.workers + 1) as cluster:
        cluster.await_workers()
        with Watch(Path(name), kill="dask_worker") as watches["Dask, one killed"]:
            deploy(Path(name), job, table, clusters={"party0": cluster}, expected=twin)
    common.check(all(watch.has_killed for watch in watches.values()), "the training ended before the kill")
    rows = [[way, *(f"{watch.peak(kind) / GIB:.2f}" for kind in KINDS)] for way, watch in watches.items()]
    common.table([f"{FEW} trees on 1,000,000 x 20, 4 workers", "GiB of a role", "GiB of a worker"], rows)
    return watches["local, one killed"]


def projection(a_row):
    """A worker's seconds grow with its rows. A role's grow at most so once, and in a tree with rows and workers."""
    rows, workers, measured = 10_000_000, 32, 100_000
    small, many, large = (
        watched(*boosting(size, 100, count, trees, 4 * GIB))[0]
        for size, count, trees in ((4096, 2, 12), (4096, 8, 12), (measured, 2, FEW))
    )
    a_worker = max(0, many.seconds("role")[1] - small.seconds("role")[1]) / 6
    once, choosing = large.seconds("role")
    role = np.array([once * rows / measured, choosing + a_row * rows])
    all_rows = large.seconds("worker") * 2 * rows / measured

    def at(count):
        own = role + np.array([0, a_worker * count]), all_rows / count
        return [count, *(f"{x:,.1f}" for part in own for x in part), f"{sum(own) @ [1, TREES] / 60:.1f}"]

    heads = [f"seconds of {who}, {when}" for who in ("a role", "a worker") for when in ("once", "a tree")]
    common.table(
        ["measured", *heads], [["100,000 x 100, 2 workers", *(f"{x:.2f}" for k in KINDS for x in large.seconds(k))]]
    )
    common.table(
        ["projected: workers for 10,000,000 x 100", *heads, f"minutes for {TREES} trees"], [*map(at, (32, 128, 512))]
    )
    limit = next(n for n in range(1, 10**6) if (role + np.array([0, a_worker * n]) - all_rows / n) @ [1, TREES] > 0)
    job, _ = boosting(1000, 100, workers, TREES, 1 << 40)
    found = common.planned(job, rows)
    print(
        f"\nFrom {limit} workers on, a role works longer than each of them. On {workers}, the plan is "
        f"{common.megabytes(found.cost.bytes)} MB in {found.cost.rounds:,} rounds, with {found.memory / GIB:.0f} GiB "
        f"for a role and {found.worker_memory / GIB:.1f} GiB for a worker."
    )


def waves():
    job, rows = common.load(*common.source("spambase"))
    job = replace(job, settings=Settings(trees=200), memory=256 << 20)
    with tempfile.TemporaryDirectory() as name, ExitStack() as cleanup:
        folder, pair = Path(name), replace(job, workers=2)
        times = [median(3, "seconds", folder, job, rows), median(3, "seconds", folder, pair, rows)]
        clusters = {role: cleanup.enter_context(Cluster(folder / role, workers=2)) for role in ROLES}
        for cluster in clusters.values():
            cluster.await_workers()
        times.append(median(3, "seconds", folder, pair, rows, clusters=clusters))
    ways = ["no workers", "2 local workers a role", "2 Dask workers a role"]
    rows = [(way, f"{took:.1f}", f"{took / times[0] - 1:+.0%}") for way, took in zip(ways, times, strict=True)]
    common.table(["200 extra-trees on spambase, 256MiB, TLS", "seconds", "overhead"], rows)


def main():
    waves()
    rounds_of_a_tree()
    fewer, more = overhead(), a_million()
    projection(max(0, more.seconds("role")[1] - fewer.seconds("role")[1]) / 800_000)
