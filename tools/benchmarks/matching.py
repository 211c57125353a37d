"""Joins between organisations under TLS, beside the last release; and joins of real tables, against pandas.

What would take minutes is projected along the line through two shorter lists, and marked with a star. That flatters a
join without a dealer, whose cost grows a little faster than its lists. ARBOR_IDS=N stands in for the million.
"""

import csv
import gzip
import itertools
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from arbor.job.read import load_job
from arbor.pooling.joining import Joining
from arbor.tasks import Train
from arbor_protocols.blocks import look_up
from arbor_protocols.core import cuckoo, store
from tests.support import forks
from tests.support.docs import invent
from tests.support.relay import Relay
from tests.support.walk_through import walk_through
from tests.support.world import PARTIES, World, encoded, reserve, write_table
from tools.benchmarks import common
from tools.benchmarks.links import BANDWIDTH, ROUND_TRIP
from tools.benchmarks.release import python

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


class Organisations(ExitStack):
    """The roles of one version, in one folder. `drafts` are the arguments of each holder's `arbor init`."""

    def __init__(self, root, drafts, dealer=True, far=False):
        super().__init__()
        self.root, self.folder = root, Path(self.enter_context(tempfile.TemporaryDirectory()))
        self.roles, self.job = [*PARTIES, *["dealer"] * dealer], self.folder / "job.toml"
        addresses = {role: reserve(self) for role in self.roles if role != "party1"}
        flags = [f"--{role}={address}" for role, address in addresses.items()] + ["--no-dealer"] * (not dealer)
        flags += [f"--latency={1000 * ROUND_TRIP}ms", f"--bandwidth={BANDWIDTH / 1e6}Mbit"] * far
        for at, draft in enumerate(drafts):
            self.arbor("init", *draft, *flags, "--out", self.folder / f"{at}.toml")
        self.arbor("merge", *(self.folder / f"{at}.toml" for at in range(len(drafts))), "--out", self.job)
        for role in self.roles:
            self.arbor("keygen", self.job, "--role", role)
            text = self.job.read_text()
            for listener, address in addresses.items():
                if far and role not in (listener, "dealer"):
                    relay = self.enter_context(Relay(address, ROUND_TRIP / 2, BANDWIDTH))
                    text = text.replace(str(address), str(relay.address))
            (self.folder / f"{role}.toml").write_text(text)

    def arbor(self, *arguments):
        return python(self.root, "-m", "arbor", *arguments)

    def run(self, data, *flags, until=None):
        """Whole commands, or up to the moment when the file `until` is there. Also gives what party 0 printed."""
        environment, processes, began = os.environ | {"PYTHONPATH": str(self.root)}, [], time.perf_counter()
        for role, own in zip(self.roles[: 2 if "--count" in flags else 3], (*data, None), strict=False):
            command = ["party", f"{role}.toml", "--id", role[-1], *flags, *(f"--data={path}" for path in own or ())]
            command = command if own else ["dealer", "dealer.toml"]
            command += [f"--seed={common.SEED}"] * (role == self.roles[-1] or len(self.roles) == 2)
            log = self.enter_context((self.folder / f"{role}.log").open("w"))
            command = [sys.executable, "-P", "-m", "arbor", *map(str, command)]
            processes.append(subprocess.Popen(command, cwd=self.folder, env=environment, stdout=log, stderr=log))
            self.callback(processes[-1].kill)
        peaks = [0.0]
        while any(process.poll() is None for process in processes) and not (until and until.exists()):
            peaks += [peak for process in processes for peak in _peak(process)]
            common.check(not any(process.returncode for process in processes), self._logs())
            common.check(time.perf_counter() - began < common.LIMIT, "a run takes too long")
            time.sleep(0.02)
        seconds = time.perf_counter() - began
        common.check(not any(process.returncode for process in processes), self._logs())
        for process in processes:
            process.kill()
            process.wait()
        return seconds, max(peaks), (self.folder / "party0.log").read_text()

    def _logs(self):
        return "".join(path.read_text() for path in self.folder.glob("*.log"))


def _peak(process):
    try:
        return [int(kb) / 1024 for kb in re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text())]
    except OSError:
        return []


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
        python(
            common.ROOT,
            "-m",
            "arbor",
            "init",
            *files(Path(name), 2000),
            "--id-column=id",
            "--label=y",
            "--out",
            job := Path(name) / "job.toml",
        )
        job, rows, words = load_job(job), [], 7  # a tag and ten numbers
    for ids in (10**5, 10**6, 10**7):
        rooms = [room for _, room in look_up.parts(cuckoo.third(ids), ids, words)]
        joining = Joining(job, Train.use, (ids, ids), 0)
        sizes = 8 * words * store.slot_count(max(rooms)), joining.memory(True), joining.memory(False)
        rows.append([f"{ids:,}", 3 * len(rooms), *(f"{size / 2**20:,.0f}" for size in sizes)])
    common.table(["ids a side", "stores", "MiB a store", "planned MiB: --count", "the join"], rows)


def real(name, tables, flags, expected):
    """Trains on these holders' tables, and checks the model against the twin's on the table that pandas joined."""
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder) / f"{at}.csv" for at in range(len(tables))]
        for path, table in zip(paths, tables, strict=True):
            table.to_csv(path, index=False)
        drafts = [(path, *own, "--trees=20", "--depth=4") for path, own in zip(paths, flags, strict=True)]
        with Organisations(common.ROOT, drafts) as roles:
            data, job = [[path] for path in paths[:2]], load_job(roles.job)
            for path in paths[2:]:
                roles.arbor("share", roles.job, path, "--out", path.with_suffix(""))
                data = [[*own, path.with_suffix("") / f"{role}.share"] for own, role in zip(data, PARTIES, strict=True)]
            seconds, _, said = roles.run(data, "--out", "out")
            common.check_model(roles.folder / "out", common.twin(job, encoded(expected, job.schema)))
    matches = ", ".join(re.findall(r"([\d,]+) ids match", said))
    return [name, f"{len(expected):,}", matches, len(job.schema.features), f"{seconds:.1f}"]


def credit_cut_three_ways():
    bank, partner = (pd.read_csv(common.DATA / f"credit-{side}.csv.gz") for side in ("bank", "partner"))
    partner = partner.set_index("id").add_prefix("partner ").reset_index()
    columns = partner.columns.drop("id")
    others = [partner[["id", *columns[at::2]]].sample(frac=0.9, random_state=at) for at in (0, 1)]
    expected = bank.merge(others[0], how="left", on="id").merge(others[1], how="left", on="id")
    flags = [("--id-column=id", "--label=y"), *[("--id-column=id",)] * 2]
    return real("credit, cut three ways", [bank, *others], flags, expected)


def berka():
    loans, orders = (pd.read_csv(common.DATA / f"berka-{name}.csv", sep=";") for name in ("loan", "order"))
    loans, orders = loans.drop(columns="loan_id"), orders[["account_id", "amount", "k_symbol"]]
    groups, words = orders.groupby("account_id"), {"sum of": "sum", "mean": "mean", "least": "min", "greatest": "max"}
    summary = {"rows": groups.size()} | {f"{word} amount": groups["amount"].agg(how) for word, how in words.items()}
    kinds = pd.crosstab(orders["account_id"], orders["k_symbol"]).add_prefix("rows with k_symbol ")
    expected = loans.merge(pd.DataFrame(summary).join(kinds), how="left", on="account_id")
    flags = [("--id-column=account_id", "--label=status"), ("--id-column=account_id", "--summarise")]
    return real("Berka's loans, with their orders", [loans, orders], flags, expected)


@contextmanager
def organisations():
    server = forks.Server()
    try:
        with tempfile.TemporaryDirectory() as folder, World(Path(folder), server) as world:
            yield world
    finally:
        server.close()


def credit():
    paths = [common.DATA / f"credit-{side}.csv.gz" for side in ("bank", "partner")]
    common.check(all(path.exists() for path in paths), f"the credit files are not in {common.DATA}. Set ARBOR_DATA.")
    bank, partner = (list(csv.DictReader(gzip.decompress(path.read_bytes()).decode().splitlines())) for path in paths)
    tenths = np.array_split(np.random.default_rng(0).permutation(sorted(row["id"] for row in bank)), 10)
    lost = [set(tenth.tolist()) for tenth in tenths[:2]]  # each side lacks a different tenth of the customers
    bank = [row for row in bank if row["id"] not in lost[0]]
    tables = {
        "lender/customers": [row for at, row in enumerate(bank) if at % 5],
        "lender/held-out": bank[::5],
        "lender/applicants": bank[:20:5],
        "partner/customers": [row for row in partner if row["id"] not in lost[1]],
    }
    with organisations() as world:
        invent(world, "walk-through.md")
        for name, rows in tables.items():
            write_table(world.folder / f"{name}.csv", rows)
        steps = walk_through(world, [("--label defaulted", "--label y")])
        tries = re.findall(r"(?m)^(the model|without=party1) .* ([\d.]+ ± \S+)$", steps.compare[0].out)
        seconds = [
            re.search(r"(?m)^seconds +(\S+)", run.out + run.err)[1] for run in (steps.compare[0], steps.train[0])
        ]
        held_out = re.search(r"auc +(\S+)", steps.evaluate[0].out)[1]
        print(f"\n{steps.evaluate[0].out}\n{steps.predict[0].out}", end="")
    common.table(["try", "AUC over 5 folds"], tries)
    common.table(["compare, s", "train, s", "AUC on the rows held out"], [[*seconds, held_out]])


def main():
    forks.PATIENCE = common.LIMIT
    with common.last_release() as release, tempfile.TemporaryDirectory() as folder:
        beside_the_release(release, Path(folder))
    by_parts()
    credit()
    common.table(["equal to the twin", "rows", "matched", "features", "seconds"], [credit_cut_three_ways(), berka()])
