"""The ways in which requests reach a run while it goes on, each as one entry of `LIVE_INPUTS`.

An entry names its key in `[signal]`, builds its source, and joins that to the network and the wall clock.
The sources themselves, in `dispatch/live/`, touch neither.
"""

import logging
import time
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, ClassVar, Protocol

from aggregator.dispatch.live.openadr import OpenAdrRequests
from aggregator.dispatch.live.settings import OpenAdrSettings
from aggregator.dispatch.live.source import LiveSource
from aggregator.dispatch.live.topic import TopicSetpoints
from fleet_core.errors import BadInputError

if TYPE_CHECKING:
    from aggregator.service.session import Session

_log = logging.getLogger(__name__)


class LiveKeys(Protocol):
    """The keys of `[signal]` that live inputs read."""

    @property
    def topic(self) -> str | None: ...
    @property
    def max_age_s(self) -> float: ...
    @property
    def openadr(self) -> OpenAdrSettings | None: ...


class LiveInput(ABC):
    """A source of live requests, with its connection. Making one connects to nothing."""

    key: ClassVar[str]
    """The key in `[signal]` that chooses it."""
    source: LiveSource
    topics: tuple[str, ...] = ()
    """What the aggregator's session must subscribe to for it."""

    @abstractmethod
    def __init__(self, signal: LiveKeys, round_s: float) -> None: ...

    def check(self, speed: float | None) -> None:  # noqa: B027 (optional)
        """Refuse, before anything starts, what could only fail later. `speed` is None in lockstep."""

    @abstractmethod
    def start(self, session: "Session", speed: float | None) -> None:
        """Begin to listen."""


class TopicInput(LiveInput):
    """Setpoints that somebody publishes on the fleet's broker."""

    key = "topic"
    source: TopicSetpoints

    def __init__(self, signal: LiveKeys, round_s: float) -> None:
        assert signal.topic is not None
        self.topics = (signal.topic,)
        self.source = TopicSetpoints(signal.topic, signal.max_age_s, round_s, wall_clock_s)

    def start(self, session: "Session", speed: float | None) -> None:
        (topic,) = self.topics
        self.source.speed, session.routes[topic] = speed, self.source.hear
        _log.info("Listening for setpoints on %s", topic)


class OpenAdrInput(LiveInput):
    """Events from an OpenADR server. Its libraries are an extra, so they are imported only when needed."""

    key = "openadr"
    source: OpenAdrRequests

    def __init__(self, signal: LiveKeys, round_s: float) -> None:
        assert signal.openadr is not None
        self._settings = signal.openadr
        self.source = OpenAdrRequests(round_s, wall_clock_s)

    def check(self, speed: float | None) -> None:
        if speed is None:
            raise BadInputError("OpenADR events come by the wall clock, which lockstep lacks: give --speed 1")
        try:
            from aggregator.service.vtn_link import tls_context
        except ModuleNotFoundError as error:
            raise BadInputError(
                f"OpenADR needs {error.name}, which is not installed: "
                "in the checkout, pip install '.[openadr]'"
            ) from error
        tls_context(self._settings)

    def start(self, session: "Session", speed: float | None) -> None:
        from aggregator.service.ven import Ven

        assert speed is not None
        source = self.source
        source.speed = speed
        session.links.start_task(Ven(self._settings, source.hear, lambda: source.power_kw).serve())


LIVE_INPUTS: tuple[type[LiveInput], ...] = (TopicInput, OpenAdrInput)


def chosen_inputs(signal: LiveKeys) -> list[type[LiveInput]]:
    """Those whose key is set. A valid scenario has at most one."""
    return [entry for entry in LIVE_INPUTS if getattr(signal, entry.key) is not None]


def wall_clock_s() -> float:
    return time.time()
