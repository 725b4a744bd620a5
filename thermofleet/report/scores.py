"""A run's summary in words, tiles and table rows."""

from collections.abc import Mapping, Sequence
from typing import Any

from fleet_core.arrays import Floats
from fleet_core.loads.kind import Kind
from fleet_core.loads.kinds import described, in_order
from thermofleet.report.events import event_tiles, event_verdict, scored_events
from thermofleet.report.faults import counted, duration_text
from thermofleet.report.kinds import plural
from thermofleet.report.page import Tile, Tone
from thermofleet.scenario.model import RunSettings
from thermofleet.scores.metered import leading_scores
from thermofleet.scores.pjm import QUALIFIED_UNTIL, QUALIFYING_SCORE
from thermofleet.scores.tracking import asked_rounds, root_mean_square

Summary = Mapping[str, Any]

PJM_LABEL = "PJM score (pre-Oct 2025)"
_BY_KIND = "energy_kwh_by_kind"
# By its path in summary.json: a score's label, and how it is written.
SCORES = {
    "fully_metered.rounds": ("Fully metered rounds", "{:,}"),
    "fully_metered.rmse_kw": ("RMSE, fully metered", "{:,.2f} kW"),
    "fully_metered.relative_rmse": ("Relative RMSE, fully metered", "{:.2%}"),
    "fully_metered.pjm.score": (f"{PJM_LABEL}, fully metered", "{:.3f}"),
    "fully_metered.pjm.precision": ("PJM precision, fully metered", "{:.3f}"),
    "rmse_kw": ("RMSE", "{:,.2f} kW"),
    "relative_rmse": ("Relative RMSE", "{:.2%}"),
    "mean_relative_error": ("Mean relative error", "{:.2%}"),
    "randomization_gap": ("Randomisation gap", "{:.2%}"),
    "pjm.score": (PJM_LABEL, "{:.3f}"),
    "pjm.precision": ("PJM precision", "{:.3f}"),
    "pjm.accuracy": ("PJM accuracy", "{:.3f}"),
    "pjm.delay": ("PJM delay", "{:.3f}"),
    "wrong_way_share": ("Wrong way", "{:.1%}"),
    "energy_kwh": ("Energy", "{:,.1f} kWh"),
    "starts_per_load_hour": ("Starts a load-hour", "{:.2f}"),
    "runs.mean_s": ("Mean run", "{:,.0f} s"),
    "discomfort_c_h": ("Discomfort a load", "{:,.3f} °C·h"),
    "outside_deadband": ("Outside the deadband", "{:.1%}"),
    "mean_abs_offset_c": ("Mean distance from desired", "{:.3f} °C"),
    "lockout_violations": ("Lockout violations", "{:,}"),
    "min_on_violations": ("Least-run violations", "{:,}"),
    "unmetered_load_rounds": ("Unmetered load-rounds", "{:,}"),
    "round_ms.median": ("Median round", "{:,.1f} ms"),
    "round_ms.p99": ("99th-percentile round", "{:,.1f} ms"),
    "missed_deadlines": ("Missed deadlines", "{:,}"),
}


def value_at(summary: Summary, path: str) -> Any:
    value: Any = summary
    for key in path.split("."):
        value = value.get(key) if isinstance(value, Mapping) else None
    return value


def wording(path: str) -> tuple[str, str]:
    """A score's label, and how it is written."""
    group, _, label = path.partition(".")
    if group == _BY_KIND:
        return f"Energy of {plural(described(label)).lower()}", SCORES["energy_kwh"][1]
    return SCORES[path]


def shown(summary: Summary, path: str) -> str:
    value = value_at(summary, path)
    return "n/a" if value is None else wording(path)[1].format(value)


def kinds_that_ran(summary: Summary) -> list[Kind]:
    """Empty for a run of release 0.1.0."""
    return [described(label) for label, energy_kwh in (summary.get(_BY_KIND) or {}).items() if energy_kwh]


def measured(summaries: Sequence[Summary]) -> list[str]:
    """The paths in `SCORES` that any of these runs has. Energy goes by kind only among several kinds."""
    kinds = in_order(kind for summary in summaries for kind in kinds_that_ran(summary))
    paths = list(SCORES)
    if len(kinds) > 1:
        after_total = paths.index("energy_kwh") + 1
        paths[after_total:after_total] = [f"{_BY_KIND}.{kind.label}" for kind in kinds]
    return [path for path in paths if any(value_at(summary, path) is not None for summary in summaries)]


def has_compressors(summary: Summary) -> bool:
    kinds = kinds_that_ran(summary)
    return not kinds or any(kind.has_compressor for kind in kinds)


def mean_run_text(summary: Summary) -> str:
    mean_s = value_at(summary, "runs.mean_s")
    return "" if mean_s is None else f"{mean_s:.0f} s" if mean_s < 90 else f"{mean_s / 60:,.1f} min"


def delivered(summary: Summary, direction: str) -> str:
    account = summary["messages"][direction]
    return f"{account['delivered'] / account['sent']:.1%}" if account["sent"] else "n/a"


def subtitle(summary: Summary) -> str:
    length = f"{counted(summary['rounds'], 'round')} of {duration_text(summary['round_s'])}"
    where = "in memory" if summary["transport"] == "memory" else f"over MQTT on {summary['broker']}"
    fleet = counted(summary["agents"], "load")
    return " · ".join([summary["controller"], fleet, length, f"seed {summary['seed']}", where])


def pjm_standing(score: float) -> str:
    side = "reaches" if score >= QUALIFYING_SCORE else "is short of"
    return f"{side} the {QUALIFYING_SCORE} that qualified until {QUALIFIED_UNTIL}"


def metering_note(summary: Summary) -> str:
    """Which rounds the leading scores cover, where some went unmetered."""
    if not (part := summary.get("fully_metered")):
        return ""
    lacking = f"{counted(summary['unmetered_load_rounds'], 'unmetered load-round')} as drawing nothing"
    if not part["rounds"]:
        return f"No round was fully metered, so the scores count {lacking}."
    return (
        f"These scores cover the {part['rounds']:,} of {summary['rounds']:,} rounds that were fully metered. "
        f"Over all rounds, counting {lacking}, the RMSE is {shown(summary, 'rmse_kw')}."
    )


def tiles(whole_run: Summary) -> list[Tile]:
    summary, events = leading_scores(whole_run), scored_events(whole_run)
    mean_run = mean_run_text(summary)
    comfort = _tile(summary, "outside_deadband", "of the loads' time")
    if (discomfort_c_h := summary.get("discomfort_c_h")) is not None:
        note = f"a load; {shown(summary, 'outside_deadband')} of the time out of band"
        comfort = Tile(
            "Discomfort (°C·h)", "< 0.001" if 0 < discomfort_c_h < 0.001 else f"{discomfort_c_h:,.3f}", note
        )
    return [
        *(event_tiles(events) if events else _tracking_tiles(whole_run)),
        _tile(summary, "starts_per_load_hour", f"mean run: {mean_run}" if mean_run else "a measure of wear"),
        comfort,
        _violations_tile(summary) if has_compressors(summary) else _tile(summary, "energy_kwh", "in all"),
        Tile(
            "Reports delivered", delivered(summary, "reports"), f"commands: {delivered(summary, 'commands')}"
        ),
    ]


def _tile(summary: Summary, path: str, note: str, tone: Tone = "neutral") -> Tile:
    return Tile(SCORES[path][0], shown(summary, path), note, tone)


def _tracking_tiles(whole_run: Summary) -> list[Tile]:
    summary = leading_scores(whole_run)
    first = _tile(summary, "rmse_kw", "power against setpoint")
    if part := whole_run.get("fully_metered"):
        note = f"in {counted(part['rounds'], 'fully metered round')}; {shown(whole_run, 'rmse_kw')} in all"
        first = _tile(summary, "rmse_kw", note if part["rounds"] else "no round was fully metered", "warning")
    second = _tile(summary, "relative_rmse", "of the mean setpoint")
    if (score := value_at(summary, "pjm.score")) is not None:
        second = Tile(
            "PJM score · precision",
            f"{score:.2f} · {summary['pjm']['precision']:.2f}",
            f"{QUALIFYING_SCORE} qualified until {QUALIFIED_UNTIL}",
            "good" if score >= QUALIFYING_SCORE else "warning",
        )
    if summary.get("wrong_way_share") is None:
        return [first, second]
    return [first, second, _tile(summary, "wrong_way_share", "of the rounds with a large request")]


def has_least_runs(summary: Summary) -> bool:
    """The paper's loads have none unless a scenario gives them one, so they count only once it is broken."""
    by_default = any(kind.has_compressor and kind.min_on_s for kind in kinds_that_ran(summary))
    return bool(by_default or summary.get("min_on_violations"))


def _violations_tile(summary: Summary) -> Tile:
    tone: Tone = "bad" if _violations(summary) else "good"
    if not has_least_runs(summary):
        return _tile(summary, "lockout_violations", "restarts that came early", tone)
    counts = f"{shown(summary, 'lockout_violations')} · {shown(summary, 'min_on_violations')}"
    return Tile("Violations", counts, "lockout · least run", tone)


def _violations(summary: Summary) -> list[str]:
    sentences = []
    if count := summary["lockout_violations"]:
        sentences.append(f"{counted(count, 'compressor start')} broke a lockout.")
    if count := summary.get("min_on_violations"):
        sentences.append(f"{counted(count, 'compressor stop')} broke a least run.")
    return sentences


def verdict(
    whole_run: Summary, rounds: Mapping[str, Floats], run: RunSettings | None = None
) -> tuple[str, Tone, str]:
    """The arguments of `Page.verdict`."""
    summary, events = leading_scores(whole_run), scored_events(whole_run)
    if not summary["rounds"]:
        return "The run stopped before its first round ended, so it has no scores.", "warning", ""
    sentences, tone = event_verdict(events) if events else _tracking_verdict(summary, rounds)
    if caveats := _caveats(whole_run, run):
        sentences, tone = sentences + caveats, "warning"
    if violations := _violations(summary):
        sentences, tone = violations + sentences, "bad"
    elif has_compressors(summary):
        sentences.append(f"No compressor broke its lockout{' or its least run' * has_least_runs(summary)}.")
    return sentences[0], tone, " ".join(sentences[1:])


def _tracking_verdict(summary: Summary, rounds: Mapping[str, Floats]) -> tuple[list[str], Tone]:
    released = int(rounds["released"].sum()) if "released" in rounds else 0
    if released == summary["rounds"]:
        return ["Nothing was asked of the fleet, so it ran on its thermostats."], "neutral"
    miss = f"missed its setpoint by {shown(summary, 'rmse_kw')} (root mean square)"
    if summary["relative_rmse"] is not None:
        miss += f", or {shown(summary, 'relative_rmse')} of the mean setpoint"
    tone: Tone = "neutral"
    sentences = [f"The fleet {miss}."]
    if (score := value_at(summary, "pjm.score")) is not None:
        tone = "good" if score >= QUALIFYING_SCORE else "warning"
        scored = f"{shown(summary, 'pjm.score')}, with a precision of {shown(summary, 'pjm.precision')},"
        sentences = [f"The fleet's PJM score of {scored} {pjm_standing(score)}.", f"It {miss}."]
    if (
        flat_kw := root_mean_square((rounds["setpoint_kw"] - rounds["baseline_kw"])[asked_rounds(rounds)])
    ) > 0:
        sentences.append(f"Drawing just the baseline would have missed by {flat_kw:,.2f} kW.")
    if "target_kw" in rounds and (eased := int((rounds["target_kw"] != rounds["setpoint_kw"]).sum())):
        sentences.append(f"The governor eased the setpoint in {eased:,} of {summary['rounds']:,} rounds.")
    if released:
        sentences.append(f"Nothing was asked in {counted(released, 'round')}, which these scores leave out.")
    return sentences, tone


def _caveats(summary: Summary, run: RunSettings | None) -> list[str]:
    caveats = []
    if not summary["complete"] and not (run and run.endless):
        planned = f" of {run.rounds:,}" if run else ""
        caveats.append(f"The run is incomplete: this covers {summary['rounds']:,}{planned} rounds.")
    if note := metering_note(summary):
        caveats.append(note)
    if missed := summary["missed_deadlines"]:
        caveats.append(f"{counted(missed, 'round')} missed the deadline.")
    return caveats
