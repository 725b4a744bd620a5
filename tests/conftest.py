import signal

import pytest
from hypothesis import settings

from tests.support.fleet import any_broker
from tests.support.processes import Processes

settings.register_profile("seeded", derandomize=True, max_examples=50, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_configure(config):
    config.addinivalue_line("markers", "slow: takes over about 3 s, so it runs in `make test-slow`")
    # A shell leaves SIGINT ignored in a background job, and the tests of Ctrl-C would wait for ever.
    if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture
def processes(tmp_path):
    """Starts real processes in `tmp_path`, and ends those that are left when the test is over."""
    started = Processes(tmp_path)
    yield started
    started.end_all()


@pytest.fixture
def broker(processes, tmp_path):
    """A running broker that admits anybody."""
    return any_broker(processes, tmp_path).start()
