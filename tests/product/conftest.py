import json
from contextlib import ExitStack
from types import SimpleNamespace

import pytest

from tests.support.commands import arbor, visits
from tests.support.world import World, write_table


@pytest.fixture
def make_world(tmp_path, server):
    """For a test that needs more than one."""
    with ExitStack() as worlds:

        def make(name):
            (tmp_path / name).mkdir()
            return worlds.enter_context(World(tmp_path / name, server))

        yield make


@pytest.fixture(scope="session")
def table(tmp_path_factory):
    return write_table(tmp_path_factory.mktemp("data") / "visits.csv", visits(150))


@pytest.fixture(scope="session")
def trained(table, tmp_path_factory):
    """Four extra-trees of depth 3 from seed 1, which no test may change."""
    folder = tmp_path_factory.mktemp("trained")
    model, trace = folder / "model", folder / "logs" / "trace.jsonl"
    flags = ["--trees", 4, "--depth", 3, "--seed", 1, "--out", model, "--trace", trace, "--json"]
    done = arbor("train", table, "--label", "outcome", *flags)
    return SimpleNamespace(model=model, trace=trace, report=json.loads(done.stdout), stderr=done.stderr)
