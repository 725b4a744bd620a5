import pytest

from tests.support.fleet import Mosquitto


@pytest.fixture
def broker(processes, tmp_path):
    return Mosquitto(processes, tmp_path, "set_tcp_nodelay true").start()


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"
