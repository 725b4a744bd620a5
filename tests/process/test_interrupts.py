"""A stop signal ends the real command with 130 and no traceback, wherever it arrives."""

import sys

import pytest

from tests.support.processes import PATIENCE_S

# The signal is sent from inside each place, since timing alone hits them once in dozens of tries.
PROGRAM = """
import signal, sys
from pydantic_core import SchemaValidator, core_schema
from thermofleet.cli import main

def stop(*_):
    signal.raise_signal(signal.SIGTERM)

def fail(*_):
    raise ValueError("a real fault")

def having(method, action):
    return type("Part", (), {{method: action}})()

def add_commands(as_usual=main._add_commands):
    as_usual()
    {step}

main._add_commands = add_commands
main.main()
"""
PLACES = {
    "a validator is built": "SchemaValidator(core_schema.literal_schema([having('__repr__', {})]))",
    "a class is built": "type('Model', (), dict(field=having('__set_name__', {})))",
    "a finaliser runs": "having('__del__', {})",
}


def start(processes, step, rounds):
    program = PROGRAM.format(step=step)
    return processes.spawn(sys.executable, "-P", "-c", program, "simulate", "--rounds", rounds)


@pytest.mark.parametrize("place", PLACES)
def test_a_stop_signal_ends_the_command_while(processes, place):
    assert "Error" not in start(processes, PLACES[place].format("stop"), 100_000).finish(130)


@pytest.mark.parametrize(("place", "status"), list(zip(PLACES, (1, 1, 0), strict=True)))
def test_a_real_fault_still_shows_while(processes, place, status):
    process = start(processes, PLACES[place].format("fail"), 1)
    assert process.wait(PATIENCE_S) == status
    assert "a real fault" in process.output
