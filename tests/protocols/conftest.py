import collections
import random
from types import SimpleNamespace

import pytest

from arbor_protocols.core import prg
from tests.support.trust import ONE_IN, by_default_without_a_dealer, skip_base_transfers


@pytest.fixture
def fixed_keys(monkeypatch):
    """Keys that differ from each other and repeat from one test run to the next, so that no statistic is flaky."""
    monkeypatch.setattr(prg, "os", SimpleNamespace(urandom=random.Random(0).randbytes))


@pytest.fixture
def no_dealer(monkeypatch):
    by_default_without_a_dealer(monkeypatch)
    skip_base_transfers(monkeypatch)


@pytest.fixture(params=["dealer", "no_dealer"])
def trust(request):
    if request.param == "no_dealer":
        request.getfixturevalue("no_dealer")


def pytest_configure(config):
    config.addinivalue_line("markers", "dealer_only: left out where its module runs without a dealer")


def pytest_collection_modifyitems(items):
    """Without a dealer, a test of the trees runs on its first case, and on a sample of the others."""
    seen = collections.Counter()

    def is_kept(item):
        if not hasattr(item, "callspec") or item.callspec.params.get("trust") != "no_dealer":
            return True
        seen[item.function] += 1
        is_sampled = "trees" not in item.path.parts[-3:] or (seen[item.function] - 1) % ONE_IN == 0
        return is_sampled and not item.get_closest_marker("dealer_only")

    items[:] = filter(is_kept, items)
