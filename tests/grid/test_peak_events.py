"""Peak events from notice to recovery, in memory and over MQTT."""

import json
from itertools import groupby

import pytest

import thermofleet
from aggregator import Battery
from aggregator.dispatch.dispatcher import HANDBACK_S, LONGEST_RECOVERY_S, Dispatcher
from aggregator.dispatch.events import PeakEvent, Phase, with_event, without_event
from aggregator.dispatch.setpoints import Request
from tests.process.test_checkpoint import path, resumed_rounds
from tests.support.fake_wire import Fleet, add_device
from thermofleet.experiment.watcher import Watcher
from thermofleet.inputs.plan import make_plan
from thermofleet.scenario.files import load_scenario
from thermofleet.simulation import simulate_plan

__all__ = ["path"]

EVENT = {"start_s": 3600, "end_s": 7200, "notice_s": 1800, "reduction_share": 0.4}
ALL_PHASES = [Phase.NONE, Phase.AHEAD, Phase.SHED, Phase.RECOVERY, Phase.HANDBACK, Phase.NONE]
SIGNAL = Request(900.0, 1000.0)


def dispatcher_of(*events, request=SIGNAL, power_kw=1000):
    dispatcher = Dispatcher(60.0, is_governed=False)
    dispatcher.events = [PeakEvent(**EVENT | event) for event in events]

    def at(time_s, stored_kwh=0.0):
        battery = Battery(
            500, 500, 1000, 2000, stored_kwh, 200, 800, power_kw=power_kw, idle_kw=1000, heard_share=1
        )
        dispatch = dispatcher.dispatch(time_s, request, battery, lambda: 1000.0)
        return dispatch.phase, round(dispatch.target_kw)

    return at


def test_an_event_takes_the_signals_place_until_the_charge_is_back():
    at = dispatcher_of({})
    assert at(1740) == (Phase.NONE, 900)
    assert at(1800, 20) == at(3540, 150) == (Phase.AHEAD, 1250)
    assert at(3600, 150) == at(7140, -300) == (Phase.SHED, 600)
    assert at(7200, -300) == (Phase.RECOVERY, 1100)
    assert at(9000, 10) == (Phase.RECOVERY, 1050)
    assert at(9060, 20) == at(9120, -50) == (Phase.NONE, 900)


def test_a_recovered_fleet_is_let_go_but_held_under_the_recoverys_power_for_a_while():
    dispatcher, nothing = Dispatcher(60.0, is_governed=True), Request(1000.0, 1000.0, released=True)
    dispatcher.events = [PeakEvent(**EVENT)]

    def at(time_s, power_kw, request=nothing):
        battery = Battery(500, 500, 1000, 2000, 0, 200, 800, power_kw=power_kw, idle_kw=500, heard_share=0.5)
        dispatch = dispatcher.dispatch(time_s, request, battery, lambda: 1000.0)
        return dispatch.phase, None if dispatch.request.released else dispatch.target_kw

    at(3600, 300)
    assert at(7200, 540) == (Phase.HANDBACK, None)
    assert at(7260, 560) == (Phase.HANDBACK, 1100)
    assert at(7320, 560, Request(1000.0, 1000.0)) == (Phase.NONE, 1000)
    assert at(7380, 400) == (Phase.HANDBACK, None)
    assert at(7200 + HANDBACK_S, 700) == (Phase.NONE, None)


def test_a_small_shed_or_a_long_notice_charges_no_more_than_is_useful():
    assert dispatcher_of({"reduction_share": 0.05})(1800) == (Phase.AHEAD, 1050)
    assert dispatcher_of({"ahead_share": 0})(1800) == (Phase.NONE, 900)
    at = dispatcher_of({"start_s": "24h", "end_s": "25h", "notice_s": "24h"})
    assert (at(21.9 * 3600)[0], at(22 * 3600)) == (Phase.NONE, (Phase.AHEAD, 1100))


def test_charging_asks_for_no_more_than_every_load_draws():
    assert dispatcher_of({"ahead_share": 5, "end_s": "9h"})(1800) == (Phase.AHEAD, 2000)


def test_setting_one_form_of_the_reduction_takes_out_the_other():
    (event,) = load_scenario("peak-event", {"signal.events.0.reduction_kw": 600}).signal.events
    assert (event.reduction_kw, event.reduction_share) == (600, None)


def test_of_overlapping_events_the_deepest_shed_holds():
    at = dispatcher_of({}, {"start_s": 5400, "end_s": 9000, "reduction_share": 0.6})
    assert [at(time_s) for time_s in (4000, 6000, 8000)] == [(Phase.SHED, kw) for kw in (600, 400, 400)]


def test_a_recovery_that_never_gets_there_ends():
    at = dispatcher_of({})
    at(3600)
    assert at(3540 + LONGEST_RECOVERY_S, -100)[0] == Phase.RECOVERY
    assert at(3600 + LONGEST_RECOVERY_S, -100)[0] == Phase.NONE


def test_a_recovery_that_runs_out_of_time_is_handed_back_under_the_cap_too():
    at = dispatcher_of({}, request=Request(1000.0, 1000.0, released=True), power_kw=1500)
    assert at(0, 0) == (Phase.NONE, 1000)
    at(3600, 0)
    assert at(3540 + LONGEST_RECOVERY_S, -100) == (Phase.RECOVERY, 1100)
    assert at(3600 + LONGEST_RECOVERY_S, -100) == (Phase.HANDBACK, 1100)
    assert at(3600 + LONGEST_RECOVERY_S + HANDBACK_S, -100) == (Phase.NONE, 1000)


def recovery_phases(before, *later):
    """Each battery is given as the share that is heard, then the whole fleet's charge and natural draw."""
    dispatcher = Dispatcher(60.0, is_governed=False)
    dispatcher.events = [PeakEvent(**EVENT)]

    def at(time_s, heard, stored_kwh, natural_kw=1000):
        battery = Battery(0, 0, heard * natural_kw, 0, heard * stored_kwh, heard * 200, heard_share=heard)
        return dispatcher.dispatch(time_s, SIGNAL, battery, lambda: 1000.0).phase

    at(1800, *before)
    at(7140, 1, -300)
    return [at(7200 + 60 * place, *battery) for place, battery in enumerate(later)]


@pytest.mark.parametrize(
    ("before", "not_back", "back"),
    [
        pytest.param((1, -20), (0, -300), (1, -20), id="none heard"),
        pytest.param((1, -20), (0.1, 50), (1, -20), id="too few heard"),
        pytest.param((1, -100), (0.6, -150), (0.6, -99), id="silent loads do not count as back"),
        pytest.param((1, 100), (0.6, 90), (0.6, 101), id="nor must the others make up for them"),
        pytest.param((0.5, 100), (1, 60), (1, 100), id="half heard at the notice"),
        pytest.param((0, 100), (0.1, 50), (1, 0), id="none heard at the notice"),
        pytest.param((1, 30), (1, 0, 900), (1, 0, 700), id="in other weather the middle is enough"),
        pytest.param((1, 30), (1, -5, 1400), (1, 0, 1400), id="but no less"),
    ],
)
def test_a_recovery_ends_when_the_rooms_are_known_to_be_back(before, not_back, back):
    assert recovery_phases(before, not_back, back) == [Phase.RECOVERY, Phase.NONE]


def test_an_outage_that_writes_off_every_load_does_not_end_the_recovery():
    outage = [{"kind": "outage", "start_s": 1140, "end_s": 1560}]
    result = thermofleet.simulate("peak-event", SHORT | {"fleet.tolerance_c": 2, "faults": outage})
    assert result.rounds["written_off"].max() == 12
    assert phases(result.rounds)[-1] == Phase.RECOVERY
    assert result.summary["events"][0]["recovery_complete"] is False


def test_the_report_says_from_when_the_counterfactual_counts(tmp_path):
    thermofleet.simulate("peak-event", SHORT, out=tmp_path / "run")
    assert "counts from the first notice, at 2 min" in (tmp_path / "run" / "report.html").read_text()


@pytest.mark.parametrize(("rounds", "is_named"), [(30, True), (200, False)])
def test_the_phases_beside_a_narrow_shed_are_not_named_on_top_of_it(tmp_path, rounds, is_named):
    thermofleet.simulate("peak-event", SHORT | {"run.rounds": rounds}, out=tmp_path / "run")
    page = (tmp_path / "run" / "report.html").read_text()
    assert ('"text":"Shed"' in page, '"text":"Notice"' in page) == (True, is_named)


def phases(rounds):
    return [phase for phase, _ in groupby(rounds["event_phase"])]


SHORT = {
    "fleet.agents": 12,
    "fleet.hub_size": 6,
    "run.round_s": 60,
    "run.rounds": 30,
    "signal.events": [{"start_s": 360, "end_s": 1080, "notice_s": 240, "reduction_share": 0.9}],
    "fleet.tolerance_c": 0.2,
    "faults": [{"kind": "drop", "rate": 0.2}, {"kind": "reboot", "loads": 0.3, "start_s": 420, "end_s": 600}],
}


def test_the_counterfactual_is_the_same_seed_under_thermostats():
    steered = thermofleet.simulate("peak-event", SHORT).rounds
    alone = thermofleet.simulate("peak-event", SHORT | {"controller.name": "thermostat"})
    assert steered["counterfactual_kw"][2:].tolist() == alone.rounds["power_kw"][2:].tolist()
    assert steered["counterfactual_kw"][:2].tolist() == [0, 0]
    assert not steered["power_kw"].equals(alone.rounds["power_kw"])
    assert (alone.summary["events"][0]["delivered_kw"], alone.summary["events"][0]["rebound_ratio"]) == (0, 1)


def test_a_run_killed_in_the_shed_and_in_the_recovery_resumes_exactly(wire, path):
    expected = thermofleet.simulate("peak-event", SHORT).rounds
    assert (expected["event_phase"][8], expected["event_phase"][19]) == (Phase.SHED, Phase.RECOVERY)
    assert (expected["target_kw"] != expected["setpoint_kw"]).any()
    assert resumed_rounds(wire, path, SHORT, "peak-event") == expected.to_dict("list")


@pytest.mark.slow
def test_run_equals_simulate_with_the_governor_and_an_event():
    overrides = SHORT | {
        "signal.kind": "synthetic-regd",
        "fleet.mix": {"air-conditioner": 0.7, "water-heater": 0.3},
    }
    overrides |= {"fleet.kind": "paper"}
    wired, memory = (
        thermofleet.run("peak-event", overrides, processes=2),
        thermofleet.simulate("peak-event", overrides),
    )
    assert (memory.rounds["target_kw"] != memory.rounds["setpoint_kw"]).any()
    assert wired.rounds.equals(memory.rounds)
    assert wired.summary["events"] == memory.summary["events"]


def test_an_external_device_counts_in_the_counterfactual_by_its_info(wire):
    overrides = SHORT | {"faults": [], "run.rounds": 8}
    fleet = Fleet(wire, overrides, "peak-event")
    add_device(wire, "den")
    rounds = fleet.play(loads=13)
    emulated = thermofleet.simulate("peak-event", overrides).rounds
    den = fleet.state.run.first_info.take(fleet.state.run.engine.estimate.roster.ids == "den")
    extra_kw = rounds["counterfactual_kw"][-1] - emulated["counterfactual_kw"].iloc[-1]
    assert extra_kw == pytest.approx(den.natural_kw(rounds["ambient_c"][-1]), abs=1e-4)
    assert extra_kw > 0


class Operator(Watcher):
    """Announces an event, deepens it, and calls it off."""

    def amend(self, scenario, next_round):
        events, now_s = scenario.signal.events, (next_round - 1) * 60.0
        event = PeakEvent(name="heat wave", start_s=600, end_s=3000, notice_s=600, reduction_kw=5)
        if next_round in (6, 16):
            events = with_event(events, event.model_copy(update={"reduction_kw": next_round}), now_s)
        elif next_round == 21:
            events = without_event(events, "heat wave", now_s)
        else:
            return scenario
        return scenario.model_copy(update={"signal": scenario.signal.model_copy(update={"events": events})})


@pytest.mark.parametrize("governor", [False, True])
def test_events_changed_during_a_run_are_followed_stored_and_replayed(tmp_path, governor):
    scenario = load_scenario("peak-event", SHORT | {"signal.events": [], "controller.governor": governor})
    result = simulate_plan(make_plan(scenario), tmp_path / "run", [Operator()])
    rounds = result.rounds
    assert rounds["event_phase"][:21].tolist() == [0] * 5 + [1] * 5 + [2] * 10 + [3]
    assert (rounds["baseline_kw"] - rounds["setpoint_kw"])[10:20].round(3).tolist() == [6] * 5 + [16] * 5
    stored = json.loads((tmp_path / "run" / "summary.json").read_text())["events"]
    assert [(event["promised_kw"], event["cancelled_s"]) for event in stored] == [(6, 900), (16, 1200)]
    assert thermofleet.simulate(tmp_path / "run").rounds.equals(rounds)


@pytest.mark.slow
@pytest.mark.parametrize(("drop", "least_share", "most_rebound"), [(0, 0.40, 1.15), (0.3, 0.35, 1.2)])
@pytest.mark.parametrize("seed", [1, 13], ids=["ordinary", "peaks if let go at once"])
def test_the_built_in_event_holds_and_recovers_without_a_peak(seed, drop, least_share, most_rebound):
    result = thermofleet.simulate("peak-event", {"drop": drop, "run.seed": seed})
    (event,), rounds = result.summary["events"], result.rounds
    assert phases(rounds) == ALL_PHASES
    assert event["worst_quarter_hour_share"] >= least_share
    assert 1 < event["rebound_ratio"] <= most_rebound
    assert result.summary["lockout_violations"] == result.summary["min_on_violations"] == 0


@pytest.mark.parametrize(("kind", "ambient_c", "sign"), [("air-conditioner", 33, -1), ("heat-pump", 0, 1)])
def test_with_notice_houses_are_cooled_or_heated_ahead_and_then_shed(kind, ambient_c, sign):
    fleet = {"fleet.agents": 150, "fleet.kind": kind, "weather.mean_c": ambient_c}
    run = {"run.round_s": 60, "run.duration_s": "2h", "signal.events": [EVENT]}
    result = thermofleet.simulate("peak-event", fleet | run)
    offset_c = sign * result.rounds["mean_offset_c"]
    assert offset_c[59] > offset_c[29] + 0.15 > offset_c[119] + 0.3
    assert result.summary["events"][0]["worst_quarter_hour_share"] > 0.3
