"""The count of broken lockouts must be able to fail, or its 0 means nothing."""

import numpy as np
import pytest

import thermofleet
from fleet_core.loads.parameters import Parameters
from fleet_core.loads.rules import LocalControl
from fleet_wire.rig.metering import Switches
from tests.support.kinds import Code
from thermofleet.scores.audit import Audit


def findings(history, round_s=60.0, known_off=True, kind=Code.PAPER, within=None, external=False):
    """Of one load with a lockout of 300 s and a minimum on-time of 180 s.

    In `history`, # is on at a round's end, a dot off, and ? unmetered. `within` has the other switches.
    """
    audit, info = Audit(300.0, round_s), Parameters.from_rows([[2, 2, 5, 2.5, 22, 21, 23, kind, 300, 180]])
    audit.admit(np.array([external]), known_off)
    for number, mark in enumerate(history, 1):
        shares = np.array((within or {}).get(number, []))
        switches = Switches(np.zeros(len(shares), dtype=np.int64), shares)
        yield audit.check(number, np.array([mark == "#"]), np.array([mark != "?"]), info, switches)


def audited(*history, **keys):
    found = list(findings(*history, **keys))
    return sum(one.starts for one in found), sum(one.lockout_violations for one in found)


def runs(*history, **keys):
    found = list(findings(*history, kind=Code.AIR_CONDITIONER, **keys))
    lengths_s = np.concatenate([one.run_lengths_s for one in found]).round(6).tolist()
    return lengths_s, sum(one.min_on_violations for one in found)


@pytest.mark.parametrize(
    ("history", "starts", "violations"),
    [
        ("####", 1, 0),
        ("#.#", 2, 1),
        ("#.....#", 2, 1),
        ("#......#", 2, 0),
        ("#.#.#......#", 4, 2),
        ("#??#", 1, 0),
        ("#.?#", 2, 1),
    ],
)
def test_it_counts_starts_and_those_that_come_too_soon(history, starts, violations):
    assert audited(history) == (starts, violations)


def test_the_lockout_is_a_time_and_not_a_count_of_rounds():
    assert audited("#" + "." * 150 + "#", round_s=2.0) == (2, 1)
    assert audited("#" + "." * 151 + "#", round_s=2.0) == (2, 0)


def test_a_unit_first_seen_running_has_not_started():
    assert audited("##", known_off=False) == (0, 0)


@pytest.mark.parametrize(
    ("history", "lengths_s", "violations"),
    [("###.", [180], 0), ("##.", [120], 1), ("#.....####.", [60, 240], 1), ("#?.", [], 0), (".?#.", [], 0)],
)
def test_it_measures_the_runs_that_it_saw_whole(history, lengths_s, violations):
    assert runs(history) == (lengths_s, violations)


def test_it_sees_switches_within_a_round():
    # It runs from 60 s to 210 s, and again from 480 s to 720 s.
    keys = {"round_s": 600.0, "within": {1: [0.1, 0.35, 0.8], 2: [0.2]}}
    assert runs("#.", **keys) == ([150, 240], 1)
    assert audited("#.", kind=Code.AIR_CONDITIONER, **keys) == (2, 1)


def test_only_the_papers_lockout_takes_a_round_more():
    assert audited("#.....#", kind=Code.HEAT_PUMP) == (2, 0)
    assert audited("#....#", kind=Code.HEAT_PUMP) == (2, 1)


def test_a_device_on_its_own_clock_is_allowed_a_round():
    assert runs("##.", external=True) == ([120], 0)
    assert runs("#.", external=True) == ([60], 1)


@pytest.mark.parametrize(
    ("kind", "timer", "count"),
    [
        ("paper", "locked_until_s", "lockout_violations"),
        ("air-conditioner", "locked_until_s", "lockout_violations"),
        ("air-conditioner", "runs_until_s", "min_on_violations"),
    ],
)
def test_a_run_shows_a_timer_that_is_a_round_short(monkeypatch, kind, timer, count):
    small = {"fleet.agents": 100, "run.rounds": 30, "fleet.kind": kind}
    assert thermofleet.simulate("paper", small).summary[count] == 0
    sound = LocalControl.switch

    def hasty(control, now_s, on):
        sound(control, now_s, on)
        getattr(control, timer)[control.switched] -= 60

    monkeypatch.setattr(LocalControl, "switch", hasty)
    assert thermofleet.simulate("paper", small).summary[count] > 0
