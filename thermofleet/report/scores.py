"""A run's summary in words, tiles and table rows."""

from collections.abc import Mapping
from typing import Any

from fleet_core.arrays import Floats
from thermofleet.report.faults import counted, duration_text
from thermofleet.report.page import Tile, Tone
from thermofleet.scores.pjm import QUALIFYING_SCORE
from thermofleet.scores.tracking import root_mean_square

Summary = Mapping[str, Any]

# By its path in summary.json: a score's label, and how it is written.
SCORES = {
    "rmse_kw": ("RMSE", "{:,.2f} kW"),
    "relative_rmse": ("Relative RMSE", "{:.2%}"),
    "mean_relative_error": ("Mean relative error", "{:.2%}"),
    "randomization_gap": ("Randomisation gap", "{:.2%}"),
    "pjm.score": ("PJM score", "{:.3f}"),
    "pjm.accuracy": ("PJM accuracy", "{:.3f}"),
    "pjm.delay": ("PJM delay", "{:.3f}"),
    "pjm.precision": ("PJM precision", "{:.3f}"),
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


def tiles(summary: Summary) -> list[Tile]:
    def tile(path: str, note: str, tone: Tone = "neutral") -> Tile:
        return Tile(SCORES[path][0], shown(summary, path), note, tone)

    second = tile("relative_rmse", "of the mean setpoint")
    if (score := value_at(summary, "pjm.score")) is not None:
        second = tile(
            "pjm.score", f"{QUALIFYING_SCORE} qualifies", "good" if score >= QUALIFYING_SCORE else "warning"
        )
    return [
        tile("rmse_kw", "power against setpoint"),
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


def verdict(summary: Summary, rounds: Mapping[str, Floats], planned_rounds: int) -> tuple[str, Tone, str]:
    """The arguments of `Page.verdict`."""
    if not summary["rounds"]:
        return "The run stopped before its first round ended, so it has no scores.", "warning", ""
    miss = f"missed its setpoint by {shown(summary, 'rmse_kw')} (root mean square)"
    if summary["relative_rmse"] is not None:
        miss += f", or {shown(summary, 'relative_rmse')} of the mean setpoint"
    tone: Tone = "neutral"
    sentences = [f"The fleet {miss}."]
    if (score := value_at(summary, "pjm.score")) is not None:
        tone, side = ("good", "reaches") if score >= QUALIFYING_SCORE else ("warning", "is short of")
        mark = f"{side} the {QUALIFYING_SCORE} that qualifies for regulation"
        sentences = [f"The fleet's PJM score of {shown(summary, 'pjm.score')} {mark}.", f"It {miss}."]
    if (flat_kw := root_mean_square(rounds["setpoint_kw"] - rounds["baseline_kw"])) > 0:
        sentences.append(f"Drawing a steady baseline would have missed by {flat_kw:,.2f} kW.")
    if caveats := _caveats(summary, planned_rounds):
        sentences, tone = sentences + caveats, "warning"
    if violations := summary["lockout_violations"]:
        sentences.insert(0, f"{counted(violations, 'compressor start')} broke a lockout.")
        return sentences[0], "bad", " ".join(sentences[1:])
    return sentences[0], tone, " ".join([*sentences[1:], "No compressor broke its lockout."])


def _caveats(summary: Summary, planned_rounds: int) -> list[str]:
    caveats = []
    if not summary["complete"]:
        caveats.append(
            f"The run is incomplete: this covers {summary['rounds']:,} of {planned_rounds:,} rounds."
        )
    if unmetered := summary["unmetered_load_rounds"]:
        caveats.append(f"The scores lack the power of {counted(unmetered, 'unmetered load-round')}.")
    if missed := summary["missed_deadlines"]:
        caveats.append(f"{counted(missed, 'round')} missed the deadline.")
    return caveats
