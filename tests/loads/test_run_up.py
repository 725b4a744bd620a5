"""With a weather file, a steady start comes from the hours before it."""

import logging
import math
from dataclasses import replace

import numpy as np
import pytest

import thermofleet
from fleet_core.loads.model import Weather
from fleet_wire.rig.messages import RunConfig
from load_agent.loads import Loads
from load_agent.population import populate
from load_agent.run_up import run_up_weather
from tests.inputs.support import write
from thermofleet.inputs.plan import make_plan
from thermofleet.scenario.files import load_scenario
from thermofleet.scores.counterfactual import Counterfactual
from thermofleet.scores.natural_draw import NaturalDraw

HOUR_S = 3600.0


def weather_lines(mean_c=27.0):
    """Three clear days, 16 °C warmer at 15:00 than at 03:00."""
    return ["time,temp_c,solar_w_per_m2"] + [
        f"2024-07-{9 + hour // 24:02} {hour % 24:02}:00,"
        f"{mean_c + 8 * math.cos((hour - 15) * math.pi / 12):.1f},"
        f"{max(300 * math.cos((hour - 12) * math.pi / 12), 0):.0f}"
        for hour in range(72)
    ]


def overrides_of(folder, start, lines=None, **keys):
    path = write(folder, "\n".join(lines or weather_lines()), "weather.csv")
    return {
        "weather.file": path,
        "weather.start": start,
        "run.round_s": 600,
        "fleet.agents": 10,
        "controller.name": "thermostat",
        **{key.replace("__", "."): value for key, value in keys.items()},
    }


def plan_from(*arguments, **keys):
    return make_plan(load_scenario("summer", overrides_of(*arguments, **keys)))


def hourly_kw(plan):
    if plan.scenario.weather.start.startswith("07-10"):
        # Hot water is drawn by the clock, so this gives both fleets the same showers.
        weather = plan.scenario.weather
        weather = weather.model_copy(update={"time_of_day_s": weather.time_of_day_s + 24 * HOUR_S})
        plan = replace(plan, scenario=plan.scenario.model_copy(update={"weather": weather}))
    fleet, run = plan.scenario.fleet, plan.scenario.run
    fleet = fleet.model_copy(update={"step_s": 30.0})
    loads = Loads(fleet, populate(fleet, run.seed, range(fleet.agents)).stocks, run.seed, run.round_s)
    loads.begin(1, plan.weather_at(1), True, plan.history())
    power_kw = [loads.step(n, plan.weather_at(n), loads.on).power_kw.sum() for n in range(1, run.rounds + 1)]
    return np.reshape(power_kw, (-1, 6)).mean(axis=1)


@pytest.mark.parametrize(
    ("kind", "mean_c", "hours"),
    [("air-conditioner", 27, (7, 9, 15, 21)), ("heat-pump", 14, (0, 4, 23)), ("water-heater", 27, (11, 16))],
)
def test_the_first_hour_is_that_of_a_fleet_that_ran_since_the_day_before(tmp_path, kind, mean_c, hours):
    def run_kw(start, **keys):
        return hourly_kw(
            plan_from(tmp_path, start, weather_lines(mean_c), fleet__kind=kind, fleet__agents=1000, **keys)
        )

    ran_on_kw = run_kw("07-09T00:00", run__duration_s=(25 + max(hours)) * HOUR_S)[24:][list(hours)]
    assert [run_kw(f"07-10T{hour:02}:00").item() for hour in hours] == pytest.approx(ran_on_kw, rel=0.1)
    forgetful_kw = [run_kw(f"07-10T{hour:02}:00", weather__run_up_s=0).item() for hour in hours]
    assert forgetful_kw != pytest.approx(ran_on_kw, rel=0.1)


def test_the_twins_start_as_the_fleet_does(tmp_path):
    overrides = overrides_of(tmp_path, "07-10T08:00", fleet__agents=300)
    simulation = thermofleet.Simulation("summer", overrides)
    power_kw = [simulation.step()["power_kw"] for _ in range(6)]
    plan = make_plan(load_scenario("summer", overrides))
    twin, natural = Counterfactual(plan), NaturalDraw(plan)
    assert [twin.power_kw(number, ()) for number in range(1, 7)] == pytest.approx(power_kw, abs=1e-3)
    assert sum(map(natural.in_round_kw, range(1, 7))) == pytest.approx(sum(power_kw), rel=0.05)


def test_a_run_keeps_its_earlier_hours_and_replays_over_mqtt(processes, tmp_path):
    overrides = overrides_of(
        tmp_path, "07-10T08:20", fleet__mix={"air-conditioner": 0.6, "water-heater": 0.4}, fleet__kind="paper"
    )
    first = thermofleet.simulate("summer", overrides, out=tmp_path / "first").folder
    overrides["weather.file"].unlink()
    processes.run("run", "first", "--processes", 2, "--out", "second")
    assert (first / "inputs" / "weather.csv").read_text().splitlines()[1].startswith("-86400.0,")
    for name in ("rounds.csv", "traces.csv", "inputs/weather.csv"):
        assert (first / name).read_bytes() == (tmp_path / "second" / name).read_bytes(), name


@pytest.mark.parametrize(
    ("start", "missing_hours", "found_h", "said"),
    [
        ("07-09T00:00", (), 0, "has no weather before the start"),
        ("07-09T05:00", (), 5, "has only 5h of unbroken weather before the start"),
        ("07-10T08:00", range(20, 26), 6, "has only 6h of unbroken weather before the start"),
        ("07-10T08:00", (20, 21), 24, None),
    ],
)
def test_too_few_earlier_hours_are_named(tmp_path, caplog, start, missing_hours, found_h, said):
    lines = [line for hour, line in enumerate(weather_lines(), -1) if hour not in missing_hours]
    with caplog.at_level(logging.WARNING):
        plan = plan_from(tmp_path, start, lines)
    assert plan.weather_series.times_s[0] == -found_h * HOUR_S
    assert said in caplog.text if said else "before the start" not in caplog.text


def test_a_fleet_that_starts_off_needs_no_earlier_hours(tmp_path, caplog):
    assert plan_from(tmp_path, "07-09T05:00", fleet__start="off").history() is None
    assert "before the start" not in caplog.text


def test_a_host_that_joins_late_runs_up_through_the_day_before_its_own_start():
    def at(hour):
        return Weather(float(hour), clock_s=hour * HOUR_S)

    config = RunConfig(
        session="a",
        run_id="b",
        fleet={},
        next_round=11,
        rounds=48,
        round_s=HOUR_S,
        period_s=None,
        weather={1: at(0), 48: at(47)},
        traced_loads=0,
        earlier_weather=((-24 * HOUR_S, at(-24)), (0.0, at(0))),
    )
    run_up_s, weather_at = run_up_weather(10 * HOUR_S, at(10), config.history())
    assert run_up_s == 24 * HOUR_S
    assert weather_at(-run_up_s) == pytest.approx(at(-14))
    assert weather_at(-HOUR_S) == pytest.approx(at(9))
