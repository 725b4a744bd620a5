"""The scores of events and of going the wrong way, on tables whose answers are known."""

import numpy as np
import pytest

from aggregator.dispatch.events import PeakEvent, Phase
from thermofleet.report.events import event_lines, event_verdict, listed_events, peak_event_rows
from thermofleet.scores.events import event_scores
from thermofleet.scores.tracking import wrong_way_share

EVENT = PeakEvent(start_s="1h", end_s="2h", reduction_share=0.4)


def table(minutes=360):
    """A counterfactual of 1,000 kW and a baseline of 900. The fleet sheds 400, and recovers at 1,100."""
    minute = np.arange(float(minutes))
    phase = np.select([minute < 60, minute < 120, minute < 180], [Phase.NONE, Phase.SHED, Phase.RECOVERY], 0)
    return {
        "round": minute + 1,
        "time_s": minute * 60,
        "event_phase": phase,
        "power_kw": np.array([1000.0, 0.0, 600.0, 1100.0])[phase],
        "counterfactual_kw": np.full(minutes, 1000.0),
        "baseline_kw": np.full(minutes, 900.0),
        "unmetered": np.zeros(minutes),
    }


def scored(rounds, event=EVENT):
    return event_scores(rounds, [event], 60.0)[0]


def test_a_shed_is_scored_against_the_counterfactual_and_promised_from_the_baseline():
    rounds = table()
    rounds["power_kw"][90:105] = 820
    assert scored(rounds) == pytest.approx(
        {
            "name": None,
            "start_s": 3600,
            "end_s": 7200,
            "cancelled_s": None,
            "complete": True,
            "promised_kw": 360,
            "counterfactual_kw": 1000,
            "delivered_kw": 345,
            "worst_quarter_hour_kw": 180,
            "worst_quarter_hour_share": 0.18,
            "worst_quarter_hour_of_promise": 0.5,
            "rebound_ratio": 1.1,
            "recovery_s": 3600,
            "recovery_complete": True,
        }
    )


def test_a_peak_just_after_the_release_counts_and_a_much_later_one_does_not():
    soon, late = table(), table()
    soon["power_kw"][195:210] = late["power_kw"][255:270] = 1500
    assert scored(soon)["rebound_ratio"] == pytest.approx(1.5)
    assert scored(late)["rebound_ratio"] == pytest.approx(1.1)


def test_a_handback_is_no_part_of_the_recovery_and_the_watch_for_a_peak_outlasts_it():
    rounds = table()
    rounds["event_phase"][180:240], rounds["power_kw"][255:270] = Phase.HANDBACK, 1500
    assert (scored(rounds)["rebound_ratio"], scored(rounds)["recovery_s"]) == (pytest.approx(1.5), 3600)


def test_charging_for_the_next_event_is_no_rebound():
    rounds = table()
    rounds["event_phase"][150:], rounds["power_kw"][150:] = Phase.AHEAD, 1300
    assert (scored(rounds)["rebound_ratio"], scored(rounds)["recovery_s"]) == (pytest.approx(1.1), None)


def said(*events):
    """The terminal's lines, the report's verdict and its table."""
    return [str(words) for words in (event_lines(events), event_verdict(events), peak_event_rows(events))]


def recovering_until(minute):
    rounds = table(1000)
    rounds["event_phase"][120:minute] = Phase.RECOVERY
    return rounds


def test_a_recovery_that_runs_out_of_time_is_shown_as_cut_off():
    in_time, timed_out = scored(recovering_until(838)), scored(recovering_until(839))
    assert (in_time["recovery_complete"], timed_out["recovery_complete"]) == (True, False)
    assert all("cut off after" in words for words in said(timed_out))
    assert not any("cut off" in words for words in said(in_time))
    assert all("1 of the 2 events" in words for words in said(in_time, timed_out)[:2])


def test_a_summary_of_an_earlier_release_shows_a_cut_off_recovery_too():
    events = [scored(recovering_until(minute)) for minute in (838, 839, 1000)]
    older = [{key: event[key] for key in event.keys() - {"recovery_complete"}} for event in events]
    assert listed_events({"events": older, "round_s": 60.0}) == events


def test_a_recovery_that_the_runs_end_or_a_live_setpoint_cuts_off_is_not_complete():
    assert (scored(table(150))["recovery_complete"], scored(table(91))["recovery_complete"]) == (False, None)
    for released in (0, 1):
        (score,) = event_scores(table() | {"released": np.full(360, released)}, [EVENT], 60.0, is_live=True)
        assert score["recovery_complete"] is bool(released)


@pytest.mark.parametrize(
    ("power_kw", "share", "promise"),
    [
        (600, "40% below what it would have drawn", "held: even its worst quarter hour gave 111%"),
        (840, "16% below", "missed the promise: its worst quarter hour gave only 44%"),
        (1100, "10% above", "missed the promise: its worst quarter hour gave no reduction"),
    ],
)
def test_the_words_tell_a_kept_promise_from_a_missed_one(power_kw, share, promise):
    rounds = table()
    rounds["power_kw"][90:105] = power_kw
    terminal, verdict, _ = said(scored(rounds))
    assert share in terminal
    assert promise in terminal
    assert promise in verdict


def test_loads_that_nobody_metered_are_no_reduction():
    rounds = table()
    rounds["unmetered"][70:80], rounds["power_kw"][70:80] = 500, 300
    assert scored(rounds)["delivered_kw"] == pytest.approx(400)


def test_a_run_cut_short_scores_what_it_has():
    during, before = scored(table(91)), scored(table(30))
    assert (during["complete"], during["delivered_kw"], during["rebound_ratio"]) == (False, 400, None)
    assert (before["complete"], before["delivered_kw"]) == (False, None)
    assert scored(table(0))["delivered_kw"] is None


def test_a_cancelled_event_is_scored_until_its_cancellation():
    rounds = table()
    rounds["event_phase"][90:120], rounds["power_kw"][90:120] = Phase.RECOVERY, 1200
    score = scored(rounds, EVENT.model_copy(update={"cancelled_s": 5400.0}))
    assert (score["worst_quarter_hour_kw"], score["rebound_ratio"]) == pytest.approx((400, 1.2))


def test_only_large_requests_count_toward_the_wrong_way():
    asked_kw, given_kw = np.array([[100, -100, 26, 100, 25, 0], [5, -5, -1, 0, -9, 9]], dtype=float)
    rounds = {"baseline_kw": np.full(6, 500.0), "setpoint_kw": 500 + asked_kw, "power_kw": 500 + given_kw}
    assert wrong_way_share(rounds) == 0.25
    assert wrong_way_share(rounds | {"setpoint_kw": rounds["baseline_kw"]}) is None
