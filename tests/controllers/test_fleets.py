"""Fleets other than the paper's: other people's devices, late joiners, and extreme sizes and rounds."""

import copy
import dataclasses

import numpy as np
import pytest

from aggregator.service.snapshot import Freezer, Thawer
from tests.support.scripted import Scripted

pytestmark = [
    pytest.mark.parametrize("controller", ["bogd-plus", "priority-stack"]),
    pytest.mark.filterwarnings("error::RuntimeWarning"),
]


def answering(fleet, devices, names_command=True, greets=False):
    """Turns `devices` into ones that report only in answer to a command."""

    def edit(reports):
        if not names_command:
            reports.command_round[devices[reports.load]] = 0
        speaks = ~devices | fleet.commanded | (greets and fleet.round == 1)
        return reports.take(speaks[reports.load])

    return edit


@pytest.mark.parametrize("round_s", [2, 60])
@pytest.mark.parametrize("count", [3, 100, 200])
@pytest.mark.parametrize("habits", [{}, {"names_command": False}, {"greets": True}])
def test_devices_that_only_answer_get_commands(controller, round_s, count, habits):
    fleet = Scripted(controller, {"fleet.agents": 200, "run.round_s": round_s, "fleet.start": "steady"})
    devices = np.arange(200) < count
    edit, commanded = answering(fleet, devices, **habits), []
    for setpoint_kw in fleet.waves_kw(40):
        fleet.ask(setpoint_kw, edit)
        commanded.append(fleet.commanded[devices])
    assert np.mean(commanded[10:], axis=0).min() > 0.95
    assert fleet.play([fleet.natural_kw] * 3, edit_reports=edit)[-1] == pytest.approx(
        fleet.natural_kw, abs=15
    )


def test_a_device_that_was_written_off_is_found_again(controller):
    fleet = Scripted(controller, {"fleet.agents": 50})
    edit = answering(fleet, np.arange(50) == 0, names_command=False)
    fleet.play(fleet.waves_kw(5), edit_reports=edit)
    fleet.play(fleet.waves_kw(70), edit_reports=lambda reports: reports.take(reports.load > 0))
    assert fleet.engine.estimate.written_off(fleet.round)[0]
    fleet.play(fleet.waves_kw(6), edit_reports=edit)
    assert fleet.engine.estimate.newest.round[0] == fleet.round


def test_loads_that_report_unasked_are_commanded_only_to_switch(controller):
    fleet = Scripted(controller)
    fleet.play(fleet.waves_kw(5))
    for setpoint_kw in fleet.waves_kw(20):
        was_on = fleet.emulator.loads.on
        fleet.ask(setpoint_kw)
        assert (fleet.emulator.loads.on != was_on)[fleet.commanded].sum() >= fleet.commanded.sum() - 1


@pytest.mark.parametrize(
    "fault",
    [
        {"kind": "drop", "direction": "reports", "rate": 0.3},
        # The link heals just as the silent loads are tried again.
        {"kind": "partition", "loads": 0.3, "start_s": "10min", "end_s": "26min"},
    ],
)
def test_lost_reports_leave_few_loads_polled_for_good(controller, fault):
    fleet = Scripted(controller, {"faults": [fault]})
    fleet.play(fleet.waves_kw(40))
    always = True
    for setpoint_kw in fleet.waves_kw(10):
        fleet.ask(setpoint_kw)
        always &= fleet.commanded
    assert always.mean() < 0.05


def test_loads_may_join_late(controller):
    fleet = Scripted(controller, {"fleet.start": "steady"})
    for admitted in (0, 0, 400, 400, 400):
        fleet.admitted = admitted
        fleet.ask(1000.0)
    fleet.admitted = 1000
    assert fleet.play([fleet.natural_kw] * 12)[-4:] == pytest.approx(fleet.natural_kw, abs=15)


@pytest.mark.parametrize("agents", [1, 30])
@pytest.mark.parametrize(
    "overrides",
    [
        {"run.round_s": 0.1},
        {"run.round_s": 3600},
        {"fleet.lockout_s": 0, "fleet.noise_c": 0, "controller.write_off_s": 0},
        {"fleet.noise_c": 2, "fleet.deadband_c": 0.01, "fleet.overrides_per_load_hour": 5},
    ],
)
def test_extreme_fleets_give_sound_numbers(controller, agents, overrides):
    faults = [{"kind": "drop", "rate": 0.4}, {"kind": "delay", "delay_s": 1, "jitter_s": 1}]
    fleet = Scripted(controller, {"fleet.agents": agents, "faults": faults, **overrides})
    believed_kw = []
    for setpoint_kw in [*fleet.waves_kw(50), 1e9, 1e-9]:
        fleet.ask(setpoint_kw)
        believed_kw.append(fleet.engine._believed_kw)
    assert 0 <= min(believed_kw) <= max(believed_kw) <= fleet.drawn_kw(1) * 1.001


def reversed_view(view):
    """The same view of a fleet whose loads joined in the opposite order."""
    back, last = slice(None, None, -1), len(view.ids) - 1
    reports = dataclasses.replace(view.reports.take(back), load=view.reports.load)
    arrivals = dataclasses.replace(view.arrivals, load=last - view.arrivals.load)
    arrivals = arrivals.take(np.lexsort((arrivals.round, arrivals.load)))
    flipped = {name: getattr(view, name)[back] for name in ("ids", "keys", "written_off")}
    return dataclasses.replace(
        view, loads=view.loads.take(back), reports=reports, arrivals=arrivals, **flipped
    )


def test_decisions_follow_from_the_views_alone_in_any_order_of_loads(controller):
    faults = [{"kind": "drop", "rate": 0.3}, {"kind": "delay", "delay_s": 6, "jitter_s": 3}]
    fleet = Scripted(controller, {"fleet.agents": 300, "run.round_s": 2, "faults": faults})
    calls = []

    def recording(method, real):
        def call(view):
            given = copy.deepcopy(view)
            calls.append((method, given, copy.deepcopy(answer := real(view))))
            np.testing.assert_equal(vars(view.reports), vars(given.reports), "the view was changed")
            return answer

        return call

    for method in ("decide", "learn"):
        setattr(fleet.controller, method, recording(method, getattr(fleet.controller, method)))
    fleet.play(fleet.waves_kw(50))

    # No fleet, fault or signal stands behind this twin.
    twin = type(fleet.controller)()
    for method, view, answer in calls:
        again = getattr(twin, method)(reversed_view(view))
        if method == "decide":
            assert (again.send[::-1] == answer.send).all()
            assert (again.on[::-1] == answer.on)[answer.send].all()
    assert sum(answer.send.sum() for method, _, answer in calls if method == "decide") > 100


def test_a_snapshot_holds_all_of_its_state(controller):
    faults = [{"kind": "drop", "rate": 0.3}, {"kind": "delay", "delay_s": 6, "jitter_s": 3}]
    whole, resumed = (
        Scripted(controller, {"fleet.agents": 200, "run.round_s": 2, "faults": faults}) for _ in "ab"
    )
    setpoints_kw = whole.waves_kw(50)
    resumed.play(setpoints_kw[:25])
    frozen = Freezer([]).freeze(resumed.controller)
    resumed._controller = Thawer(frozen, []).thaw(type(resumed.controller)())
    assert (resumed.play(setpoints_kw[25:]) == whole.play(setpoints_kw)[25:]).all()
