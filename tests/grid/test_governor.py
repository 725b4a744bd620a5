"""The governor, on an ideal battery and on emulated fleets."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import thermofleet
from aggregator import Battery
from aggregator.dispatch.governor import Governor
from tests.inputs.support import public

ROUND_S = 10.0


def ideal(stored_kwh, given_kw):
    """Its free loads run out at 60% of its capacity."""
    up, down = (max(0.6 - side * stored_kwh / 250, 0.0) for side in (1, -1))
    power_kw = 2400 + given_kw
    limits = {"capacity_kwh": 250, "leak_per_h": 0.25, "heard_share": 1, "power_kw": power_kw}
    return Battery(up * 3000, down * power_kw, 2400, 5400, stored_kwh, idle_kw=3000, **limits)


def follow(requests_kw, ends_known=False):
    governor, stored_kwh, given_kw, history = Governor(ROUND_S), 0.0, 0.0, []
    for number, asked_kw in enumerate(requests_kw):
        battery = ideal(stored_kwh, given_kw)
        governor.observe(battery, 2400)
        given_kw = governor.eased_kw(asked_kw, battery, (len(requests_kw) - number) * ROUND_S * ends_known)
        stored_kwh += (given_kw - battery.leak_kw) * ROUND_S / 3600
        history.append((given_kw, stored_kwh))
    return np.array(history).T


@pytest.mark.parametrize("side", [1, -1])
def test_a_lasting_request_fades_smoothly_to_the_leak_short_of_the_limit(side):
    given_kw, stored_kwh = side * follow([side * 240.0] * 1440)
    assert (given_kw[:120] == 240).all()
    assert np.abs(np.diff(given_kw)).max() < 5
    assert 110 < stored_kwh.max() < 150
    assert given_kw[-1] == pytest.approx(0.25 * stored_kwh[-1], rel=0.05)


def test_a_signal_that_averages_to_nothing_passes_untouched():
    requests_kw = 600 * np.sin(np.arange(720) * ROUND_S * 2 * np.pi / 600)
    assert (follow(requests_kw)[0] == requests_kw).all()


def test_a_full_fleet_gives_all_that_is_asked_the_other_way():
    assert (follow([240.0] * 720 + [-240.0] * 60)[0][720:] == -240).all()


def test_a_shed_that_is_too_deep_is_spread_over_its_length():
    given_kw = -follow([-600.0] * 720, ends_known=True)[0]
    assert 90 < given_kw[:360].min() < given_kw.max() < 130
    assert np.ptp(given_kw[:240]) < 5
    assert given_kw.min() > 20


def test_a_fleet_that_falls_short_earns_a_reserve():
    def eased_after(given_kw):
        governor = Governor(ROUND_S)
        for number in range(360):
            spent = Battery(**vars(ideal(100, given_kw)) | {"up_kw": 0.0})
            battery = spent if number < 120 else ideal(100, 25)
            governor.observe(battery, 2400)
            eased_kw = governor.eased_kw(150.0, battery)
        return eased_kw

    assert eased_after(given_kw=-100) < eased_after(given_kw=150) / 2


power = st.floats(0, 1e7)
batteries = st.builds(
    Battery,
    **dict.fromkeys(("up_kw", "down_kw", "power_kw", "idle_kw", "natural_kw", "tolerance_kwh"), power),
    capacity_kwh=st.just(0.0) | st.floats(0.001, 1e7),
    stored_kwh=st.floats(-1e7, 1e7),
    leak_per_h=st.floats(0, 100),
    heard_share=st.floats(0, 1),
)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(
    st.sampled_from([0.1, 2.0, 3600.0]),
    st.lists(st.tuples(batteries, power, st.floats(-1e9, 1e9), st.floats(0, 1e5)), max_size=8),
)
def test_whatever_is_reported_the_target_lies_between_the_natural_draw_and_the_request(round_s, rounds):
    governor = Governor(round_s)
    for battery, natural_kw, asked_kw, lasts_s in rounds:
        governor.observe(battery, natural_kw)
        eased_kw = governor.eased_kw(asked_kw, battery, lasts_s)
        assert math.isfinite(eased_kw)
        assert min(asked_kw, 0) <= eased_kw <= max(asked_kw, 0)


OVERASKED = {
    "fleet.agents": 400,
    "fleet.noise_c": 0.01,
    "run.round_s": 20,
    "run.duration_s": "2h",
    "signal.kind": "none",
    "signal.changes": [{"start_s": 0, "offset_kw": 100}],
    "controller.name": "bogd-plus",
}


@pytest.mark.slow
def test_an_overasked_fleet_stops_going_the_wrong_way():
    off, on = (
        thermofleet.simulate("regulation", OVERASKED | {"controller.governor": governor}).summary
        for governor in (False, True)
    )
    assert on["wrong_way_share"] < off["wrong_way_share"] / 3
    assert on["rmse_kw"] < off["rmse_kw"]
    assert on["starts_per_load_hour"] < off["starts_per_load_hour"]


class Stack(thermofleet.Controller):
    """A user's own, which knows nothing of the governor."""

    def __init__(self):
        self.told_kw = []

    def decide(self, view):
        order = np.argsort(view.loads.charge(view.reports.temp_c))
        on = np.zeros(len(order), dtype=bool)
        on[order[np.cumsum(view.loads.rated_kw[order]) < (view.last_setpoint_kw or 0)]] = True
        return on

    def learn(self, view):
        self.told_kw.append(view.setpoint_kw)


def test_a_users_controller_is_told_the_target_and_scored_on_the_setpoint():
    overrides = OVERASKED | {"run.round_s": 60, "signal.changes": [{"start_s": 0, "offset_kw": -600}]}
    controller = Stack()
    result = thermofleet.simulate(
        "regulation", overrides | {"controller.governor": True}, controller=controller
    )
    rounds = result.rounds
    assert controller.told_kw == pytest.approx(rounds["target_kw"].tolist())
    assert (rounds["baseline_kw"] - rounds["setpoint_kw"]).tolist() == pytest.approx([600] * 120)
    assert (rounds["target_kw"] - rounds["setpoint_kw"]).iloc[-1] > 300


def test_a_run_in_which_nothing_was_eased_is_the_run_without_the_governor():
    overrides = {"fleet.agents": 100, "run.round_s": 10, "run.duration_s": "10min"}
    on, off = (
        thermofleet.simulate("summer", overrides | {"controller.governor": g}).rounds for g in (True, False)
    )
    assert on.equals(off)


@pytest.mark.slow
def test_on_real_rega_the_fleet_keeps_to_the_right_side():
    signal = {"signal.file": public("pjm_rega_2017-08_2days_matrix.csv"), "signal.column": "8/1/2017"}
    run = {"run.duration_s": "4h", "run.round_s": 8, "signal.capacity_kw": 234, "fleet.noise_c": 0.01}
    overrides = signal | run | {"controller.name": "bogd-plus"}
    off, on = (
        thermofleet.simulate("regulation", overrides | {"controller.governor": g}).summary
        for g in (False, True)
    )
    assert on["wrong_way_share"] <= 0.02 < 0.1 < off["wrong_way_share"]
    assert on["rmse_kw"] < off["rmse_kw"]


@pytest.mark.slow
@pytest.mark.parametrize("scenario", ["summer", "winter"])
def test_on_real_regd_it_costs_no_precision(scenario):
    overrides = {"signal.file": public("pjm_regd_selftest_40min.csv"), "run.round_s": 4}
    off, on = (
        thermofleet.simulate(scenario, overrides | {"controller.governor": g}).summary for g in (False, True)
    )
    assert on["pjm"]["precision"] >= off["pjm"]["precision"] - 0.01
