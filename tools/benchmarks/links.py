"""Default extra-trees on 455 rows of breast-cancer: online time alone, the cost of TLS, and a slow link."""

import tempfile
from pathlib import Path

from arbor.launch.rehearsal import Rehearsal
from arbor.tasks import Order
from arbor.tasks.plan import plan
from tools.benchmarks import common
from tools.benchmarks.deployment import median

ROUND_TRIP, BANDWIDTH = 0.04, 100e6


def main():
    job, rows = common.load(*common.source("breast-cancer"))
    rows, slow = common.sample(rows, 455), {"delay": ROUND_TRIP / 2, "rate": BANDWIDTH}
    planned = plan(job, Order("train", rows.size))
    with Rehearsal() as roles:
        plain = common.train(roles, job, rows, 5).seconds
    with tempfile.TemporaryDirectory() as name:
        run = Path(name), job, rows
        figures = [
            ("plain loopback, live dealer", plain, ""),
            ("TLS, live dealer", median(5, "seconds", *run), f"{planned.seconds(float('inf'), 0):.2f}"),
            ("TLS, offline material: online time", median(5, "seconds", *run, offline=True), ""),
            ("writing that material, whole command", median(3, "dealing", *run, offline=True), ""),
            (
                "TLS, 40 ms round trip and 100 Mbit/s on every link",
                median(3, "seconds", *run, link=slow),
                f"{planned.seconds(BANDWIDTH, ROUND_TRIP):.2f}",
            ),
        ]
    common.table(["links", "seconds", "`arbor plan`"], [(what, f"{took:.2f}", told) for what, took, told in figures])
