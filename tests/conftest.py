import gc
import os

import pytest

pytest.register_assert_rewrite("tests.support")
os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")  # the tests fill the cores, and idle threads spin

from arbor.processes.cores import usable_cores  # noqa: E402
from arbor.processes.tuning import tune  # noqa: E402
from tests.support.forks import common_server  # noqa: E402
from tests.support.world import World  # noqa: E402


def pytest_sessionstart():
    tune()


def pytest_xdist_auto_num_workers():
    return usable_cores() + 1  # some tests wait for a timeout


def pytest_collection_finish():
    gc.freeze()


@pytest.fixture(scope="session")
def server():
    return common_server()


@pytest.fixture
def world(tmp_path, server):
    with World(tmp_path, server) as world:
        yield world
