"""Plugs written from their makers' documented topics and payloads. They do no I/O and read no clock."""

import json


class Plug:
    """A relay with a unit behind it. `switches` has (time, closed, by whom), and `outbox` its messages."""

    def __init__(self, topic, closed=True, temp_c=24.0, running_w=1100.0):
        self.topic, self.closed, self.temp_c, self.running_w = topic, closed, temp_c, running_w
        self.switches, self.outbox, self.commands = [], [], []
        self.timer_ends_s = None
        self.is_stuck = False
        self.fault, self.closings_in_a_fault = None, []
        self.dips_every_s, self.dip_s, self.now_s = None, 0, 0

    @property
    def watts(self):
        is_dipping = self.dips_every_s and self.now_s % self.dips_every_s < self.dip_s
        return self.running_w * self.closed * (not is_dipping)

    def tick(self, now_s):
        self.now_s = now_s
        if self.timer_ends_s is not None and now_s >= self.timer_ends_s:
            self.timer_ends_s = None
            self.switch(now_s, True, "timer")

    def press(self, now_s):
        self.switch(now_s, not self.closed, "button")

    def reboot(self):
        """A warm restart keeps the relay as it is, and loses the timer."""
        self.timer_ends_s = None

    def retained(self):
        """What the broker hands a new subscriber."""
        return []

    def switch(self, now_s, closed, source):
        if closed and self.fault and source != "button":
            self.closings_in_a_fault.append((now_s, source))
        changed = closed != self.closed and not self.is_stuck
        if changed:
            self.closed = closed
            self.switches.append((now_s, closed, source))
        self.announce(changed, source)

    def publish(self, topic, content):
        self.outbox.append((topic, content if isinstance(content, str) else json.dumps(content)))

    def telemetry(self):
        """What it sends unasked, now and then."""


class Tasmota(Plug):
    """With SetOption8 (°F) and SetOption26 (POWER1). `Power` and the button leave a TimedPower running."""

    def __init__(self, topic, has_timed_power=True, set_options=(), relays=1, **options):
        """`set_options` may hold 4 (replies on their command's topic) and 90 (nothing but JSON)."""
        super().__init__(topic, **options)
        self.set_options, self.relays = set_options, relays
        self.subscriptions, self.has_timed_power = [f"cmnd/{topic}/#"], has_timed_power
        self.keys = {"profile": "tasmota", "topic": topic}

    def receive(self, now_s, topic, payload):
        command = topic.removeprefix(f"cmnd/{self.topic}/").lower()
        if command == "status":
            body = {"StatusSNS": self.sensors()} if payload == "10" else {"StatusSTS": self.state()}
            self.publish(f"stat/{self.topic}/STATUS{payload}", body)
            return
        self.commands.append((command, payload))
        if command in ("power", "power1"):
            self.switch(now_s, {"ON": True, "OFF": False}[payload], "command")
        elif command != "timedpower1" or not self.has_timed_power:
            self.reply("Command", "Unknown")
        elif payload:
            milliseconds, state = payload.split(",")
            assert state == "off"
            self.timer_ends_s = now_s + int(milliseconds) / 1000
            self.switch(now_s, False, "command")
        else:
            self.timer_ends_s = None
            self.reply("TimedPower", "Done")

    def reply(self, command, value):
        leaf = command.upper() if 4 in self.set_options else "RESULT"
        self.publish(f"stat/{self.topic}/{leaf}", {command: value})

    def announce(self, changed, source):
        self.reply("POWER1", self.state()["POWER1"])
        if 90 not in self.set_options:
            self.publish(f"stat/{self.topic}/POWER1", self.state()["POWER1"])

    def reboot(self):
        super().reboot()
        self.publish(f"tele/{self.topic}/LWT", "Online")

    def trip(self, now_s):
        self.publish(f"stat/{self.topic}/WARNING", {"Time": "2026-07-01T12:00:00", "MaxPowerReached": 2600})
        self.fault = "MaxPowerReached"
        self.switch(now_s, False, "fault")

    def telemetry(self):
        self.publish(f"tele/{self.topic}/SENSOR", self.sensors())
        self.publish(f"tele/{self.topic}/STATE", self.state())

    def state(self):
        others = {f"POWER{number}": "ON" for number in range(2, self.relays + 1)}
        return {"Uptime": "0T01:00:00", "POWER1": "ON" if self.closed else "OFF", **others, "Wifi": {}}

    def sensors(self):
        temp_f = None if self.temp_c is None else round(self.temp_c * 1.8 + 32, 1)
        return {
            "Time": "2026-07-01T12:00:00",
            "DS18B20": {"Id": "00000A1B2C3D", "Temperature": temp_f},
            "ESP32": {"Temperature": 127.4},
            "ENERGY": {"Total": 12.3, "Power": self.watts, "Voltage": 230},
            "TempUnit": "F",
        }


class Shelly(Plug):
    """A Plus 1PM with the add-on, as it ships: no status topics, and notifications of what changed only."""

    def __init__(self, topic, **options):
        super().__init__(topic, **options)
        self.subscriptions = [f"{topic}/rpc"]
        self.keys = {"profile": "shelly", "topic": topic}

    def receive(self, now_s, topic, payload):
        request = json.loads(payload)
        reply = {"id": request["id"], "src": self.topic, "dst": request["src"]}
        if request["method"] == "Shelly.GetStatus":
            switch = {"id": 0, "output": self.closed, "apower": self.watts, "temperature": {"tC": 54.6}}
            switch |= {"errors": [self.fault]} if self.fault else {}
            reply["result"] = {"switch:0": switch, "temperature:100": self.room(), "sys": {"uptime": 3600}}
        else:
            params = request["params"]
            assert (request["method"], params["id"]) == ("Switch.Set", 0)
            self.commands.append(params)
            reply["result"] = {"was_on": self.closed}
            self.timer_ends_s = now_s + params["toggle_after"] if "toggle_after" in params else None
            self.switch(now_s, params["on"], "command")
        self.publish(f"{request['src']}/rpc", reply)

    def press(self, now_s):
        self.timer_ends_s = None
        super().press(now_s)

    def reboot(self):
        super().reboot()
        self.publish(f"{self.topic}/online", "true")

    def trip(self, now_s):
        """The worst case: it would still obey an "on", and its timer runs on."""
        self.fault = "overtemp"
        self.notify({"switch:0": {"id": 0, "errors": [self.fault]}})
        self.switch(now_s, False, "fault")

    def announce(self, changed, source):
        if changed:
            self.notify({"switch:0": {"id": 0, "output": self.closed, "source": source}})
            self.notify({"switch:0": {"id": 0, "apower": self.watts}})

    def telemetry(self):
        self.notify({"switch:0": {"id": 0, "aenergy": {"total": 12.3}}})
        self.notify({"temperature:100": self.room()})

    def room(self):
        return {"id": 100, "tC": self.temp_c, "tF": None if self.temp_c is None else self.temp_c * 1.8 + 32}

    def notify(self, changes):
        event = {"src": self.topic, "method": "NotifyStatus", "params": {"ts": 1782900000.0, **changes}}
        self.publish(f"{self.topic}/events/rpc", event)


class Zigbee(Plug):
    """A plug and a thermometer behind Zigbee2MQTT, whose "OFF" first comes with the power from before it."""

    def __init__(self, topic, **options):
        super().__init__(topic, **options)
        self.subscriptions = [f"zigbee2mqtt/{topic}/+"]
        self.keys = {
            "profile": "zigbee2mqtt",
            "topic": topic,
            "sensor": f"{topic}_air",
            "accept_no_lease": True,
        }
        self.cached_watts = None

    def receive(self, now_s, topic, payload):
        if topic.endswith("/set"):
            self.commands.append(payload)
            self.switch(now_s, json.loads(payload)["state"] == "ON", "command")
        else:
            self.announce(False, "get")

    def announce(self, changed, source):
        state = {"state": "ON" if self.closed else "OFF", "power": self.cached_watts, "linkquality": 200}
        self.publish(f"zigbee2mqtt/{self.topic}", state)

    def telemetry(self):
        self.publish(f"zigbee2mqtt/{self.topic}_air", {"temperature": self.temp_c, "humidity": None})
        self.cached_watts = self.watts
        self.announce(False, "report")


class Esphome(Plug):
    """It cannot be asked, and tells its relay's state only when that changes."""

    def __init__(self, topic, **options):
        super().__init__(topic, **options)
        self.subscriptions = [f"{topic}/switch/relay/command"]
        self.keys = {
            "profile": "generic",
            "command_topic": self.subscriptions[0],
            "state_topic": f"{topic}/switch/relay/state",
            "power_topic": f"{topic}/sensor/power/state",
            "temp_topic": f"{topic}/sensor/room/state",
            "availability_topic": f"{topic}/status",
            "accept_no_lease": True,
        }

    def retained(self):
        state = "ON" if self.closed else "OFF"
        return [(self.keys["state_topic"], state), (self.keys["availability_topic"], "online")]

    def receive(self, now_s, topic, payload):
        self.commands.append(payload)
        self.switch(now_s, payload == "ON", "command")

    def announce(self, changed, source):
        if changed:
            self.publish(self.keys["state_topic"], "ON" if self.closed else "OFF")

    def telemetry(self):
        self.publish(self.keys["temp_topic"], "nan" if self.temp_c is None else f"{self.temp_c:.1f}")
        self.publish(self.keys["power_topic"], f"{self.watts:.1f}")
