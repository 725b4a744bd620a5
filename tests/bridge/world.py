"""A bridged unit and a scripted plug on a fake clock, joined by a wire that loses and delays messages."""

from collections import deque
from dataclasses import replace
from itertools import pairwise

from fleet_wire.protocol.messages import Command
from load_agent.bridge.profiles.base import Heard, parse
from load_agent.bridge.rare_member import member_for
from load_agent.bridge.settings import Device
from load_agent.bridge.unit import Unit

LOCKOUT_S, MIN_ON_S, TIMEOUT_S, LEASE_S, OVERRIDE_S, MAX_AGE_S = 30, 20, 12, 72, 100, 40
UNIT = {"id": "den", "rated_kw": 1.2, "desired_c": 24, "lockout_s": LOCKOUT_S, "min_on_s": MIN_ON_S}
UNIT |= {"timeout_s": TIMEOUT_S, "override_s": OVERRIDE_S, "max_age_s": MAX_AGE_S}
HOT_C, COLD_C = 26.0, 22.0


class World:
    """Time passes a second at a time. The band is 23 to 25 °C."""

    def __init__(self, plug, is_live=True, **keys):
        self.plug, self.is_live, self.now_s = plug, is_live, 0
        device = Device(**UNIT | plug.keys | keys)
        self.device = Device(**UNIT | plug.keys | {"lease_s": LEASE_S} | keys) if device.can_lease else device
        self.to_plug, self.to_bridge = deque(), deque()
        self.delay_s, self.loses_commands, self.loses_news = 0, False, False
        self.commands_to_lose = self.replies_to_lose = 0
        """So many of the next are lost. Polls and telemetry do not count."""
        self.disk, self.round, self.reports = None, 0, []
        self.unit, self.is_linked, self.dies_before_sending = None, True, False
        self.restart()

    def restart(self):
        self.kill()
        self.unit = Unit(self.device, self.is_live, self.disk and replace(self.disk))
        self.member = member_for(self.unit)
        self.set_linked(self.is_linked)

    def kill(self):
        """What it has sent may still arrive."""
        self.unit = None
        self.to_bridge.clear()

    def set_linked(self, is_linked):
        self.is_linked = is_linked
        self.to_bridge.clear()
        if self.unit is not None:
            self.unit.set_linked(self.now_s, is_linked)
            if is_linked:
                self.to_bridge += [(self.now_s, *message, True) for message in self.plug.retained()]

    def command(self, on):
        self.round += 1
        if self.unit is not None:
            self.member.hear(self.now_s, Command(round=self.round, on=on))

    def hear(self, topic, payload, retained=False):
        self.unit.hear(topic, Heard(parse(payload.encode()), retained, self.now_s))

    def run(self, seconds, command=None):
        """With `command`, that is repeated every 2 s."""
        for _ in range(seconds):
            if command is not None and self.now_s % 2 == 0:
                self.command(command)
            self.plug.tick(self.now_s)
            if self.now_s % 3 == 0:
                self.plug.telemetry()
            self.carry()
            if self.unit is not None:
                self.step_the_bridge()
            self.carry()
            self.now_s += 1
        return self

    def step_the_bridge(self):
        unit = self.unit
        polls, command = unit.polls(self.now_s), unit.step(self.now_s, self.member.take_wish())
        self.disk = unit.guard.memory
        self.reports += self.member.take_reports(self.now_s)
        if command is not None and self.dies_before_sending:
            self.dies_before_sending = False
            self.restart()
        elif self.is_linked and not self.loses_commands:
            if command is not None and self.commands_to_lose:
                command, self.commands_to_lose = None, self.commands_to_lose - 1
            self.to_plug += [(self.now_s + self.delay_s, *sent) for sent in (*polls, command) if sent]

    def carry(self):
        while self.to_plug and self.to_plug[0][0] <= self.now_s:
            commands, messages = len(self.plug.commands), len(self.plug.outbox)
            self.plug.receive(self.now_s, *self.to_plug.popleft()[1:])
            if self.replies_to_lose and len(self.plug.commands) > commands:
                self.replies_to_lose -= 1
                del self.plug.outbox[messages:]
        if self.unit is not None and self.is_linked and not self.loses_news:
            self.to_bridge += [(self.now_s + self.delay_s, *message) for message in self.plug.outbox]
        self.plug.outbox.clear()
        while self.to_bridge and self.to_bridge[0][0] <= self.now_s:
            self.hear(*self.to_bridge.popleft()[1:])

    def spells(self, closed):
        """(length, who ended it) of each finished spell with the relay closed, or open."""
        pairs = pairwise(self.plug.switches)
        return [(end[0] - start[0], end[2]) for start, end in pairs if start[1] == closed]


def just_switched_off(plug, **keys):
    world = World(plug, **keys).run(MIN_ON_S + 4)
    world.command(False)
    assert not world.run(1).plug.closed
    return world
