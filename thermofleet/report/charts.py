"""The charts of one run. The report and the dashboard show the same ones."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fleet_core.arrays import Floats
from fleet_core.loads.states import State
from thermofleet.report import figures as kit
from thermofleet.report.faults import Shading
from thermofleet.report.figures import Figure, Trace
from thermofleet.report.history import History, LoadHistory
from thermofleet.report.thinning import MOST_POINTS, peak_rows
from thermofleet.scenario.model import Scenario

STATES = {
    State.AVAILABLE: ("Available", kit.GREEN),
    State.LOCKED_OUT: ("Locked out", kit.YELLOW),
    State.TOO_HOT: ("Too hot", kit.VERMILION),
    State.TOO_COLD: ("Too cold", kit.SKY),
    State.MANUAL: ("Manual", kit.PURPLE),
    State.REBOOTING: ("Rebooting", kit.GREY),
    State.UNMETERED: ("Unmetered", kit.PALE),
    State.MIN_ON: ("Least run", kit.BLUE),
}
SILENT = ("Silent", kit.INK)
LOAD_NOTE = "A full dot marks a round in which the compressor ran, and a ring one in which it rested."
_FATES = {"delivered": kit.SKY, "late": kit.ORANGE, "dropped": kit.VERMILION, "invalid": kit.PURPLE}
_LOAD_POINTS = 600
_OPEN_CIRCLE = 100

_Layer = tuple[str, str, Floats]


class Chart(NamedTuple):
    """A figure with its title and note. `half` charts share a row on a wide screen."""

    title: str
    figure: Figure
    note: str = ""
    half: bool = True


class RunCharts:
    """Draws the charts of one run from its history."""

    def __init__(self, history: History, scenario: Scenario, most_points: int = MOST_POINTS) -> None:
        self._history, self._rounds, self._most_points = history, history.rounds, most_points
        self._round_s = scenario.run.round_s
        self._unit_s, self._time_title = kit.time_unit(len(history) * self._round_s)
        self._time = self._rounds["time_s"] / self._unit_s
        self._shading = Shading(scenario, len(history), self._unit_s)

    def power(self) -> Chart:
        rounds = self._rounds
        uncontrolled = {"fill": "tozeroy", "fillcolor": kit.translucent(kit.GREY, 0.14)}
        lines = [
            self._line(
                "Uncontrolled", rounds["uncontrolled_kw"], kit.GREY, width=1, legendrank=4, **uncontrolled
            ),
            self._line("Believed", rounds["believed_kw"], kit.ORANGE, dash="dot", width=1.4, legendrank=3),
            self._line("Setpoint", rounds["setpoint_kw"], kit.INK, width=1.4, legendrank=1),
            self._line("True power", rounds["power_kw"], kit.BLUE, width=1.8, legendrank=2),
        ]
        note = (
            "Uncontrolled power is drawn by loads that overrule the aggregator. "
            "Believed power is the aggregator's estimate, from the reports that reached it."
        )
        figure = self._figure(lines, "Power (kW)", ",.1f", annotations=self._shading.labels())
        return Chart("Power against the setpoint", figure, note, half=False)

    def states(self) -> Chart:
        rounds = self._rounds
        layers = [(label, colour, rounds[state.name.lower()]) for state, (label, colour) in STATES.items()]
        shown = layers[: State.REBOOTING] + [layer for layer in layers[State.REBOOTING :] if layer[2].any()]
        silent = self._line(SILENT[0], rounds["loads"] - rounds["reports"], SILENT[1])
        note = "The areas are true states. A silent load, in any state, is one from which no report arrived."
        return Chart("The fleet by state", self._stack(shown, [silent], "Loads", ",d"), note, half=False)

    def deadbands(self) -> Chart:
        rounds = self._rounds
        metered = rounds["loads"] - rounds["unmetered"]
        above, below = rounds["above_band"], rounds["below_band"]
        counts = (
            ("Below", kit.SKY, below),
            ("Within", kit.PALE, metered - above - below),
            ("Above", kit.VERMILION, above),
        )
        layers = [(label, colour, 100 * count / np.maximum(metered, 1)) for label, colour, count in counts]
        return Chart("Rooms against their deadbands", self._stack(layers, [], "Rooms (%)", ".1f"))

    def temperature(self) -> Chart:
        lines = [
            self._line("Mean", self._rounds["mean_offset_c"], kit.BLUE),
            self._line("Mean distance", self._rounds["mean_abs_offset_c"], kit.ORANGE),
        ]
        if bands := list(self._history.deadbands.values()):
            low_c, high_c = np.mean(
                [(one.min_c - one.desired_c, one.max_c - one.desired_c) for one in bands], 0
            )
            lines.insert(0, _band("Typical deadband", self._time, low_c, high_c))
        return Chart(
            "Rooms against their desired temperature", self._figure(lines, "Above desired (°C)", ".3f")
        )

    def messages(self, direction: str) -> Chart:
        network = self._history.network
        layers = [
            (fate.capitalize(), colour, network[f"{direction}_{fate}"]) for fate, colour in _FATES.items()
        ]
        lines = [self._line("Sent", network[f"{direction}_sent"], kit.INK, width=1)]
        if (copies := network[f"{direction}_duplicate"]).any():
            lines.append(self._line("Duplicate", copies, kit.YELLOW, width=1))
        figure = self._stack(layers, lines, f"{direction.capitalize()} a round", ",d")
        return Chart(f"{direction.capitalize()} by fate", figure)

    def round_times(self) -> Chart:
        network = self._history.network
        # A round that the aggregator slept through has no time.
        awake = np.where(network["round_ms"] > 0, 1.0, np.nan)
        lines = [
            self._line("Whole round", network["round_ms"] * awake, kit.BLUE, width=1.2),
            self._line("Deciding and learning", network["decision_ms"] * awake, kit.ORANGE, width=1.2),
        ]
        if (missed := network["missed_deadline"] > 0).any():
            late_ms = np.where(missed, network["round_ms"], np.nan)
            lines.append(self._line("Missed deadline", late_ms, kit.VERMILION, mode="markers"))
        figure = self._figure(lines, "Wall-clock time (ms)", ",.2f", rangemode="tozero")
        return Chart("Round times", figure, half=False)

    def load(self, load: LoadHistory) -> Figure:
        rows = peak_rows([load.temp_c], _LOAD_POINTS)
        time, temp_c = load.round[rows] * self._round_s / self._unit_s, load.temp_c[rows]
        traces = [
            _band("Deadband", time, load.deadband.min_c, load.deadband.max_c),
            kit.line("Room", time, temp_c, kit.GREY, width=1, showlegend=False, hoverinfo="skip"),
        ]
        for state, (label, colour) in STATES.items():
            if (own := (load.state[rows] == state.value) & ~np.isnan(temp_c)).any():
                # Yellow rings would vanish on white.
                colour = "#B8A900" if colour == kit.YELLOW else colour
                symbols = np.where(load.on[rows][own], 0, _OPEN_CIRCLE)
                marker = {"color": colour, "size": 5.5, "symbol": symbols}
                traces.append(kit.line(label, time[own], temp_c[own], mode="markers", marker=marker))
        return self._figure(traces, "Temperature (°C)", ".2f", hovermode="closest")

    def _line(self, name: str, values: Floats, colour: str, **more: Any) -> Trace:
        return kit.line(name, self._time, values, colour, most_points=self._most_points, **more)

    def _stack(self, layers: Sequence[_Layer], lines: list[Trace], y_title: str, y_format: str) -> Figure:
        # Layers must share their rows, or they would not add up.
        rows = peak_rows([values for _, _, values in layers], self._most_points)
        areas = [
            kit.line(label, self._time[rows], values[rows], colour, width=0, stackgroup="all")
            | {"fillcolor": kit.translucent(colour, 0.72)}
            for label, colour, values in layers
        ]
        return self._figure(areas + lines, y_title, y_format, "tozero", shapes=self._shading.above())

    def _figure(
        self, traces: Sequence[Trace], y_title: str, y_format: str, rangemode: str = "normal", **layout: Any
    ) -> Figure:
        axes = {"xaxis": {"hoverformat": ".4~f"}, "yaxis": {"hoverformat": y_format, "rangemode": rangemode}}
        # A reader's zoom means nothing once the axis has another unit.
        usual = {"shapes": self._shading.behind(), "showlegend": True, "uirevision": self._time_title}
        return kit.figure(traces, self._time_title, y_title, **(axes | usual | layout))


def _band(name: str, time: Floats, low: float, high: float) -> Trace:
    start, end = (time[0], time[-1]) if len(time) else (0.0, 0.0)
    look = {"fill": "toself", "fillcolor": kit.translucent(kit.GREY, 0.18), "hoverinfo": "skip"}
    return kit.line(name, [start, end, end, start], [low, low, high, high], width=0) | look
