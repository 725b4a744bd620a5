"""summary.json, worked out from a run's tables, so that the two cannot disagree."""

from typing import Any

import numpy as np

from fleet_core.arrays import Floats
from fleet_core.loads.kind import power_column
from thermofleet.results.folder import EXTERNAL, NETWORK, ROUNDS, RunFolder
from thermofleet.results.tables import Tables
from thermofleet.scenario.assumptions import ideal_assumptions
from thermofleet.scenario.model import Scenario
from thermofleet.scores.accounts import message_account
from thermofleet.scores.catalogue import computed_events, computed_run_scores
from thermofleet.scores.metered import fully_metered_scores
from thermofleet.scores.pjm import pjm_of_rounds
from thermofleet.scores.tracking import tracking_scores
from thermofleet.scores.usage import usage_scores


def summarise(
    tables: Tables, scenario: Scenario, transport: str, broker: str | None
) -> tuple[dict[str, Any], dict[str, Floats]]:
    """The summary of the rounds written so far, and the columns of rounds.csv."""
    rounds = tables.read_numbers(ROUNDS)
    done = len(rounds["round"])
    network = {name: column[:done] for name, column in tables.read_numbers(NETWORK).items()}
    messages = {way: message_account(network, way) for way in ("commands", "reports")}
    load_hours = float(rounds["loads"].sum()) * scenario.run.round_s / 3600
    summary = {
        "format": 1,
        "complete": done >= scenario.run.rounds,
        "name": scenario.name,
        "transport": transport,
        "broker": broker,
        "controller": scenario.controller.name,
        "agents": int(rounds["loads"].max()) if done else scenario.fleet.agents,
        "rounds": done,
        "round_s": scenario.run.round_s,
        "seed": scenario.run.seed,
        **tracking_scores(rounds, scenario.run.round_s),
        "lockout_violations": int(rounds["lockout_violations"].sum()),
        **usage_scores(rounds, scenario.run.round_s, scenario.fleet.kind_labels()),
        "unmetered_load_rounds": int(rounds["unmetered"].sum()),
        "messages": messages,
        **{
            f"{way}_per_load_hour": account["sent"] / load_hours if load_hours else None
            for way, account in messages.items()
        },
        "ideal_assumptions": _assumptions(tables, rounds, scenario),
        "round_ms": _spread(network["round_ms"]),
        "decision_ms": _spread(network["decision_ms"]),
        "missed_deadlines": int(network["missed_deadline"].sum()),
        "pjm": pjm_of_rounds(rounds, scenario.run.round_s),
        "fully_metered": fully_metered_scores(rounds, scenario.run.round_s),
        "currency": scenario.settlement and scenario.settlement.currency,
        "events": computed_events(rounds, scenario.signal.events, scenario),
        **computed_run_scores(rounds, scenario),
    }
    return summary, rounds


def _assumptions(tables: Tables, rounds: dict[str, Floats], scenario: Scenario) -> list[str] | None:
    """None for a fleet of external devices alone, of which the scenario assumes nothing."""
    if (
        isinstance(tables, RunFolder)
        and (tables.path / EXTERNAL).exists()
        and tables.count_rows(EXTERNAL) >= rounds["loads"].sum()
    ):
        return None
    ran = [label for label in scenario.fleet.kind_labels() if np.any(rounds.get(power_column(label), 0))]
    return ideal_assumptions(scenario, ran)


def _spread(times_ms: Floats) -> dict[str, float | None]:
    # Rounds that the aggregator missed have no recorded duration.
    timed_ms = times_ms[times_ms > 0]
    return {
        name: round(float(np.percentile(timed_ms, percent)), 3) if len(timed_ms) else None
        for name, percent in (("median", 50), ("p99", 99))
    }
