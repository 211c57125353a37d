"""Reading, describing and encoding a large file, beside a pandas script that ends with the same matrix of floats."""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np

from tools.benchmarks import common

ROWS = 1_000_000
# Each prints the mean of the first column, and the peak of its memory in KiB.
_END = """
import json, re
peak = int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
print(json.dumps({"mean": float(mean), "shape": shape, "peak": peak}))
"""
_ARBOR = """
import sys
from arbor.data import encode, infer_schema, read_table
table = read_table(sys.argv[1])
schema = infer_schema(table, "y")
found = encode(table, schema, labels=True, clamp=False)
mean, shape = found.values[0][~found.missing[0]].mean() / 2.0 ** schema.features[0].scale, found.values.shape[::-1]
"""
_PANDAS = """
import json, sys, numpy as np, pandas as pd
read = pd.read_excel if sys.argv[1].endswith("xlsx") else pd.read_csv
frame = read(sys.argv[1], **json.loads(sys.argv[2]))
labels = frame.pop("y").factorize()[0]
if "seen" in frame:
    frame["seen"] = (frame["seen"] - pd.Timestamp(0)) / pd.Timedelta(days=1)
matrix = pd.get_dummies(frame).to_numpy(float)
mean, shape = np.nanmean(matrix[:, 0]), matrix.shape
"""


def _frame(rows, columns=20):
    import pandas as pd

    values = common.generated(rows, columns - 1)
    frame = pd.DataFrame(values[:, :-1]).add_prefix("x")
    return frame.assign(y=values[:, -1].astype(int))


def _mixed(rows):
    """A twentieth of the numbers are blank, two columns hold words, and one holds a timestamp."""
    frame, random = _frame(rows, 17), np.random.default_rng(common.SEED)
    label = frame.pop("y")
    return frame.mask(random.random(frame.shape) < 0.05).assign(
        city=random.choice(["Leeds", "New York", "Paris"], rows),
        smoker=random.choice(["yes", "no"], rows),
        seen=np.datetime64("2020-01-01") + random.integers(0, 10**8, rows).astype("m8[s]"),
        y=label,
    )


def _csv(frame, path, commas=False):
    import pyarrow
    from pyarrow import csv

    csv.write_csv(pyarrow.Table.from_pandas(frame), path, csv.WriteOptions(quoting_style="none"))
    if commas:
        path.write_bytes(path.read_bytes().translate(bytes.maketrans(b",.", b";,")))


def _files():
    """What each is, its name, how it is written, and what pandas must be told."""
    sheet = ROWS // 50
    yield f"{ROWS:,} x 20, numbers", "plain.csv", lambda path: _csv(_frame(ROWS), path), {}
    commas = {"sep": ";", "decimal": ","}
    yield f"{ROWS:,} x 20, decimal commas", "commas.csv", lambda path: _csv(_frame(ROWS), path, True), commas
    dates = {"parse_dates": ["seen"]}
    yield f"{ROWS:,} x 20, blanks, text, a timestamp", "mixed.csv", lambda path: _csv(_mixed(ROWS), path), dates
    yield "200 x 12,000, numbers", "wide.csv", lambda path: _csv(_frame(200, 12_000), path), {}
    yield f"{sheet:,} x 20, xlsx", "sheet.xlsx", lambda path: _frame(sheet).to_excel(path, index=False), {}
    yield "500 x 20, numbers", "small.csv", lambda path: _csv(_frame(500), path), {}


def _best(script, *arguments):
    runs = [common.timed([sys.executable, "-c", script + _END, *arguments]) for _ in range(2)]
    return min(runs, key=lambda run: run[0])


def main():
    lines = []
    with tempfile.TemporaryDirectory() as folder:
        for what, name, write, told in _files():
            write(path := Path(folder) / name)
            (seconds, ours), (their_seconds, theirs) = _best(_ARBOR, path), _best(_PANDAS, path, json.dumps(told))
            common.check(ours["shape"] == theirs["shape"] and abs(ours["mean"] - theirs["mean"]) < 1e-6, what)
            times = f"{seconds:.2f}", f"{their_seconds:.2f}", f"{seconds / their_seconds:.1f}"
            lines.append((what, *times, f"{ours['peak'] >> 10:,}", f"{theirs['peak'] >> 10:,}"))
            path.unlink()
    common.table(["file", "arbor, s", "pandas, s", "ratio", "arbor, MiB", "pandas, MiB"], lines)
