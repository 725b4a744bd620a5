"""The aggregator: its controllers, and the process that runs one against a fleet over MQTT."""

from aggregator.battery import Battery
from aggregator.controller import Controller, Decision, View
from aggregator.theory.optimiser import BinaryOGD

__all__ = ["Battery", "BinaryOGD", "Controller", "Decision", "View"]
