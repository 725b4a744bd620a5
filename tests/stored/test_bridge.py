"""The devices files and the state folder of a released bridge go on working."""

import shutil
import tomllib

import pytest

from tests.bridge.live import plugged_in
from tests.bridge.scripted import Shelly, Tasmota, Zigbee
from tests.stored.release import in_every_release
from tests.support.processes import wait_until

TOO_HOT_C = 27.0


@pytest.mark.parametrize("stored", in_every_release("bridge/*.toml"))
def test_a_devices_file_is_read_whole(processes, broker, stored):
    """No plug is on the broker, so the check names every device as not ready."""
    output = processes.run("bridge", stored, "--check", "--wait=0.5s", broker.flag, status=1)
    ids = [device["id"] for device in tomllib.loads(stored.read_text())["devices"]]
    assert f"not ready: {', '.join(ids)}" in output


@pytest.mark.slow
@pytest.mark.parametrize("stored", in_every_release("bridge/state"))
def test_a_state_folder_still_tells_who_switched_each_plug_off(processes, broker, tmp_path, stored):
    """The bridge was killed after it had switched off den and attic, and a person had switched off hall.

    It never heard of porch, which waits out the longest lockout: by then the others have had their turn.
    """
    state = shutil.copytree(stored, tmp_path / "state")
    makes = {"den": Tasmota, "attic": Zigbee, "hall": Shelly, "porch": Tasmota}
    plugs = den, attic, hall, porch = [
        make(name, closed=False, temp_c=TOO_HOT_C) for name, make in makes.items()
    ]
    with plugged_in(broker, *plugs):
        bridge = processes.start(
            "bridge", stored.with_name("devices.toml"), broker.flag, "--live", "--state", state
        )
        wait_until(lambda: den.closed and attic.closed and porch.closed, "the bridge to switch them on")
        bridge.press_ctrl_c()
        bridge.finish(130)
    assert hall.switches == []
