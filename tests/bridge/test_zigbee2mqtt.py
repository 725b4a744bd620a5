"""Real Zigbee2MQTT, over the stand-in radio in zigbee2mqtt/, switched through the bridge in a real fleet."""

import csv
import json
import os
import re
import shutil
import subprocess
from itertools import pairwise
from pathlib import Path

import pytest

from tests.bridge.live import write_devices
from tests.support.fleet import assert_whole, rows_of, summary_of
from tests.support.processes import wait_until

HOME = Path(__file__).with_name("zigbee2mqtt")
OLDEST_NODE = 22
LOCKOUT_S, MIN_ON_S, ROUNDS = 3, 2, 24
BEDROOM = {"id": "bedroom", "profile": "zigbee2mqtt", "topic": "bedroom_plug", "sensor": "bedroom_climate"}
BEDROOM |= {"lockout_s": LOCKOUT_S, "min_on_s": MIN_ON_S, "timeout_s": 3, "accept_no_lease": True}
ALTERNATING = """
from aggregator import Controller


class Alternating(Controller):
    def decide(self, view):
        return [view.round // 5 % 2 == 0] * len(view.ids)
"""

pytestmark = pytest.mark.slow


class Zigbee2mqtt:
    def __init__(self, processes, broker, folder, *last_seen):
        self._folder, self._scene = folder, {"temp_c": 24.0, "presses": 0, "in_range": True}
        folder.mkdir()
        self.set()
        url = f"mqtt://127.0.0.1:{broker.port}"
        self._process = processes.spawn("node", HOME / "start.js", url, folder, *last_seen)
        self._process.wait_for("started")

    def set(self, **changes):
        self._scene |= changes
        (self._folder / "next.json").write_text(json.dumps(self._scene))
        (self._folder / "next.json").replace(self._folder / "scene.json")

    def switches(self):
        """(closed, time), as the plug behind the radio saw them."""
        found = re.findall(r"^relay (on|off) (\S+)\n", self._process.output, re.MULTILINE)
        return [(state == "on", float(at_s)) for state, at_s in found]


def node_version():
    return shutil.which("node") and int(subprocess.check_output(["node", "--version"])[1:].split(b".")[0])


@pytest.fixture
def zigbee(processes, broker, tmp_path, request):
    if not (HOME / "node_modules/zigbee2mqtt").exists() or (node_version() or 0) < OLDEST_NODE:
        reason = f"needs Node {OLDEST_NODE} or newer on PATH, and `npm ci` in tests/bridge/zigbee2mqtt"
        (pytest.fail if os.environ.get("THERMOFLEET_TEST_ZIGBEE2MQTT") else pytest.skip)(reason)
    return Zigbee2mqtt(processes, broker, tmp_path / "zigbee2mqtt", *getattr(request, "param", ()))


def test_a_zigbee_plug_is_switched_and_metered_among_200_emulated_loads(processes, broker, zigbee, tmp_path):
    file = write_devices(tmp_path, BEDROOM)
    checked = processes.run("bridge", file, broker.flag, "--check")
    assert "bedroom 24.0 °C 0.950 kW on none (accepted)" in " ".join(checked.split())

    (tmp_path / "alternating.py").write_text(ALTERNATING)
    bridge = processes.start("bridge", file, broker.flag, "--live", "--state=state")
    bridge.wait_for("Joined the fleet")
    fleet = ("--agents=200", f"--rounds={ROUNDS}", "--set=run.round_s=1", "--speed=1", "--out=run")
    processes.run("run", *fleet, "--controller=alternating:Alternating", broker.flag)
    bridge.press_ctrl_c()
    assert "did not take" not in bridge.finish(130)

    switches = zigbee.switches()
    assert len(switches) >= 4
    assert switches[-1][0], "it was not handed back"
    for (closed, began_s), (_, ended_s) in pairwise(switches):
        assert ended_s - began_s >= (MIN_ON_S if closed else LOCKOUT_S)

    assert_whole(tmp_path / "run", ROUNDS)
    assert summary_of(tmp_path / "run")["messages"]["reports"]["invalid"] == 0
    assert rows_of(tmp_path / "run")[-1]["loads"] == 201
    with (tmp_path / "run/external.csv").open() as table:
        measured = [row for row in csv.DictReader(table) if row["measured"] == "1"]
    assert len(measured) >= ROUNDS // 2
    # The plug's 950 W, and not the rating of 1.2 kW in the file.
    assert {0.0, 0.95} <= {float(row["power_kw"]) for row in measured}
    assert "Real devices" in (tmp_path / "run/report.html").read_text()


@pytest.mark.parametrize(
    "zigbee", [["ISO_8601_local"]], indirect=True, ids=["with last_seen and availability"]
)
def test_a_lost_command_and_a_press_of_the_button_are_noticed(processes, broker, zigbee, tmp_path):
    zigbee.set(temp_c=22.0)
    bridge = processes.start(
        "bridge", write_devices(tmp_path, BEDROOM), broker.flag, "--live", "--state=state"
    )
    wait_until(zigbee.switches, "the cold room's plug to open")
    zigbee.set(in_range=False, temp_c=26.0)
    bridge.wait_for('"on" did not take')
    zigbee.set(in_range=True)
    wait_until(lambda: len(zigbee.switches()) == 2, "the second try")
    wait_until(lambda: '"ours": false' in (tmp_path / "state/relays.json").read_text(), "its answer")
    zigbee.set(presses=1)
    bridge.wait_for("switched off by someone else")
    bridge.press_ctrl_c()
    bridge.finish(130)
    assert [closed for closed, _ in zigbee.switches()] == [False, True, False]
