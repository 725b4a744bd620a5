"""The page of a capacity study: the bid, the score against the bid, what limits it, and the ceiling."""

from statistics import fmean
from typing import Any

from thermofleet.report import figures as kit
from thermofleet.report.faults import counted
from thermofleet.report.figures import Figure, Trace
from thermofleet.report.page import Page, Tile
from thermofleet.scenario.files import scenario_toml
from thermofleet.studies.capacity import wording
from thermofleet.studies.capacity.cases import HOUR
from thermofleet.studies.capacity.ceiling import storage
from thermofleet.studies.capacity.study import CapacityStudy, Sizing
from thermofleet.studies.capacity.wording import LIMITS, kw
from thermofleet.studies.comparison_page import sweep_axis

_SCORE_TITLES = {
    "precision": "Precision",
    "delivered_share": "Worst quarter hour, over the promise",
    "starts_per_load_hour": "Starts per load per hour",
    "discomfort_c_h": "Discomfort (°C·h per load)",
}
_MOST_CASES_DRAWN = 48


def capacity_page(study: CapacityStudy, command: str) -> bytes:
    least, requirements, swept = study.least, study.requirements, len(study.sizings) > 1
    scenario = least.case.plan.scenario
    facts = (
        " vs ".join(study.grid.controllers),
        counted(scenario.fleet.agents, "load") if "fleet.agents" not in study.grid.swept_keys else "",
        counted(len(study.sizings), "case") if swept else "",
        counted(sum(len(sizing.trials) for sizing in study.sizings), "run"),
    )
    page = Page(scenario.name, " · ".join(filter(None, facts)), "Capacity")
    page.verdict(wording.headline(study), "good" if least.capacity_kw else "warning", wording.the_test(study))
    page.tiles(_tiles(least, wording.case_name(study, least) if swept else ""))
    page.prose(study.grid.assumptions_note)
    drawn = sorted(study.sizings, key=lambda sizing: sizing is not least)[:_MOST_CASES_DRAWN]
    named = {wording.case_name(study, sizing): sizing for sizing in drawn}

    def add_scores(title: str, score: str, mark: float | None, note: str, half: bool) -> None:
        figures = {name: _against_the_bid(sizing, score, mark) for name, sizing in named.items()}
        page.chart_choice(title, figures, note, half)

    note = "A dot is one run. Bids far from the answer are tried on few seeds."
    add_scores("The score against the bid", requirements.score_name, requirements.mark, note, half=swept)
    if swept:
        page.chart("The bid in each case", _across_cases(study), "Dotted lines are the ceilings.", half=True)
    else:
        page.prose("To see the bid against message loss or the hour, add --drop 0,0.3,0.6 or --hours 0-23.")

    page.section("What limits it")
    page.prose((f"With {wording.case_name(study, least)}: " if swept else "") + wording.reason(least))
    if courses := {name: _course(sizing) for name, sizing in named.items() if sizing.deciding}:
        page.chart_choice("A run that fails", courses, "The worst seed at the bid that decided the search.")
    add_scores("Wear", "starts_per_load_hour", requirements.max_starts_per_load_hour, "", half=True)
    add_scores("Comfort", "discomfort_c_h", requirements.max_discomfort_c_h, "", half=True)

    page.section("The battery's ceiling")
    page.prose(_ceiling_text(least))
    page.table(*wording.table(study), "Scores are means over the seeds, at the bid.")
    page.code("The command", command, folded=False)
    page.code(f"The scenario ({least.case.label})", scenario_toml(scenario))
    return page.html()


def _tiles(sizing: Sizing, case_name: str) -> list[Tile]:
    tiles = [
        Tile(
            "Bid", kw(sizing.capacity_kw) if sizing.capacity_kw else "Nothing", case_name or "passes the test"
        ),
        Tile("Battery's ceiling", kw(sizing.ceiling_kw), "with no lockouts or losses"),
        Tile("Baseline", kw(sizing.baseline_kw), "the fleet's own draw"),
        Tile("Limit", sizing.limit.capitalize(), LIMITS[sizing.limit]),
    ]
    for score, label in (
        ("starts_per_load_hour", "Starts per load per hour"),
        ("discomfort_c_h", "Discomfort, °C·h"),
    ):
        if (mean := sizing.mean_at_bid(score)) is not None:
            tiles.append(Tile(label, f"{mean:.2f}", "at the bid"))
    return tiles


def _ceiling_text(sizing: Sizing) -> str:
    battery = sizing.battery
    most_kwh, leak_per_h = storage(battery)
    text = (
        f"As an ideal battery, the fleet stores ±{most_kwh:,.0f} kWh, "
        f"leaks {leak_per_h:.0%} of its charge an hour, and draws up to {kw(battery.rated_kw)}. "
        f"That battery would pass the test with {kw(sizing.ceiling_kw)}. "
    )
    if sizing.capacity_kw > sizing.ceiling_kw:
        return (
            text + "The fleet does better, because the battery is built from first-order models of its loads."
        )
    return text + "It has no lockouts, noise or lost messages, so alone it overstates what can be sold."


def _against_the_bid(sizing: Sizing, score: str, mark: float | None) -> Figure:
    bids_kw = sorted({trial.run.bid_kw for trial in sizing.trials})
    means = [fmean(trial.scores[score] for trial in sizing.trials_at(bid_kw)) for bid_kw in bids_kw]
    traces = [kit.line("Mean", bids_kw, means, kit.GREY, width=1.2)]
    for name, colour, symbol, passes in (
        ("Passed", kit.BLUE, "circle", True),
        ("Failed", kit.VERMILION, "x", False),
    ):
        if trials := [trial for trial in sizing.trials if (trial.margin >= 0) == passes]:
            across, up = [one.run.bid_kw for one in trials], [one.scores[score] for one in trials]
            marker = {"color": colour, "symbol": symbol, "size": 7, "opacity": 0.7}
            traces.append(kit.line(name, across, up, mode="markers", marker=marker))
    widest_kw = 1.06 * max(bids_kw[-1], sizing.ceiling_kw)
    shapes = [_rule("x", sizing.ceiling_kw, "Ceiling", kit.GREY, "dot")]
    if sizing.capacity_kw:
        shapes.append(_rule("x", sizing.capacity_kw, f"Bid, {kw(sizing.capacity_kw)}", kit.GREEN, "dash"))
    if mark is not None:
        shapes.append(_rule("y", mark, f"Test, {mark:g}", kit.INK, "dashdot"))
    axes = {"xaxis": {"range": [0, widest_kw]}, "yaxis": {"rangemode": "tozero"}}
    return kit.figure(traces, "Bid (kW)", _SCORE_TITLES[score], shapes=shapes, hovermode="closest", **axes)


def _rule(axis: str, at: float, name: str, colour: str, dash: str) -> dict[str, Any]:
    """A line across the chart. The legend names it, because a label beside it could cover runs."""
    other = "y" if axis == "x" else "x"
    place = {f"{axis}0": at, f"{axis}1": at, f"{other}ref": "paper", f"{other}0": 0, f"{other}1": 1}
    line = {"dash": dash, "width": 1.5, "color": colour}
    return {"type": "line", "layer": "below", "line": line, "name": name, "showlegend": True} | place


def _across_cases(study: CapacityStudy) -> Figure:
    """Against the swept key that has the most values, with a line for each combination of the rest."""
    cases = [sizing.case for sizing in study.sizings]
    key = max(study.grid.swept_keys, key=lambda key: len({case.values[key] for case in cases}), default=None)
    places, title, axis = sweep_axis(key, [case.values[key] if key else case.controller for case in cases])
    joined = axis["type"] != "category"
    lines: dict[str, list[tuple[Any, Sizing]]] = {}
    for place, sizing in zip(places, study.sizings, strict=True):
        rest = [f"{other} = {value}" for other, value in sizing.case.values.items() if other != key]
        lines.setdefault(", ".join([sizing.case.controller, *rest]) if key else "Bid", []).append(
            (place, sizing)
        )
    traces: list[Trace] = []
    for order, (name, points) in enumerate(lines.items()):
        across, sizings = zip(
            *(sorted(points, key=lambda point: point[0]) if joined else points), strict=True
        )
        colour = kit.style(order)["colour"]
        shared = {
            "type": "scatter",
            "x": across,
            "legendgroup": name,
            "mode": "lines+markers" if joined else "markers",
        }
        bid = {"name": name, "y": [one.capacity_kw for one in sizings], "line": {"color": colour, "width": 2}}
        ceiling = {"name": "Ceiling", "y": [one.ceiling_kw for one in sizings], "showlegend": not order}
        ceiling |= {"line": {"color": colour, "width": 1, "dash": "dot"}, "marker": {"symbol": "circle-open"}}
        traces += [shared | bid, shared | ceiling]
    title = "Hour of the day" if key == HOUR else title
    return kit.figure(
        traces, title, "Bid (kW)", xaxis=axis, yaxis={"rangemode": "tozero", "hoverformat": ",.0f"}
    )


def _course(sizing: Sizing) -> Figure:
    assert sizing.deciding is not None
    course, run = sizing.deciding.course, sizing.deciding.run
    unit_s, time_title = kit.time_unit(float(course["time_s"][-1]))
    looks = {
        "baseline_kw": ("Baseline", kit.GREY),
        "counterfactual_kw": ("Under thermostats", kit.GREY),
        "setpoint_kw": (f"Setpoint at {kw(run.bid_kw)}", kit.INK),
        "power_kw": (f"True power, seed {run.seed}", kit.BLUE),
    }
    lines = [
        kit.line(name, course["time_s"] / unit_s, course[column], colour)
        for column, (name, colour) in looks.items()
        if column in course
    ]
    return kit.figure(lines, time_title, "Power (kW)", yaxis={"hoverformat": ",.0f"})
