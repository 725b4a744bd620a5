"""Requests that the rounds cannot express."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

import thermofleet
from aggregator.dispatch.events import PeakEvent, round_start_s
from thermofleet.report.events import peak_event_rows
from thermofleet.scenario.files import load_scenario
from thermofleet.scenario.model import Scenario
from thermofleet.scenario.timing import lost_requests

SMALL = {"fleet.agents": 3, "run.rounds": 3}


def shed(start_s, end_s, **more):
    return {"signal.events": [{"start_s": start_s, "end_s": end_s, "reduction_share": 0.4, **more}]}


def changes(*starts_s):
    return {"signal.changes": [{"start_s": start_s, "offset_kw": 1} for start_s in starts_s]}


@pytest.mark.parametrize(
    ("overrides", "said"),
    [
        (shed(2, 4), 'signal.events.0 lasts from 2 s to 4 s.*write "2h"'),
        (shed("130min", "170min") | {"run.round_s": "1h"}, "Lengthen it, or shorten run.round_s"),
        (changes(4, 2), 'signal.changes.1 lasts from 2 s to 4 s.*write "2h"'),
        (shed("1h", "2h", duration_s="1h"), "give end_s instead"),
        ({"faults": [{"kind": "outage", "duration": "1h"}]}, "give end_s instead"),
        ({"signal.changes": [{"start_s": 0, "offset_kw": 1, "end_s": 60}]}, "lasts until the next one"),
    ],
)
def test_it_is_refused_with_a_remedy(overrides, said):
    with pytest.raises(thermofleet.BadInputError, match=said):
        thermofleet.simulate("paper", SMALL | overrides)


def test_a_change_may_replace_one_that_begins_with_it():
    assert len(load_scenario("paper", changes(60, 60, 61)).signal.changes) == 3


def test_the_rounds_of_a_signal_file_decide(tmp_path):
    (file := tmp_path / "signal.csv").write_text("time_s,setpoint_kw\n0,7\n2,7\n4,7\n")
    overrides = SMALL | {"signal.file": file}
    assert thermofleet.simulate("paper", overrides | shed(2, 4)).rounds["event_phase"][1] == 2
    with pytest.raises(thermofleet.BadInputError, match="no round of 2 s"):
        thermofleet.simulate("paper", overrides | shed(2.5, 4))


def test_a_stored_run_that_holds_one_replays_with_a_warning(tmp_path, caplog):
    folder = thermofleet.simulate("paper", SMALL | shed(2, 61), out=tmp_path / "run").folder
    stored = folder / "scenario.toml"
    stored.write_text(stored.read_text().replace("end_s = 61", "end_s = 4"))
    events = thermofleet.simulate(folder).summary["events"]
    assert "would never hear of it" in caplog.text
    assert peak_event_rows(events)[0][0] == "1 (held no metered round)"


@given(st.integers(0, 400), st.integers(1, 30), st.integers(1, 30))
def test_an_event_is_lost_exactly_when_no_round_starts_within_it(start, length, step):
    event = PeakEvent(start_s=start / 10, end_s=(start + length) / 10, reduction_kw=1)
    scenario = Scenario(run={"round_s": step / 10}, signal={"events": [event]})
    seen = any(event.start_s <= round_start_s(number, step / 10) < event.end_s for number in range(1, 440))
    assert any(lost_requests(scenario)) != seen
