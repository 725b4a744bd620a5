"""The bridge's memory on disk."""

import os

import pytest

from fleet_core.errors import BadInputError
from load_agent.bridge.guard import Memory
from load_agent.bridge.state_folder import STATE_FILE, Clocks, StateFolder, carried_over

THEN = Clocks(monotonic_s=5000, unix_s=1e9)
JUST_OPENED = Memory(closed=False, ours=True, locked_until_s=5300, lease_until_s=5600)


@pytest.mark.parametrize(
    ("now", "lockout_left_s", "lease_left_s"),
    [
        pytest.param(Clocks(5100, 1e9 + 100), 200, 500, id="a restart"),
        pytest.param(Clocks(5100, 1e9 + 86_400), 200, 0, id="the calendar jumped ahead"),
        pytest.param(Clocks(5100, 1e9 - 86_400), 300, 0, id="the calendar jumped back"),
        pytest.param(Clocks(40, 1e9 + 100), 260, 0, id="a reboot"),
        pytest.param(Clocks(900_000, 1e9 + 100), 200, 0, id="another computer"),
    ],
)
def test_only_time_that_has_surely_passed_counts(now, lockout_left_s, lease_left_s):
    memory = carried_over(JUST_OPENED, THEN, now)
    assert memory.locked_until_s - now.monotonic_s == lockout_left_s
    assert memory.lease_until_s - now.monotonic_s == lease_left_s


def test_a_change_is_synced_with_its_folder_and_read_back(tmp_path, monkeypatch):
    with StateFolder.locked(tmp_path / "new" / "state") as state:
        synced = []
        monkeypatch.setattr(os, "fsync", synced.append)
        state.save({"plug": Memory(closed=False, ours=True)})
        state.save({"plug": Memory(closed=False, ours=True)})
        assert len(synced) == 2
    with StateFolder.locked(tmp_path / "new" / "state") as state:
        assert state.relays == {"plug": Memory(closed=False, ours=True)}


def test_a_cancellation_and_a_fault_outlive_the_process(tmp_path):
    with StateFolder.locked(tmp_path) as state:
        state.save({"plug": Memory(closed=False, cancel_until_s=5600, fault="overtemp")})
    with StateFolder.locked(tmp_path) as state:
        assert state.relays["plug"].fault == "overtemp"
        assert state.relays["plug"].cancel_until_s == pytest.approx(5600, abs=2)


def test_two_bridges_cannot_share_a_folder(tmp_path):
    with StateFolder.locked(tmp_path), pytest.raises(BadInputError, match="another bridge is using"):
        StateFolder.locked(tmp_path).__enter__()


@pytest.mark.parametrize("content", [b"", b'{"format": 1, "relays"', b"\0" * 50, b'{"format": 2}'])
def test_a_damaged_file_is_kept_and_does_not_stop_the_bridge(tmp_path, content, caplog):
    (tmp_path / STATE_FILE).write_bytes(content)
    with StateFolder.locked(tmp_path) as state:
        assert state.relays == {}
    assert (tmp_path / "relays.unreadable").read_bytes() == content
    assert "is damaged" in caplog.text
