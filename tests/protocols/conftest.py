import pytest

pytest.register_assert_rewrite("tests.support.trust")

from tests.support.trust import by_default_without_a_dealer, skip_base_transfers  # noqa: E402


@pytest.fixture
def no_dealer(monkeypatch):
    by_default_without_a_dealer(monkeypatch)
    skip_base_transfers(monkeypatch)


@pytest.fixture(params=["dealer", "no_dealer"])
def trust(request):
    if request.param == "no_dealer":
        request.getfixturevalue("no_dealer")
