"""All that the aggregator must remember to go on with a run over MQTT."""

from aggregator.run import Run
from aggregator.service.external_devices import ExternalDevices
from aggregator.service.registry import Registry
from fleet_core.stateful import Stateful
from fleet_wire.rig.messages import new_session


class RunState(Stateful):
    """A run with its identity on the wire, its clock and its devices. `speed` is None in lockstep."""

    SAVED = ("run_id", "speed", "run", "registry", "external_devices")

    def __init__(self, run: Run, speed: float | None) -> None:
        self.run_id, self.speed, self.run = new_session(), speed, run
        self.registry = Registry()
        self.external_devices = ExternalDevices(run, self.registry)
