"""The aggregator: controllers, its belief about the fleet, the round engine and its MQTT service."""

from aggregator.controller import Controller, Decision, View
from aggregator.theory.optimiser import BinaryOGD

__all__ = ["BinaryOGD", "Controller", "Decision", "View"]
