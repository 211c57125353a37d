"""Predicting probabilities beside the last release, and sealing a table for look-ups."""

import sys
import time
import tracemalloc

import numpy as np

from arbor.job import Job
from arbor.model.half import load_pair, reveal_pair
from arbor.tasks import Predict, Spec
from arbor.tasks.plan import plan
from arbor_protocols import simulate
from arbor_protocols.blocks.sealed import Fields, find, seal
from arbor_protocols.core.prf import digests
from arbor_protocols.core.runtime import runtime
from tools.benchmarks import common
from tools.benchmarks.common import MIB
from tools.benchmarks.memory import peaks


def predicted(root, folder, dealer):
    """The seconds, the memory of the largest role, and the probabilities, of a model that this version has trained."""
    arbor, model = ["env", f"PYTHONPATH={root}", sys.executable, "-P", "-m", "arbor"], folder / "model"
    common.timed(
        [*arbor, "train", folder / "few.csv", "--label=last", "--model=gb", "--json", "--force", "--out", model]
    )
    printed, began = folder / "printed.csv", time.perf_counter()  # too many lines for a pipe
    command = [*arbor, "predict", model, folder / "rows.csv", "--proba", *["--no-dealer"] * (not dealer)]
    roles = peaks(["sh", "-c", 'echo {}; exec "$@" > "$0"', printed, *command])[1]
    seconds, found = time.perf_counter() - began, np.loadtxt(printed, delimiter=",", skiprows=1)[:, 1:]
    off = found - reveal_pair(load_pair([model])).predict_proba(folder / "rows.csv")
    common.check(abs(off).max() < 2e-6 or root != common.ROOT, "the probabilities are not the revealed model's")
    return seconds, roles[-1]


def answering(count, features, dealer, release):
    table = common.generated(count, features)
    table[:2, :-1] = [[-9], [9]]  # so that no row lies past the model's bounds
    for name, rows in ("rows", table), ("few", table[:200]):
        np.savetxt(release / f"{name}.csv", rows, "%g", ",")
    (before, _), (seconds, memory) = (predicted(root, release, dealer) for root in (release, common.ROOT))
    half, _ = load_pair([release / "model"])
    spec = Spec("predict", count, Predict.describe(half), proba=True, party1_rows=0)
    planned = plan(Job(half.schema, dealer=dealer), spec)
    cost = [f"{sum(planned.cost.bytes.values()) / count / 1e3:.0f}", f"{planned.cost.rounds:,}", f"{seconds:.1f}"]
    sizes = (f"{size / MIB:,.0f}" for size in (planned.memory, memory))
    return [f"{count:,} x {features}{', no dealer' * (not dealer)}", *cost, f"{before:.1f}", *sizes]


def sealing(rows):
    fields, ids = Fields(32, (True,) * 20), digests(b"C%d" % number for number in range(rows))
    values = np.random.default_rng(common.SEED).integers(-(2**31), 2**31, (20, rows))
    began = time.perf_counter()
    key, store = seal(ids, values, fields)
    seconds, some = time.perf_counter() - began, slice(None, None, rows // 100)
    found = simulate(lambda: find({0: store, 1: key}.get(runtime().party), ids[some], fields)).value
    common.check((found.values == values[:, some]).all(), "the rows that were found are not the table's")
    tracemalloc.start()
    seal(ids, values, fields)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return [f"{rows:,} x 20", f"{seconds:.1f}", f"{store.slots.nbytes / 1e6:.0f}", f"{peak / MIB:.0f}"]


def main(rows=100_000, ids=10**6):
    with common.last_release() as release:
        works = (rows, 20, True), (rows // 10, 20, False), (rows // 50, 200, False)
        lines = [answering(*work, release) for work in works]
    headers = ["rows", "kB a row", "rounds", "whole command, s", "0.3: s", "plan, MiB", "largest role, MiB"]
    common.table(headers, lines)
    common.table(["a sealed table", "seconds", "MB", "memory to seal it, MiB"], [sealing(ids)])
