import pytest

from tests.support.forks import Server


@pytest.fixture(scope="session")
def server():
    server = Server("arbor.launch.deployed_service", "arbor.launch.local_service", "arbor.serving.routes")
    yield server
    server.close()
