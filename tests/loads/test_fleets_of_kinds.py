"""Whole fleets of houses and tanks: their mix, their comfort, their baseline, and their replay over MQTT."""

import logging
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import thermofleet
from fleet_core.errors import BadInputError
from fleet_core.loads.kinds import KIND_LABELS
from fleet_wire.rig.messages import mismatch
from load_agent.population import FleetTable, fingerprint, kinds_of, populate
from load_agent.settings import FleetSettings
from tests.support.columns import full_rows
from thermofleet.scores import natural_draw as baseline

SCENARIOS = ("summer", "winter", "water-heaters", "neighbourhood")
EVERY_FAULT = Path(__file__).parents[2] / "examples" / "every_fault.toml"
THERMOSTATS = {"controller.name": "thermostat", "run.traced_loads": 0}
EVERY_KIND = dict.fromkeys(KIND_LABELS, 0.25)


@given(loads=st.integers(1, 3000), share=st.floats(0, 1))
def test_a_mix_meets_its_shares_to_the_nearest_load(loads, share):
    fleet = FleetSettings(agents=loads, mix={"heat-pump": share, "water-heater": 1 - share})
    assert abs((kinds_of(fleet, np.arange(loads)) == 2).sum() - share * loads) <= 0.5 + 1e-6


@given(split=st.integers(0, 40))
def test_a_slice_holds_the_same_loads_as_the_whole(split):
    fleet = FleetSettings(agents=40, mix=EVERY_KIND)
    parts = [full_rows(populate(fleet, 3, part).parameters) for part in (range(split), range(split, 40))]
    assert parts[0] + parts[1] == full_rows(populate(fleet, 3, range(40)).parameters)


def test_a_fleet_file_names_kinds_and_leaves_the_rest_to_the_scenario():
    table = FleetTable(
        columns={"volume_l": np.array([300, np.nan, np.nan])}, kinds=["water-heater", "", "paper"]
    )
    population = populate(FleetSettings(agents=3, kind="heat-pump"), 1, range(3), table)
    assert population.parameters.kind.tolist() == [3, 2, 0]
    assert population.parameters.min_on_s.tolist() == [0, 180, 0]
    assert population.parameters.lockout_s.tolist() == [0, 300, 300]
    assert population.stocks[-1].design.volume_l == 300


def test_a_fingerprint_gains_keys_only_for_what_the_release_lacked():
    paper, houses = (fingerprint(FleetSettings(**keys), 1, None) for keys in ({}, {"house": {"cop": 3}}))
    assert len(paper) == 17
    assert houses.keys() - paper.keys() == {"fleet.house.cop"}
    assert "fleet.house.cop is [3.0, 3.0] for the agents but the default" in mismatch(houses, paper)
    assert "fleet.house.cop is the default for the agents" in mismatch(paper, houses)


@pytest.mark.parametrize(
    ("scenario", "keys", "message"),
    [
        (
            "water-heaters",
            {"fleet.tank.desired_c": 150},
            "fleet.tank.desired_c is 150, but should be from 35 to 75",
        ),
        ("summer", {"fleet.house.floor_area_m2": [100, 2500]}, "should be from 20 to 1000"),
        ("summer", {"fleet.mix": {"heat-pump": 0.6, "paper": 0.6}}, "the shares add up to 1.2"),
        ("summer", {"fleet.mix": {"heat-pump": 60, "paper": 40}}, "write 60% as 0.6"),
        (
            "summer",
            {"fleet.mix": {"fridge": 1}},
            "'fridge' is not a kind: choose from paper, air-conditioner",
        ),
        (
            "summer",
            {"fleet": {"kind": "heat-pump", "mix": {"paper": 1}}},
            "kind and mix both say what the loads are",
        ),
        ("summer", {"fleet.kind": "fridge"}, "air-conditioner, heat-pump, water-heater, or name your own"),
        ("summer", {"weather.mean_c": -5}, "too cold for air conditioners: set fleet.kind to heat-pump"),
        ("summer", {"fleet.house.area": 90}, "unknown key fleet.house.area"),
    ],
)
def test_an_impossible_value_gets_one_clear_line(scenario, keys, message):
    with pytest.raises(BadInputError) as refusal:
        thermofleet.simulate(scenario, keys)
    assert message in str(refusal.value)
    assert "\n" not in str(refusal.value)


@pytest.mark.parametrize(
    ("scenario", "keys", "warning"),
    [
        ("summer", {"fleet.desired_c": 24}, "fleet.desired_c has no effect"),
        ("summer", {"fleet.tank.volume_l": 90}, "fleet.tank has no effect"),
        ("neighbourhood", {"fleet.kind": "heat-pump"}, "heat pumps will stand idle"),
        ("neighbourhood", {"weather.mean_c": -5}, "too cold for air conditioners"),
    ],
)
def test_a_key_or_a_kind_that_does_nothing_is_warned_of(caplog, scenario, keys, warning):
    with caplog.at_level(logging.WARNING):
        thermofleet.simulate(scenario, keys | {"fleet.agents": 5, "run.rounds": 3})
    assert warning in caplog.text


def test_the_summary_accounts_for_energy_comfort_and_runs():
    keys = {"fleet.agents": 100, "run.round_s": 30, "fleet.tolerance_c": 1, "run.traced_loads": 100}
    result = thermofleet.simulate("neighbourhood", keys)
    summary, by_kind = result.summary, result.summary["energy_kwh_by_kind"]
    assert summary["energy_kwh"] == pytest.approx(result.rounds.power_kw.sum() / 120)
    assert by_kind["air-conditioner"] + by_kind["water-heater"] == pytest.approx(summary["energy_kwh"])
    assert min(by_kind["air-conditioner"], by_kind["water-heater"]) > by_kind["heat-pump"] == 0
    assert 0 < summary["runs"]["count"] <= result.rounds.starts.sum()
    traces = result.traces.join(result.loads.set_index("load"), on="load")
    outside_c = np.maximum(traces.temp_c - traces.max_c, traces.min_c - traces.temp_c).clip(lower=0)
    assert summary["discomfort_c_h"] == pytest.approx(outside_c.mean(), rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("scenario", SCENARIOS)
def test_thermostats_keep_their_bands_and_the_round_does_not_change_the_physics(scenario):
    fine, *coarse = (
        thermofleet.simulate(scenario, THERMOSTATS | {"fleet.agents": 400, "run.round_s": round_s}).rounds
        for round_s in (2, 60, 300)
    )
    assert ((fine.above_band + fine.below_band) / fine.loads).mean() < 0.05
    for rounds in coarse:
        print(
            scenario, rounds.power_kw.mean() / fine.power_kw.mean(), rounds.starts.sum() / fine.starts.sum()
        )
        assert rounds.power_kw.mean() == pytest.approx(fine.power_kw.mean(), rel=0.01)
        assert rounds.starts.sum() == pytest.approx(fine.starts.sum(), rel=0.05)


def a_days_weather(folder, low_c, high_c, sun_w_per_m2):
    hours = np.arange(25)
    temp_c = low_c + (high_c - low_c) * (1 - np.cos((hours - 4) * np.pi / 12)) / 2
    sun = sun_w_per_m2 * np.sin((hours - 6) * np.pi / 12).clip(0)
    rows = [f"{hour * 3600},{temp_c[hour]:.1f},{sun[hour]:.0f}" for hour in hours]
    (folder / "day.csv").write_text("\n".join(["time_s,temp_c,solar_w_per_m2", *rows]))
    return {"weather.file": str(folder / "day.csv"), "weather.time_of_day_s": 0}


def hourly_errors(scenario, keys):
    rounds = thermofleet.simulate(scenario, THERMOSTATS | {"run.round_s": 300} | keys).rounds
    hours = rounds.groupby(rounds.time_s // 3600)[["power_kw", "baseline_kw"]].mean()
    return abs(hours.baseline_kw / hours.power_kw - 1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "weather"),
    [("summer", (20, 38, 300)), ("winter", (-14, 2, 200)), ("water-heaters", (5, 15, 0))],
)
def test_the_baseline_holds_hour_by_hour_through_a_day(tmp_path, scenario, weather):
    keys = a_days_weather(tmp_path, *weather) | {"fleet.agents": 10_000, "run.duration_s": "24h"}
    errors = hourly_errors(scenario, keys)
    print(scenario, errors.max())
    assert len(errors) == 24
    assert errors.max() < 0.03


def test_a_sample_stands_for_a_large_fleet_and_paper_loads_count_by_their_info(monkeypatch):
    monkeypatch.setattr(baseline, "MOST_LOADS_A_KIND", 700)
    keys = {"fleet.agents": 3000, "fleet.mix": {"paper": 0.2, "air-conditioner": 0.8}}
    assert hourly_errors("summer", keys).max() < 0.05


@pytest.mark.parametrize(
    ("controller", "round_s"), [("bogd", 60), pytest.param("bogd-plus", 12, marks=pytest.mark.slow)]
)
def test_a_mixed_fleet_with_every_fault_replays_over_mqtt(processes, tmp_path, controller, round_s):
    shares = ",".join(f"{kind}=0.25" for kind in KIND_LABELS)
    keys = [f"fleet.mix={{{shares}}}", "fleet.single_agents=9", "fleet.tolerance_c=1", "fleet.start=steady"]
    keys += [
        "weather.mean_c=12",
        "weather.swing_c=25",
        "weather.half_period_s=30min",
        f"run.round_s={round_s}",
    ]
    keys += ["weather.solar_w_per_m2=150", "signal.baseline_kw=natural", "fleet.house.floor_area_m2=[90,120]"]
    flags = ["--agents=120", "--hub-size=16", "--processes=3", f"--controller={controller}", "--out=run"]
    processes.run("run", EVERY_FAULT, *flags, *(f"--set={key}" for key in keys))
    memory = thermofleet.simulate(tmp_path / "run", out=tmp_path / "memory")
    for name in ("rounds.csv", "traces.csv", "loads.csv"):
        assert (tmp_path / "run" / name).read_text() == (memory.folder / name).read_text()
    assert min(memory.summary["energy_kwh_by_kind"].values()) > 0
    assert memory.rounds.rebooting.sum() > 0
    assert (memory.summary["lockout_violations"], memory.summary["min_on_violations"]) == (0, 0)
