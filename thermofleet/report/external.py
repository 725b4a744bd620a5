"""The real devices of a run, apart from its emulated loads. Their figures are their own reports."""

from collections.abc import Sequence

import numpy as np

from fleet_core.arrays import Floats
from thermofleet.report import figures as kit
from thermofleet.report.faults import counted
from thermofleet.report.figures import Figure
from thermofleet.report.page import Page
from thermofleet.results.folder import EXTERNAL, RunFolder
from thermofleet.results.records import MOST_EXTERNAL_RECORDED, ExternalRow

_SUMMARY_HEADER = (
    "Device",
    "Rounds metered",
    "Power measured",
    "Energy (kWh)",
    "Starts",
    "Temperature (°C)",
)
_MOST_CHARTED = 16
_FIGURES = ("round", "power_kw", "measured", "on", "temp_c")


def add_real_devices(page: Page, folder: RunFolder, round_s: float) -> None:
    if not (devices := _read(folder)):
        return
    page.section("Real devices")
    listed = "The first " if len(devices) >= MOST_EXTERNAL_RECORDED else ""
    page.table(
        _SUMMARY_HEADER,
        [(name, *_summary(device, round_s)) for name, device in devices.items()],
        f"{listed}{counted(len(devices), 'device')} joined from outside the emulation. The fleet's power "
        "includes what they reported. Power that was not measured is the device's rating while it ran. "
        "A device that reports rarely counts as its last report said.",
    )
    heard = [name for name, device in devices.items() if not np.isnan(device[1]).all()]
    if charts := {name: _chart(devices[name], round_s) for name in heard[:_MOST_CHARTED]}:
        title = "One real device" if len(charts) > 1 else heard[0]
        page.chart_choice(title, charts, "As the device reported them. A gap is a round with no report.")


def latest_rows(rows: Sequence[ExternalRow]) -> list[tuple[str, ...]]:
    """One round, as the cells of the dashboard's table."""
    return [
        (row.load, "–", "–", "–", "No report")
        if row.state == "unmetered"
        else (
            row.load,
            f"{row.temp_c:.1f} °C",
            f"{row.power_kw:.3f} kW{'' if row.measured else ' (rated)'}",
            "Yes" if row.on else "No",
            row.state.replace("_", " ").capitalize(),
        )
        for row in rows
    ]


def _read(folder: RunFolder) -> dict[str, Floats]:
    """For each device, a row for each of `_FIGURES`. They are NaN in a round with no report."""
    path = folder.path / EXTERNAL
    if not path.is_file() or not folder.count_rows(EXTERNAL):
        return {}
    columns = folder.read_columns(EXTERNAL, ("load", *_FIGURES))
    figures, ids = np.array([columns[name] for name in _FIGURES]), columns["load"]
    return {name: figures[:, ids == name] for name in dict.fromkeys(ids)}


def _summary(columns: Floats, round_s: float) -> tuple[str, ...]:
    _, power_kw, measured, on, temp_c = columns[:, ~np.isnan(columns[1])]
    reported = f"{len(on):,} of {columns.shape[1]:,}"
    if not len(on):
        return (reported, "–", "–", "–", "–")
    return (
        reported,
        f"{measured.mean():.0%}",
        f"{power_kw.sum() * round_s / 3600:,.3f}",
        f"{np.count_nonzero(np.diff(on) > 0):,}",
        f"{temp_c.min():.1f} to {temp_c.max():.1f}",
    )


def _chart(device: Floats, round_s: float) -> Figure:
    number, power_kw, _, _, temp_c = device
    unit_s, time_title = kit.time_unit(number[-1] * round_s)
    time = (number - 1) * round_s / unit_s
    lines = [
        kit.line("Power", time, power_kw, kit.BLUE),
        kit.line("Temperature", time, temp_c, kit.VERMILION, dash="dot", yaxis="y2"),
    ]
    right = {"title": {"text": "Temperature (°C)"}, "overlaying": "y", "side": "right", "showgrid": False}
    axes = {"yaxis": {"rangemode": "tozero"}, "yaxis2": right | {"automargin": True, "tickmode": "auto"}}
    return kit.figure(lines, time_title, "Power (kW)", showlegend=True, **axes)
