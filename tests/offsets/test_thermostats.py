"""A thermostat that takes offsets, and a home that opts out, with no aggregator."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import thermofleet
from fleet_core.draws import keys_of
from fleet_core.loads.kinds import KIND_LABELS
from fleet_core.loads.model import Weather
from fleet_core.loads.parameters import Parameters
from fleet_core.loads.rules import LocalControl
from load_agent.opt_outs import MOST_PATIENCE_C_H, OptOuts
from tests.support.kinds import Code
from tests.support.thermostats import left_alone, loads_of
from thermofleet import Decision

ONE = np.array([0])
LOCKOUT_S, MIN_ON_S, TOLERANCE_C, HOLD_S = 300, 180, 2, 600


def thermostat(kind=Code.AIR_CONDITIONER):
    """Its band is from 21 to 23 °C."""
    loads = Parameters.from_rows([[2, 2, 3, 3, 22, 21, 23, kind, LOCKOUT_S, MIN_ON_S, TOLERANCE_C, HOLD_S]])
    loads.takes_offset = np.array([True])
    return LocalControl(loads)


def band_c(control, now_s):
    return tuple(edge.item() for edge in control.band_c(now_s))


@pytest.mark.parametrize(
    ("kind", "offset_c", "shifted_c"),
    [
        (Code.AIR_CONDITIONER, 1.5, (22.5, 24.5)),
        (Code.AIR_CONDITIONER, -9, (19, 21)),
        (Code.HEAT_PUMP, 1.5, (19.5, 21.5)),
        (Code.WATER_HEATER, -9, (23, 25)),
    ],
)
def test_a_positive_offset_asks_for_less_power_until_its_hold_ends(kind, offset_c, shifted_c):
    control = thermostat(kind)
    control.hear_command(ONE, 10, np.array([offset_c]))
    assert band_c(control, 609) == shifted_c
    assert band_c(control, 610) == (21, 23)


def test_a_new_offset_replaces_the_last_and_a_command_without_one_ends_it():
    control = thermostat()
    for offset_c, shifted_c in ((np.ones(1), (22, 24)), (np.ones(1), (22, 24)), (None, (21, 23))):
        control.hear_command(ONE, 10, offset_c)
        assert band_c(control, 10) == shifted_c


@settings(max_examples=60)
@given(
    kind=st.sampled_from([Code.AIR_CONDITIONER, Code.HEAT_PUMP]),
    moments=st.lists(
        st.tuples(st.integers(1, 400), st.floats(17, 27), st.none() | st.floats(-100, 100), st.booleans()),
        max_size=30,
    ),
)
def test_it_switches_only_as_a_thermostat_with_the_allowed_offset_would(kind, moments):
    control, heats = thermostat(kind), kind == Code.HEAT_PUMP
    now_s, on, switched_s, told_s, told_c = 0, False, -np.inf, -np.inf, 0.0
    for wait_s, temp_c, offset_c, wish in moments:
        now_s += wait_s
        if offset_c is not None:
            control.hear_command(ONE, now_s, np.array([offset_c]))
            told_s, told_c = now_s, min(max(offset_c, -TOLERANCE_C), TOLERANCE_C)
        warmer_c = (-told_c if heats else told_c) if now_s < told_s + HOLD_S else 0.0
        wanted = heats if temp_c < 21 + warmer_c else not heats if temp_c > 23 + warmer_c else on
        if wanted != on and now_s >= switched_s + (MIN_ON_S if on else LOCKOUT_S):
            on, switched_s = wanted, now_s
        control.step(now_s, np.array([temp_c]), np.array([wish]))
        assert control.on.item() == on


@settings(max_examples=6)
@given(
    seed=st.integers(0, 10**6),
    round_s=st.sampled_from([45.0, 200.0]),
    hold_s=st.sampled_from([0.0, 130.0]),
    ambient_c=st.floats(-20, 42),
    reboot_s=st.floats(0, 900),
)
def test_no_offsets_break_a_timer_pass_the_tolerance_or_outlast_their_hold(
    seed, round_s, hold_s, ambient_c, reboot_s
):
    fleet = {"agents": 24, "mix": dict.fromkeys(KIND_LABELS, 0.25), "start": "steady", "min_on_s": 100}
    fleet |= {"accepts": {"offset": 0.75, "on-off": 0.25}, "tolerance_c": 3, "hold_s": hold_s}
    fleet |= {"opt_out_share": 0.3, "overrides_per_load_hour": 1, "step_s": 15}
    reboot = {"kind": "reboot", "loads": 0.5, "start_s": reboot_s, "end_s": reboot_s + 100}
    run = {"round_s": round_s, "duration_s": 1600, "seed": seed}
    keys = {"fleet": fleet, "run": run, "weather.mean_c": ambient_c, "faults": [reboot], "drop": 0.2}
    simulation, random, largest_c = thermofleet.Simulation("paper", keys), np.random.default_rng(seed), 0
    while not simulation.done:
        simulation.step(Decision(random.uniform(size=24) < 0.5, offset_c=random.normal(0, 5, 24)))
        reports = simulation.view.reports
        has_ended = (reports.round - reports.command_round) * round_s >= hold_s
        assert not reports.offset_c[has_ended | reports.opted_out | ~simulation.view.loads.takes_offset].any()
        largest_c = max(largest_c, abs(reports.offset_c).max())
    result, view = simulation.result(), simulation.view
    assert largest_c == (3 if hold_s else 0)
    assert result.rounds.starts.sum() > 0
    assert (result.summary["lockout_violations"], result.summary["min_on_violations"]) == (0, 0)
    tanks = view.loads.kind == Code.WATER_HEATER
    hottest_c = result.traces.groupby("load").temp_c.max()[view.ids[tanks]]
    assert (hottest_c <= view.loads.max_c[tanks] + 3 + 1e-4).all()


@pytest.mark.parametrize(("kind", "ambient_c"), [("air-conditioner", 30.0), ("heat-pump", 5.0)])
def test_rooms_go_as_far_as_the_tolerance_and_no_further(kind, ambient_c):
    weather, everyone = Weather(ambient_c), np.ones(20, dtype=bool)
    loads = loads_of(weather, 20, 300.0, steady=True, kind=kind, accepts="offset", tolerance_c=1, step_s=20)
    band, too_much_c = loads.groups[0].stock.parameters, np.full(20, 50.0)
    temps_c = np.array(
        [loads.step(n, weather, loads.on, everyone, None, too_much_c).temp_c for n in range(1, 37)]
    )
    beyond_c = (band.min_c - temps_c if kind == "heat-pump" else temps_c - band.max_c).max(axis=0)
    assert np.median(beyond_c) > 0.8
    assert beyond_c.max() < 1.1


def test_left_alone_it_is_an_ordinary_thermostat():
    weather = Weather(33.0)
    switched_kw, offset_kw = (
        [one.power_kw for one in left_alone(loads, weather, 30, 60.0)]
        for loads in (
            loads_of(weather, 20, 60.0, kind="air-conditioner", tolerance_c=2, accepts=accepts)
            for accepts in ("on-off", "offset")
        )
    )
    assert np.any(switched_kw)
    assert np.array_equal(switched_kw, offset_kw)


def opted_out(keys, seed, discomfort_c_h):
    homes = OptOuts(0.1, keys, seed)
    homes.endure(np.full(len(keys), discomfort_c_h))
    homes.begin_round(3600.0)
    return homes


def test_who_opts_out_depends_on_the_seed_and_their_own_discomfort_alone():
    keys = keys_of(f"load-{number}" for number in range(5000))
    none, half, everyone = (opted_out(keys, 1, share * MOST_PATIENCE_C_H).out for share in (0, 0.5, 100))
    assert (none.mean(), half.mean(), everyone.mean()) == pytest.approx((0, 0.05, 0.1), abs=0.012)
    assert not none.any()
    assert everyone[half].all()
    assert np.array_equal(opted_out(keys[::-7], 1, 99).out, everyone[::-7])
    assert (opted_out(keys, 2, 99).out & everyone).mean() < 0.02


def test_an_opt_out_lasts_until_midnight():
    homes = opted_out(keys_of(map(str, range(100))), 1, 99)
    out = homes.out.copy()
    homes.begin_round(86_399.0)
    assert out.any()
    assert (homes.out.tolist(), homes.changed.any()) == (out.tolist(), False)
    homes.begin_round(86_400.0)
    assert (homes.out.any(), homes.changed.tolist()) == (False, out.tolist())


HOMES = {"fleet.agents": 20, "fleet.tolerance_c": 3, "fleet.opt_out_share": 1, "fleet.step_s": 30}
HOMES |= {"run.round_s": 300, "run.duration_s": "3h", "weather.mean_c": 35}


@pytest.mark.parametrize(
    ("accepts", "decision"), [("offset", Decision(offset_c=3)), ("on-off", np.zeros(20, dtype=bool))]
)
def test_homes_that_opted_out_ignore_commands_and_go_on_reporting(accepts, decision):
    simulation = thermofleet.Simulation("summer", HOMES | {"fleet.accepts": accepts})
    rows = [simulation.step(decision) for _ in range(36)]
    reports = simulation.view.reports
    assert (rows[0]["opted_out"], rows[-1]["opted_out"], rows[-1]["reports"]) == (0, 20, 20)
    assert reports.opted_out.all()
    assert not reports.offset_c.any()
    assert not reports.controllable_kw.any()
    assert max(row["above_band"] for row in rows) > 10
    assert rows[-1]["above_band"] <= 3


def test_discomfort_that_no_command_caused_makes_nobody_opt_out():
    too_hot = {"weather.mean_c": 48, "fleet.house.capacity_kw": 2, "controller.name": "thermostat"}
    result = thermofleet.simulate("summer", HOMES | too_hot)
    assert result.summary["discomfort_c_h"] > 4 * MOST_PATIENCE_C_H
    assert not result.rounds["opted_out"].any()
