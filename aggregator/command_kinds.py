"""Which loads can act on a decision. A switched load needs `on`, and an offset thermostat `offset_c`."""

import logging

import numpy as np

from fleet_core.arrays import Bools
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
    """Says when a controller sends a kind of command that some or all of the loads do not accept."""

    def __init__(self, controller_name: str) -> None:
        self._controller_name = controller_name
        self._has_warned = False

    def accepting(self, sent: Accepts, loads: Parameters) -> Bools | None:
        """The loads that accept such commands, or None if all do. Raises BadInputError if none does."""
        accepting = loads.takes_offset if sent == "offset" else ~loads.takes_offset
        if (count := np.count_nonzero(accepting)) == len(loads):
            return None
        sends = f"controller {self._controller_name} sends only {_WORDS[sent]}"
        if not count:
            raise NotAcceptedError(f"{sends}, which none of these loads accepts: {_REMEDIES[sent]}")
        if not self._has_warned:
            self._has_warned = True
            _log.warning("%s, so it cannot steer %d of the %d loads", sends, len(loads) - count, len(loads))
        return accepting
