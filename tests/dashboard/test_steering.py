"""Whatever is done with the controls, and whenever, the stored scenario replays the run."""

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import thermofleet
from thermofleet.dashboard.live import LiveRun
from thermofleet.dashboard.steering import (
    MAX_SETPOINT_CHANGES,
    Change,
    SteeringRefusedError,
    settings_at,
    steered,
)
from thermofleet.experiment.watcher import Watcher
from thermofleet.inputs.plan import make_plan
from thermofleet.scenario.files import load_scenario
from thermofleet.scenario.model import MAX_FAULTS
from thermofleet.simulation import simulate_plan

ROUNDS = 12
SHARES = st.sampled_from([None, 0.0, 0.3, 1.0])
CHANGES = st.builds(
    Change,
    heal=st.booleans(),
    drop_rate=SHARES,
    cut_share=SHARES,
    setpoint_offset_kw=st.sampled_from([None, 0.0, -12.5, 20.0]),
)


class Hand(Watcher):
    """Works the controls just before the rounds that the script names."""

    def __init__(self, live, script):
        self._live, self._script = live, script

    def amend(self, scenario, next_round):
        for number, change in self._script:
            if number == next_round:
                assert self._live.steer(change, next_round - 1).next_round == next_round
        return scenario


@settings(max_examples=30)
@given(
    st.sampled_from([0.1, 0.3, 0.7, 60]),
    st.lists(st.tuples(st.integers(1, ROUNDS), CHANGES), min_size=1, max_size=8),
)
@example(0.1, [(1, Change(heal=True)), (4, Change(heal=True)), (8, Change(heal=True, drop_rate=0.3))])
def test_a_steered_run_replays(tmp_path_factory, round_s, script):
    faults = [
        {"kind": "burst", "rate": 0.2, "burst_rounds": 2},
        {"kind": "delay", "loads": 0.5, "delay_s": round_s, "start_s": 3 * round_s},
        {"kind": "drop", "rate": 0.2, "start_s": 7.5 * round_s, "end_s": 10 * round_s},
    ]
    overrides = {"fleet.agents": 30, "run.rounds": ROUNDS, "run.round_s": round_s, "faults": faults}
    folder, live = tmp_path_factory.mktemp("steered"), LiveRun()
    plan = make_plan(load_scenario("paper", overrides))
    result = simulate_plan(plan, folder, [Hand(live, script), live])
    assert thermofleet.simulate(folder).rounds.equals(result.rounds)


@given(st.sampled_from([0.1, 0.3, 2, 3600]), st.integers(2, 250_000))
def test_a_change_holds_from_the_next_round_and_not_before(round_s, number):
    wanted = {"drop_rate": 0.3, "cut_share": 0.5, "setpoint_offset_kw": 20.0}
    scenario = steered(load_scenario("paper", {"run.round_s": round_s}), Change(**wanted), number)
    scenario = steered(scenario, Change(heal=True, setpoint_offset_kw=0), number + 1)
    calm = dict.fromkeys(wanted, 0)
    assert [settings_at(scenario, number + step) for step in (-1, 0, 1)] == [calm, wanted, calm]


def test_healing_ends_what_is_on_and_leaves_what_is_to_come():
    before = load_scenario("outage", {"drop": 0.3})
    partition, *to_come, drop = steered(before, Change(heal=True), 70).faults
    assert (partition.end_s, drop.end_s) == (69 * 60, 69 * 60)
    assert tuple(to_come) == before.faults[1:3]


def test_healing_before_the_first_round_leaves_no_round_faulty():
    scenario = steered(load_scenario("lossy"), Change(heal=True), 1)
    assert not any(fault.covers(1, 60) for fault in scenario.faults)


def test_a_fault_begun_and_healed_between_two_rounds_is_never_written():
    scenario = load_scenario()
    assert steered(scenario, Change(drop_rate=0.5, cut_share=0.5).then(Change(heal=True)), 5) is scenario


def test_a_new_drop_rate_replaces_the_old():
    scenario = steered(load_scenario("paper", {"drop": 0.3}), Change(drop_rate=0.1), 5)
    assert [settings_at(scenario, number)["drop_rate"] for number in (4, 5)] == [0.3, 0.1]
    assert steered(scenario, Change(drop_rate=0.1), 9) is scenario


def test_at_the_limits_a_change_is_refused_whole_and_healing_still_works(tmp_path):
    overrides = {
        "faults": [{"kind": "drop", "rate": 0.001}] * MAX_FAULTS,
        "signal.changes": [{"start_s": 0, "offset_kw": 1}] * MAX_SETPOINT_CHANGES,
    }
    live, scenario = LiveRun(), load_scenario("paper", overrides)
    live.began(tmp_path, scenario)
    for change in (Change(cut_share=0.5, paused=True), Change(setpoint_offset_kw=5)):
        with pytest.raises(SteeringRefusedError, match="1,000"):
            live.steer(change, 3)
    assert not live.paused()
    live.steer(Change(heal=True), 3)
    assert {fault.end_s for fault in live.amend(scenario, 4).faults} == {180}
