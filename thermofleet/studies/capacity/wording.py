"""What a capacity study found, in sentences and as a table, for the terminal, the page and capacity.json."""

from thermofleet.report.faults import counted
from thermofleet.studies.capacity.search import CONFIDENCE
from thermofleet.studies.capacity.study import CapacityStudy, Sizing
from thermofleet.studies.capacity.trial import FLAT_OUT_SHARE

LIMITS = {
    "power": "the power of the loads",
    "energy": "stored energy",
    "timers": "lockouts and minimum on-times",
    "governor": "the governor",
    "control": "the controller and the network",
    "forecast": "the baseline's forecast",
    "baseline": "the fleet's own draw",
    "starts": "the bound on starts",
    "discomfort": "the bound on discomfort",
}
_CAUSES = {
    "power": f"came while the fleet ran flat out, asked for over {FLAT_OUT_SHARE:.0%} of its full power",
    "energy": "came while the loads were at, or near, the edges of their bands",
    "timers": "came while compressors were locked out or in a minimum on-time",
    "governor": "was what the governor held back, to spare the stored energy",
    "control": "came while enough loads were free to switch",
    "forecast": "came from a forecast above what the fleet would have drawn",
}
_TRACKING_CONTROLLERS = ("bogd-plus", "priority-stack")


def kw(power_kw: float) -> str:
    return f"{power_kw:,.0f} kW" if power_kw >= 100 else f"{power_kw:.3g} kW"


def headline(study: CapacityStudy) -> str:
    least, best = study.least, max(study.sizings, key=lambda sizing: sizing.capacity_kw)
    what = "of regulation" if study.requirements.service == "regulation" else "as a shed"
    if not best.capacity_kw:
        return "Bid nothing: no bid passes the test."
    if best.capacity_kw == least.capacity_kw:
        return f"Bid up to {kw(best.capacity_kw)} {what}."
    where = f"{kw(best.capacity_kw)} with {case_name(study, best)}"
    if least.capacity_kw:
        return f"Bid up to {kw(least.capacity_kw)} {what} in every case, and {where}."
    empty = sum(not sizing.capacity_kw for sizing in study.sizings)
    return f"Bid up to {where}, but nothing in {empty} of the {len(study.sizings)} cases."


def case_name(study: CapacityStudy, sizing: Sizing) -> str:
    swept = [f"{key} = {value}" for key, value in sizing.case.values.items()]
    return ", ".join(swept) if swept and len(study.grid.controllers) == 1 else sizing.case.label


def the_test(study: CapacityStudy) -> str:
    sentence = f"To pass, a bid needs {study.requirements}."
    if confidences := [sizing.confidence for sizing in study.sizings if sizing.capacity_kw]:
        sure = f"{int(100 * min(confidences))}% confidence that it holds on other seeds"
        sentence += f" Each bid ran on {counted(len(study.grid.seeds), 'seed')}, which gives {sure}"
        sentence += "." if min(confidences) >= CONFIDENCE else ": run more --seeds."
    if more := max((sizing.seeds_to_outvote or 0 for sizing in study.sizings), default=0):
        sentence += f" A rare seed holds a bid far down: --seeds {more} may find a larger one."
    return sentence


def reason(sizing: Sizing) -> str:
    """What stops a larger bid, or any bid."""
    trial, limit, requirements = sizing.deciding, sizing.limit, sizing.requirements
    opening = f"The limit is {LIMITS[limit]}."
    if trial is None or limit == "baseline":
        least_kw = min(one.scores["least_baseline_kw"] for one in sizing.trials)
        return f"{opening} It falls to {kw(least_kw)}, and the fleet cannot give up more than it draws."
    bid, scores = kw(trial.run.bid_kw), trial.scores
    where = f"At {bid}" if sizing.capacity_kw else f"The closest miss was at {bid}, where"
    if limit == "starts":
        return f"{opening} {where} a run took {scores['starts_per_load_hour']:.3g} starts per load per hour."
    if limit == "discomfort":
        return f"{opening} {where} a run caused {scores['discomfort_c_h']:.3g} °C·h per load."
    score = scores[requirements.score_name]
    fell = f"precision fell to {score:.3f}"
    if requirements.service == "shed":
        fell = f"a quarter hour delivered only {score:.1%} of the promise"
    text = f"{opening} {where} {fell}, and {trial.error_shares[limit]:.0%} of the error {_CAUSES[limit]}."
    if limit == "control" and sizing.case.controller not in _TRACKING_CONTROLLERS:
        text += " Try --controller bogd-plus."
    if limit == "forecast":
        text += " Try a lower --delivery, or more loads."
    if limit == "power":
        text += " Try a milder hour, or offer a shed."
    if limit == "governor":
        text += " Compare --set controller.governor=true,false."
    return text


def table(study: CapacityStudy) -> tuple[list[str], list[list[str]]]:
    score = study.requirements.score_name
    columns = {
        score: ("Precision", "{:.3f}") if score == "precision" else ("Worst quarter hour", "{:.1%}"),
        "starts_per_load_hour": ("Starts per load per hour", "{:.2f}"),
        "discomfort_c_h": ("Discomfort (°C·h)", "{:.3f}"),
    }
    # The bid leads, so that a phone shows it however many keys are swept.
    header = ["Bid", *study.grid.swept_keys, "Controller", "Limit", "Ceiling"]
    rows = []
    for sizing in study.sizings:
        means = ((sizing.mean_at_bid(key), form) for key, (_, form) in columns.items())
        rows.append(
            [
                kw(sizing.capacity_kw) if sizing.capacity_kw else "Nothing",
                *map(str, sizing.case.values.values()),
                sizing.case.controller,
                sizing.limit,
                kw(sizing.ceiling_kw),
                *("–" if mean is None else form.format(mean) for mean, form in means),
            ]
        )
    return [*header, *(title for title, _ in columns.values())], rows
