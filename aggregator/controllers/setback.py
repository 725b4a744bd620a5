"""What thermostat programmes do today."""

import logging

import numpy as np

from aggregator.controller import Controller, Decision, View
from aggregator.controllers.offset_sender import OffsetSender
from aggregator.dispatch.events import Phase
from fleet_wire.protocol.messages import MAX_OFFSET_C

_log = logging.getLogger(__name__)


class Setback(Controller):
    """Sends every thermostat the same `offset_c` for the whole of each event, and then lets all go at once.

    It ignores how large a reduction was asked for. With `ahead_c`, it cools or heats by that much beforehand.
    """

    sends_only = "offset"

    def __init__(self, offset_c: float = 2.0, ahead_c: float = 0.0) -> None:
        for name, degrees in (("offset_c", offset_c), ("ahead_c", ahead_c)):
            if not isinstance(degrees, int | float) or not 0 <= degrees <= MAX_OFFSET_C:
                raise ValueError(f"{name} must be a number from 0 to {MAX_OFFSET_C:g}")
        self.offset_c, self.ahead_c = offset_c, ahead_c
        self.sender = OffsetSender()
        self.has_warned = False

    def decide(self, view: View) -> Decision:
        if view.event_phase == Phase.NONE and not self.has_warned:
            self.has_warned = True
            _log.warning("setback acts only in peak events, and follows no other setpoint: bogd-plus does")
        by_phase_c = {Phase.AHEAD: -self.ahead_c, Phase.SHED: self.offset_c}
        wanted_c = by_phase_c.get(Phase(view.event_phase), 0.0)
        return self.sender.decision(view, np.full(len(view.loads), float(wanted_c)))
