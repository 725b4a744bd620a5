"""The dashboard's JSON, worked out from the run's tables on the server's thread."""

import json
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Generic, TypeVar

import numpy as np

from fleet_core.errors import BadInputError
from fleet_core.loads.states import State
from thermofleet.dashboard.grid import SILENT_CODE
from thermofleet.dashboard.live import LiveRun, Moment, most_rounds_shown
from thermofleet.dashboard.steering import settings_at
from thermofleet.report import scores
from thermofleet.report.charts import RunCharts
from thermofleet.report.events import PEAK_NOTE, peak_event_header, peak_event_rows
from thermofleet.report.external import latest_rows
from thermofleet.report.faults import counted, duration_text, event_rows
from thermofleet.report.figures import plotly_ready
from thermofleet.report.history import History
from thermofleet.report.load_charts import SILENT, STATES, load_note
from thermofleet.results.folder import RunFolder
from thermofleet.results.records import RoundRow
from thermofleet.scenario.model import Scenario
from thermofleet.scenario.run_calendar import moment_text
from thermofleet.scores.accounts import message_account
from thermofleet.scores.catalogue import computed_events, computed_run_scores
from thermofleet.scores.metered import fully_metered_scores
from thermofleet.scores.tracking import tracking_scores
from thermofleet.scores.usage import usage_scores

_LIVE_POINTS = 1000
_MOST_EVENTS = 50
_REST_PER_SECOND_OF_WORK = 20

_T = TypeVar("_T")


class _ThrottledCache(Generic[_T]):
    """Caches a costly value, so that browsers take a bounded share of the CPU however often they ask.

    While the run goes on, the value may be a moment old. Once it pauses or ends, it is up to date.
    """

    def __init__(self) -> None:
        self._held: tuple[object, _T] | None = None
        self._rested_at = 0.0

    def get(self, key: object, moment: Moment, work_out: Callable[[], _T]) -> _T:
        resting = moment.status == "running" and time.monotonic() < self._rested_at
        if self._held is None or (key != self._held[0] and not resting):
            began_s = time.thread_time()
            self._held = (key, work_out())
            self._rested_at = time.monotonic() + _REST_PER_SECOND_OF_WORK * (time.thread_time() - began_s)
        return self._held[1]


class Views:
    """Builds the server's answers from the run's tables."""

    def __init__(self, live: LiveRun) -> None:
        self._live = live
        self._history: History | None = None
        self._scores: _ThrottledCache[dict[str, Any]] = _ThrottledCache()
        self._drawing: _ThrottledCache[tuple[str, bytes]] = _ThrottledCache()

    def catch_up(self) -> Moment:
        moment = self._live.moment()
        if moment.folder is not None and moment.scenario is not None:
            if self._history is None:
                self._history = History(moment.folder, most_rounds_shown(moment.scenario))
            self._history.catch_up()
        return moment

    def rounds_done(self) -> int:
        return 0 if self._history is None else len(self._history)

    def state(self) -> dict[str, Any]:
        """The body of GET /api/state."""
        moment = self.catch_up()
        scenario, history = moment.scenario, self._history
        state: dict[str, Any] = {
            "status": moment.status,
            "round": self.rounds_done(),
            "connected_loads": moment.connected_loads,
        }
        state |= dict.fromkeys(
            ("name", "controller", "agents", "rounds", "round_s", "controls", "latest", "scores")
        )
        if scenario is None or history is None:
            return state
        run = scenario.run
        state |= {
            "name": scenario.name,
            "controller": scenario.controller.name,
            "agents": scenario.fleet.agents,
        }
        state |= {"rounds": run.rounds, "round_s": run.round_s, "controls": self.controls(moment)}
        if len(history):
            kinds = RoundRow.__annotations__
            newest = {name: kinds.get(name, float)(column[-1]) for name, column in history.rounds.items()}
            state["latest"] = dict.fromkeys(RoundRow._fields) | newest
            if (calendar := scenario.weather.calendar()) is not None:
                state["latest"]["timestamp"] = calendar.timestamp(newest["time_s"], run.round_s % 1 > 0)
            state["scores"] = self._scores.get(len(history), moment, lambda: _scores(history, scenario))
        return state

    def controls(self, moment: Moment) -> dict[str, Any]:
        assert moment.scenario is not None
        upcoming = min(max(moment.next_round, self.rounds_done() + 1), moment.scenario.run.rounds)
        return settings_at(moment.scenario, upcoming) | {"paused": moment.paused}

    def page(self) -> dict[str, Any]:
        """All that the page shows but its charts."""
        state = self.state()
        moment = self._live.moment()
        if state["name"] is None or moment.scenario is None or moment.folder is None:
            return {"state": state}
        summary, forgotten = state["scores"], self._history.forgotten if self._history else 0
        if moment.status == "finished" and not forgotten:
            with suppress(BadInputError):
                summary = RunFolder(moment.folder).read_summary()
        is_settled = moment.scenario.settlement is not None
        fleet = counted(max(state["agents"], moment.connected_loads), "load")
        return {
            "state": state,
            "subtitle": f"{state['controller']} · {fleet} · rounds of {duration_text(state['round_s'])}",
            "elapsed": _elapsed_text(state, moment.scenario),
            "is_endless": moment.scenario.run.endless,
            "window": _window_note(state, forgotten),
            "peak_events": {
                "header": peak_event_header(is_settled),
                "rows": peak_event_rows((summary or {}).get("events") or (), is_settled)[-_MOST_EVENTS:],
                "note": PEAK_NOTE,
            },
            "tiles": [tile._asdict() for tile in scores.tiles(summary)] if summary else [],
            "events": event_rows(moment.scenario)[::-1][:_MOST_EVENTS],
            "real_devices": latest_rows(self._live.external),
            "grid": self._live.cells() | self._grid_legend(),
        }

    def _grid_legend(self) -> dict[str, Any]:
        """`legend` is indexed by state code. `named` lists the codes that have occurred in this run."""
        had = [state for state in STATES if self._history and self._history.total(state.name.lower())]
        return {
            "legend": [*(STATES[state] for state in State), SILENT],
            "named": [*had, SILENT_CODE],
        }

    def charts(self) -> tuple[str, bytes]:
        """A tag that changes whenever the charts do, and the charts as JSON."""
        moment = self.catch_up()

        def work_out() -> tuple[str, bytes]:
            drawn = []
            if charts := self._run_charts(moment):
                drawn = [
                    charts.power(),
                    *charts.of_the_weather(),
                    *charts.of_events(),
                    *charts.of_the_battery(),
                ]
                drawn += [*charts.of_the_loads(), *charts.of_the_network()]
            cards = [chart._asdict() | {"figure": plotly_ready(chart.figure)} for chart in drawn]
            return str(time.time_ns()), json.dumps(cards, separators=(",", ":")).encode()

        return self._drawing.get(self.rounds_done(), moment, work_out)

    def load_chart(self, load_id: str) -> dict[str, Any] | None:
        charts = self._run_charts(self.catch_up())
        if charts is None or self._history is None:
            return None
        traced = self._history.load(load_id)
        if (load := traced or self._live.reported_history(load_id, self._history.forgotten)) is None:
            return None
        kind, as_reported = load.deadband.kind, traced is None
        return {
            "title": f"{load_id} ({kind.name})" if len(charts.loads.kinds) > 1 else load_id,
            "figure": plotly_ready(charts.loads.load(load, as_reported)),
            "note": load_note([kind], as_reported),
        }

    def _run_charts(self, moment: Moment) -> RunCharts | None:
        if moment.scenario is None or not self._history:
            return None
        return RunCharts(self._history, moment.scenario, _LIVE_POINTS)


def _elapsed_text(state: dict[str, Any], scenario: Scenario) -> str:
    elapsed_s, calendar = state["round"] * state["round_s"], scenario.weather.calendar()
    if calendar is None or state["latest"] is None:
        return duration_text(elapsed_s)
    return f"{moment_text(calendar.moment(elapsed_s))} · {state['latest']['ambient_c']:.1f} °C outdoors"


def _window_note(state: dict[str, Any], forgotten: int) -> str:
    if not forgotten:
        return ""
    held = duration_text((state["round"] - forgotten) * state["round_s"])
    return f"Charts and scores cover the last {held}. Violations, energy and messages count from the start."


def _scores(history: History, scenario: Scenario) -> dict[str, Any]:
    """The fields of summary.json that are cheap to recompute. Counters cover the whole run."""
    rounds, round_s = history.rounds, scenario.run.round_s
    network = {
        name: column[-1:] if name.endswith("_in_flight") else np.array([history.total(name)])
        for name, column in history.network.items()
    }
    since_s = history.forgotten * round_s
    events = [event for event in scenario.signal.events if event.start_s >= since_s]
    counted_columns = ("lockout_violations", "min_on_violations")
    return {
        **tracking_scores(rounds, round_s),
        **usage_scores(rounds, round_s, scenario.fleet.kind_labels()),
        **{name: int(history.total(name)) for name in counted_columns if history.has(name)},
        "energy_kwh": history.total("power_kw") * round_s / 3600.0,
        "rounds": len(history),
        "fully_metered": fully_metered_scores(rounds, round_s, with_pjm=False),
        **computed_run_scores(rounds, scenario),
        "currency": scenario.settlement and scenario.settlement.currency,
        "events": computed_events(rounds, events, scenario),
        "missed_deadlines": int(history.total("missed_deadline")),
        "messages": {way: message_account(network, way) for way in ("commands", "reports")},
    }
