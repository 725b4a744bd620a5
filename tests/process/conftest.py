import pytest

from tests.support.fake_wire import Wire


@pytest.fixture
def wire(monkeypatch):
    return Wire(monkeypatch)
