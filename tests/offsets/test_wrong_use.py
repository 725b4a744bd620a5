"""A command that can have no effect is refused or named, and never dropped in silence."""

import numpy as np
import pytest

import thermofleet
from thermofleet import BadInputError, Decision, RunFailedError

SWITCHED = {"fleet.agents": 10, "run.rounds": 3, "fleet.tolerance_c": 2}
OFFSETS = SWITCHED | {"fleet.accepts": "offset"}
MIXED = SWITCHED | {"fleet.accepts": {"offset": 0.5, "on-off": 0.5}}
OFF = np.zeros(10, dtype=bool)


class Repeats(thermofleet.Controller):
    def __init__(self, decision):
        self.decision = decision

    def decide(self, view):
        return self.decision


@pytest.mark.parametrize(
    ("fleet", "controller", "message"),
    [
        (OFFSETS, "bogd", "bogd sends only on/off commands, which none.*choose setback or bogd-plus"),
        (OFFSETS, "bogd-relaxed", "sends only on/off commands, which none"),
        (OFFSETS, "priority-stack", "sends only on/off commands, which none"),
        (OFFSETS, Repeats(OFF), r"sends only on/off commands, which none.*Decision\(offset_c"),
        (SWITCHED, "setback", 'setback sends only offsets, which none.*fleet.accepts = "offset"'),
        (SWITCHED, Repeats(Decision(offset_c=1)), "sends only offsets, which none"),
    ],
)
def test_a_controller_that_can_steer_no_load_is_refused(fleet, controller, message):
    with pytest.raises(BadInputError, match=message):
        thermofleet.simulate("paper", fleet, controller=controller)


@pytest.mark.parametrize(
    ("decision", "message"),
    [
        (Decision(offset_c=np.nan), "offsets must be finite"),
        (Decision(offset_c=[1] * 9 + [np.inf]), "offsets must be finite"),
        (Decision(offset_c=[1] * 9 + [None]), "offsets must be finite"),
        (Decision(offset_c=np.ones(9)), "one value for each of the 10 loads"),
        (Decision(offset_c=np.ones((10, 1))), "one value for each of the 10 loads"),
        (Decision(), "needs on, offset_c or both"),
        (np.full(10, 1.5), r"send offsets as Decision\(offset_c"),
    ],
)
def test_a_malformed_decision_is_named(decision, message):
    with pytest.raises(RunFailedError, match=f"failed in round 1: .*{message}"):
        thermofleet.simulate("paper", OFFSETS, controller=Repeats(decision))
    simulation = thermofleet.Simulation("paper", OFFSETS)
    with pytest.raises(BadInputError, match=message):
        simulation.step(decision)
    assert simulation.step(Decision(offset_c=1))["round"] == 1


@pytest.mark.parametrize(
    ("fleet", "controller", "warning"),
    [
        (MIXED, "priority-stack", "only on/off commands, so it cannot steer"),
        (MIXED, Repeats(Decision(offset_c=1)), "only offsets, so it cannot steer"),
        (SWITCHED, Repeats(Decision(OFF, offset_c=1)), "also sends offsets, which none"),
        (OFFSETS, Repeats(Decision(OFF, offset_c=1)), "also sends on/off commands, which none"),
        (OFFSETS, Repeats(Decision(offset_c=-1e9)), "to a load that allows 2 °C"),
        (OFFSETS, "setback", "setback acts only in peak events"),
        (MIXED, Repeats(Decision(OFF, offset_c=2)), None),
        (MIXED | {"fleet.tolerance_c": 0.1}, "bogd-plus", None),
    ],
)
def test_what_has_no_effect_gets_one_warning(fleet, controller, warning, caplog):
    thermofleet.simulate("paper", fleet, controller=controller)
    assert [warning in message for message in caplog.messages] == ([True] if warning else [])


def test_in_a_mix_a_load_gets_only_the_kind_of_command_that_it_accepts():
    simulation = thermofleet.Simulation("paper", MIXED)
    simulation.step(Decision(offset_c=1))
    simulation.step(OFF)
    takes_offset, reports = simulation.view.loads.takes_offset, simulation.view.reports
    assert 0 < takes_offset.sum() < 10
    assert np.array_equal(reports.command_round, np.where(takes_offset, 1, 2))
    assert np.array_equal(reports.offset_c, takes_offset)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"fleet.accepts": "offset"}, "limited to tolerance_c, which is 0"),
        ({"fleet.accepts": "offsets"}, 'should be "on-off", "offset", or shares'),
        ({"fleet.accepts": ["offset"]}, 'should be "on-off", "offset", or shares'),
        ({"fleet.accepts": {"offset": 70, "on-off": 30}}, "write 60% as 0.6"),
        ({"fleet.accepts": {}}, "fleet.accepts"),
        ({"fleet.accepts": {"offset": 0}}, "fleet.accepts"),
        ({"fleet.opt_out_share": 10}, "fleet.opt_out_share"),
        (OFFSETS | {"controller.name": "setback", "controller.options.offset_c": -2}, "offset_c must be"),
        (OFFSETS | {"controller.name": "setback", "controller.options.ahead_c": "1C"}, "ahead_c must be"),
    ],
)
def test_wrong_settings_are_refused(keys, message):
    with pytest.raises(BadInputError, match=message):
        thermofleet.simulate("paper", keys)
