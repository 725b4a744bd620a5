"""A unit's newest temperature and power, and whether they can be trusted. No I/O and no clock."""

import math

from load_agent.bridge.profiles.base import Temperature
from load_agent.bridge.settings import Device

# Shares of the rated power. The gap keeps a fan, or an inverter at low speed, from counting as many starts.
_RUNS_ABOVE, _IDLES_BELOW = 0.25, 0.15
# The aggregator discards a report of more.
_MOST_OF_RATED = 5.0
# A share of `timeout_s`, so 3 s by default: a plug's meter lags its relay.
_SETTLING_SHARE = 1 / 20


class Thermometer:
    """The newest temperature, while it is fresh and plausible."""

    def __init__(self, device: Device, where: str) -> None:
        self._device = device
        self._heard_s, self._problem = -math.inf, f"nothing has come for {where}"
        self.last_good_c: float | None = None
        self.has_spoken = False

    def hear(self, now_s: float, reading: Temperature) -> None:
        self.has_spoken, (low_c, high_c) = True, self._device.plausible_c
        if reading.temp_c is None:
            self._problem = reading.why_none
        elif not low_c <= reading.temp_c <= high_c:
            self._problem = f"its sensor reads outside the plausible {low_c:g} to {high_c:g} °C"
        else:
            self._heard_s, self._problem, self.last_good_c = now_s - reading.age_s, "", reading.temp_c

    def problem(self, now_s: float) -> str:
        """Why there is no temperature, or nothing if there is one."""
        if not self._problem and now_s - self._heard_s > self._device.max_age_s:
            return f"its sensor has been silent for over {self._device.max_age_s:g} s"
        return self._problem

    def temp_c(self, now_s: float) -> float | None:
        return None if self.problem(now_s) else self.last_good_c


class PlugMeter:
    """The power that a plug has measured since its relay last switched."""

    def __init__(self, device: Device) -> None:
        self._device = device
        self._kw: float | None = None
        self._heard_s = -math.inf
        self.settled_s = -math.inf
        """Readings from before this time may be of the relay's other state."""
        self.is_running: bool | None = None
        """Whether the compressor or element runs. None without a reading."""
        self.running_kw = device.rated_kw
        """What the unit drew when it last ran."""
        self.has_measured = self.is_over_range = False
        self.idle_since_s = -math.inf
        """When the unit was first seen idle, since it last ran."""

    def note_switch(self, now_s: float) -> None:
        self._kw = self.is_running = None
        self.settled_s = now_s + _SETTLING_SHARE * self._device.timeout_s

    def hear(self, now_s: float, kw: float | None) -> None:
        if now_s < self.settled_s:
            return
        rated_kw = self._device.rated_kw
        self.is_over_range = kw is not None and abs(kw) > _MOST_OF_RATED * rated_kw
        # An idle meter may read a little below zero.
        if kw is None or self.is_over_range or kw < -_IDLES_BELOW * rated_kw:
            self._kw = self.is_running = None
            return
        self._kw, self._heard_s, self.has_measured = max(kw, 0.0), now_s, True
        was_running = self.is_running
        self.is_running = kw >= (_IDLES_BELOW if was_running else _RUNS_ABOVE) * rated_kw
        if self.is_running:
            self.running_kw = kw
        elif was_running is not False:
            self.idle_since_s = now_s

    def power_kw(self, now_s: float) -> float | None:
        return self._kw if now_s - self._heard_s <= self._device.max_age_s else None
