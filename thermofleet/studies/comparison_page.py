"""The page of a comparison: who tracked best or earned most, and each score against the swept value."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from fleet_core.settings import parse_duration_s
from thermofleet.report.faults import counted
from thermofleet.report.figures import Figure, Trace, figure, style
from thermofleet.report.page import Page
from thermofleet.report.settlement import money_text
from thermofleet.scenario.files import scenario_toml
from thermofleet.scenario.overrides import DROP_KEY
from thermofleet.scores.catalogue import run_score
from thermofleet.scores.pjm import QUALIFIED_UNTIL, QUALIFYING_SCORE
from thermofleet.scores.score import Score
from thermofleet.studies.comparison import DIFFERENCE, CaseScores, Comparison
from thermofleet.studies.intervals import estimate

_MARKERS = ("circle", "square", "diamond", "triangle-up", "x", "star")


def comparison_page(comparison: Comparison, command: str) -> bytes:
    grid, first = comparison.grid, comparison.grid.cases[0]
    swept = f", by {', '.join(grid.swept_keys)}" if grid.swept_keys else ""
    facts = (
        f"Scenario {first.scenario.name}",
        counted(len(grid.cases), "case"),
        counted(len(grid.seeds), "seed"),
        "over MQTT" if comparison.over_mqtt else "in memory",
    )
    page = Page(" vs ".join(grid.controllers) + swept, " · ".join(facts), "Comparison")
    finding, detail = _verdict(comparison)
    if earnings := _earnings(comparison):
        finding, detail = earnings, f"{finding} {detail}".strip()
    page.verdict(finding, detail=detail)
    for warning in comparison.warnings():
        page.verdict(warning, "warning")
    page.prose(grid.assumptions_note)

    columns = (column for column in comparison.columns() if column.name != DIFFERENCE)
    lead, *others = sorted(columns, key=lambda column: not (earnings and column.name == "payment"))
    bars = "Bars are 95% confidence intervals of the mean." if len(grid.seeds) > 1 else ""
    page.chart("Tracking error" if "rmse" in lead.name else lead.label, _chart(comparison, lead), bars)
    if len(others) % 2:
        others.append(run_score("mean_abs_offset_c"))
    for column in others:
        page.chart(column.label, _chart(comparison, column), column.direction, half=True)

    page.section("All cases")
    # Two tables, since one with every score is wider than the page.
    costs = [column for column in comparison.columns() if column.is_cost]
    if delivery := [column for column in comparison.columns() if column not in costs]:
        page.table(*comparison.table(delivery))
    page.table(*comparison.table(costs), comparison.caption())
    page.code("The command", command, folded=False)
    page.code(f"The scenario of the first case ({first.label})", scenario_toml(first.scenario))
    return page.html()


def _earnings(comparison: Comparison) -> str:
    """What the best and the worst case were paid. Empty unless every case has a settlement, and one pays."""
    paid = [(found.mean, one.case) for one in comparison.outcomes if (found := one.mean("payment"))]
    if len(paid) < len(comparison.outcomes) or not any(amount for amount, _ in paid):
        return ""
    texts = [
        f"{case.label} earned {money_text(amount, case.scenario.settlement.currency)}"
        for amount, case in sorted(paid, key=lambda pair: -pair[0])
        if case.scenario.settlement is not None
    ]
    return f"{texts[0]}, the most. {texts[-1]}, the least." if texts[1:] else f"{texts[0]}."


def _verdict(comparison: Comparison) -> tuple[str, str]:
    groups = comparison.groups()
    if not all(outcome.mean("rmse_kw") for outcome in comparison.outcomes):
        return "In some runs nothing was asked of the fleet, so they have no tracking error to compare.", ""
    if len(groups[0]) == 1:
        ranked = sorted(comparison.outcomes, key=_relative_percent)
        low, high = ranked[0], ranked[-1]
        if low is high:
            return f"{low.case.controller} tracked with a relative RMSE of {_relative_percent(low):.1f}%.", ""
        return (
            f"The relative RMSE ran from {_relative_percent(low):.1f}% to {_relative_percent(high):.1f}%.",
            f"It was lowest for {low.case.label}, and highest for {high.case.label}.",
        )
    leads = [_lead(group) for group in groups]
    leader, wins = Counter(name for name, _ in leads).most_common(1)[0]
    clear = sum(name == leader and is_clear for name, is_clear in leads)
    where = "" if len(groups) == 1 else f" in {wins} of {len(groups)} settings"
    finding = f"{leader} had the lowest tracking error{where}."
    if len(comparison.grid.seeds) == 1:
        return finding, "That rests on one seed: run more to tell it from chance."
    if clear == wins:
        return finding, "Its lead over the next best, taken seed by seed, holds with 95% confidence."
    which = "" if wins == 1 else f" in {wins - clear} of those"
    return (
        finding,
        f"Its lead over the next best may be chance{which}: the 95% confidence interval includes zero.",
    )


def _relative_percent(outcome: CaseScores) -> float:
    found = outcome.mean("relative_rmse")
    return 100 * found.mean if found else float("nan")


def _lead(group: Sequence[CaseScores]) -> tuple[str, bool]:
    key = "fully_metered_rmse_kw" if all(one.mean("fully_metered_rmse_kw") for one in group) else "rmse_kw"
    best, second, *_ = sorted(group, key=lambda outcome: sum(run[key] for run in outcome.runs))
    gaps_kw = [other[key] - own[key] for own, other in zip(best.runs, second.runs, strict=True)]
    return best.case.controller, estimate(gaps_kw).excludes_zero()


def _chart(comparison: Comparison, column: Score) -> Figure:
    """Against the swept key that has the most values, with a line for each combination of the rest."""
    outcomes, keys = comparison.outcomes, comparison.grid.swept_keys
    key = max(keys, key=lambda key: len({one.case.values[key] for one in outcomes}), default=None)
    values = [one.case.controller if key is None else one.case.values[key] for one in outcomes]
    places, title, axis = sweep_axis(key, values)
    lines: dict[str, list[tuple[Any, CaseScores]]] = {}
    for place, outcome in zip(places, outcomes, strict=True):
        rest = (f"{other} = {value}" for other, value in outcome.case.values.items() if other != key)
        lines.setdefault(", ".join([outcome.case.controller, *rest]), []).append((place, outcome))
    joined = axis["type"] != "category"
    traces = [
        _trace(name, points, column, order, joined) for order, (name, points) in enumerate(lines.items())
    ]
    from_zero = {"autorangeoptions": {"minallowed": 0}}
    layout: dict[str, Any] = {"xaxis": axis, "yaxis": from_zero, "showlegend": key is not None}
    if key is not None and not joined:
        layout |= {"scattermode": "group", "scattergap": 0.6}
    if column.name == "worst_quarter_hour_kw" or any((y or 0) < 0 for trace in traces for y in trace["y"]):
        # A reduction is negative where the fleet draws more than it would have.
        layout["yaxis"] = {"rangemode": "tozero"}
    if column.name == "pjm_score":
        level = {"y0": QUALIFYING_SCORE, "y1": QUALIFYING_SCORE, "xref": "paper", "x0": 0, "x1": 1}
        label = {
            "text": f"qualified until {QUALIFIED_UNTIL}",
            "textposition": "end",
            "yanchor": "top",
            "font": {"size": 11},
        }
        layout["shapes"] = [{"type": "line", "line": {"dash": "dot", "width": 1}, "label": label} | level]
        layout["yaxis"] = {"range": [0, 1.02]}
    return figure(traces, title, column.heading, **layout)


def sweep_axis(key: str | None, values: Sequence[object]) -> tuple[Sequence[Any], str, dict[str, Any]]:
    """Where each value stands on the axis, the axis's title, and its layout."""
    spread = {"type": "category", "range": [-0.5, len(set(values)) - 0.5]}
    names = [str(value) for value in values], key or "Controller", spread
    if key is None:
        return names
    try:
        read = parse_duration_s if key.endswith("_s") else float
        numbers = [value if isinstance(value, int | float) else read(str(value)) for value in values]
    except ValueError:
        return names
    if key == DROP_KEY:
        return (
            [round(100 * share, 9) for share in numbers],
            "Messages dropped, each way (%)",
            {"type": "linear"},
        )
    title = f"{key} (s)" if key.endswith("_s") else key
    if 0 < 50 * min(numbers) <= max(numbers):
        return numbers, title, {"type": "log", "tickvals": sorted(set(numbers))}
    return numbers, title, {"type": "linear"}


def _trace(name: str, points: list[tuple[Any, CaseScores]], column: Score, order: int, joined: bool) -> Trace:
    if joined:
        points = sorted(points, key=lambda point: point[0])
    means, look = [outcome.mean(column.name) for _, outcome in points], style(order)
    half_widths = [(mean.half_width or 0.0) * column.scale if mean else 0.0 for mean in means]
    return {
        "type": "scatter",
        "name": name,
        "mode": "lines+markers" if joined else "markers",
        "x": [place for place, _ in points],
        "y": [mean.mean * column.scale if mean else None for mean in means],
        "text": [outcome.cell(column) for _, outcome in points],
        "hovertemplate": "%{text}",
        "error_y": {"array": half_widths, "thickness": 1.2, "width": 4, "visible": any(half_widths)},
        "line": {"color": look["colour"], "dash": look["dash"], "width": 2},
        "marker": {"color": look["colour"], "symbol": _MARKERS[order % len(_MARKERS)], "size": 8},
    }
