"""Put dates on the time axis of a figure."""

import re

import numpy as np
from numpy.typing import ArrayLike

from thermofleet.report.figures import Figure
from thermofleet.scenario.run_calendar import RunCalendar

_PATH_X = re.compile(r"(?<=[ML])[-\d.]+(?=,)")
_TICKS = [
    {"dtickrange": [None, 59_999], "value": "%H:%M:%S\n%a %-d %b"},
    {"dtickrange": [60_000, 86_399_999], "value": "%H:%M\n%a %-d %b"},
    {"dtickrange": [86_400_000, None], "value": "%a %-d\n%b %Y"},
]


def with_dates(figure: Figure, calendar: RunCalendar, unit_s: float) -> Figure:
    """`figure` counts its time in units of `unit_s` from the start of the run.

    Dates are given as text, since plotly would move numbers to the zone of the reader's browser.
    """

    def dates(times: ArrayLike) -> list[str]:
        wall_ms = np.rint(calendar.wall_s(np.asarray(times, dtype=np.float64) * unit_s) * 1000)
        moments = wall_ms.astype(np.int64).astype("datetime64[ms]")
        texts: list[str] = np.datetime_as_string(moments, "ms" if (wall_ms % 60_000).any() else "m").tolist()
        return texts

    def dated_path(path: str) -> str:
        # In a path, an underscore stands between the date and the time.
        texts = iter(dates([float(x) for x in _PATH_X.findall(path)]))
        return _PATH_X.sub(lambda _: next(texts).replace("T", "_"), path)

    layout = figure["layout"]
    axis = {
        "type": "date",
        "title": {"text": ""},
        "hoverformat": "%a %-d %b %Y, %X",
        "tickformatstops": _TICKS,
    }
    if "range" in layout["xaxis"]:
        axis["range"] = dates(layout["xaxis"]["range"])
    return {
        "data": [trace | {"x": dates(trace["x"])} for trace in figure["data"]],
        "layout": layout
        | {
            "xaxis": layout["xaxis"] | axis,
            "shapes": [shape | {"path": dated_path(shape["path"])} for shape in layout["shapes"]],
            "annotations": [note | {"x": dates([note["x"]])[0]} for note in layout.get("annotations", ())],
        },
    }
