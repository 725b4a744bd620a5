"""From the arguments of `simulate`, `run` and `Simulation` to a plan and its controller."""

import os
import sys
from collections.abc import Mapping
from dataclasses import replace

from aggregator.controller import Controller
from aggregator.controllers import BUILT_IN, GIVEN_IN_PYTHON, make_controller
from fleet_core.errors import BadInputError
from fleet_wire.faults.names import check_load_names
from load_agent.population import populate
from thermofleet.inputs.plan import Plan, make_plan
from thermofleet.inputs.signal.setpoint import built_in_signal
from thermofleet.results.traces import check_trace_size
from thermofleet.scenario.files import load_scenario
from thermofleet.scenario.model import Scenario

ControllerChoice = Controller | type[Controller] | str | None


def plan_run(
    source: str | os.PathLike[str], overrides: Mapping[str, object] | None, choice: ControllerChoice
) -> tuple[Plan, Controller | None]:
    """The controller is None where the choice is left to the scenario."""
    scenario = load_scenario(source, overrides)
    if choice is None:
        return _checked_plan(scenario), None
    if isinstance(choice, Controller):
        scenario = with_controller_name(scenario, f"{type(choice).__name__}{GIVEN_IN_PYTHON}")
        return _checked_plan(scenario), choice
    if isinstance(choice, str):
        kind, name = None, choice
    elif isinstance(choice, type) and issubclass(choice, Controller):
        kind, name = choice, _name_of(choice)
    else:
        raise BadInputError(
            f"controller is {choice!r:.80}: give a subclass of thermofleet.Controller, an instance, or a name"
        )
    scenario = with_controller_name(scenario, name)
    return _checked_plan(scenario), make_controller(scenario.controller, kind)


def _checked_plan(scenario: Scenario) -> Plan:
    plan = make_plan(scenario)
    check_trace_size(plan.scenario)
    return plan


def _name_of(kind: type[Controller]) -> str:
    """A name by which another process finds the class, if there is one."""
    for name, built_in in BUILT_IN.items():
        if kind is built_in:
            return name
    module = sys.modules.get(kind.__module__)
    if kind.__module__ != "__main__" and getattr(module, kind.__name__, None) is kind:
        return f"{kind.__module__}:{kind.__name__}"
    return f"{kind.__name__}{GIVEN_IN_PYTHON}"


def with_controller_name(scenario: Scenario, name: str) -> Scenario:
    return scenario.model_copy(update={"controller": scenario.controller.model_copy(update={"name": name})})


def reseeded(plan: Plan, seed: int) -> Plan:
    """The same plan with another seed, without reading its files again."""
    scenario = plan.scenario.model_copy(update={"run": plan.scenario.run.model_copy(update={"seed": seed})})
    signal = built_in_signal(scenario) if plan.signal_series is None else plan.signal
    return replace(plan, scenario=scenario, signal=signal)


def check_fault_loads(plan: Plan) -> None:
    """Refuse a fault that names no load, for a run that no other device can join."""
    fleet, faults = plan.scenario.fleet, plan.scenario.faults
    if any(isinstance(fault.loads, tuple) for fault in faults):
        check_load_names(faults, populate(fleet, 0, range(fleet.agents), plan.fleet_table).roster)
