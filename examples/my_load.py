"""A refrigerator, as a kind of load of your own. From this folder:

    thermofleet simulate summer --set fleet.kind=my_load:Fridge

Its sizes are chosen to match 21 metered refrigerators in the tracebase data set (Reinhardt et al., 2012).
docs/guides/own-load.md compares the two, and explains each part of this file.
"""

from thermofleet import LoadKind

DOOR_HEAT_KW = 0.15
"""What flows in during a minute in which the door is opened."""


class Fridge(LoadKind):
    heats = False
    room_c = 20.0  # It stands in a kitchen, whatever the weather.

    # Each fridge draws each value from its range, unless a fleet file has a column of that name.
    ranges = {
        "rated_kw": (0.09, 0.17),
        "cop": 2.0,
        "leak_w_per_c": (3.2, 4.8),
        "capacitance_kwh_per_c": (0.018, 0.028),
        "openings_per_day": (20, 60),
        "desired_c": (3.0, 5.0),
        "deadband_c": (1.5, 2.5),
    }

    def info(self):
        """What it tells the aggregator: one thermal node, with the door's mean heat counted as a leak."""
        door_kw = DOOR_HEAT_KW * self.openings_per_day / (24 * 60)
        leak_kw_per_c = self.leak_w_per_c / 1000 + door_kw / (self.room_c - self.desired_c)
        return {
            "resistance_c_per_kw": 1 / leak_kw_per_c,
            "capacitance_kwh_per_c": self.capacitance_kwh_per_c,
            "rated_kw": self.rated_kw,
            "cop": self.cop,
        }

    def step(self, on, weather, step_s):
        """What really happens. All values are arrays, with an entry for each fridge."""
        minute = weather.clock_s // 60
        is_daytime = 7 <= minute / 60 % 24 < 23
        door_opens = self.uniform("door", minute) < is_daytime * self.openings_per_day / (16 * 60)

        heat_kw = self.leak_w_per_c / 1000 * (self.room_c - self.temp_c) + DOOR_HEAT_KW * door_opens
        heat_kw -= self.cop * self.running_kw * on
        self.temp_c += heat_kw / self.capacitance_kwh_per_c * step_s / 3600
