"""`bridge --check`: listen to each device, and say what it gives or what is missing. It switches nothing."""

import time
from collections.abc import Sequence
from typing import NamedTuple

from fleet_wire.mqtt.access import Access
from load_agent.bridge.plug_link import PlugLink
from load_agent.bridge.settings import Device
from load_agent.bridge.unit import Unit

# Many relays have no meter, so its reading is not awaited for long.
_WAIT_FOR_POWER_S = 2.0


class Finding(NamedTuple):
    """What was heard of one device."""

    device: Device
    temp_c: float | None
    power_kw: float | None
    closed: bool | None
    problems: list[str]
    """What keeps it from being steered."""


async def check_devices(devices: Sequence[Device], access: Access, wait_s: float) -> list[Finding]:
    """Returns when all have been heard, or after `wait_s`."""
    units = [Unit(device, is_live=False) for device in devices]
    plugs = PlugLink(access, units)
    try:
        await plugs.links.reach_broker(wait_s)
        started_s = time.monotonic()
        while True:
            now_s = time.monotonic()
            plugs.poll(now_s)
            waited_s = now_s - started_s
            if waited_s >= wait_s or all(_is_heard(unit, waited_s) for unit in units):
                return [_finding(unit, now_s) for unit in units]
            await plugs.links.pause()
    finally:
        await plugs.links.close()


def _is_heard(unit: Unit, waited_s: float) -> bool:
    has_power = unit.meter.has_measured or waited_s >= _WAIT_FOR_POWER_S
    return unit.closed is not None and unit.thermometer.has_spoken and has_power


def _finding(unit: Unit, now_s: float) -> Finding:
    problems = list(unit.troubles(now_s))
    return Finding(unit.device, unit.temp_c(now_s), unit.meter.power_kw(now_s), unit.closed, problems)
