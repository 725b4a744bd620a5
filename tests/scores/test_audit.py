"""The count of broken lockouts must be able to fail, or its 0 means nothing."""

import numpy as np
import pytest

import thermofleet
from fleet_core.loads import rules
from thermofleet.scores.audit import Audit


def audited(history, round_s=60.0, known_off=True):
    """The starts and violations of one load: # is on, a dot off, and ? unmetered."""
    audit = Audit(300.0, round_s)
    audit.admit(1, known_off)
    counts = [
        audit.check(round_number, np.array([mark == "#"]), np.array([mark != "?"]))
        for round_number, mark in enumerate(history, 1)
    ]
    return tuple(map(sum, zip(*counts, strict=True)))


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


def test_a_run_shows_a_lockout_that_is_one_round_short(monkeypatch):
    small = {"fleet.agents": 100, "run.rounds": 60}
    assert thermofleet.simulate("paper", small).summary["lockout_violations"] == 0
    sound = rules.next_lockout
    monkeypatch.setattr(rules, "next_lockout", lambda *rest: sound(*rest[:-1], rest[-1] - 1))
    assert thermofleet.simulate("paper", small).summary["lockout_violations"] > 0
