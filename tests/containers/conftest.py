import os

import pytest


@pytest.fixture(scope="session", autouse=True)
def engine():
    """Once these tests are asked for, a missing engine fails them."""
    if not os.environ.get("THERMOFLEET_TEST_CONTAINERS"):
        pytest.skip("needs a Docker engine and Compose: set THERMOFLEET_TEST_CONTAINERS=1, as .ci/run does")
    import docker

    client = docker.from_env()
    yield client
    client.close()
