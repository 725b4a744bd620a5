import os

import pytest

from tests.containers.stack import Stack


@pytest.fixture(scope="session")
def engine():
    """Once these tests are asked for, a missing engine fails them."""
    if not os.environ.get("THERMOFLEET_TEST_CONTAINERS"):
        pytest.skip("needs a Docker engine and Compose: set THERMOFLEET_TEST_CONTAINERS=1, as .ci/run does")
    import docker

    client = docker.from_env()
    yield client
    client.close()


@pytest.fixture(scope="session")
def built_stack(engine, tmp_path_factory):
    stack = Stack(engine, tmp_path_factory.mktemp("checkout"))
    stack.compose("down", "--volumes")
    stack.compose("build")
    yield stack
    stack.compose("down", "--volumes")


@pytest.fixture
def stack(built_stack):
    """The volumes outlast a test, so each but the first is also a second `up`, over stale files."""
    yield built_stack
    print(built_stack.log())
    built_stack.compose("down")
    assert built_stack.containers() == []
