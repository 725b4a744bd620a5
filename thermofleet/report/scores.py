"""A run's summary in words, tiles and table rows."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from fleet_core.arrays import Floats
from fleet_core.loads.kind import Kind
from fleet_core.loads.kinds import described, in_order
from thermofleet.report.events import event_tiles, event_verdict, score_tiles, scored_events
from thermofleet.report.faults import counted, duration_text
from thermofleet.report.kinds import plural
from thermofleet.report.page import Tile, Tone
from thermofleet.report.settlement import money_tiles, settlement_sentences
from thermofleet.scenario.model import RunSettings
from thermofleet.scores.catalogue import RUN_SCORES, run_score
from thermofleet.scores.metered import leading_scores
from thermofleet.scores.pjm import QUALIFIED_UNTIL, QUALIFYING_SCORE
from thermofleet.scores.score import Score, Shown, value_at
from thermofleet.scores.tracking import asked_rounds, root_mean_square

Summary = Mapping[str, Any]

_BY_KIND = "energy_kwh_by_kind"


def shown(summary: Summary, path: str) -> str:
    return run_score(path).text(summary)


def energy_of(kind: Kind) -> Score:
    label = f"Energy of {plural(kind).lower()}"
    return replace(run_score("energy_kwh"), path=f"{_BY_KIND}.{kind.label}", label=label)


def kinds_that_ran(summary: Summary) -> list[Kind]:
    """Empty for a run of release 0.1.0."""
    return [described(label) for label, energy_kwh in (summary.get(_BY_KIND) or {}).items() if energy_kwh]


def measured(summaries: Sequence[Summary]) -> list[Score]:
    """The scores that any of these runs has. Where several kinds ran, each kind's energy is added."""
    kinds = in_order(kind for summary in summaries for kind in kinds_that_ran(summary))
    scores = list(RUN_SCORES)
    if len(kinds) > 1:
        after_total = scores.index(run_score("energy_kwh")) + 1
        scores[after_total:after_total] = map(energy_of, kinds)
    return [score for score in scores if any(score.value(summary) is not None for summary in summaries)]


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
    starts_note = f"per load per hour; mean run {mean_run}" if mean_run else "per load per hour"
    comfort = _tile(summary, "outside_deadband", "of the loads' time")
    if (discomfort_c_h := summary.get("discomfort_c_h")) is not None:
        note = f"per load; {shown(summary, 'outside_deadband')} of the time out of band"
        comfort = Tile(
            "Discomfort (°C·h)", "< 0.001" if 0 < discomfort_c_h < 0.001 else f"{discomfort_c_h:,.3f}", note
        )
    return [
        *money_tiles(whole_run),
        *(event_tiles(events) if events else _tracking_tiles(whole_run)),
        Tile("Starts", shown(summary, "starts_per_load_hour"), starts_note),
        comfort,
        _violations_tile(summary) if has_compressors(summary) else _tile(summary, "energy_kwh", "in all"),
        *score_tiles(Shown.TILE, RUN_SCORES, summary),
        Tile(
            "Reports delivered", delivered(summary, "reports"), f"commands: {delivered(summary, 'commands')}"
        ),
    ]


def _tile(summary: Summary, path: str, note: str, tone: Tone = "neutral") -> Tile:
    return Tile(run_score(path).label, shown(summary, path), note, tone)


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
    return [first, second, _tile(summary, "wrong_way_share", run_score("wrong_way_share").note)]


def has_minimum_on_times(summary: Summary) -> bool:
    """Whether to mention them: a kind that ran has one by default, or a load broke one."""
    by_default = any(kind.has_compressor and kind.min_on_s for kind in kinds_that_ran(summary))
    return bool(by_default or summary.get("min_on_violations"))


def _violations_tile(summary: Summary) -> Tile:
    tone: Tone = "bad" if _violations(summary) else "good"
    if not has_minimum_on_times(summary):
        return _tile(summary, "lockout_violations", "restarts that came early", tone)
    counts = f"{shown(summary, 'lockout_violations')} · {shown(summary, 'min_on_violations')}"
    return Tile("Violations", counts, "lockout · minimum on-time", tone)


def _violations(summary: Summary) -> list[str]:
    sentences = []
    if count := summary["lockout_violations"]:
        sentences.append(f"{counted(count, 'compressor start')} broke a lockout.")
    if count := summary.get("min_on_violations"):
        sentences.append(f"{counted(count, 'compressor stop')} broke a minimum on-time.")
    return sentences


def verdict(
    whole_run: Summary, rounds: Mapping[str, Floats], run: RunSettings | None = None
) -> tuple[str, Tone, str]:
    """The arguments of `Page.verdict`."""
    summary, events = leading_scores(whole_run), scored_events(whole_run)
    if not summary["rounds"]:
        return "The run stopped before its first round ended, so it has no scores.", "warning", ""
    sentences, tone = event_verdict(events) if events else _tracking_verdict(summary, rounds)
    sentences = settlement_sentences(whole_run) + sentences
    if caveats := _caveats(whole_run, run):
        sentences, tone = sentences + caveats, "warning"
    if violations := _violations(summary):
        sentences, tone = violations + sentences, "bad"
    elif has_compressors(summary):
        also = " or its minimum on-time" if has_minimum_on_times(summary) else ""
        sentences.append(f"No compressor broke its lockout{also}.")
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
