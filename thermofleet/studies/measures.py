"""One run of a study, and the numbers that are kept of it."""

from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from fleet_core.errors import BadInputError, RunFailedError
from load_agent.population import connection_count
from thermofleet.experiment.planning import reseeded
from thermofleet.inputs.plan import Plan
from thermofleet.mqtt.launcher import Launch, run_plan
from thermofleet.report.events import scored_events, weakest
from thermofleet.results.result import Result
from thermofleet.scores.catalogue import EVENT_SCORES, RUN_SCORES, shown_in
from thermofleet.scores.score import Shown
from thermofleet.simulation import play_out, simulation_of

Scores = dict[str, Any]

_AS_IN_THE_SUMMARY = (
    "rmse_kw",
    "relative_rmse",
    "mean_relative_error",
    "randomization_gap",
    "starts_per_load_hour",
    "outside_deadband",
    "mean_abs_offset_c",
    "lockout_violations",
    "unmetered_load_rounds",
)
_LATER_IN_THE_SUMMARY = ("discomfort_c_h", "energy_kwh", "min_on_violations", "wrong_way_share")
_OF_A_PEAK_EVENT = ("delivered_kw", "worst_quarter_hour_kw", "rebound_ratio")


def seeded_plan(plan: Plan, seed: int) -> Plan:
    """Without traces of single loads, which no study keeps."""
    run = plan.scenario.run.model_copy(update={"traced_loads": 0})
    return reseeded(replace(plan, scenario=plan.scenario.model_copy(update={"run": run})), seed)


def measure(plan: Plan, seed: int, label: str, launch: Launch | None) -> Scores:
    """In memory, unless `launch` says how to run over MQTT."""
    try:
        plan = seeded_plan(plan, seed)
        return scores_of(play_out(simulation_of(plan)) if launch is None else _over_mqtt(plan, launch))
    except (BadInputError, RunFailedError) as error:
        raise type(error)(f"{label}, seed {seed}: {error}") from error


def _over_mqtt(plan: Plan, launch: Launch) -> Result:
    if launch.processes is not None:
        # A grid may hold fleets too small to fill them all.
        launch = replace(launch, processes=min(launch.processes, connection_count(plan.scenario.fleet)))
    with TemporaryDirectory(prefix="thermofleet-") as scratch:
        return run_plan(plan, Path(scratch), launch, kept=False)


def scores_of(result: Result) -> Scores:
    """A score that the run lacks is None."""
    summary, accounts = result.summary, result.summary["messages"]
    scores = {key: summary[key] for key in _AS_IN_THE_SUMMARY}
    scores["pjm_score"] = summary["pjm"] and summary["pjm"]["score"]
    for direction, account in accounts.items():
        scores[f"{direction}_dropped_share"] = (
            account["dropped"] / account["sent"] if account["sent"] else None
        )
    scores["messages_lost"] = sum(account["lost"] for account in accounts.values())
    scores["decision_ms"] = summary["decision_ms"]["median"]
    scores["pjm_precision"] = summary["pjm"] and summary["pjm"]["precision"]
    scores["fully_metered_rmse_kw"] = (summary["fully_metered"] or summary)["rmse_kw"]
    scores |= {key: summary[key] for key in _LATER_IN_THE_SUMMARY}
    scores["mean_run_s"] = summary["runs"]["mean_s"]
    events = scored_events(summary)
    event = weakest(events) if events else {}
    scores |= {key: event.get(key) for key in _OF_A_PEAK_EVENT}
    # The released columns of runs.csv keep their places. Any other compared score follows them.
    for entries, fields in ((RUN_SCORES, summary), (EVENT_SCORES, event)):
        for score in shown_in(Shown.COMPARE, entries):
            scores.setdefault(score.name, score.value(fields))
    return scores
