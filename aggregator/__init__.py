"""The aggregator: its controllers, and the process that runs one against a fleet over MQTT."""

from pathlib import Path

from aggregator.controller import Controller, Decision, View
from aggregator.estimation.battery import Battery
from aggregator.theory.optimiser import BinaryOGD

__all__ = ["Battery", "BinaryOGD", "Controller", "Decision", "View"]

# So that `aggregator.loss` and its neighbours can still be imported by those names.
__path__.append(str(Path(__file__).parent / "compat" / "old_modules"))
