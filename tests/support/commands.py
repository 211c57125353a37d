"""Running `arbor` as a user does, and what it should find."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest

from arbor.data import encode, infer_schema, read_table
from arbor.job import Job
from arbor.model.traits import Traits
from arbor.model.twin import train_twin
from arbor.tasks.budget import recipe_of
from arbor_protocols.trees.draws import Draws
from tests.support.forks import Process, common_server

ARBOR = [sys.executable, "-m", "arbor"]
SECRET = "73519.25"  # a value in every table of visits


def _forked(arguments, cwd="."):
    with tempfile.TemporaryDirectory() as logs:
        environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
        process = Process(common_server(), ["arbor", *arguments], Path(cwd).resolve(), Path(logs, "log"), environment)
        try:
            return subprocess.CompletedProcess(arguments, process.status, process.out, process.err)
        finally:
            process.end()


def arbor(*arguments, status=0, **options):
    """Only a test of the surroundings, with `options` for them, waits for a new interpreter."""
    arguments = list(map(str, arguments))
    if set(options) - {"cwd"}:
        done = subprocess.run([*ARBOR, *arguments], capture_output=True, text=True, timeout=120, **options)
    else:
        done = _forked(arguments, **options)
    assert "Traceback" not in done.stderr
    assert "unforeseen" not in done.stderr
    assert done.returncode == status, done.stderr
    return done


def visits(rows, seed=0):
    """Numbers, gaps and text, with three classes that depend on them."""
    random = np.random.default_rng(seed)
    table = []
    for row in range(rows):
        age, dose, ward = (
            int(random.integers(18, 90)),
            round(random.normal(), 3),
            random.choice(["east", "north", "west"]),
        )
        outcome = "ill" if age + 20 * dose > 65 else "frail" if ward == "east" and row % 5 else "well"
        cost = SECRET if row == 3 else round(random.uniform(0, 9e4), 2)
        table.append({"age": age, "dose": dose if row % 9 else "", "ward": ward, "cost": cost, "outcome": outcome})
    return table


def twin(source, label, settings, seed, **describing):
    """The revealed model that plain numpy trains from the same draws."""
    table = read_table(source)
    schema = infer_schema(table, label, **describing)
    rows = encode(table, schema, labels=True, clamp=False)
    recipe = recipe_of(Job(schema), settings, len(rows.labels))
    return train_twin(rows.values, rows.labels, recipe, Draws(seed), rows.weights).revealed(schema, Traits.of([recipe]))


def public_file(name):
    path = Path(__file__).resolve().parents[3] / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"{name} is absent")
    return path
