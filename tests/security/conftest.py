import re

import pytest
import trustme

from broker.programs import find_program
from fleet_core.errors import RunFailedError


@pytest.fixture(params=["mosquitto", "embedded"])
def kind(request):
    try:
        find_program(request.param)
    except RunFailedError as error:
        pytest.skip(str(error))
    return request.param


@pytest.fixture
def start_broker(processes):
    """Starts `thermofleet broker` on a free port, which is the process's `port`."""

    def start(*flags, **options):
        broker = processes.start("broker", "--port", 0, *flags, **options)
        broker.wait_for("open files")
        broker.port = int(re.search(r":(\d+), with", broker.output)[1])
        return broker

    return start


@pytest.fixture
def certify(tmp_path):
    """Writes ca.pem, and a certificate for these names. Returns the broker's flags."""

    def issue(*names):
        authority = trustme.CA()
        certificate = authority.issue_cert(*names)
        authority.cert_pem.write_to_path(tmp_path / "ca.pem")
        certificate.cert_chain_pems[0].write_to_path(tmp_path / "broker.pem")
        certificate.private_key_pem.write_to_path(tmp_path / "broker.key")
        (tmp_path / "broker.key").chmod(0o600)
        return ("--cert-file", "broker.pem", "--key-file", "broker.key")

    return issue
