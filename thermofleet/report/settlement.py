"""What a programme was credited and paid, and what its homes' energy cost, in words, tiles and a table."""

from collections.abc import Mapping, Sequence
from statistics import fmean
from typing import Any

from thermofleet.report.events import Event, event_label, score_cell, scored_events
from thermofleet.report.faults import counted, duration_text
from thermofleet.report.page import Tile
from thermofleet.scenario.programme import SettlementSettings
from thermofleet.scores.catalogue import SETTLEMENT_SCORES, event_score

Summary = Mapping[str, Any]

# A smaller part of the credit is not worth a warning. The figure is our choice.
_LEAST_INFLATED_SHARE = 0.02


def settled_events(summary: Summary) -> list[Event]:
    return [event for event in scored_events(summary) if event.get("credited_kw") is not None]


def money_text(amount: float, currency: str | None) -> str:
    return f"{amount:z,.{0 if abs(amount) >= 100 else 2}f} {currency or ''}".rstrip()


def _mean(events: Sequence[Event], field: str) -> float:
    return fmean(event[field] for event in events)


def settlement_sentences(summary: Summary) -> list[str]:
    """The finding, and a warning if charging ahead inflated a credit. Empty if no event was settled."""
    if not (events := settled_events(summary)):
        return []
    finding = (
        f"In {counted(len(events), 'event')} the fleet delivered {_mean(events, 'delivered_kw'):z,.0f} kW on "
        f"average, was credited {_mean(events, 'credited_kw'):z,.0f} kW, and earned "
        f"{money_text(sum(event['payment'] for event in events), summary.get('currency'))}."
    )
    return [finding, *filter(None, [_inflation_sentence(events)])]


def _inflation_sentence(events: Sequence[Event]) -> str:
    inflated = [one for one in events if one["inflated_kw"] > _LEAST_INFLATED_SHARE * abs(one["credited_kw"])]
    if not inflated:
        return ""
    return (
        f"Cooling or heating ahead fell into the hours of the same-day adjustment, and inflated the credit "
        f"of {counted(len(inflated), 'event')} by {_mean(inflated, 'inflated_kw'):,.1f} kW"
        f"{' on average' if inflated[1:] else ''}. Payers treat that as gaming."
    )


def money_tiles(summary: Summary) -> list[Tile]:
    tiles, currency = [], summary.get("currency")
    if events := settled_events(summary):
        error_kw, paid = _mean(events, "baseline_error_kw"), sum(event["payment"] for event in events)
        error = f"{abs(error_kw):,.1f} kW {'more' if error_kw >= 0 else 'less'} than was delivered"
        tiles += [
            Tile("Credited", f"{_mean(events, 'credited_kw'):z,.1f} kW", f"on average: {error}"),
            Tile("Paid", money_text(paid, currency), f"for {counted(len(events), 'event')}"),
        ]
    if (cost := summary.get("energy_cost")) is not None:
        saved = summary["counterfactual_energy_cost"] - cost
        note = f"{money_text(abs(saved), currency)} {'less' if saved >= 0 else 'more'} than on thermostats"
        tiles.append(Tile("Energy cost", money_text(cost, currency), note))
    return tiles


def money_lines(summary: Summary) -> list[tuple[str, str]]:
    """The tiles and any warning as labelled lines, for a terminal."""
    lines = [(tile.label, f"{tile.value}, {tile.note}") for tile in money_tiles(summary)]
    # The warning goes below the credit, which is the first line.
    return [*lines[:1], *(("", warning) for warning in settlement_sentences(summary)[1:]), *lines[1:]]


def settlement_table(summary: Summary, rule: SettlementSettings) -> tuple[list[str], list[list[str]], str]:
    """The arguments of `Page.table`."""
    scores = [event_score("delivered_kw"), *SETTLEMENT_SCORES]
    rows = [
        [event_label(number, event), *(score_cell(score, event) for score in scores)]
        for number, event in enumerate(summary["events"], 1)
    ]
    note = (
        f"{_rule_text(rule)} Its error is how far it lay above the counterfactual. It pays "
        f"{rule.pay_per_kwh:,g} {rule.currency} a kWh, and {rule.pay_per_kw:,g} {rule.currency} a kW of the "
        "events' mean credit. A negative credit earns nothing."
    )
    return ["Event", *(score.heading for score in scores)], rows, " ".join(note.split())


def _rule_text(rule: SettlementSettings) -> str:
    if rule.days is None:
        basis = f"a control group of {rule.control_share:.0%} of all homes, scaled to the fleet"
    else:
        chosen = f"the highest {rule.highest} of " if rule.highest not in (None, rule.days) else ""
        basis = f"the mean of {chosen}the last {counted(rule.days, 'like day')}"
    if rule.adjustment == "none":
        return f"The payer's baseline is {basis}, unadjusted."
    cap = "" if rule.adjustment_cap is None else f", by at most {rule.adjustment_cap:.0%}"
    return (
        f"The payer's baseline is {basis}, {'scaled' if rule.adjustment == 'ratio' else 'shifted'} to match "
        f"the fleet from {duration_text(rule.adjustment_from_s)} to "
        f"{duration_text(rule.adjustment_until_s)} before the event{cap}."
    )
