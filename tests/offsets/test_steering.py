"""`setback` and `bogd-plus` on thermostats that take offsets."""

import json

import numpy as np
import pytest

import thermofleet
from aggregator.dispatch.events import Phase
from thermofleet import Decision
from thermofleet.inputs.plan import make_plan
from thermofleet.scenario.files import load_scenario
from thermofleet.studies.capacity.requirements import Requirements
from thermofleet.studies.capacity.search import SeededBid
from thermofleet.studies.capacity.trial import try_bid

EVENT = {"start_s": "1h", "end_s": "2h", "reduction_share": 0.3}
RUN = {"fleet.agents": 200, "fleet.accepts": "offset", "fleet.tolerance_c": 2, "fleet.hold_s": "15min"}
RUN |= {"fleet.step_s": 30, "run.round_s": 60, "run.duration_s": "2.5h", "run.traced_loads": 0}
RUN |= {"signal.kind": "none", "signal.baseline_kw": "natural", "signal.events": [EVENT]}
SETBACK = RUN | {"fleet.agents": 20, "controller.name": "setback"}


def reported_offsets_c(keys):
    simulation, offsets_c = thermofleet.Simulation("summer", keys), []
    while not simulation.done:
        simulation.step()
        offsets_c.append(simulation.view.reports.offset_c.copy())
    return np.array(offsets_c), simulation.result()


def test_setback_holds_one_offset_through_the_event_with_few_commands():
    keys = {"signal.events": [EVENT | {"notice_s": "30min"}], "controller.options": {"ahead_c": 1}}
    offsets_c, result = reported_offsets_c(SETBACK | keys)
    assert (offsets_c.T == [0] * 30 + [-1] * 30 + [2] * 60 + [0] * 30).all()
    assert result.summary["messages"]["commands"]["sent"] <= 20 * (90 / 5 + 1)


def test_setback_says_when_the_tolerance_cuts_its_offset_short(caplog):
    offsets_c, result = reported_offsets_c(SETBACK | {"fleet.tolerance_c": 1.5})
    assert offsets_c.max() == 1.5
    assert caplog.text.count("sends an offset of 2 °C to a load that allows 1.5 °C") == 1
    assert result.summary["messages"]["commands"]["sent"] <= 20 * (60 / 5 + 1)


def test_an_offset_that_was_lost_is_sent_again_at_once():
    lost = {"kind": "drop", "rate": 1, "direction": "commands"}
    faults = [lost | {"start_s": start_s, "end_s": start_s + 120} for start_s in (3600, 7200)]
    offsets_c, _ = reported_offsets_c(SETBACK | {"faults": faults})
    assert (offsets_c.T == [0] * 62 + [2] * 60 + [0] * 28).all()


def test_offsets_end_by_themselves_when_the_aggregator_is_gone():
    offsets_c, _ = reported_offsets_c(
        SETBACK | {"faults": [{"kind": "drop", "rate": 1, "direction": "commands", "start_s": 3660}]}
    )
    assert (offsets_c.T == [0] * 60 + [2] * 15 + [0] * 75).all()


@pytest.mark.parametrize(
    ("scenario", "keys"),
    [
        ("summer", {"fleet.house.stock": "metered", "fleet.opt_out_share": 0.3}),
        ("summer", {"fleet.accepts": {"offset": 0.5, "on-off": 0.5}, "fleet.opt_out_share": 0.3}),
        ("summer", {"fleet.accepts": "on-off", "fleet.opt_out_share": 0.3}),
        ("field", {"fleet.house.stock": "metered", "fleet.opt_out_share": 0.3}),
        ("winter", {"fleet.opt_out_share": 0.3}),
    ],
    ids=["metered", "mixed", "switched", "field", "heating"],
)
def test_bogd_plus_sheds_flat_and_returns_gently(scenario, keys):
    event = thermofleet.simulate(scenario, RUN | keys).summary["events"][0]
    assert (event["opted_out_share"] > 0) == ("fleet.opt_out_share" in keys)
    assert event["delivered_kw"] == pytest.approx(event["promised_kw"], rel=0.1)
    assert event["worst_quarter_hour_of_promise"] > 0.8
    assert event["rebound_ratio"] < 1.25


@pytest.mark.parametrize(
    ("keys", "most_error"),
    [
        ({"run.round_s": 300}, 0.07),
        ({"run.round_s": 300, "fleet.accepts": {"offset": 0.5, "on-off": 0.5}}, 0.05),
        ({"faults": [{"kind": "delay", "delay_s": 60}]}, 0.1),
    ],
    ids=["long rounds", "mixed", "slow network"],
)
def test_bogd_plus_neither_swings_nor_sheds_twice(keys, most_error):
    keys = RUN | {"fleet.agents": 500, "fleet.house.stock": "metered", "run.duration_s": "2h"} | keys
    shed = thermofleet.simulate("summer", keys).rounds.query("event_phase == 2")
    # No command can act at once on a slow network.
    error = ((shed["power_kw"] - shed["target_kw"]) / shed["baseline_kw"])[shed["time_s"] >= 3900]
    assert np.sqrt((error**2).mean()) < most_error
    assert abs(error.mean()) < 0.03


@pytest.mark.parametrize(("offset_c", "phase"), [(0, Phase.HANDBACK), (0.01, Phase.RECOVERY)])
def test_a_recovery_is_not_over_while_offsets_are_in_force(offset_c, phase):
    simulation = thermofleet.Simulation("summer", SETBACK | {"run.round_s": 300})
    # The rooms end the event far cooler than they began it.
    for sent_c in [0] * 12 + [-2] * 11 + [offset_c]:
        simulation.step(Decision(offset_c=sent_c))
    assert simulation.view.event_phase == phase


@pytest.mark.parametrize(("scenario", "ahead_sign"), [("summer", -1), ("winter", 1)])
def test_bogd_plus_cools_or_heats_ahead_with_offsets(scenario, ahead_sign):
    keys = {"signal.events": [EVENT | {"notice_s": "1h"}], "run.duration_s": "1h"}
    rounds = thermofleet.simulate(scenario, RUN | keys).rounds
    assert (rounds["event_phase"] == Phase.AHEAD).all()
    assert rounds["power_kw"].mean() == pytest.approx(rounds["target_kw"].mean(), rel=0.03)
    assert rounds["power_kw"].mean() > 1.1 * rounds["counterfactual_kw"].mean()
    assert ahead_sign * rounds["mean_offset_c"].iloc[-1] > 0.2


def test_the_aggregator_learns_of_opt_outs_only_from_reports():
    silence = {"kind": "drop", "rate": 1, "direction": "reports", "end_s": "2h"}
    keys = SETBACK | {"fleet.opt_out_share": 0.5, "faults": [silence], "run.round_s": 600}
    simulation = thermofleet.Simulation("summer", keys)
    rows = [simulation.step(Decision(offset_c=2)) for _ in range(12)]
    assert rows[-1]["opted_out"] > 5
    assert not simulation.view.reports.opted_out.any()
    assert simulation.step(None)["opted_out"] == simulation.view.reports.opted_out.sum()


def test_the_summary_and_the_report_give_the_share_that_opted_out(tmp_path):
    result = thermofleet.simulate("summer", SETBACK | {"fleet.opt_out_share": 0.5}, out=tmp_path / "run")
    share = json.loads((result.folder / "summary.json").read_text())["events"][0]["opted_out_share"]
    assert 0.2 < share == result.rounds["opted_out"][119] / 20
    report = (result.folder / "report.html").read_text()
    assert "Opted out" in report
    assert f">{share * 100:.1f}" in report


def test_a_bid_that_uses_up_the_offsets_is_limited_by_energy():
    keys = RUN | {"fleet.tolerance_c": 0.5, "fleet.opt_out_share": 0.2, "run.duration_s": "2h"}
    plan = make_plan(load_scenario("summer", keys | {"controller.governor": False}))
    trial = try_bid(plan, Requirements("shed", 0.9), SeededBid(250, 1), "")
    assert trial.margin < 0
    assert max(trial.error_shares, key=trial.error_shares.get) == "energy"
