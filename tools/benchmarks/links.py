"""Training under TLS: with a live dealer, with offline material, and through a relay that delays and throttles."""

import tempfile
from dataclasses import replace
from pathlib import Path

from arbor.tasks import Spec
from arbor.tasks.plan import expected_spec, plan
from arbor_protocols.trees.settings import Settings
from tools.benchmarks import common
from tools.benchmarks.boosting import boosted
from tools.benchmarks.common import BANDWIDTH, ROUND_TRIP
from tools.benchmarks.deployment import deploy, median


def on_the_far_link(work, job, rows, folder):
    job = replace(job, **common.FAR)
    report = deploy(folder, job, rows, far=True)
    planned = plan(job, expected_spec(job, Spec("train", rows.size, shared_rows=rows.size)))  # of a share file
    common.check_plan(planned, report)
    times = (f"{seconds:.1f}" for seconds in (report["seconds"], planned.seconds(BANDWIDTH, ROUND_TRIP)))
    from_a_party = max(report["bytes"]["party0"], report["bytes"]["party1"])
    return [work, f"{report['rounds']:,}", f"{from_a_party / 1e6:,.1f}", common.megabytes(report["bytes"]), *times]


def main():
    job, rows = common.load(*common.source("breast-cancer"))
    rows, tree = common.sample(rows, 455), Settings("dt", depth=4)
    with tempfile.TemporaryDirectory() as name:
        run = (folder := Path(name)), job, rows
        figures = [
            ("a live dealer", median(5, "seconds", *run)),
            ("offline material: online time", median(5, "seconds", *run, offline=True)),
            ("writing that material, whole command", median(3, "dealing", *run, offline=True)),
        ]
        common.table(["under TLS on loopback", "seconds"], [(what, f"{took:.2f}") for what, took in figures])
        far = [
            ("default xt, 455 rows", job, rows),
            ("4 boosted trees, 10,000 x 10, depth 4, 16 bins", *boosted(4)),
            ("no dealer: dt, depth 4, 16 quantile bins, 455 rows", replace(job, settings=tree, dealer=False), rows),
            ("no dealer: default xt, 455 rows", replace(job, dealer=False), rows),
        ]
        headers = ["on the far link", "rounds", "MB from a party", "MB", "seconds", "`arbor plan`"]
        common.table(headers, [on_the_far_link(*work, folder) for work in far])
