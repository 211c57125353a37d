"""Joins between organisations under TLS, beside the last release.

What would take minutes is projected along the line through two shorter lists, and marked with a star. That flatters a
join without a dealer, whose cost grows a little faster than its lists. ARBOR_IDS=N stands in for the million.
"""

import itertools
import json
import os
import re
import shutil
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from arbor.job.read import load_job
from arbor.pooling.joining import Joining
from arbor.tasks import Train
from arbor_protocols.blocks import look_up
from arbor_protocols.core import cuckoo, store
from tests.support.world import encoded
from tools.benchmarks import common, real_joins
from tools.benchmarks.common import python
from tools.benchmarks.organisations import Organisations

MANY = int(os.environ.get("ARBOR_IDS", 10**6))
WORK = {"--count": MANY, "join": MANY, "stump": MANY // 10, "predict 10 rows": MANY}
RELEASE_SIZES, FAR_SIZES = (5_000, 25_000), (10_000, 50_000)
STUMP = "--trees=1", "--depth=1", "--features=1", "--memory=8GiB"  # so that a run is all matching and joining
# From either version's planner. In the release, a count sent 64 bytes for each id of each list.
BYTES = """
import sys
from dataclasses import replace
from pathlib import Path
from arbor import tasks
from arbor.job.read import load_job
from arbor.tasks.plan import plan, remaining
job, ids = load_job(Path(sys.argv[1])), int(sys.argv[2])
spec = (tasks.Spec if hasattr(tasks, "Spec") else tasks.Order)("train", ids, ids=(ids, ids))
if sys.argv[3] == "join":
    print(sum(plan(job, spec).cost.bytes.values()) - sum(plan(job, replace(spec, joined=True)).cost.bytes.values()))
elif hasattr(tasks, "Match"):
    print(sum(remaining(tasks.Match(job, spec, tasks.Train, counting=True)).cost.bytes.values()))
else:
    print(128 * ids)
"""


class Figures(NamedTuple):
    seconds: float
    megabytes: float
    memory: float  # MiB, of the largest role


def files(folder, ids):
    """Ten columns a side, and half of the ids match. The second file is in another order."""
    paths = [folder / f"{side}{ids}.csv" for side in "ab"]
    if not paths[0].exists():
        values = common.generated(ids * 3 // 2, 20).clip(-4, 4)
        table = pd.DataFrame(values, columns=[f"{side}{i}" for side in "ab" for i in range(10)] + ["y"])
        table = table.astype({"y": int}).set_axis([f"C{at:09}" for at in range(len(table))]).rename_axis("id")
        table.filter(regex="a|y")[:ids].to_csv(paths[0])
        table.filter(regex="b")[-ids:].sample(frac=1, random_state=0).to_csv(paths[1])
    return paths


def measure(roles, work, folder, ids):
    paths, out = files(folder, ids), roles.folder / "out"
    data, job, is_today = [[path] for path in paths], load_job(roles.job), roles.root == common.ROOT
    shutil.rmtree(out, ignore_errors=True)
    if work == "--count":
        seconds, memory, said = roles.run(data, "--count")
        common.check(f"{ids // 2:,} ids match" in said, "the count")
        sent = python(roles.root, "-c", BYTES, roles.job, ids, "count").out
    elif work == "join":
        seconds, memory, _ = roles.run(data, "--out", out, until=out / "party1.waves/joined.table")
        sent = python(roles.root, "-c", BYTES, roles.job, ids, "join").out
    elif work == "stump":
        seconds, memory, said = roles.run(data, "--out", out, "--json")
        sent = sum(json.loads(re.search(r"(?m)^{.*", said)[0])["bytes"].values())
        if is_today:
            common.check_model(out, common.twin(job, encoded(pd.merge(*map(pd.read_csv, paths), on="id"), job.schema)))
    else:
        if not (model := roles.folder / "model").exists():
            roles.run([[path] for path in files(folder, 2000)], "--out", model)
        pd.read_csv(paths[0], nrows=ids // 2 + 5)[-10:].to_csv(asked := folder / "asked.csv", index=False)
        seconds, memory, said = roles.run([[asked], data[1]], "--task=predict", "--model", model)
        common.check(len(re.findall(r"(?m)^[01]$", said)) == 10, "the predictions")
        size, unit = re.search(r"(?m)^bytes +([\d.,]+) ([kMG])B", said).groups()
        sent = float(size.replace(",", "")) * 1000 ** (1 + "kMG".index(unit))
    return Figures(seconds, float(sent) / 1e6, memory)


def figures(root, work, folder, dealer, far):
    """With whether they are projected."""
    ids, sample = WORK[work], files(folder, 2000)
    flags = "--id-column=id", *STUMP, "--predictions-to=party0", f"--match={'inner' if work == 'stump' else 'left'}"
    if root == common.ROOT:
        sizes = FAR_SIZES if far or (work == "join" and not dealer) else [ids]
    else:
        sizes = [ids] if work == "stump" and dealer and not far else RELEASE_SIZES
    with Organisations(root, [(sample[0], "--label=y", *flags), (sample[1], *flags)], dealer, far) as roles:
        found = [np.array(measure(roles, work, folder, size)) for size in sizes]
    if len(sizes) == 1:
        return Figures(*found[0]), False
    return Figures(*found[0] + (found[1] - found[0]) * (ids - sizes[0]) / (sizes[1] - sizes[0])), True


def beside_the_release(release, folder):
    rows = []
    for far, dealer, work in itertools.product((False, True), (True, False), WORK):
        if work == "--count" and dealer:
            continue
        (old, _), (new, _) = both = [figures(root, work, folder, dealer, far) for root in (release, common.ROOT)]
        seconds, sent = (" / ".join(f"{one[at]:,.1f}" + "*" * star for one, star in both) for at in (0, 1))
        setting = "live" if dealer else "none", "far" if far else "loopback"
        memory = "" if both[1][1] else f"{new.memory:,.0f}"
        rows.append([work, f"{WORK[work]:,}", *setting, seconds, f"{old.seconds / new.seconds:.1f}x", sent, memory])
        print(rows[-1], file=sys.stderr)
    common.table(["the release / now", "ids", "dealer", "link", "seconds", "faster by", "MB", "MiB now"], rows)


def by_parts():
    """What a look-up holds at once does not grow with the lists, unlike the tables themselves."""
    with tempfile.TemporaryDirectory() as name:
        flags = "--id-column=id", "--label=y", "--out", (path := Path(name, "job.toml"))
        python(common.ROOT, "-m", "arbor", "init", *files(Path(name), 2000), *flags)
        job, rows, words = load_job(path), [], 7  # a tag and ten numbers
    for ids in (10**5, 10**6, 10**7):
        rooms = [room for _, room in look_up.parts(cuckoo.third(ids), ids, words)]
        joining = Joining(job, Train.use, (ids, ids), 0)
        sizes = 8 * words * store.slot_count(max(rooms)), joining.memory(True), joining.memory(False)
        rows.append([f"{ids:,}", 3 * len(rooms), *(f"{size / 2**20:,.0f}" for size in sizes)])
    common.table(["ids a side", "stores", "MiB a store", "planned MiB: --count", "the join"], rows)


def main():
    with common.last_release() as release, tempfile.TemporaryDirectory() as folder:
        beside_the_release(release, Path(folder))
    by_parts()
    real_joins.main()
