"""What the charts of a run share: the time axis, the shading of faults, and the thinning of long lines."""

import copy
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from fleet_core.arrays import Floats
from thermofleet.report import figures as kit
from thermofleet.report.date_axis import with_dates
from thermofleet.report.faults import Shading
from thermofleet.report.figures import Figure, Trace
from thermofleet.report.history import History
from thermofleet.report.thinning import MOST_POINTS, peak_rows
from thermofleet.scenario.model import Scenario

Layer = tuple[str, str, Floats]
"""The name, colour and values of one area in a stack."""


class Chart(NamedTuple):
    """A figure with its title and note. `half` charts share a row on a wide screen."""

    title: str
    figure: Figure
    note: str = ""
    half: bool = True


def in_full_rows(charts: Sequence[Chart | None]) -> list[Chart]:
    """Without those that the run has no data for. A half chart that is left alone in its row fills it."""
    rows: list[list[Chart]] = []
    for chart in filter(None, charts):
        if chart.half and rows and len(rows[-1]) == 1 and rows[-1][0].half:
            rows[-1].append(chart)
        else:
            rows.append([chart])
    return [chart._replace(half=len(row) == 2) for row in rows for chart in row]


class Timeline:
    """Draws columns of a run's history over its time."""

    def __init__(self, history: History, scenario: Scenario, most_points: int = MOST_POINTS) -> None:
        self.history, self.scenario, self.rounds = history, scenario, history.rounds
        self.round_s, self._most_points = scenario.run.round_s, most_points
        self.unit_s, self._time_title = kit.time_unit(len(history) * self.round_s)
        self.time = self.rounds["time_s"] / self.unit_s
        self.shading = Shading(scenario, len(history), self.unit_s, history.forgotten + 1)
        self.calendar = scenario.weather.calendar()

    def between(self, start_s: float, end_s: float) -> Self:
        """The timeline of only these rounds."""
        part, rows = copy.copy(self), slice(*self.rounds["time_s"].searchsorted([start_s, end_s]))
        part.rounds, part.time = {name: column[rows] for name, column in self.rounds.items()}, self.time[rows]
        return part

    def line(self, name: str, values: Floats, colour: str, **more: Any) -> Trace:
        return kit.line(name, self.time, values, colour, most_points=self._most_points, **more)

    def area(self, name: str, values: Floats, colour: str, opacity: float, **more: Any) -> Trace:
        """A line that is filled down to zero."""
        fill = {"fill": "tozeroy", "fillcolor": kit.translucent(colour, opacity)}
        return self.line(name, values, colour, **({"width": 1} | fill | more))

    def band(
        self,
        name: str,
        low: float,
        high: float,
        opacity: float = 0.18,
        moves: Sequence[tuple[float, float]] = (),
    ) -> Trace:
        """`moves` are the times from which both edges lie higher, and by how much."""
        start, end = self.time[0], self.time[-1]
        first_rise = next((rise for time, rise in reversed(moves) if time <= start), 0.0)
        steps = [(start, first_rise), *((time, rise) for time, rise in moves if start < time < end)]
        times = np.repeat([*(time for time, _ in steps), end], 2)[1:-1].tolist()
        rises = np.repeat([rise for _, rise in steps], 2).tolist()
        edges = [*(low + rise for rise in rises), *(high + rise for rise in reversed(rises))]
        look = {"fill": "toself", "fillcolor": kit.translucent(kit.GREY, opacity), "hoverinfo": "skip"}
        return kit.line(name, times + times[::-1], edges, width=0) | look

    def stack(self, layers: Sequence[Layer], lines: list[Trace], y_title: str, y_format: str) -> Figure:
        # Layers must share their rows, or they would not add up.
        rows = peak_rows([values for _, _, values in layers], self._most_points)
        areas = [
            kit.line(label, self.time[rows], values[rows], colour, width=0, stackgroup="all")
            | {"fillcolor": kit.translucent(colour, 0.72)}
            for label, colour, values in layers
        ]
        return self.figure(areas + lines, y_title, y_format, "tozero", shapes=self.shading.above())

    def figure(
        self, traces: Sequence[Trace], y_title: str, y_format: str, rangemode: str = "normal", **layout: Any
    ) -> Figure:
        axes = {"xaxis": {"hoverformat": ".4~f"}, "yaxis": {"hoverformat": y_format, "rangemode": rangemode}}
        # A reader's zoom means nothing once the axis has another unit.
        usual = {"shapes": self.shading.behind(), "showlegend": True, "uirevision": self._time_title}
        figure = kit.figure(traces, self._time_title, y_title, **(axes | usual | layout))
        return figure if self.calendar is None else with_dates(figure, self.calendar, self.unit_s)
