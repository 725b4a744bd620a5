"""A folder of credentials that release 0.1.0 issued goes on working. Its secrets guard only these tests."""

import getpass
import re
import shutil
from types import SimpleNamespace

import pytest

from tests.stored.release import RELEASE
from tests.support.fleet import ROOT, Mosquitto, assert_whole, client_of, needs_mosquitto, summary_of

FLEET = ("--agents=4", "--hub-size=3", "--set=fleet.single_agents=1", "--rounds=3")
OWN_DEVICES = {"heat-pump": "agents/heat-pump", "hub.street": "hubs/street"}


pytestmark = pytest.mark.slow


@pytest.fixture
def secrets(tmp_path):
    return shutil.copytree(RELEASE / "credentials", tmp_path / "secrets")


def assert_admits_everyone(broker, processes, tmp_path):
    """Each part logs in with the stored secret, whatever has become of the broker's copy."""
    stored, url = RELEASE / "credentials", f"--broker=mqtt://127.0.0.1:{broker.port}"
    for user, device in OWN_DEVICES.items():
        password = (stored / f"{device}.password").read_text().strip()
        with client_of(broker, f"{ROOT}/{device}/command", login=(user, password)) as client:
            assert client.is_connected()
    host = processes.start("agents", url, *FLEET, "--device-key-file", stored / "device.key")
    processes.run("aggregator", url, *FLEET, "--password-file", stored / "aggregator.password", "--out=out")
    host.finish()
    assert_whole(tmp_path / "out", 3)
    assert summary_of(tmp_path / "out")["messages"]["reports"]["delivered"] == 12


@pytest.mark.parametrize("kind", [pytest.param("mosquitto", marks=needs_mosquitto), "embedded"])
def test_our_broker_admits_the_fleet_by_the_stored_folder(processes, tmp_path, secrets, kind):
    broker = processes.start("broker", f"--broker={kind}", "--port=0", "--credentials", secrets, *FLEET)
    broker.wait_for("open files")
    port = int(re.search(r"127\.0\.0\.1:(\d+)", broker.output)[1])
    assert_admits_everyone(SimpleNamespace(port=port), processes, tmp_path)


def test_a_mosquitto_with_the_stored_passwords_and_acl_admits_the_fleet(processes, tmp_path, secrets):
    files = (f"password_file {secrets / 'mosquitto.passwords'}", f"acl_file {secrets / 'mosquitto.acl'}")
    broker = Mosquitto(processes, tmp_path, "allow_anonymous false", f"user {getpass.getuser()}", *files)
    assert_admits_everyone(broker.start(), processes, tmp_path)
