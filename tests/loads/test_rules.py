"""The load has the last word: its five rules, its lockout, and which commands it takes."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fleet_core.loads import rules
from fleet_core.loads.states import State
from fleet_wire.faults.model import Fault
from fleet_wire.protocol.tables import Commands
from fleet_wire.rig.metering import unpack_states
from load_agent.emulator import Emulator
from load_agent.population import populate
from load_agent.settings import FleetSettings

LOADS = 24


def emulator_of(loads=1, round_s=60.0, seed=1, **fleet_keys):
    fleet = FleetSettings(agents=loads, **fleet_keys)
    return Emulator(fleet, populate(fleet, seed, range(loads)), seed, round_s, traced=[])


def history(arrivals_by_round, faults=(), first_round=1, **keys):
    """One comfortable load's rounds as text, # for on. Each arrival is (the command's round, on)."""
    emulator, text = emulator_of(noise_c=0.0, deadband_c=30.0, **keys), ""
    for round_number, arrivals in enumerate(arrivals_by_round, first_round):
        commands = Commands.from_rows([(0, sent_in, on) for sent_in, on in arrivals])
        emulator.step(round_number, 34.0, faults, commands, invalid=0)
        text += "#" if emulator.loads.on[0] else "."
    return text


def prompt(wishes, first_round=1):
    return [[(round_number, wish == "#")] for round_number, wish in enumerate(wishes, first_round)]


@pytest.mark.parametrize(
    ("temp_c", "locked", "manual", "state", "runs_if_told_off", "runs_if_told_on"),
    [
        (22.0, False, False, State.AVAILABLE, False, True),
        (21.0, False, False, State.AVAILABLE, False, True),
        (23.0, False, False, State.AVAILABLE, False, True),
        (20.9, False, False, State.TOO_COLD, False, False),
        (23.1, False, False, State.TOO_HOT, True, True),
        (20.9, False, True, State.MANUAL, True, True),
        (23.1, False, True, State.MANUAL, True, True),
        (23.1, True, True, State.LOCKED_OUT, False, False),
        (22.0, True, False, State.LOCKED_OUT, False, False),
    ],
)
def test_the_five_rules_and_their_order(temp_c, locked, manual, state, runs_if_told_off, runs_if_told_on):
    rule = rules.governing_rule(*(np.array([value] * 2) for value in (temp_c, 21.0, 23.0, locked, manual)))
    assert rule.tolist() == [state, state]
    assert rules.compressor(rule, np.array([False, True])).tolist() == [runs_if_told_off, runs_if_told_on]


@pytest.mark.parametrize(("round_s", "k"), [(60.0, 5), (2.0, 150), (70.0, 5), (0.3, 1000), (600.0, 1)])
def test_a_unit_that_goes_off_in_round_k_stays_off_through_k_more(round_s, k):
    assert history(prompt("#." + "#" * (k + 1)), round_s=round_s) == "#." + "." * k + "#"


@pytest.mark.parametrize(("round_s", "rounds"), [(60.0, 60), (2.0, 500)])
@settings(max_examples=10)
@given(
    seed=st.integers(0, 10**6),
    eagerness=st.floats(0.3, 0.99),
    overrides_per_load_hour=st.sampled_from([0.0, 6.0, 200.0]),
    start=st.sampled_from(["off", "steady"]),
    reboots=st.lists(st.tuples(st.floats(0, 0.9), st.floats(0.5, 400), st.floats(0.2, 1)), max_size=4),
)
def test_nothing_breaks_a_lockout_and_only_an_available_load_obeys(
    round_s, rounds, seed, eagerness, overrides_per_load_hour, start, reboots
):
    keys = {"overrides_per_load_hour": overrides_per_load_hour, "override_s": 90, "start": start}
    emulator, random = emulator_of(LOADS, round_s, seed, **keys), np.random.default_rng(seed)
    faults = [
        Fault(
            kind="reboot",
            start_s=when * rounds * round_s,
            end_s=when * rounds * round_s + down_s,
            loads=share,
        )
        for when, down_s, share in reboots
    ]
    running = []
    for round_number in range(1, rounds + 1):
        wish = random.uniform(size=LOADS) < eagerness
        commands = Commands(np.arange(LOADS), np.full(LOADS, round_number), wish)
        done = emulator.step(round_number, 34.0, faults, commands, invalid=0)
        (state, on), reports = unpack_states(done.reading.states, LOADS), done.reports.intact
        available, forced = state == State.AVAILABLE, np.isin(state, [State.TOO_HOT, State.MANUAL])
        assert (on == np.where(available, wish, forced)).all()
        assert ((reports.controllable_kw > 0) == available[reports.load]).all()
        assert (reports.override == forced[reports.load]).all()
        assert ((reports.power_kw() > 0) == on[reports.load]).all()
        running.append(on)
    texts = ["".join(np.where(one_load, "#", ".")) for one_load in np.transpose(running)]
    rests = [len(rest) for text in texts for rest in re.findall(r"(?<=#)\.+(?=#)", text)]
    assert rests, "no compressor restarted, so nothing was tested"
    assert min(rests) * round_s > 300


def test_a_reboot_stops_the_compressor_and_its_lockout_holds():
    reboot = Fault(kind="reboot", start_s=120, end_s=180)
    assert history(prompt("#" * 10), [reboot]) == "##......##"


def test_a_load_that_joins_late_first_waits_out_a_lockout():
    assert history(prompt("#" * 8, first_round=40), first_round=40) == "......##"


def test_a_load_that_hears_nothing_keeps_its_compressor_as_it_is():
    assert history([[], [(2, True)], [], [], [(5, False)], [], [], [], [], [], [], []]) == ".###........"


@pytest.mark.parametrize(
    ("round_s", "rounds_late", "taken"),
    [(60.0, 1, True), (60.0, 2, False), (2.0, 30, True), (2.0, 31, False)],
)
def test_a_late_command_is_taken_up_to_a_minute_old(round_s, rounds_late, taken):
    assert history([[]] * rounds_late + [[(1, True)]], round_s=round_s).endswith("#") == taken


def test_the_greatest_age_is_the_scenarios_to_set():
    assert history([[], [], [(1, True)]], max_command_age_s=120) == "..#"
    assert history([[], [(1, True)]], max_command_age_s=0) == ".."


def test_a_command_that_was_overtaken_is_ignored():
    assert history([[], [(2, True)], [(1, False)], [(2, False)]], round_s=2.0) == ".###"


@given(order=st.permutations([(1, False), (2, False), (3, True), (3, True)]))
def test_of_several_commands_in_a_round_the_newest_holds(order):
    assert history([[], [], order], round_s=2.0) == "..#"


def test_manual_overrides_come_at_their_rate_and_last_their_time():
    emulator, manual = emulator_of(2000, overrides_per_load_hour=0.3, override_s=600, lockout_s=0), []
    for round_number in range(1, 71):
        done = emulator.step(round_number, 34.0, (), Commands.from_rows([]), invalid=0)
        manual.append(unpack_states(done.reading.states, 2000)[0] == State.MANUAL)
    # A load is under manual control if an override began within the last ten minutes.
    assert np.mean(manual[10:]) == pytest.approx(1 - np.exp(-0.3 / 6), rel=0.15)
