"""What the emulation needs and a deployment lacks: the clock, the weather and the true meters.

These messages are not public, are exempt from injected faults, and never reach a controller. Any
may be lost, so each is repeated until it has its effect. A session is one life of one process.
"""

import secrets
from collections.abc import Mapping
from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field, JsonValue

from fleet_core.loads.model import Weather
from fleet_core.loads.weather_history import TimedWeather, WeatherHistory
from fleet_core.settings import MAX_LOADS, Id
from fleet_wire.faults.model import Fault
from fleet_wire.protocol.inbox import Expected
from fleet_wire.protocol.messages import MAX_ROUND
from fleet_wire.rig.metering import Reading

MAX_RIG_PAYLOAD_BYTES = 4_000_000
HEARTBEAT_EVERY_S = 1.0
RIG_VERSION = 4

_Round = Annotated[int, Field(ge=0, le=MAX_ROUND)]
_Number = Annotated[int, Field(ge=0, le=MAX_LOADS)]
Slice = tuple[_Number, Annotated[int, Field(ge=1, le=MAX_LOADS)]]
"""An index from 0, and the number of slices."""


class RigMessage(BaseModel):
    """A message on a `rig/` topic, with its sender's session."""

    model_config = ConfigDict(allow_inf_nan=False, defer_build=True)

    session: Id

    def encode(self) -> bytes:
        return self.model_dump_json().encode()


class Claim(RigMessage):
    """A claim to be the fleet's aggregator, or to host the loads numbered from `first` up to `stop`."""

    since: float
    settled: bool
    first: _Number
    stop: _Number


class RunConfig(RigMessage):
    """What a host must know of a run, and a description of the fleet to check its own against."""

    run_id: Id
    fleet: dict[str, JsonValue]
    next_round: _Round
    rounds: _Round
    round_s: float = Field(gt=0)
    period_s: float | None = Field(ge=0)
    """Wall-clock time a round. None in lockstep."""
    weather: dict[int, Weather] = Field(min_length=1)
    """At some of the rounds, for running on while the aggregator is away."""
    traced_loads: _Number
    """How many. `traced_numbers` says which."""
    earlier_weather: tuple[TimedWeather, ...] = ()
    """Up to the start of round 1, for the loads' run-up."""

    def history(self) -> WeatherHistory | None:
        """It goes on into the run, so that a host that joins late has the hours before its own start."""
        if not self.earlier_weather:
            return None
        later = [
            ((number - 1) * self.round_s, one) for number, one in sorted(self.weather.items()) if number > 1
        ]
        return WeatherHistory([*self.earlier_weather, *later])


class Heartbeat(RigMessage):
    """The aggregator is alive. Hosts answer with a hello. Keys and entries are hosts' sessions."""

    saved_round: _Round
    slices: dict[str, Slice | None] = {}
    announce: list[str] = []
    resend_from: dict[str, _Round] = {}


class Tick(RigMessage):
    """A round has opened, and each host's commands are on their way."""

    round: _Round
    weather: Weather
    faults: tuple[Fault, ...]
    expected: dict[str, Expected]


class Stop(RigMessage):
    """The run is over."""

    run_id: Id
    failure: str | None = None


class Hello(RigMessage):
    """A host is alive, and this is how far it has got."""

    name: str = Field(max_length=256)
    fleet: dict[str, JsonValue]
    slice: Slice | None
    ready: bool
    """Whether all its devices are connected."""
    following: str | None
    """The session of the aggregator whose run config it holds."""
    oldest_round: _Round
    """The oldest round whose reading it can still send. 0 before its first round."""
    last_round: _Round
    rig_version: int = 1


class Metered(RigMessage):
    """A host has finished a round, and its reports are on their way."""

    run_id: Id
    reading: Reading
    expected: Expected


class Gone(RigMessage):
    """A host's will."""


def new_session() -> str:
    return secrets.token_hex(6)


def mismatch(hosts: Mapping[str, JsonValue], aggregators: Mapping[str, JsonValue]) -> str | None:
    """Why a host and an aggregator do not mean the same fleet."""
    differing = [
        f"{key} is {_shown(hosts, key)} for the agents but {_shown(aggregators, key)} for the aggregator"
        for key in {**aggregators, **hosts}
        if hosts.get(key) != aggregators.get(key)
    ]
    return f"{'; '.join(differing[:3])}: give both the same scenario and flags" if differing else None


def _shown(fingerprint: Mapping[str, JsonValue], key: str) -> str:
    return str(fingerprint.get(key, "the default"))[:40]
