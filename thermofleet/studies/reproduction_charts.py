"""The paper's figures, drawn from our runs."""

from collections.abc import Iterator

import numpy as np

from fleet_core.arrays import Bools
from thermofleet.report import figures as look
from thermofleet.report.figures import Figure, Trace, figure, line, translucent
from thermofleet.studies.hindsight import RANDOMISATIONS, Hindsight
from thermofleet.studies.paper import CONTROLLERS, PUBLISHED
from thermofleet.studies.reproduction import Reproduction

_ROUND_AXIS = "Round (1 min each)"


def spread_chart(reproduction: Reproduction) -> Figure:
    traces: list[Trace] = [
        {
            "type": "box",
            "name": controller,
            "y": 100 * reproduction.values("relative_rmse", controller),
            "boxpoints": "all",
            "pointpos": 0,
            "jitter": 0.5,
            "marker": {"color": look.style(place)["colour"], "size": 5},
            "line": {"width": 1},
            "showlegend": False,
            "yhoverformat": ".2f",
        }
        for place, controller in enumerate(CONTROLLERS)
    ]
    printed = {
        one.controller: 100 * one.value for one in PUBLISHED if one.key == "relative_rmse" and one.value
    }
    marker = {"color": look.INK, "symbol": "diamond", "size": 11}
    points = {"x": list(printed), "y": list(printed.values()), "marker": marker}
    traces.append({"type": "scatter", "mode": "markers", "name": "The paper's figure"} | points)
    layout = {"yaxis": {"rangemode": "tozero"}, "hovermode": "closest", "showlegend": True}
    return figure(traces, "Controller", "Relative RMSE (%)", **layout)


def power_chart(run: Hindsight, last_round: int) -> Figure:
    series = (
        ("Setpoint", "setpoint_kw", look.INK, "solid", 1.0),
        ("Optimal", "optimal_kw", look.GREEN, "dot", 1.6),
        ("Relaxed", "relaxed_kw", look.ORANGE, "solid", 1.3),
        ("bOGD", "power_kw", look.BLUE, "solid", 1.8),
        ("Uncontrolled", "uncontrolled_kw", look.GREY, "solid", 1.3),
    )
    rounds = np.arange(1, last_round + 1)
    traces = [
        line(name, rounds, run.rounds[key][:last_round], colour, dash, width)
        for name, key, colour, dash, width in series
    ]
    return figure(traces, _ROUND_AXIS, "Power (kW)", yaxis={"rangemode": "tozero", "hoverformat": ",.0f"})


def temperature_chart(run: Hindsight, place: int) -> Figure:
    load, temp_c = run.shown_loads.take(slice(place, place + 1)), run.shown_temp_c[place]
    last = len(temp_c)
    limits_c = (min(temp_c.min(), load.min_c.item()) - 0.1, max(temp_c.max(), load.max_c.item()) + 0.1)
    edges = {"x": [0, last, None, 0, last], "y": [*load.min_c.repeat(2), None, *load.max_c.repeat(2)]}
    band = {"type": "scatter", "mode": "lines", "name": "Deadband", "hoverinfo": "skip"}
    traces = [
        _shading("Running", run.shown_on[place] > 0, limits_c, translucent(look.SKY, 0.35)),
        _shading("Locked out", run.shown_locked_out[place], limits_c, translucent(look.ORANGE, 0.3)),
        band | edges | {"line": {"color": look.VERMILION, "dash": "dash", "width": 1.3}},
        line("Room", np.arange(last + 1), np.concatenate([load.desired_c, temp_c]), look.INK, width=1.3),
    ]
    return figure(
        traces, _ROUND_AXIS, "Temperature (°C)", yaxis={"range": limits_c, "hoverformat": ".2f"}, height=280
    )


def _shading(name: str, during: Bools, limits: tuple[float, float], colour: str) -> Trace:
    """Round t lasts from minute t − 1 to minute t."""

    def corners() -> Iterator[tuple[float | None, float | None]]:
        for start, end in (
            np.flatnonzero(np.diff(during, prepend=False, append=False)).reshape(-1, 2).tolist()
        ):
            yield from (
                (start, limits[0]),
                (start, limits[1]),
                (end, limits[1]),
                (end, limits[0]),
                (None, None),
            )

    outline = {"x": [x for x, _ in corners()], "y": [y for _, y in corners()]}
    fill = {"mode": "none", "fill": "toself", "fillcolor": colour, "hoverinfo": "skip"}
    return {"type": "scatter", "name": name} | outline | fill


def regret_chart(run: Hindsight, with_bound: bool) -> Figure:
    """Under its bound on a log scale, or else divided by the rounds so far."""
    columns = run.totals()
    rounds = columns["round"]
    series = [
        ("bOGD", "regret", look.BLUE, "solid"),
        ("Relaxed", "relaxed_regret", look.ORANGE, "dash"),
        (f"Mean of {RANDOMISATIONS}", "mean_regret", look.GREEN, "dot"),
        *([("Bound", "bound", look.INK, "solid")] if with_bound else []),
    ]
    divisor = 1 if with_bound else rounds
    traces = [
        line(name, rounds, columns[key] / divisor, colour, dash, 2) for name, key, colour, dash in series
    ]
    if with_bound:
        axis = {"type": "log", "dtick": 2, "hoverformat": ".3e", "exponentformat": "power"}
        return figure(traces, _ROUND_AXIS, "Regret (kW²)", yaxis=axis)
    axis = {"rangemode": "tozero", "hoverformat": ",.0f"}
    return figure(traces, _ROUND_AXIS, "Regret ÷ rounds (kW²)", yaxis=axis)
