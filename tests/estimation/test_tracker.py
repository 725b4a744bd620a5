"""`view.estimate` for a house that reports coarsely and rarely, and may be slow, silent or wrong."""

import numpy as np
import pytest

from tests.support.tracked import (
    EXACT,
    FALL_C_PER_H,
    LOCKOUT_S,
    MAX_C,
    MIN_C,
    MIN_ON_S,
    RATED_KW,
    RISE_C_PER_H,
    Listener,
    report,
)


def heard(loads=1, round_s=2.0, info=None, **reported):
    listener = Listener(loads, round_s, **(info or {}))
    listener.play(*(report(load, **reported) for load in range(loads)))
    return listener


def started(listener, load=0, **more):
    """The report of a load that has obeyed the command of the coming round."""
    return report(load, on=True, min_on_s=MIN_ON_S, **({"command_round": listener.round + 1} | more))


# Between reports


def test_an_exact_load_is_as_its_newest_report_says():
    listener = heard(info=EXACT, temp_c=22.75, lockout_s=100)
    estimate = listener.wait(10)
    assert not estimate.tracked[0]
    assert (estimate.temp_c[0], estimate.charge[0], estimate.age_s[0]) == (22.75, 0.75, 10)
    assert (estimate.lockout_s[0], estimate.can_start[0]) == (90, 0)
    assert estimate.as_reports is listener.view.reports


def test_a_load_that_has_not_reported_runs_at_its_natural_duty_and_cannot_be_switched():
    estimate = Listener().wait(10)
    assert (
        estimate.on[0] == estimate.will_run[0] == pytest.approx(RISE_C_PER_H / (RISE_C_PER_H + FALL_C_PER_H))
    )
    assert (estimate.age_s[0], estimate.can_start[0], estimate.can_stop[0]) == (np.inf, 0, 0)


@pytest.mark.parametrize(("on", "c_per_h"), [(False, RISE_C_PER_H), (True, -FALL_C_PER_H)])
def test_the_temperature_is_carried_forward_by_the_info(on, c_per_h):
    estimate = heard(info={"temp_step_c": 0.0}, on=on).wait(120)
    assert estimate.temp_c[0] == pytest.approx(23 + c_per_h / 30, abs=0.005)
    assert estimate.power_kw[0] == pytest.approx(RATED_KW * on, abs=0.01)


def test_a_heater_loses_charge_as_it_cools():
    heater = {"heating": True, "room_c": 13.0, "temp_step_c": 0.0}
    assert heard(info=heater).wait(120).charge[0] == pytest.approx(0.5 - RISE_C_PER_H / 30, abs=0.005)


@pytest.mark.parametrize(
    ("on", "timer", "freedom"), [(False, "lockout_s", "can_start"), (True, "min_on_s", "can_stop")]
)
def test_a_timer_runs_out_without_a_report(on, timer, freedom):
    listener = heard(on=on, **{timer: 40.0})
    estimate = listener.wait(30)
    assert (getattr(estimate, timer)[0], getattr(estimate, freedom)[0]) == (pytest.approx(10), 0)
    estimate = listener.wait(10)
    assert getattr(estimate, timer)[0] == 0
    assert getattr(estimate, freedom)[0] > 0.9


@pytest.mark.parametrize(("was_on", "edge_c"), [(False, MAX_C), (True, MIN_C)])
def test_a_switch_that_nobody_asked_for_puts_the_load_at_its_edge(was_on, edge_c):
    # This sensor reads 23 anywhere in the band.
    listener = heard(info={"temp_step_c": 1.0}, on=was_on)
    listener.wait(20)
    timer = {"lockout_s": LOCKOUT_S} if was_on else {"min_on_s": MIN_ON_S}
    assert listener.play(report(on=not was_on, **timer)).temp_c[0] == pytest.approx(edge_c, abs=0.03)


def test_a_switch_that_was_asked_for_does_not():
    listener = heard(info={"temp_step_c": 1.0})
    assert listener.play(started(listener), commands={0: True}).temp_c[0] == pytest.approx(23, abs=0.03)


def test_a_step_between_two_coarse_readings_is_not_taken_for_a_slope():
    listener = heard(temp_c=22.5)
    listener.play(report(temp_c=23.0))
    before_c = listener.estimate.temp_c[0]
    assert before_c == pytest.approx(22.75, abs=0.05)
    assert listener.wait(60).temp_c[0] - before_c == pytest.approx(RISE_C_PER_H / 60, rel=0.2)


def test_a_slope_that_the_nameplate_gets_wrong_is_learnt():
    listener = heard(round_s=10, info={"temp_step_c": 0.0}, temp_c=22.5)
    true_c_per_h = RISE_C_PER_H / 4
    for report_number in range(1, 5):
        listener.wait(290)
        listener.play(report(temp_c=22.5 + true_c_per_h * report_number / 12))
    before_c = listener.estimate.temp_c[0]
    assert (listener.wait(120).temp_c[0] - before_c) * 30 == pytest.approx(true_c_per_h, abs=0.75)


def test_a_band_that_moves_leaves_the_temperature_where_it_is():
    estimate = heard().play(report(desired_c=25.0))
    assert estimate.temp_c[0] == pytest.approx(23, abs=0.05)
    assert (estimate.charge[0], estimate.can_start[0]) == (
        pytest.approx(2.5, abs=0.05),
        pytest.approx(0, abs=0.01),
    )


def test_a_tracked_load_can_join_exact_ones_and_changes_nothing_of_theirs():
    listener = heard(info=EXACT, temp_c=22.6)
    listener.admit(1)
    assert listener.estimate.age_s.tolist() == [0, np.inf]
    listener.play(report(1))
    estimate = listener.wait(60)
    assert estimate.tracked.tolist() == [False, True]
    assert estimate.temp_c.tolist() == [22.6, pytest.approx(23 + RISE_C_PER_H / 60, abs=0.05)]


# A silent peer


def test_announced_silence_writes_nobody_off_but_a_longer_one_does():
    listener = heard(round_s=30, info={"report_every_s": 900.0, "min_c": 18.0, "max_c": 28.0})
    assert listener.wait(900 + listener.view.settings.write_off_s).can_start[0] > 0.9
    assert not listener.view.written_off[0]
    listener.wait(30)
    assert listener.view.written_off[0]


def test_a_load_that_stays_silent_falls_back_to_its_natural_duty_until_it_is_heard():
    listener = heard(round_s=30)
    estimate = listener.wait(1200)
    assert estimate.on[0] == pytest.approx(4 / 9)
    assert estimate.can_start[0] == estimate.can_stop[0] == 0
    assert listener.play(report(on=True)).on[0] == 1


def test_a_load_that_does_not_announce_changes_is_taken_to_switch_at_its_edge():
    quiet = {"report_on_change": False, "report_every_s": 3600.0, "temp_step_c": 0.0}
    listener = heard(round_s=4, info=quiet, temp_c=23.4)
    # It is 0.1 °C from its edge, which takes 90 s.
    assert listener.wait(20).on[0] < 0.05
    assert listener.wait(72).on[0] == pytest.approx(0.5, abs=0.1)
    assert listener.wait(300).on[0] > 0.8


def test_a_load_that_announces_changes_is_believed_for_longer():
    loud = {"report_every_s": 3600.0, "temp_step_c": 0.0}
    listener = heard(round_s=4, info=loud, temp_c=23.4)
    estimate = listener.wait(92)
    assert estimate.on[0] < 0.1
    assert estimate.temp_c[0] < MAX_C
    # The longer the silence, the likelier it is that the report of its start was lost.
    assert 0.2 < listener.wait(400).on[0] < 0.5


@pytest.mark.parametrize("on", [False, True])
def test_what_periodic_reports_show_of_some_loads_is_taken_to_hold_for_the_silent_ones(on):
    listener = heard(400, 30, {"report_on_change": False, "min_c": 20.0, "max_c": 26.0}, on=on)
    assert listener.wait(270).on.mean() == pytest.approx(float(on), abs=0.01)
    # A quarter of these have switched, which their model cannot explain.
    estimate = listener.play(*(report(load, on=on ^ (load < 50)) for load in range(200)))
    assert abs(estimate.on[200:].mean() - on) == pytest.approx(0.25, abs=0.03)
    assert estimate.on[:200].tolist() == [on ^ (load < 50) for load in range(200)]


def test_a_command_to_a_load_that_does_not_announce_changes_counts_as_done():
    estimate = heard(info={"report_on_change": False}).play(commands={0: True})
    assert estimate.on[0] > 0.9
    assert estimate.min_on_s[0] == pytest.approx(MIN_ON_S, abs=2)


def test_an_unconfirmed_command_is_taken_as_lost_once_others_were_confirmed():
    listener = heard(100)
    confirmations = [started(listener, load) for load in range(1, 100)]
    listener.play(*confirmations, commands=dict.fromkeys(range(100), True))
    listener.wait(4)
    listener.play(commands={0: True})
    assert listener.wait(4).on[0] < 0.5


@pytest.mark.parametrize("arriving", [100, 70, 40])
def test_the_share_of_commands_that_arrive_is_measured(arriving):
    listener = heard(100)
    confirmations = [started(listener, load) for load in range(arriving)]
    estimate = listener.play(*confirmations, commands=dict.fromkeys(range(100), True))
    assert estimate.delivery == pytest.approx(arriving / 100, abs=0.06)


def test_announced_silence_is_not_counted_as_loss():
    assert heard(20).wait(280).delivery > 0.99


# A slow peer


def test_a_late_report_has_its_timer_aged():
    listener = heard()
    listener.wait(40)
    estimate = listener.play(report(on=True, min_on_s=MIN_ON_S, late=5))
    assert (estimate.min_on_s[0], estimate.age_s[0]) == (pytest.approx(MIN_ON_S - 10), 10)


def test_a_report_that_was_overtaken_changes_nothing():
    listener = heard()
    listener.wait(20)
    listener.play(report(on=True, min_on_s=MIN_ON_S))
    assert listener.play(report(on=False, late=5)).on[0] == pytest.approx(1)


def test_the_delay_of_commands_is_measured_and_one_under_way_is_not_asked_for_again():
    listener = Listener(20)
    listener.wait(10)
    listener.play(*(report(load, late=2) for load in range(20)))
    listener.play(commands=dict.fromkeys(range(1, 20), True))
    sent_round = listener.round
    listener.wait(8)
    listener.play(*(started(listener, load, command_round=sent_round, late=2) for load in range(1, 20)))
    assert listener.estimate.command_delay_s == 6

    estimate = listener.play(commands={0: True})
    assert estimate.on[0] < 0.05
    assert estimate.will_run[0] > 0.5
    assert estimate.can_start[0] == 0


# A wrong peer


def test_a_load_that_took_a_command_and_did_not_obey_is_left_alone_for_a_while():
    listener = heard(round_s=10, temp_c=22.5)
    estimate = listener.play(report(temp_c=22.5, command_round=2), commands={0: True})
    assert (estimate.on[0], estimate.can_start[0]) == (0, 0)
    assert listener.wait(280).can_start[0] > 0.6


def test_a_device_that_leaves_out_command_round_confirms_by_its_state():
    listener = heard(info={"temp_step_c": 1.0})
    estimate = listener.play(started(listener, command_round=0), commands={0: True})
    assert (estimate.on[0], estimate.temp_c[0]) == (1, pytest.approx(23, abs=0.03))


def test_a_switch_far_from_the_edge_is_an_occupant_and_tells_no_temperature():
    listener = heard(temp_c=22.5)
    assert listener.play(report(on=True, temp_c=22.5, min_on_s=MIN_ON_S)).temp_c[0] < 22.8


def test_one_wild_reading_is_forgotten_at_the_next():
    listener = heard(round_s=10)
    listener.wait(60)
    listener.play(report(temp_c=60.0))
    listener.wait(60)
    before_c = listener.play(report()).temp_c[0]
    assert before_c == pytest.approx(23, abs=0.251)
    assert listener.wait(60).temp_c[0] == pytest.approx(before_c, abs=0.15)


def test_a_load_that_opted_out_cannot_be_switched():
    estimate = heard(opted_out=True).estimate
    assert estimate.can_start[0] == estimate.can_stop[0] == 0
