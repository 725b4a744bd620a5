"""A run's scores and main chart for a notebook. They need no script, so they show in a saved one too."""

import base64
import math
from collections.abc import Mapping
from html import escape

import numpy as np

from fleet_core.arrays import Floats
from thermofleet.report import scores
from thermofleet.report.figures import BLUE, GREY, INK, PALE, time_unit
from thermofleet.report.thinning import peak_rows

_LEFT, _RIGHT, _TOP, _BOTTOM = 64, 780, 30, 250
_LINES = (("Setpoint", "setpoint_kw", INK), ("True power", "power_kw", BLUE))


def notebook_html(summary: scores.Summary, rounds: Mapping[str, Floats]) -> str:
    finding, _, detail = scores.verdict(summary, rounds)
    parts = [
        f"<p><b>{escape(summary['name'])}</b> · {escape(scores.subtitle(summary))}</p>",
        f"<p><b>{escape(finding)}</b> {escape(detail)}</p>",
    ]
    if summary["rounds"]:
        labels, values, _, _ = zip(*scores.tiles(summary), strict=True)
        head, body = (
            "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row)
            for tag, row in (("th", labels), ("td", values))
        )
        picture = base64.b64encode(_power_svg(rounds, summary["round_s"]).encode()).decode()
        parts.append(f"<table><tr>{head}</tr><tr>{body}</tr></table>")
        parts.append(f'<img alt="Power against the setpoint" src="data:image/svg+xml;base64,{picture}">')
    return f"<div>{''.join(parts)}</div>"


def _power_svg(rounds: Mapping[str, Floats], round_s: float) -> str:
    unit_s, time_title = time_unit(len(rounds["round"]) * round_s)
    time, powers_kw = rounds["time_s"] / unit_s, [rounds[column] for _, column, _ in _LINES]
    across, up = _ticks(0, time[-1]), _ticks(np.min(powers_kw), np.max(powers_kw))
    x_of, y_of = (across[[0, -1]], (_LEFT, _RIGHT)), (up[[0, -1]], (_BOTTOM, _TOP))
    marks = [_text(_LEFT, 18, "Power (kW)", "middle"), _text((_LEFT + _RIGHT) / 2, 286, time_title, "middle")]
    for tick, x in zip(across, np.interp(across, *x_of), strict=True):
        marks.append(_text(x, _BOTTOM + 18, f"{tick:,.10g}", "middle"))
    for tick, y in zip(up, np.interp(up, *y_of), strict=True):
        marks.append(f'<path d="M{_LEFT},{y:.1f}H{_RIGHT}" stroke="{PALE}"/>')
        marks.append(_text(_LEFT - 6, y + 4, f"{tick:,.10g}", "end"))
    for place, (label, column, colour) in enumerate(_LINES):
        rows = peak_rows([rounds[column]])
        points = zip(np.interp(time[rows], *x_of), np.interp(rounds[column][rows], *y_of), strict=True)
        path = " ".join(f"{x:.1f},{y:.1f}" for x, y in points)
        marks.append(f'<polyline points="{path}" fill="none" stroke="{colour}" stroke-width="1.3"/>')
        marks.append(_text(_RIGHT - 90 * place, 18, f"— {label}", "end", colour))
    return (
        '<svg xmlns="http://www.w3.org/2000/svg" width="800" height="296" font-family="sans-serif" '
        f'font-size="12"><rect width="800" height="296" fill="white"/>{"".join(marks)}</svg>'
    )


def _text(x: float, y: float, text: str, anchor: str, colour: str = GREY) -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}" fill="{colour}">{text}</text>'


def _ticks(low: float, high: float) -> Floats:
    """Round numbers that span the range."""
    least_step = (high - low) / 7 or 1.0
    decade = 10.0 ** math.floor(math.log10(least_step))
    step = next(decade * factor for factor in (1, 2, 5, 10) if decade * factor >= least_step)
    first = math.floor(low / step)
    return np.arange(first, max(math.ceil(high / step), first + 1) + 1, dtype=np.float64) * step
