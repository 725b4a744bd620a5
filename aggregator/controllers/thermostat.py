"""The baseline of doing nothing."""

from aggregator.controller import Controller, View


class Thermostat(Controller):
    """Sends no commands, which leaves every load an ordinary thermostat."""

    def decide(self, view: View) -> None:
        return None
