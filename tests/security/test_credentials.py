"""The folder of secrets, and what `thermofleet broker` refuses."""

import getpass
import stat

import pytest

from broker.credentials import issue
from broker.listener import Certificate, Listener, ip_address_of
from broker.programs import find_program
from fleet_core.errors import BadInputError, RunFailedError
from fleet_wire.mqtt.access import derived_password
from fleet_wire.protocol.topics import Topics
from tests.security.clients import check_that_it_keeps_to_itself, is_admitted
from tests.support.processes import free_port, wait_until

TOPICS = Topics("default")


def test_secrets_are_private_lasting_and_unlike_another_folders(tmp_path):
    first = issue(tmp_path / "one", TOPICS, ["agents/load-0"], ["agents/pump", "hubs/street"])
    assert issue(tmp_path / "one", TOPICS, ["agents/load-0"]) == first
    other = issue(tmp_path / "two", TOPICS, ["agents/load-0"], ["agents/pump"])
    assert len({*first.passwords.values(), *other.passwords.values()}) == 5 + 4
    assert all(stat.S_IMODE(path.stat().st_mode) in (0o600, 0o700) for path in tmp_path.rglob("*"))
    assert not any(secret in repr(first) for secret in (first.device_key, *first.passwords.values()))


def test_deleting_a_devices_file_revokes_its_password(tmp_path):
    before = issue(tmp_path, TOPICS, [], ["agents/pump"]).passwords
    (tmp_path / "agents/pump.password").unlink()
    assert "pump" not in issue(tmp_path, TOPICS, []).passwords
    after = issue(tmp_path, TOPICS, [], ["agents/pump"]).passwords
    assert after.pop("pump") != before.pop("pump")
    assert after == before


def test_naming_an_emulated_device_writes_the_password_that_its_host_uses(tmp_path):
    logins = issue(tmp_path, TOPICS, ["agents/load-0"], ["agents/load-0", "agents/load-1"])
    written = (tmp_path / "agents/load-0.password").read_text()
    assert written == derived_password(logins.device_key, "load-0") + "\n"
    with pytest.raises(BadInputError, match="agents/load-1 is an emulated device"):
        issue(tmp_path, TOPICS, ["agents/load-0", "agents/load-1"])


def test_a_secret_saved_on_windows_is_read_and_an_empty_one_is_refused(tmp_path):
    (tmp_path / "aggregator.password").write_bytes(b"\xef\xbb\xbfa-password-of-my-own\r\n")
    assert issue(tmp_path, TOPICS, []).passwords["fleet.aggregator"] == "a-password-of-my-own"
    (tmp_path / "device.key").write_text("\n")
    with pytest.raises(BadInputError, match=r"device\.key should hold one line"):
        issue(tmp_path, TOPICS, [])


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "[::]", "0"])
def test_every_spelling_of_all_addresses_needs_credentials(host):
    with pytest.raises(BadInputError, match="add --credentials"):
        Listener(ip_address_of(host), 1883)


@pytest.mark.parametrize("host", ["localhost", "127.0.0.2", "[::1]"])
def test_loopback_needs_none(host):
    assert Listener(ip_address_of(host), 1883).on_loopback


def test_a_key_must_belong_to_its_certificate(certify, tmp_path):
    certify("localhost")
    (tmp_path / "broker.key").rename(tmp_path / "old.key")
    certify("localhost")
    Certificate(tmp_path / "broker.pem", tmp_path / "broker.key").check()
    with pytest.raises(BadInputError, match="not a pair"):
        Certificate(tmp_path / "broker.pem", tmp_path / "old.key").check()


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (("--host", "0.0.0.0", "--port", 0), "add --credentials DIR"),
        (("--device", "pump"), "add --credentials DIR"),
        (("--credentials", "secrets", "--device", "../pump"), "letters, digits"),
        (("--credentials", "secrets", "--agents", 300_000), "--hub-size"),
        (("--cert-file", "absent.pem"), "No such file"),
    ],
)
def test_refusals(processes, tmp_path, flags, cause):
    assert cause in processes.refusal("broker", *flags)
    assert not (tmp_path / "secrets").exists()


def test_ctrl_c_stops_the_broker_and_removes_its_copy_of_the_secrets(start_broker, kind, tmp_path):
    (scratch := tmp_path / "scratch space").mkdir()
    broker = start_broker("--broker", kind, "--credentials", "secrets", env={"TMPDIR": str(scratch)})
    assert not is_admitted(broker.port)
    assert list(scratch.iterdir())
    broker.press_ctrl_c()
    broker.finish(130)
    assert not list(scratch.iterdir())
    with pytest.raises(ConnectionRefusedError):
        is_admitted(broker.port)


def test_the_issued_files_secure_a_mosquitto_of_ones_own(processes, tmp_path):
    try:
        mosquitto = find_program("mosquitto")
    except RunFailedError as error:
        pytest.skip(str(error))
    (tmp_path / "houses.csv").write_text("id,rated_kw\nelm-1,4\nelm-2,5\n")
    processes.run("broker", "--credentials", "secrets", "--issue-only", "--fleet", "houses.csv")
    port = free_port()
    (tmp_path / "own.conf").write_text(
        f"listener {port} 127.0.0.1\nuser {getpass.getuser()}\n"
        "password_file secrets/mosquitto.passwords\nacl_file secrets/mosquitto.acl\n"
    )
    own = processes.spawn(mosquitto.path, "-c", "own.conf")
    wait_until(lambda: " running" in own.output, "Mosquitto")
    passwords = issue(tmp_path / "secrets", TOPICS, ["agents/elm-1", "agents/elm-2"]).passwords
    check_that_it_keeps_to_itself(port, passwords, "agents/elm-1", "agents/elm-2")
    assert not is_admitted(port, "load-0", passwords["elm-1"])
