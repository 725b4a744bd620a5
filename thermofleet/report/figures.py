"""Plotly figures as plain dicts, so that drawing a page never imports plotly.

Fonts, margins, grid and legend are set for every figure in assets/charts.js.
"""

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fleet_core.arrays import Floats
from thermofleet.report.thinning import MOST_POINTS, peak_rows

Figure = dict[str, Any]
Trace = dict[str, Any]

# Okabe and Ito's palette, whose colours stay apart in the common kinds of colour blindness.
BLUE, VERMILION, GREEN, ORANGE = "#0072B2", "#D55E00", "#009E73", "#E69F00"
PURPLE, SKY, YELLOW = "#CC79A7", "#56B4E9", "#F0E442"
INK, GREY, PALE = "#1B2430", "#7C8794", "#D3D9E0"
PALETTE = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, GREY)
_DASHES = ("solid", "dash", "dot", "dashdot")
_TEMPLATES = ("hovertemplate", "texttemplate")


def style(place: int) -> dict[str, Any]:
    """`colour` and `dash` for the line at this place among several."""
    return {"colour": PALETTE[place % len(PALETTE)], "dash": _DASHES[place // len(PALETTE) % len(_DASHES)]}


def translucent(colour: str, opacity: float) -> str:
    red, green, blue = bytes.fromhex(colour[1:])
    return f"rgba({red},{green},{blue},{opacity})"


def line(
    name: str,
    x: ArrayLike,
    y: ArrayLike,
    colour: str = BLUE,
    dash: str = "solid",
    width: float = 1.6,
    most_points: int = MOST_POINTS,
    **more: Any,
) -> Trace:
    """A series over numbers, thinned if it is long. `more` holds any other keys of a scatter trace."""
    across, up = np.asarray(x, dtype=np.float64), np.asarray(y, dtype=np.float64)
    rows = peak_rows([up], most_points)
    look = {"mode": "markers" if len(rows) == 1 else "lines", "marker": {"color": colour}}
    stroke = {"color": colour, "dash": dash, "width": width}
    return {"type": "scatter", "name": name, "x": across[rows], "y": up[rows], "line": stroke} | look | more


def figure(traces: Sequence[Trace], x_title: str, y_title: str, **layout: Any) -> Figure:
    """Titles carry their units. `layout` holds any other keys of a layout, `xaxis` and `yaxis` too."""
    titles = {"xaxis": x_title, "yaxis": y_title}
    axes = {axis: {"title": {"text": title}} | layout.get(axis, {}) for axis, title in titles.items()}
    return {"data": list(traces), "layout": layout | axes}


def shade(
    spans: Iterable[tuple[float, float]], colour: str, opacity: float, bottom: float = 0, top: float = 1
) -> dict[str, Any]:
    """One shape behind all these stretches of the x axis: plotly is slow with hundreds of shapes."""
    path = "".join(
        f"M{left:.6f},{bottom}L{left:.6f},{top}L{right:.6f},{top}L{right:.6f},{bottom}Z"
        for left, right in spans
    )
    look = {"fillcolor": translucent(colour, opacity), "line": {"width": 0}, "layer": "below"}
    return {"type": "path", "path": path, "xref": "x", "yref": "paper"} | look


def time_unit(duration_s: float) -> tuple[float, str]:
    """The seconds in the unit that suits an axis of this length, and that axis's title."""
    unit_s, unit = (3600.0, "h") if duration_s > 7200 else (60.0, "min") if duration_s > 180 else (1.0, "s")
    return unit_s, f"Time ({unit})"


def plotly_ready(node: Any) -> Any:
    """A figure as JSON's types. Plotly reads tags in any text, so all but its templates is escaped."""
    if isinstance(node, np.ndarray) and node.dtype.kind == "f" and node.ndim == 1:
        return _short_numbers(node)
    if isinstance(node, np.ndarray) and node.dtype.kind in "iub":
        return node.tolist()
    if isinstance(node, np.ndarray | np.generic):
        return plotly_ready(node.tolist())
    if isinstance(node, Mapping):
        return {key: value if key in _TEMPLATES else plotly_ready(value) for key, value in node.items()}
    if isinstance(node, list | tuple | range):
        return [plotly_ready(entry) for entry in node]
    if isinstance(node, float) and not math.isfinite(node):
        return None
    return escape(node, quote=False) if isinstance(node, str) else node


def _short_numbers(values: Floats) -> list[float | None]:
    """Six decimals, as in a run's tables, or more where the values are too small for that."""
    finite = np.isfinite(values)
    largest = float(np.abs(values[finite]).max(initial=0.0))
    if largest > 0.01:
        values = values.astype(np.float64).round(6)
    shown: list[float | None] = values.tolist()
    for gap in np.flatnonzero(~finite).tolist():
        shown[gap] = None
    return shown


def script_json(value: Any) -> str:
    """JSON that cannot end the script element which holds it."""
    return json.dumps(value, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
