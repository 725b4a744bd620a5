"""The minimum on-time, the tolerance and its hold, and all the rules under any commands."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import thermofleet
from fleet_core.loads.kinds import KIND_LABELS
from fleet_core.loads.model import Weather
from fleet_core.loads.parameters import Parameters
from fleet_core.loads.rules import LocalControl
from fleet_core.loads.states import State
from tests.support.kinds import Code
from tests.support.thermostats import left_alone, loads_of

HOT = Weather(35.0, 200.0)


def control_of(kind=Code.AIR_CONDITIONER):
    """A band from 21 to 23 °C, a 300 s lockout, a 180 s minimum on-time, and 2 °C of tolerance for 60 s."""
    return LocalControl(Parameters.from_rows([[2, 2, 3, 3, 22, 21, 23, kind, 300, 180, 2, 60]]))


def told(control, now_s, temp_c, wish, **masks):
    masks = {name: np.array([value]) for name, value in masks.items()}
    state = control.step(now_s, np.array([temp_c]), np.array([wish]), **masks)
    return State(state.item()), control.on.item()


@pytest.mark.parametrize("kind", list(Code))
def test_the_thermostat_pushes_each_kind_the_right_way(kind):
    heats = kind in (Code.HEAT_PUMP, Code.WATER_HEATER)
    for wish in (False, True):
        assert told(control_of(kind), 0, 20.9, wish) == (State.TOO_COLD, heats)
        assert told(control_of(kind), 0, 23.1, wish) == (State.TOO_HOT, not heats)
    assert control_of(kind).loads.charge(np.array([21.5])) == (0.25 if heats else 0.75)


def test_a_run_lasts_its_least_time_and_then_the_lockout_follows_on_any_clock():
    control, start_s = control_of(), 1.7e9
    assert told(control, start_s, 22, True) == (State.AVAILABLE, True)
    assert told(control, start_s + 100, 15, False) == (State.MIN_ON, True)
    assert told(control, start_s + 179.9, 22, False, down=True) == (State.REBOOTING, True)
    assert control.min_on_left_s(start_s + 170) == 10
    assert told(control, start_s + 180, 22, False) == (State.AVAILABLE, False)
    assert told(control, start_s + 479.9, 30, True, manual=True) == (State.LOCKED_OUT, False)
    assert told(control, start_s + 480, 22, True) == (State.AVAILABLE, True)


def test_a_command_widens_the_band_until_its_hold_ends():
    control = control_of()
    control.hear_command(np.array([0]), until_s=10)
    assert told(control, 69, 24.9, False) == (State.AVAILABLE, False)
    assert control.rule(69, np.array([25.1])) == State.TOO_HOT
    assert control.rule(69, np.array([19.1])) == State.AVAILABLE
    assert told(control, 70, 24.9, False) == (State.TOO_HOT, True)


def test_an_occupant_cannot_overheat_a_tank():
    assert told(control_of(Code.WATER_HEATER), 0, 23.1, False, manual=True) == (State.TOO_HOT, False)
    assert told(control_of(Code.HEAT_PUMP), 0, 23.1, False, manual=True) == (State.MANUAL, True)


def test_a_shed_outlasts_lost_commands_and_ends_a_hold_after_the_last():
    loads = loads_of(HOT, 50, round_s=60.0, steady=True, kind="air-conditioner", tolerance_c=8)
    everyone, off, drawn_kw = np.ones(50, dtype=bool), np.zeros(50, dtype=bool), {}
    for number in range(1, 39):
        heard = number <= 31 and number % 5 == 1
        outcome = loads.step(number, HOT, off if heard else loads.on, everyone if heard else None)
        drawn_kw[number] = outcome.power_kw.sum()
    assert [number for number in range(6, 39) if drawn_kw[number] > 0] == [37, 38]
    assert outcome.discomfort_c.mean() > 0.2


def test_tolerance_changes_nothing_while_no_command_comes():
    plain, tolerant = (
        [one.power_kw for one in left_alone(loads, Weather(-12.0), 60, 60.0)]
        for loads in (loads_of(Weather(-12.0), 20, 60.0, kind="heat-pump", tolerance_c=c) for c in (0, 3))
    )
    assert np.array_equal(plain, tolerant)


@settings(max_examples=8)
@given(
    seed=st.integers(0, 10**6),
    round_s=st.sampled_from([14.0, 45.0, 200.0]),
    eagerness=st.floats(0.1, 0.99),
    ambient_c=st.floats(-20, 42),
    tolerance_c=st.sampled_from([0.0, 3.0]),
    min_on_s=st.sampled_from([100.0, 181.5]),
    overrides_per_load_hour=st.sampled_from([0.0, 20.0]),
    reboot_s=st.floats(0, 900),
)
def test_nothing_breaks_a_timer_or_overheats_a_tank(
    seed, round_s, eagerness, ambient_c, tolerance_c, min_on_s, overrides_per_load_hour, reboot_s
):
    fleet = {"agents": 24, "mix": dict.fromkeys(KIND_LABELS, 0.25), "start": "steady", "min_on_s": min_on_s}
    fleet |= {
        "tolerance_c": tolerance_c,
        "overrides_per_load_hour": overrides_per_load_hour,
        "override_s": 90,
    }
    reboot = {"kind": "reboot", "loads": 0.5, "start_s": reboot_s, "end_s": reboot_s + 100}
    run = {"round_s": round_s, "duration_s": 1200, "seed": seed}
    keys = {"fleet": fleet, "run": run, "weather.mean_c": ambient_c, "faults": [reboot], "drop": 0.2}
    simulation, random = thermofleet.Simulation("paper", keys), np.random.default_rng(seed)
    while not simulation.done:
        simulation.step(random.uniform(size=24) < eagerness)
    result, view = simulation.result(), simulation.view
    assert result.rounds.starts.sum() > 0
    assert (result.summary["lockout_violations"], result.summary["min_on_violations"]) == (0, 0)
    tanks = view.loads.kind == Code.WATER_HEATER
    hottest_c = result.traces.groupby("load").temp_c.max()[view.ids[tanks]]
    assert (hottest_c <= view.loads.max_c[tanks] + tolerance_c + 1e-4).all()


@pytest.mark.parametrize("round_s", [2.0, 300.0])
def test_tanks_that_are_always_told_to_heat_reach_their_limit_and_never_pass_it(round_s):
    keys = {"kind": "water-heater", "tolerance_c": 5, "overrides_per_load_hour": 5}
    loads, everyone = loads_of(HOT, 30, round_s, steady=True, **keys), np.ones(30, dtype=bool)
    hottest_c = [loads.step(n, HOT, everyone, everyone).comfort_c for n in range(1, round(2400 / round_s))]
    below_c = loads.groups[0].stock.parameters.max_c + 5 - np.max(hottest_c, axis=0)
    assert 0 <= below_c.min() <= np.median(below_c) < 0.5
