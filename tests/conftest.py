import collections
import gc
import math
import os
import time

import pytest

pytest.register_assert_rewrite("tests.support.forks", "tests.support.trust", "tests.support.world")
os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")  # the tests fill the cores, and idle threads spin

from arbor.processes.cores import usable_cores  # noqa: E402
from arbor.processes.tuning import tune  # noqa: E402
from tests.support.forks import common_server  # noqa: E402
from tests.support.world import World  # noqa: E402

UNTIL = float(os.environ.get("ARBOR_TESTS_UNTIL", "inf"))  # in seconds since 1970
FURTHER = pytest.StashKey[bool]()


def pytest_sessionstart():
    tune()


def pytest_xdist_auto_num_workers():
    return usable_cores() + 1  # some tests wait for a timeout


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(items):
    """Under a deadline, every test first runs on one case in four, and those of formats and secrecy on all."""
    seen = collections.Counter()
    for item in items:
        always = item.nodeid.startswith("tests/formats") or "secre" in item.nodeid.partition("[")[0]
        item.stash[FURTHER] = not always and seen[item.function] % 4 > 0
        seen[item.function] += 1
    if math.isfinite(UNTIL):
        items.sort(key=lambda item: item.stash[FURTHER])


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    if item.stash[FURTHER] and time.time() > UNTIL:
        pytest.skip("a further case, for which this machine was too slow")


def pytest_collection_finish():
    gc.freeze()


@pytest.fixture(scope="session")
def server():
    return common_server()


@pytest.fixture
def world(tmp_path, server):
    with World(tmp_path, server) as world:
        yield world
