"""Merging a fleet's logins into a Mosquitto's own files, more than once."""

import getpass
import stat

import pytest

from broker.credentials import issue
from broker.merging import merge_into
from broker.mosquitto import login_files
from fleet_core.errors import BadInputError
from fleet_wire.protocol.topics import Topics
from tests.security.clients import Peer, check_that_it_keeps_to_itself, is_admitted
from tests.support.fleet import Mosquitto

THEIR_USERS = b"# caf\xe9\nsensor:$7$101$c2FsdHNhbHRzYWx0$aGFzaA==\n"
THEIR_RULES = b"user sensor\ntopic home/#"


@pytest.fixture
def files(tmp_path):
    (tmp_path / "passwords").write_bytes(THEIR_USERS)
    (tmp_path / "acl").write_bytes(THEIR_RULES)
    return tmp_path / "passwords", tmp_path / "acl"


def logins(folder, agents, fleet="default", named=()):
    return issue(folder, Topics(fleet), [f"agents/load-{number}" for number in range(agents)], named)


def contents(files):
    return [path.read_bytes() for path in files]


def users_in(path):
    return [line.partition(b":")[0].decode() for line in path.read_bytes().splitlines()[1:]]


def test_repeating_changes_nothing_and_keeps_what_was_there(tmp_path, files):
    files[0].chmod(0o640)
    merge_into(logins(tmp_path / "secrets", 2), *files)
    merge_into(logins(tmp_path / "secrets", 3, "north"), *files)
    once = contents(files)
    merge_into(logins(tmp_path / "secrets", 2), *files)
    assert contents(files) == once
    assert once[0].startswith(THEIR_USERS)
    assert once[1].startswith(THEIR_RULES + b"\n")
    assert sorted(users_in(files[0])) == [
        "fleet.aggregator",
        "fleet.host",
        "load-0",
        "load-1",
        "load-2",
        "sensor",
    ]
    assert stat.S_IMODE(files[0].stat().st_mode) == 0o640


def test_a_file_that_was_appended_to_twice_is_repaired(tmp_path, files):
    issued = logins(tmp_path / "secrets", 2)
    once = login_files(issued)["mosquitto.passwords"]
    files[0].write_bytes(THEIR_USERS + once + once.replace(b"\n", b"\r\n"))
    merge_into(issued, *files)
    assert files[0].read_bytes() == THEIR_USERS + once


def test_a_changed_password_replaces_the_old_and_a_deleted_one_is_revoked(tmp_path, files):
    secrets = tmp_path / "secrets"
    merge_into(logins(secrets, 1, named=["agents/pump", "hubs/street"]), *files)
    for name in ("aggregator.password", "hubs/street.password"):
        (secrets / name).unlink()
    merge_into(issued := logins(secrets, 1), *files)
    expected = THEIR_USERS + login_files(issued)["mosquitto.passwords"]
    assert sorted(files[0].read_bytes().splitlines()) == sorted(expected.splitlines())
    assert b"street" not in files[1].read_bytes()


def test_another_folders_users_are_never_locked_out(tmp_path, files):
    merge_into(logins(tmp_path / "secrets", 2), *files)
    before = contents(files)
    with pytest.raises(BadInputError, match="the same --credentials folder"):
        merge_into(logins(tmp_path / "others", 2, "north"), *files)
    with pytest.raises(BadInputError, match="absent is not a file"):
        merge_into(logins(tmp_path / "secrets", 3), files[0], tmp_path / "absent")
    assert contents(files) == before


@pytest.mark.slow
def test_a_grown_fleet_and_a_second_one_get_in(processes, tmp_path, files):
    for path in files:
        path.write_text("")
    merge = ("--issue-only", "--mosquitto-passwords", files[0], "--mosquitto-acl", files[1])
    for fleet in (("--agents=1",), ("--agents=3",), ("--agents=2", "--fleet-id=north")):
        processes.run("broker", "--credentials", "secrets", *merge, *fleet)
    settings = (f"password_file {files[0]}", f"acl_file {files[1]}", f"user {getpass.getuser()}")
    port = Mosquitto(processes, tmp_path, "allow_anonymous false", *settings).start().port
    passwords = logins(tmp_path / "secrets", 3).passwords
    check_that_it_keeps_to_itself(port, passwords, "agents/load-0", "agents/load-2")
    assert not is_admitted(port)
    with Peer(port, "fleet.aggregator", passwords["fleet.aggregator"]) as aggregator:
        status = "thermofleet/v1/north/aggregator/status"
        aggregator.subscribe(status, root="")
        aggregator.publish(status, "online", root="")
        aggregator.await_message(status, "online")
