"""Which loads can act on a decision. A switched load needs `on`, and an offset thermostat `offset_c`."""

import logging

import numpy as np

from aggregator.controller import Decision
from fleet_core.arrays import Bools, Floats
from fleet_core.errors import BadInputError
from fleet_core.loads.parameters import Accepts, Parameters

_log = logging.getLogger(__name__)

_WORDS = {"on-off": "on/off commands", "offset": "offsets"}
_REMEDIES = {
    "on-off": 'choose setback or bogd-plus, return Decision(offset_c=...), or set fleet.accepts = "on-off"',
    "offset": 'set fleet.accepts = "offset" and a fleet.tolerance_c, or choose another controller',
}


class NotAcceptedError(BadInputError):
    """No load accepts what the controller sends. The scenario is at fault, and not the controller's code."""


class CommandCheck:
    """Says, once for each cause, when part of a controller's decisions can have no effect."""

    def __init__(self, controller_name: str) -> None:
        self._controller_name = controller_name
        self._warned: set[str] = set()

    def recipients(self, decision: Decision, loads: Parameters) -> Bools | None:
        """The loads that accept a kind of command which the decision holds, or None if all do."""
        if decision.on is None or decision.offset_c is None:
            return self.accepting("offset" if decision.on is None else "on-off", loads)
        if (thermostats := np.count_nonzero(loads.takes_offset)) in (0, len(loads)):
            unused = _WORDS["on-off" if thermostats else "offset"]
            self._warn("unused", f"also sends {unused}, which none of these loads accepts: see fleet.accepts")
        return None

    def accepting(self, sent: Accepts, loads: Parameters) -> Bools | None:
        """The loads that accept such commands, or None if all do. Raises NotAcceptedError if none does."""
        accepting = loads.takes_offset if sent == "offset" else ~loads.takes_offset
        if (count := np.count_nonzero(accepting)) == len(loads):
            return None
        sends = f"sends only {_WORDS[sent]}"
        if not count:
            raise NotAcceptedError(
                f"controller {self._controller_name} {sends}, which none of these loads accepts: "
                f"{_REMEDIES[sent]}"
            )
        self._warn("some", f"{sends}, so it cannot steer {len(loads) - count:,} of the {len(loads):,} loads")
        return accepting

    def note_offsets(self, offset_c: Floats, tolerance_c: Floats) -> None:
        """Each offset that is sent, with the tolerance of its load."""
        if len(beyond := np.flatnonzero(np.abs(offset_c) > tolerance_c)):
            self._warn(
                "beyond",
                f"sends an offset of {offset_c[beyond[0]]:g} °C to a load that allows "
                f"{tolerance_c[beyond[0]]:g} °C, and will go no further: see fleet.tolerance_c",
            )

    def _warn(self, cause: str, text: str) -> None:
        if cause not in self._warned:
            self._warned.add(cause)
            _log.warning("controller %s %s", self._controller_name, text)
