"""The devices file: one `[[devices]]` entry for each unit on a plug."""

import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from fleet_core.settings import ID_PATTERN, Count, Number, Seconds, Settings
from fleet_wire.protocol.messages import MAX_REPORT_EVERY_S

MAX_DEVICES = 200
MAX_LEASE_S = 6 * 3600.0
LEASE_PLACEHOLDERS = ("{lease_s}", "{lease_ms}")

ProfileName = Literal["tasmota", "shelly", "zigbee2mqtt", "generic"]

# Outside these a reading is a sensor's fault, such as the 85 °C and −127 °C of a DS18B20.
_ROOM_SPAN_C = 20.0
_TANK_RANGE_C = (1.0, 84.0)
_DESIRED_ROOM_C, _DESIRED_TANK_C = (2.0, 35.0), (30.0, 75.0)
_PROFILES_OF_KEY: dict[str, tuple[ProfileName, ...]] = {
    "topic": ("tasmota", "shelly", "zigbee2mqtt"),
    "channel": ("tasmota", "shelly"),
    "state_path": ("zigbee2mqtt", "generic"),
    "power_path": ("tasmota", "zigbee2mqtt", "generic"),
    "on_text": ("tasmota", "generic"),
    "off_text": ("tasmota", "generic"),
    **dict.fromkeys(
        ("command_topic", "on_payload", "off_payload", "state_topic", "power_topic", "power_unit"),
        ("generic",),
    ),
    **dict.fromkeys(("availability_topic", "poll_topic", "poll_payload"), ("generic",)),
}


def _check_id(name: str) -> str:
    if not re.fullmatch(ID_PATTERN, name):
        raise ValueError("should be up to 64 plain letters, digits, - and _")
    return name


def _check_topic(topic: str) -> str:
    topic = topic.strip()
    if not topic or len(topic) > 200 or not topic.isprintable() or {"+", "#"} & set(topic):
        raise ValueError("should be one MQTT topic of up to 200 characters, without + or #")
    return topic


def _as_keyword(value: object) -> object:
    return "-".join(value.lower().replace("_", " ").split()) if isinstance(value, str) else value


def _as_unit(value: object) -> object:
    spellings = {"c": "C", "f": "F", "w": "W", "kw": "kW"}
    return spellings.get(value.strip("° ").lower(), value) if isinstance(value, str) else value


_Topic = Annotated[str, AfterValidator(_check_topic)]
_Text = Annotated[str, Field(max_length=1000)]
_Profile = Annotated[ProfileName, BeforeValidator(_as_keyword)]
_Kind = Annotated[Literal["air-conditioner", "heat-pump", "water-heater"], BeforeValidator(_as_keyword)]
_Positive = Annotated[Number, Field(ge=0.001, le=1000)]


class Device(Settings):
    """A unit, the plug that powers it and the sensor that reads its temperature."""

    id: Annotated[str, AfterValidator(_check_id)]
    profile: _Profile
    kind: _Kind = "air-conditioner"
    rated_kw: Number = Field(ge=0.01, le=50)
    desired_c: Number
    deadband_c: Number = Field(2.0, ge=0.2, le=15)
    tolerance_c: Number = Field(0.0, ge=0, le=10)
    hold_s: Seconds = 300.0
    lockout_s: Seconds = Field(300.0, le=3600)
    min_on_s: Seconds = Field(180.0, le=3600)
    override_s: Seconds = 1800.0
    max_age_s: Seconds = Field(900.0, ge=1, le=86_400)
    timeout_s: Seconds = Field(60.0, ge=0.5, le=600)
    lease_s: Seconds | None = None
    accept_no_lease: bool = Field(False, strict=True)
    report_every_s: Seconds = Field(0.0, le=MAX_REPORT_EVERY_S)
    report_on_change: bool = Field(True, strict=True)
    resistance_c_per_kw: _Positive | None = None
    capacitance_kwh_per_c: _Positive | None = None
    cop: _Positive | None = None

    topic: _Topic | None = None
    channel: Count | None = Field(None, ge=0, le=32)
    full_topic: _Topic = "%prefix%/%topic%/"
    base_topic: _Topic = "zigbee2mqtt"
    sensor: _Topic | None = None
    sensor_profile: _Profile | None = None
    temp_topic: _Topic | None = None
    temp_path: _Text | None = None
    temp_unit: Annotated[Literal["C", "F"], BeforeValidator(_as_unit)] = "C"

    command_topic: _Topic | None = None
    on_payload: _Text = "ON"
    off_payload: _Text = "OFF"
    state_topic: _Topic | None = None
    state_path: _Text | None = None
    on_text: _Text | None = None
    off_text: _Text | None = None
    power_topic: _Topic | None = None
    power_path: _Text | None = None
    power_unit: Annotated[Literal["W", "kW"], BeforeValidator(_as_unit)] = "W"
    availability_topic: _Topic | None = None
    poll_topic: _Topic | None = None
    poll_payload: _Text = ""

    @property
    def is_tank(self) -> bool:
        return self.kind == "water-heater"

    @property
    def band_c(self) -> tuple[float, float]:
        """A tank's band lies below its desired temperature, and a room's around it."""
        max_c = self.desired_c + (0 if self.is_tank else self.deadband_c / 2)
        return max_c - self.deadband_c, max_c

    @property
    def plausible_c(self) -> tuple[float, float]:
        return (
            _TANK_RANGE_C if self.is_tank else (self.desired_c - _ROOM_SPAN_C, self.desired_c + _ROOM_SPAN_C)
        )

    @property
    def can_lease(self) -> bool:
        if self.profile == "generic":
            return any(placeholder in self.off_payload for placeholder in LEASE_PLACEHOLDERS)
        return self.profile != "zigbee2mqtt"

    @property
    def lease_length_s(self) -> float | None:
        """After how long the plug ends an "off" by itself. None if it never does."""
        if not self.can_lease or self.lease_s == 0:
            return None
        return self.lease_s or max(2 * self.lockout_s, 10 * self.timeout_s)

    @model_validator(mode="after")
    def _check_keys_of_the_profile(self) -> Self:
        for key in sorted(self.model_fields_set):
            if self.profile not in (profiles := _PROFILES_OF_KEY.get(key, (self.profile,))):
                raise ValueError(f"{key} is for the profile {' or '.join(profiles)}: remove it")
        for key in ("command_topic", "state_topic") if self.profile == "generic" else ("topic",):
            if getattr(self, key) is None:
                raise ValueError(f"{key} is missing: the profile {self.profile} needs it")
        if self.profile == "tasmota" and self.channel == 0:
            raise ValueError("channel 0 would switch all of a Tasmota's relays: they count from 1")
        if not all(part in self.full_topic for part in ("%prefix%", "%topic%")):
            raise ValueError("full_topic should hold %prefix% and %topic%, as Tasmota's FullTopic does")
        if self.on_payload == self.off_payload:
            raise ValueError("on_payload and off_payload should differ")
        if self.on_text is not None and self.on_text.lower() == (self.off_text or "").lower():
            raise ValueError("on_text and off_text should differ")
        return self

    @model_validator(mode="after")
    def _check_thermometer(self) -> Self:
        if self.temp_topic is not None:
            if self.sensor is not None:
                raise ValueError("sensor and temp_topic both say where the temperature is: keep one")
        elif (self.sensor_profile or self.profile) == "generic":
            raise ValueError("temp_topic is missing: give it, or a sensor with its sensor_profile")
        elif self.sensor is None and (self.sensor_profile is not None or self.profile == "zigbee2mqtt"):
            raise ValueError("sensor is missing: name the device that reads the temperature")
        elif "temp_unit" in self.model_fields_set:
            raise ValueError("temp_unit goes with temp_topic, since the profiles know their units: remove it")
        low_c, high_c = _DESIRED_TANK_C if self.is_tank else _DESIRED_ROOM_C
        if not low_c <= self.desired_c <= high_c:
            raise ValueError(
                f"desired_c is {self.desired_c:g}, but should be from {low_c:g} to {high_c:g} °C "
                f"for the kind {self.kind}"
            )
        return self

    @model_validator(mode="after")
    def _check_lease(self) -> Self:
        if self.lease_s and not self.can_lease:
            needs = "{lease_s} in off_payload" if self.profile == "generic" else "a plug with a timer"
            raise ValueError(f"lease_s needs {needs}: remove it")
        if self.lease_s == 0 and self.can_lease and self.profile == "generic":
            raise ValueError("lease_s is 0, but off_payload holds a lease: remove one of them")
        least_s = max(self.lockout_s + self.timeout_s, 3 * self.timeout_s)
        if self.lease_s and not least_s <= self.lease_s <= MAX_LEASE_S:
            raise ValueError(
                f"lease_s should be from {least_s:g} to {MAX_LEASE_S:g} s, "
                "to outlast the lockout and leave time for its renewal"
            )
        return self
