"""Real devices in a run's files, its report and its dashboard."""

import csv
import json

import pytest

from tests.bridge.live import entry, plugged_in, write_devices
from tests.bridge.scripted import Shelly, Tasmota
from tests.dashboard.served import Served
from tests.support.browser import chromium
from tests.support.fleet import ROOT, assert_whole, client_of, rows_of, wait_for_round
from tests.support.processes import wait_until

pytestmark = pytest.mark.slow


def external_rows(folder):
    with (folder / "external.csv").open() as table:
        return list(csv.DictReader(table))


def test_bridged_units_stand_apart_on_both_pages(processes, broker, tmp_path):
    den, hall, attic = Tasmota("den", temp_c=26.5), Shelly("hall"), Tasmota("attic", temp_c=None)
    with plugged_in(broker, den, hall, attic), chromium() as browser:
        file = write_devices(tmp_path, entry(den), entry(hall), entry(attic))
        processes.start("bridge", file, broker.flag, "--live", "--state=state").wait_for("Joined the fleet")
        fleet = ("--agents=30", "--rounds=14", "--set=run.round_s=0.5", "--speed=1", "--out=run")
        served = Served.by(processes.start("run", *fleet, broker.flag, "--dashboard-port=0"))
        wait_for_round(tmp_path / "run", lambda row: row["loads"] == 32 and not row["unmetered"])
        hall.publish = lambda *_: None
        wait_until(lambda: served.state()["status"] == "finished", "the end of the run")

        dashboard = browser.open(served.address)
        rows = [
            " ".join(row.split())
            for row in dashboard.page.locator("#real-devices tbody tr").all_inner_texts()
        ]
        assert rows == ["den 26.5 °C 1.100 kW Yes Too hot", "hall – – – No report"]
        report = browser.open(tmp_path / "run/report.html")
        assert {trace["name"]: trace["y"][-1] for trace in report.charts()["One real device"]} == {
            "Power": 1.1,
            "Temperature": 26.5,
        }
        assert "2 devices joined from outside the emulation" in report.text()


def test_late_reports_are_metered_in_their_own_rounds_also_across_a_resume(processes, broker, tmp_path):
    """The device answers each command only when the next comes, with the round's number as its power."""
    me, folder = f"{ROOT}/agents/slow", tmp_path / "run"
    info = {"resistance_c_per_kw": 2, "capacitance_kwh_per_c": 2, "rated_kw": 20, "cop": 2.5}
    info |= {"desired_c": 24, "min_c": 23, "max_c": 25}
    report = {
        "controllable_kw": 20,
        "override_kw": 0,
        "override": False,
        "temp_c": 24,
        "on": True,
        "lockout_s": 0,
    }

    def answer(client, _, message):
        if message.payload == b"online":
            client.publish(f"{me}/info", json.dumps(info))
        elif message.topic.endswith("command") and (number := json.loads(message.payload)["round"] - 1):
            client.publish(f"{me}/report", json.dumps(report | {"round": number, "power_kw": number}))

    with client_of(broker, f"{me}/command", f"{ROOT}/aggregator/status") as client:
        client.on_message = answer
        fleet = ("--agents=1", "--rounds=24", "--set=run.round_s=0.2", "--speed=1", "--out=run")
        first = processes.start("aggregator", *fleet, broker.flag)
        wait_for_round(folder, after=6)
        first.kill()
        first.wait()
        processes.run("aggregator", "--resume=run", broker.flag)
    assert_whole(folder, 24)
    rows = external_rows(folder)
    assert [int(row["round"]) for row in rows] == list(range(1, 25))
    metered = [(row["round"], row["power_kw"]) for row in rows_of(folder) if not row["unmetered"]]
    assert len(metered) >= 18
    assert all(number == power_kw for number, power_kw in metered)
    assert [(float(row["round"]), float(row["power_kw"])) for row in rows if row["measured"]] == metered
