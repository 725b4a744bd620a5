"""One run at one bid: its scores, and where its error came from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from aggregator.dispatch.events import Phase
from fleet_core.arrays import Bools, Floats
from fleet_core.errors import BadInputError, RunFailedError
from thermofleet.experiment.planning import reseeded
from thermofleet.inputs.plan import Plan
from thermofleet.report.thinning import peak_rows
from thermofleet.results.result import rounds_as_arrays
from thermofleet.scores.events import QUARTER_HOUR_S
from thermofleet.simulation import play_out, simulation_of
from thermofleet.studies.capacity.requirements import Requirements, Service
from thermofleet.studies.capacity.search import SeededBid

_POINTS_KEPT = 600
# Rooms trail their offset, so it is taken to be at the tolerance once they have used this share. Our choice.
_SPENT_SHARE = 0.8
FLAT_OUT_SHARE = 0.9
"""A fleet that is asked for over this share of its all-on power is flat out. The figure is our choice."""


@dataclass(frozen=True)
class Trial:
    """What is kept of a run. `course` holds the time and the powers to draw, thinned."""

    run: SeededBid
    scores: dict[str, float]
    margins: dict[str, float]
    error_shares: dict[str, float]
    course: dict[str, Floats]
    all_on_kw: float | None
    """What the fleet would draw in this weather with every load running. None if no load was heard."""

    @property
    def margin(self) -> float:
        return min(self.margins.values())


def with_bid(plan: Plan, service: Service, run: SeededBid) -> Plan:
    signal = plan.scenario.signal
    if service == "regulation":
        signal = signal.model_copy(update={"capacity_kw": run.bid_kw})
        plan = replace(plan, signal=replace(plan.signal, capacity_kw=run.bid_kw))
    else:
        promise = {"reduction_kw": run.bid_kw, "reduction_share": None}
        events = tuple(event.model_copy(update=promise) for event in signal.events)
        signal = signal.model_copy(update={"events": events})
    untraced = plan.scenario.run.model_copy(update={"traced_loads": 0})
    scenario = plan.scenario.model_copy(update={"signal": signal, "run": untraced})
    return reseeded(replace(plan, scenario=scenario), run.seed)


def try_bid(plan: Plan, requirements: Requirements, run: SeededBid, label: str) -> Trial:
    try:
        simulation = simulation_of(with_bid(plan, requirements.service, run))
        result = play_out(simulation)
    except (BadInputError, RunFailedError) as error:
        raise type(error)(f"{label}, {run.bid_kw:g} kW, seed {run.seed}: {error}") from error
    summary, rounds = result.summary, rounds_as_arrays(result)
    if requirements.service == "regulation":
        asked, reference = np.ones(len(rounds["round"]), dtype=bool), "baseline_kw"
        pjm = summary["pjm"] or {"precision": 0.0, "score": 0.0}
        scores = {"precision": pjm["precision"], "pjm_score": pjm["score"]}
    else:
        asked, reference, events = rounds["event_phase"] == Phase.SHED, "counterfactual_kw", summary["events"]
        scores = {
            "delivered_share": min(event["worst_quarter_hour_of_promise"] for event in events),
            "rebound_ratio": max(filter(None, (event["rebound_ratio"] for event in events)), default=None),
        }
    scores |= {key: summary[key] for key in ("starts_per_load_hour", "discomfort_c_h", "rmse_kw")}
    scores["baseline_kw"] = float(rounds["baseline_kw"][asked].mean())
    scores["least_baseline_kw"] = float(rounds["baseline_kw"][asked].min())
    heater_columns = [kind.power_column for kind in plan.scenario.fleet.kinds() if kind.heats]
    is_forecast = requirements.service == "shed" and plan.scenario.signal.is_forecast
    if is_forecast:
        asked = _worst_quarter_hour(rounds, asked, plan.scenario.run.round_s)
    if (loads := simulation.view.loads).takes_offset.any():
        rounds = _with_spent_offsets(rounds, float(loads.tolerance_c.mean()))
    rows = peak_rows([rounds["power_kw"]], _POINTS_KEPT)
    return Trial(
        run,
        scores,
        requirements.margins({**scores, "bid_kw": run.bid_kw}),
        error_shares({name: column[asked] for name, column in rounds.items()}, heater_columns, is_forecast),
        {name: rounds[name][rows] for name in ("time_s", "setpoint_kw", "power_kw", reference)},
        simulation.view.battery.all_on_kw,
    )


def _with_spent_offsets(rounds: Mapping[str, Floats], tolerance_c: float) -> dict[str, Floats]:
    """Counts available loads as held by their thermostats, where offsets can move them no further."""
    rooms_c = rounds["mean_offset_c"]
    is_spent = np.abs(rooms_c) >= _SPENT_SHARE * tolerance_c * (
        1 - rounds.get("opted_out", 0) / rounds["loads"]
    )
    held = rounds["available"] * is_spent
    return dict(rounds) | {
        "available": rounds["available"] - held,
        "too_hot": rounds["too_hot"] + held * (rooms_c > 0),
        "too_cold": rounds["too_cold"] + held * (rooms_c < 0),
        "uncontrolled_kw": np.where(is_spent, rounds["power_kw"], rounds["uncontrolled_kw"]),
    }


def _worst_quarter_hour(rounds: Mapping[str, Floats], shed: Bools, round_s: float) -> Bools:
    """The rounds of a shed that delivered least. Over all rounds, small errors would outweigh them."""
    rows = np.flatnonzero(shed)
    length = min(max(round(QUARTER_HOUR_S / round_s), 1), len(rows))
    delivered_kw = (rounds["counterfactual_kw"] - rounds["power_kw"])[rows]
    first = int(np.convolve(delivered_kw, np.ones(length), "valid").argmin())
    return np.isin(np.arange(len(shed)), rows[first : first + length])


def error_shares(
    rounds: Mapping[str, Floats], heater_columns: Sequence[str] = (), is_forecast: bool = False
) -> dict[str, float]:
    """Split the tracking error among `power`, `energy`, `timers`, `governor` and `control`.

    - `control`: loads that were free to switch could have met it, so the controller or network missed it.
    - `governor`: the governor withheld it although loads were free.
    - `power`: the fleet was flat out. Its few idle loads are locked out only because none can rest longer.
    - `timers` and `energy`: the rest, split by how many loads a timer held and how many a thermostat did.

    A shed that `is_forecast` adds `forecast`: how far its baseline lay above the counterfactual.
    """
    error_kw = rounds["setpoint_kw"] - rounds["power_kw"]
    wants_more, size_kw = error_kw > 0, np.abs(error_kw)
    # From the meters, since the aggregator's battery knows nothing of loads that it cannot hear.
    down_kw = rounds["power_kw"] - rounds["uncontrolled_kw"]
    load_kw = rounds["power_kw"].sum() / max(rounds["running"].sum(), 1)
    idle = rounds["loads"] - rounds["running"]
    up_kw = np.minimum(rounds["available"] * load_kw - down_kw, (idle - rounds["locked_out"]) * load_kw)
    free_kw = np.where(wants_more, up_kw, down_kw).clip(0, size_kw)
    is_flat_out = rounds["setpoint_kw"] > FLAT_OUT_SHARE * (rounds["power_kw"] + idle * load_kw)
    beyond_kw = np.where(wants_more & is_flat_out, size_kw - free_kw, 0.0)
    held_kw = size_kw - free_kw - beyond_kw
    withheld_kw = np.minimum(np.abs(rounds["setpoint_kw"] - rounds["target_kw"]), free_kw)
    if is_forecast:
        # Such a shed aims deeper to allow for the forecast's error, which is not the governor's doing.
        withheld_kw *= rounds["target_kw"] > rounds["setpoint_kw"]
    heats = 2 * sum(rounds[column].sum() for column in heater_columns) > rounds["power_kw"].sum()
    by_thermostat = np.where(wants_more != heats, rounds["too_cold"], rounds["too_hot"])
    by_timer = np.where(wants_more, rounds["locked_out"], rounds["min_on"])
    timers_kw = held_kw * by_timer / np.maximum(by_timer + by_thermostat, 1)
    parts_kw = {
        "power": beyond_kw,
        "energy": held_kw - timers_kw,
        "timers": timers_kw,
        "governor": withheld_kw,
        "control": free_kw - withheld_kw,
    }
    if is_forecast:
        # Where the fleet drew less than was asked, it took nothing from the delivery.
        parts_kw = {cause: part * ~wants_more for cause, part in parts_kw.items()}
        parts_kw["forecast"] = np.maximum(rounds["baseline_kw"] - rounds["counterfactual_kw"], 0.0)
        size_kw = size_kw * ~wants_more + parts_kw["forecast"]
    return {cause: float(part.sum() / max(size_kw.sum(), 1e-9)) for cause, part in parts_kw.items()}
