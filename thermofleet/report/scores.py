"""A run's summary in words, tiles and table rows."""

from collections.abc import Mapping
from typing import Any

from fleet_core.arrays import Floats
from thermofleet.report.faults import counted, duration_text
from thermofleet.report.page import Tile, Tone
from thermofleet.scores.metered import leading_scores
from thermofleet.scores.pjm import QUALIFIED_UNTIL, QUALIFYING_SCORE
from thermofleet.scores.tracking import root_mean_square

Summary = Mapping[str, Any]

PJM_LABEL = "PJM score (pre-Oct 2025)"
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
    "starts_per_load_hour": ("Starts a load-hour", "{:.2f}"),
    "outside_deadband": ("Outside the deadband", "{:.1%}"),
    "mean_abs_offset_c": ("Mean distance from desired", "{:.3f} °C"),
    "lockout_violations": ("Lockout violations", "{:,}"),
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


def shown(summary: Summary, path: str) -> str:
    value = value_at(summary, path)
    return "n/a" if value is None else SCORES[path][1].format(value)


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
    summary = leading_scores(whole_run)

    def tile(path: str, note: str, tone: Tone = "neutral") -> Tile:
        return Tile(SCORES[path][0], shown(summary, path), note, tone)

    first = tile("rmse_kw", "power against setpoint")
    if part := whole_run.get("fully_metered"):
        note = f"in {counted(part['rounds'], 'fully metered round')}; {shown(whole_run, 'rmse_kw')} in all"
        first = tile("rmse_kw", note if part["rounds"] else "no round was fully metered", "warning")
    second = tile("relative_rmse", "of the mean setpoint")
    if (score := value_at(summary, "pjm.score")) is not None:
        second = Tile(
            "PJM score · precision",
            f"{score:.2f} · {summary['pjm']['precision']:.2f}",
            f"{QUALIFYING_SCORE} qualified until {QUALIFIED_UNTIL}",
            "good" if score >= QUALIFYING_SCORE else "warning",
        )
    return [
        first,
        second,
        tile("starts_per_load_hour", "wear on compressors"),
        tile("outside_deadband", "of the rooms' time"),
        tile(
            "lockout_violations",
            "restarts that came early",
            "bad" if summary["lockout_violations"] else "good",
        ),
        Tile(
            "Reports delivered", delivered(summary, "reports"), f"commands: {delivered(summary, 'commands')}"
        ),
    ]


def verdict(
    whole_run: Summary, rounds: Mapping[str, Floats], planned_rounds: int | None = None
) -> tuple[str, Tone, str]:
    """The arguments of `Page.verdict`."""
    summary = leading_scores(whole_run)
    if not summary["rounds"]:
        return "The run stopped before its first round ended, so it has no scores.", "warning", ""
    miss = f"missed its setpoint by {shown(summary, 'rmse_kw')} (root mean square)"
    if summary["relative_rmse"] is not None:
        miss += f", or {shown(summary, 'relative_rmse')} of the mean setpoint"
    tone: Tone = "neutral"
    sentences = [f"The fleet {miss}."]
    if (score := value_at(summary, "pjm.score")) is not None:
        tone = "good" if score >= QUALIFYING_SCORE else "warning"
        scored = f"{shown(summary, 'pjm.score')}, with a precision of {shown(summary, 'pjm.precision')},"
        sentences = [f"The fleet's PJM score of {scored} {pjm_standing(score)}.", f"It {miss}."]
    if (flat_kw := root_mean_square(rounds["setpoint_kw"] - rounds["baseline_kw"])) > 0:
        sentences.append(f"Drawing a steady baseline would have missed by {flat_kw:,.2f} kW.")
    if caveats := _caveats(whole_run, planned_rounds):
        sentences, tone = sentences + caveats, "warning"
    if violations := summary["lockout_violations"]:
        sentences.insert(0, f"{counted(violations, 'compressor start')} broke a lockout.")
        return sentences[0], "bad", " ".join(sentences[1:])
    return sentences[0], tone, " ".join([*sentences[1:], "No compressor broke its lockout."])


def _caveats(summary: Summary, planned_rounds: int | None) -> list[str]:
    caveats = []
    if not summary["complete"]:
        planned = f" of {planned_rounds:,}" if planned_rounds else ""
        caveats.append(f"The run is incomplete: this covers {summary['rounds']:,}{planned} rounds.")
    if note := metering_note(summary):
        caveats.append(note)
    if missed := summary["missed_deadlines"]:
        caveats.append(f"{counted(missed, 'round')} missed the deadline.")
    return caveats
