"""A setpoint that somebody publishes on an MQTT topic."""

import logging
from collections.abc import Callable
from typing import Annotated

from pydantic import ConfigDict, Field, RootModel

from aggregator.dispatch.live.echo import Reach, SetpointEcho
from aggregator.dispatch.live.source import LiveSource, WallClock
from fleet_wire.protocol.messages import Message, decode

_log = logging.getLogger(__name__)

MAX_SETPOINT_KW = 1e10
_Kw = Annotated[float, Field(ge=0, le=MAX_SETPOINT_KW)]


class _Named(Message):
    setpoint_kw: _Kw | None


class _Payload(RootModel[_Kw | _Named]):
    model_config = ConfigDict(strict=True, allow_inf_nan=False, defer_build=True)


class TopicSetpoints(LiveSource):
    """The newest setpoint on `topic`, from the next round on and for `max_age_s` of the run's time."""

    SAVED = ("_newest_kw", "_heard_at", "_first_round")

    def __init__(self, topic: str, max_age_s: float, round_s: float, clock: WallClock) -> None:
        self._topic, self._max_age_s, self._round_s = topic, max_age_s, round_s
        self._clock = clock
        self.speed: float | None = None
        """The run's seconds in one of the wall clock's. None in lockstep."""
        self._newest_kw: float | None = None
        self._heard_at = 0.0
        self._first_round: int | None = None
        self._has_explained = False
        self._echo = SetpointEcho(topic)

    def hear(self, topic: str, payload: bytes, retained: bool) -> bool:
        """False if it is no setpoint. Then the last one stands, and grows no younger."""
        if retained or (message := decode(_Payload, payload)) is None:
            self._explain(retained)
            return False
        value = message.root
        self._newest_kw = value.setpoint_kw if isinstance(value, _Named) else value
        self._heard_at, self._first_round = self._clock(), None
        self._echo.hear(self._newest_kw)
        return True

    def echo(self, reach: Callable[[], Reach]) -> None:
        self._echo.log(reach, self._clock())

    def setpoint_kw(self, round_number: int, baseline_kw: float) -> float | None:
        if self._newest_kw is None:
            return None
        self._first_round = self._first_round or round_number
        age_s = (round_number - self._first_round) * self._round_s
        if self.speed is not None:
            # Rounds stand still while the run is paused or its aggregator is down, but a request ages.
            age_s = max(age_s, (self._clock() - self._heard_at) * self.speed - 2 * self._round_s)
        if age_s >= self._max_age_s - 1e-6:
            self._newest_kw = None
            _log.warning(
                "no setpoint on %s for %g s: the loads return to their thermostats",
                self._topic,
                self._max_age_s,
            )
        return self._newest_kw

    def _explain(self, retained: bool) -> None:
        if retained:
            _log.warning(
                "ignored the retained message on %s, whose age is unknown: publish it again", self._topic
            )
        elif not self._has_explained:
            self._has_explained = True
            _log.warning(
                'ignored a message on %s: publish kW as a number of 0 or more, or as {"setpoint_kw": 1500}',
                self._topic,
            )
