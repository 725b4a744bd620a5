"""A user's own kind of load, tried with the refrigerator in examples/."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import thermofleet
from aggregator.controllers import BUILT_IN
from fleet_wire.protocol.messages import Info
from fleet_wire.protocol.packing import info_fields, info_values
from load_agent.population import populate
from load_agent.settings import FleetSettings
from thermofleet import BadInputError, LoadKind

EXAMPLE = Path(__file__).parents[2] / "examples" / "my_load.py"
FRIDGE = "my_load:Fridge"
MIX = {FRIDGE: 0.5, "air-conditioner": 0.25, "water-heater": 0.25}
SMALL = {"fleet.agents": 24, "run.rounds": 40}
FAULTS = [
    {"kind": "drop", "rate": 0.2},
    {"kind": "corrupt", "rate": 0.05},
    {"kind": "duplicate", "rate": 0.1},
    {"kind": "delay", "delay_s": 90},
    {"kind": "reboot", "loads": 0.3, "start_s": 600, "end_s": 900},
]


@pytest.fixture(autouse=True)
def users_folder(tmp_path, monkeypatch):
    shutil.copy(EXAMPLE, tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    yield
    sys.modules.pop("my_load", None)


def edit_example(old, new):
    """Returns the number of the line that was changed."""
    text = Path("my_load.py").read_text()
    Path("my_load.py").write_text(text.replace(old, new, 1))
    return text[: text.index(old)].count("\n") + 1


class StorageHeater(LoadKind):
    heats, room_c, has_compressor = True, 20.0, False
    ranges = {  # noqa: RUF012
        "resistance_c_per_kw": 100,
        "capacitance_kwh_per_c": 0.02,
        "rated_kw": (1, 2),
        "cop": 1,
        "desired_c": 60,
        "deadband_c": 4,
    }


def test_the_example_is_short_and_near_metered_refrigerators():
    assert len(EXAMPLE.read_text().splitlines()) < 60
    day = {"fleet.kind": FRIDGE, "fleet.agents": 200, "run.round_s": 3600, "run.rounds": 24}
    result = thermofleet.simulate("summer", day, controller="thermostat")
    running_kw = result.loads["rated_kw"].mean()
    assert running_kw == pytest.approx(0.130, rel=0.1)
    assert result.summary["energy_kwh"] / 200 == pytest.approx(0.86, rel=0.15)
    assert result.rounds["fridge_kw"].mean() / 200 / running_kw == pytest.approx(0.26, rel=0.15)
    assert result.summary["starts_per_load_hour"] == pytest.approx(1.1, rel=0.2)
    assert result.rounds["baseline_kw"].mean() == pytest.approx(result.rounds["power_kw"].mean(), rel=0.03)


@pytest.mark.parametrize("controller", [name for name in BUILT_IN if BUILT_IN[name].sends_only != "offset"])
def test_it_runs_in_a_mix_under_every_controller_and_keeps_its_timers(controller):
    keys = SMALL | {"fleet.mix": MIX, "run.round_s": 60, "faults": FAULTS}
    result = thermofleet.simulate("summer", keys, controller=controller)
    rounds, summary = result.rounds, result.summary
    assert rounds.columns[-1] == "fridge_kw"
    by_kind_kw = rounds[["fridge_kw", "air_conditioner_kw", "water_heater_kw"]].sum(axis=1)
    assert np.allclose(by_kind_kw, rounds["power_kw"], atol=1e-5)
    assert summary["energy_kwh_by_kind"]["fridge"] > 0
    assert (summary["lockout_violations"], summary["min_on_violations"]) == (0, 0)


def test_fridges_follow_a_signal_better_when_steered():
    keys = {"fleet.kind": FRIDGE, "fleet.agents": 400, "run.rounds": 300}
    steered, alone = (
        thermofleet.simulate("summer", keys, controller=name).summary["rmse_kw"]
        for name in ("bogd-plus", "thermostat")
    )
    assert steered < alone / 3


@pytest.mark.slow
def test_run_equals_simulate_with_agents_hubs_and_faults():
    keys = SMALL | {"fleet.mix": MIX, "run.round_s": 60, "faults": FAULTS}
    keys |= {"fleet.hub_size": 5, "fleet.single_agents": 9}
    over_mqtt = thermofleet.run("summer", keys, processes=2)
    in_memory = thermofleet.simulate("summer", keys)
    assert over_mqtt.rounds.equals(in_memory.rounds)
    assert over_mqtt.traces.equals(in_memory.traces)


def test_its_report_is_rebuilt_without_importing_it():
    thermofleet.simulate("summer", SMALL | {"fleet.mix": MIX}, out="run")
    Path("my_load.py").write_text("raise SystemExit('imported')")
    Path("run/report.html").unlink()
    subprocess.run([sys.executable, "-m", "thermofleet", "report", "run"], check=True, capture_output=True)
    assert "Energy of fridges" in Path("run/report.html").read_text()


def test_a_fleet_file_and_the_scenario_overrule_its_ranges():
    Path("fleet.csv").write_text(
        "id,kind,rated_kw,openings_per_day\na,Fridge,0.2,0\nb,fridge,,\nc,heat pump,,\n"
    )
    keys = {"fleet.kind": FRIDGE, "fleet.file": "fleet.csv", "fleet.options.fridge.rated_kw": 0.3}
    result = thermofleet.simulate("winter", keys | {"run.rounds": 5}, out="run")
    assert result.loads["kind"].tolist() == ["fridge", "fridge", "heat-pump"]
    assert result.loads["rated_kw"].tolist()[:2] == [0.2, 0.3]
    assert thermofleet.simulate("run").rounds.equals(result.rounds)


def test_a_heater_with_no_physics_of_its_own_follows_its_info():
    keys = {"fleet.kind": StorageHeater, "fleet.agents": 50, "run.round_s": 600, "run.rounds": 24}
    result = thermofleet.simulate("summer", keys, controller="thermostat")
    assert result.rounds["storage_heater_kw"].mean() == pytest.approx(50 * 40 / 100, rel=0.05)
    assert result.loads[["heating", "room_c", "lockout_s"]].drop_duplicates().to_numpy().tolist() == [
        [1, 20, 0]
    ]


def test_its_info_says_what_it_is_and_a_run_that_does_not_know_it_refuses_that():
    fleet = FleetSettings(agents=1, kind=FRIDGE)
    fields = info_fields(populate(fleet, 1, range(1)).parameters, fleet.kind_labels())
    info = Info.model_validate_json(json.dumps({name: cells[0] for name, cells in fields.items()}))
    assert (info.kind, info.heating, info.room_c) == ("fridge", False, 20.0)
    assert info_values(info, fleet.kind_labels()) is not None
    assert info_values(info) is None


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("self.cop * self.running_kw", "self.kop * self.running_kw", "no attribute 'kop'"),
        ("door_kw = DOOR_HEAT_KW", "door_kw = DOOR_HEAT", "NameError"),
        ("DOOR_HEAT_KW = 0.15", "DOOR_HEAT_KW = 1 / 0", "ZeroDivisionError"),
        ("class Fridge(LoadKind):", "class Fridge(LoadKind)", "SyntaxError"),
        (
            "def info(self):",
            "def info(self): return {}\n    def unused(self):",
            "resistance_c_per_kw is missing",
        ),
        ("def step(self, on, weather, step_s):", "def step(self, on):", "positional arguments"),
        (
            "def step(self, on, weather, step_s):",
            "def step(self, *_): self.temp_c *= float('nan')\n    def unused(self):",
            "temp_c is nan",
        ),
        (
            "def step(self, on, weather, step_s):",
            "def step(self, *_): self.running_kw = [1, 2]\n    def unused(self):",
            "one for each load",
        ),
    ],
)
def test_a_mistake_is_reported_with_its_file_and_line(old, new, cause):
    line = edit_example(old, new)
    with pytest.raises(BadInputError, match=cause) as refusal:
        thermofleet.simulate("summer", SMALL | {"fleet.kind": FRIDGE})
    assert f"my_load.py line {line}" in str(refusal.value).replace(",", "")


@pytest.mark.parametrize(
    ("keys", "remedy"),
    [
        ({"fleet.kind": "fridge"}, "my_module:MyClass"),
        ({"fleet.kind": "my_load:Freezer"}, "name Fridge"),
        ({"fleet.kind": "my_load:HeatPump"}, "rename its class"),
        ({"fleet.kind": FRIDGE, "fleet.options.freezer.cop": 2}, "use fridge"),
        ({"fleet.kind": FRIDGE, "fleet.options.fridge.kop": 2}, "use rated_kw, cop"),
        ({"fleet.kind": FRIDGE, "fleet.options.fridge.rated_kw": -1}, "should be from"),
    ],
)
def test_a_wrong_name_or_option_is_refused_with_its_remedy(keys, remedy):
    with pytest.raises(BadInputError, match=remedy):
        thermofleet.simulate("summer", SMALL | keys)


def test_a_class_whose_column_is_taken_is_refused_and_leaves_no_folder():
    edit_example("class Fridge", "class Power")
    with pytest.raises(BadInputError, match="power_kw, which rounds"):
        thermofleet.simulate("summer", SMALL | {"fleet.kind": "my_load:Power"}, out="run")
    assert not Path("run").exists()


def test_a_mix_set_share_by_share_replaces_the_scenarios_kind():
    shares = {f"fleet.mix.{name}": share for name, share in MIX.items()}
    result = thermofleet.simulate("summer", SMALL | shares)
    assert result.loads.equals(thermofleet.simulate("summer", SMALL | {"fleet.mix": MIX}).loads)


def test_a_class_in_the_users_script_is_simulated_but_run_asks_for_a_module(monkeypatch):
    in_script = type("StorageHeater", (StorageHeater,), {"__module__": "__main__"})
    monkeypatch.setattr(sys.modules["__main__"], "StorageHeater", in_script, raising=False)
    keys = SMALL | {"fleet.kind": in_script}
    assert thermofleet.simulate("summer", keys).rounds["storage_heater_kw"].max() > 0
    with pytest.raises(BadInputError, match="move StorageHeater to a module"):
        thermofleet.run("summer", keys, out="run")
    assert not Path("run").exists()


def test_a_scenario_file_keeps_the_case_of_a_class_in_its_mix_and_the_run_replays():
    Path("mixed.toml").write_text(f'[Fleet]\nMix = {{ "{FRIDGE}" = 0.5, Air-Conditioner = 0.5 }}\n')
    result = thermofleet.simulate("mixed.toml", SMALL, out="run")
    assert set(result.loads["kind"]) == {"fridge", "air-conditioner"}
    assert thermofleet.simulate("run").rounds.equals(result.rounds)
