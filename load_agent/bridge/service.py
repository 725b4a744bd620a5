"""The running bridge: it steers its units until it is stopped or fails, and then hands them back."""

import asyncio
import logging
import math
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

from fleet_core.errors import RunFailedError
from fleet_wire.mqtt.access import Access
from load_agent.bridge.fleet_link import FleetLink
from load_agent.bridge.plug_link import PlugLink
from load_agent.bridge.profiles import plug_of
from load_agent.bridge.rare_member import member_for
from load_agent.bridge.settings import Device
from load_agent.bridge.state_folder import StateFolder
from load_agent.bridge.unit import Unit

_log = logging.getLogger(__name__)

_STEP_S = 0.1


@dataclass(frozen=True)
class Brokers:
    """Where the fleet is, where the plugs are, and how long to wait for them at the start."""

    fleet: Access
    plugs: Access
    wait_s: float


class Bridge:
    """Joins the plugs to the fleet. Without a state folder it is a dry run, and switches nothing."""

    def __init__(self, devices: Sequence[Device], brokers: Brokers, state: StateFolder | None) -> None:
        self._brokers, self._state = brokers, state
        memories = {} if state is None else state.relays
        self._units = [Unit(one, state is not None, memories.get(plug_of(one).address)) for one in devices]
        self._members = [member_for(unit) for unit in self._units]
        for address in memories.keys() - {unit.plug.address for unit in self._units}:
            if memories[address].ours and not memories[address].closed:
                _log.warning("the plug at %s was left off, and is no longer listed: switch it on", address)

    async def run(self) -> None:
        plugs = PlugLink(self._brokers.plugs, self._units)
        try:
            # After a power cut the broker may be slow to come, and a unit that was left off depends on us.
            await plugs.links.reach_broker(math.inf if self._unfinished() else self._brokers.wait_s)
            try:
                await self._steer(plugs)
            finally:
                await self._hand_back(plugs)
        finally:
            for unit in self._unfinished():
                _log.warning("%s: %s", unit.device.id, _what_is_left(unit))
            await plugs.links.close()

    async def _steer(self, plugs: PlugLink) -> None:
        fleet = FleetLink(self._brokers.fleet, self._members, plugs.links.news.set)
        # The units' rules run meanwhile.
        joining = plugs.links.start_task(self._join(fleet))
        try:
            while True:
                now_s = time.monotonic()
                self._step(plugs, now_s)
                fleet.report(now_s)
                due_s = min(member.due_s for member in self._members) - time.monotonic()
                await plugs.links.pause(min(max(due_s, 0.0), _STEP_S))
                fleet.links.check()
        finally:
            joining.cancel()
            await fleet.close()

    async def _join(self, fleet: FleetLink) -> None:
        await fleet.links.reach_broker(self._brokers.wait_s)
        _log.info("Joined the fleet at %s", self._brokers.fleet.address)

    def _step(self, plugs: PlugLink, now_s: float) -> None:
        plugs.poll(now_s)
        steps = [(one.unit, one.unit.step(now_s, one.take_wish())) for one in self._members]
        commands = [(unit, command) for unit, command in steps if command is not None]
        try:
            if self._state is not None:
                self._state.save({unit.plug.address: unit.guard.memory for unit in self._units})
        except RunFailedError:
            # An "off" that is not on the disk could be forgotten. The others cannot do that harm.
            commands = [
                (unit, command)
                for unit, command in commands
                if command in (unit.plug.close(), unit.plug.cancel_lease())
            ]
            raise
        finally:
            for _, command in commands:
                plugs.send(command)

    async def _hand_back(self, plugs: PlugLink) -> None:
        for unit in self._units:
            unit.is_leaving = True
        if not (held := self._to_hand_back()):
            return
        now_s = time.monotonic()
        _log.info(
            "Handing back %s, after up to %d s of lockout. Ctrl-C again leaves at once",
            ", ".join(unit.device.id for unit in held),
            math.ceil(max(unit.guard.lockout_left_s(now_s) for unit in held)),
        )
        # Time for an "off" still on its way, and for a second "on".
        give_up_s = now_s + max(2 * unit.device.lockout_s + 3 * unit.device.timeout_s for unit in held)
        while held and time.monotonic() < give_up_s:
            await asyncio.sleep(_STEP_S)
            held = self._to_hand_back()
            with suppress(RunFailedError):
                self._step(plugs, time.monotonic())
        if held:
            plugs.links.check()
            raise RunFailedError(
                f"could not hand back {', '.join(unit.device.id for unit in held)}: "
                "check the plugs, or start the bridge again with the same --state"
            )
        _log.info("Handed back")

    def _unfinished(self) -> list[Unit]:
        """The units that the bridge holds off, or whose plug still has a timer to cancel."""
        return [
            one for one in self._units if one.is_live and (one.guard.holds_open or one.guard.awaits_cancel)
        ]

    def _to_hand_back(self) -> list[Unit]:
        return [one for one in self._unfinished() if one.guard.awaits_cancel or not one.guard.fault]


def _what_is_left(unit: Unit) -> str:
    if unit.guard.awaits_cancel:
        return f"its plug's timer may still switch it on, within {unit.device.lease_length_s or 0:g} s"
    if unit.guard.fault:
        return f"is left OFF, as its plug reports a fault ({unit.guard.fault}): mend that, and switch it on"
    if unit.guard.memory.lease_until_s is None:
        return "may be left OFF, with nothing to end that: switch it on, or start the bridge again"
    return f"is left off until its lease ends, within {unit.device.lease_length_s:g} s"
