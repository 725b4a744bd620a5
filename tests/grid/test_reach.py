"""The warning of a request that the fleet cannot meet."""

import pytest

import thermofleet
from tests.support.fake_wire import Fleet, add_device
from thermofleet.inputs.plan import make_plan
from thermofleet.scenario.files import built_in_names, load_scenario

ZONE_LOAD = (
    "datetime_beginning_ept,zone,mw\n6/15/23 0:00,ZZ,3000\n6/15/23 1:00,ZZ,3100\n6/15/23 2:00,ZZ,3200\n"
)


def warnings(caplog):
    return [
        record.getMessage() for record in caplog.records if record.name == "thermofleet.inputs.signal.reach"
    ]


@pytest.fixture
def zone_load(tmp_path):
    (file := tmp_path / "zone.csv").write_text(ZONE_LOAD)
    return file


def test_a_zones_load_asked_of_fifty_rooms_warns_and_runs(zone_load, caplog):
    result = thermofleet.simulate("paper", {"fleet.agents": 50, "signal.file": zone_load})
    (line,) = warnings(caplog)
    assert "reaches 3,200,000 kW, but the 50 loads cannot draw more than 2" in line
    assert result.rounds["setpoint_kw"][0] == 3e6


@pytest.mark.slow
@pytest.mark.parametrize(
    "command", [["simulate"], ["run"], ["compare", "--controller=bogd,thermostat", "--seeds=2"]]
)
def test_each_command_warns_once(processes, zone_load, command):
    output = processes.run(*command, "--agents=50", "--signal", zone_load, "--out", "out")
    assert " ".join(output.split()).count("cannot draw more than") == 1


@pytest.mark.parametrize(
    ("scenario", "overrides", "said"),
    [
        ("regulation", {"signal.capacity_kw": 50_000}, "cannot draw more than 5,"),
        ("regulation", {"signal.baseline_kw": 2.4}, "the 1,000 loads cannot stay far from 2,3"),
        ("paper", {"fleet.kind": "water-heater"}, "averages 2,"),
        (
            "paper",
            {"fleet.agents": 100_000, "signal.baseline_kw": 2400},
            "the 100,000 loads cannot stay far from 23",
        ),
        ("paper", {"signal.changes": [{"start_s": "5h", "offset_kw": 9000}]}, "cannot draw more than"),
        ("peak-event", {"signal.events": [{"start_s": 0, "end_s": 60, "reduction_kw": 9000}]}, "cannot shed"),
        ("peak-event", {"run.duration_s": "3h"}, "lasts until 4h, but the run ends after 3h"),
        (
            "peak-event",
            {"signal.events.0.notice_s": 1},
            'nothing is stored ahead. A bare number counts seconds: for hours write "1h"',
        ),
        ("paper", {"faults": [{"kind": "outage", "start_s": 2, "end_s": 4}]}, "faults.0 lasts 2 s, but acts"),
    ],
)
def test_other_requests_out_of_reach(scenario, overrides, said, caplog):
    make_plan(load_scenario(scenario, overrides))
    (line,) = warnings(caplog)
    assert said in line


@pytest.mark.parametrize("scenario", built_in_names())
def test_no_built_in_scenario_warns(scenario, caplog):
    for loads in (50, 1000):
        make_plan(load_scenario(scenario, {"fleet.agents": loads}))
    assert warnings(caplog) == []


def test_external_devices_are_checked_once_they_are_known(wire, caplog):
    fleet = Fleet(wire, {"fleet.agents": 100, "run.rounds": 2})
    assert warnings(caplog) == []
    add_device(wire, "den")
    fleet.play(hosted=False, loads=1)
    (line,) = warnings(caplog)
    assert "the one load cannot draw more than" in line
