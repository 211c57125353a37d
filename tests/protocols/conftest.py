import functools
import random
from types import SimpleNamespace

import pytest

from arbor_protocols.core import compiled, group, prg
from tests.support.trust import (
    WAYS,
    as_on_long_arrays,
    by_default_far,
    by_default_without_a_dealer,
    skip_base_transfers,
)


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


@pytest.fixture(params=["plain", "compiled"])
def loops(request, monkeypatch):
    monkeypatch.setattr(compiled, "WORTHWHILE", 0 if request.param == "compiled" else float("inf"))


@pytest.fixture
def long_arrays(monkeypatch):
    as_on_long_arrays(monkeypatch)


@pytest.fixture(params=WAYS)
def way(request, monkeypatch):
    if "no_dealer" in request.param:
        request.getfixturevalue("no_dealer")
    if "long" in request.param:
        as_on_long_arrays(monkeypatch)
    if "far" in request.param:
        by_default_far(monkeypatch)


@pytest.fixture
def remembered_points(monkeypatch):
    """The replays repeat most of their work on the curve."""
    for name in ("times", "times_base", "add", "subtract"):
        monkeypatch.setattr(group, name, functools.cache(getattr(group, name)))
