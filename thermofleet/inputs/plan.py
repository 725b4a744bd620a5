"""A scenario with its inputs resolved: what every runner starts from."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from aggregator.dispatch.live.source import Change
from fleet_core.arrays import Floats, Ints
from fleet_core.errors import BadInputError
from fleet_core.loads.kind import EmulatedKind
from fleet_core.loads.model import Weather
from fleet_core.loads.weather_history import TimedWeather, WeatherHistory
from fleet_core.settings import MAX_DURATION_S
from load_agent.population import FleetTable
from load_agent.settings import FLEET_FILE_KEYS, FleetSettings
from thermofleet.inputs import kept
from thermofleet.inputs.events import with_dated_events
from thermofleet.inputs.fleet.advice import check_kinds, kinds_in
from thermofleet.inputs.fleet.reader import FleetFile, check_loads, read_fleet
from thermofleet.inputs.history.advice import warn_of_an_unfit_history
from thermofleet.inputs.history.reader import MeterSeries, read_history
from thermofleet.inputs.history.span import WARM_UP_S, check_earlier_weather, wanted_history_s
from thermofleet.inputs.prices import PriceSeries, read_prices
from thermofleet.inputs.signal.reach import emulated_sample, warn_of_reach
from thermofleet.inputs.signal.reader import SignalSeries, read_signal
from thermofleet.inputs.signal.recording import (
    HEADER,
    REQUESTS,
    read_recording,
    recorded_rounds,
    recording_lines,
)
from thermofleet.inputs.signal.setpoint import Signal, built_in_signal, planned_rows, scaled_signal
from thermofleet.inputs.tables.stamps import spell_duration
from thermofleet.inputs.weather.generated import summer_days
from thermofleet.inputs.weather.reader import WeatherSeries, read_weather
from thermofleet.inputs.weather.run_up import warn_of_a_short_run_up
from thermofleet.scenario.like_days import check_settlement
from thermofleet.scenario.model import ENDLESS_ROUNDS, MAX_ROUNDS, RunSettings, Scenario
from thermofleet.scenario.programme import PRICE_FILE_KEYS
from thermofleet.scenario.signal import SIGNAL_FILE_KEYS, MeterKeys
from thermofleet.scenario.timing import refuse_lost_requests
from thermofleet.scenario.weather import WEATHER_FILE_KEYS

_log = logging.getLogger(__name__)

# The earlier weather goes to the hosts in one message.
_MOST_EARLIER_TIMES = 1500


@dataclass(frozen=True)
class Plan:
    """A scenario with its files read, and its signal and weather worked out for each round."""

    scenario: Scenario
    """With `run.rounds`, `run.round_s` and `fleet.agents` settled."""
    signal: Signal
    ambient_c: Floats
    """At the start of each round, as are the sun and the humidity."""
    solar_w_per_m2: Floats
    """The mean on eight vertical faces."""
    humidity: Floats
    """Relative, as a share."""
    fleet_table: FleetTable | None
    signal_series: SignalSeries | None = None
    weather_series: WeatherSeries | None = None
    accounts: tuple[str, ...] = ()
    """A line on each file that was read."""
    requests: Sequence[Change] | None = None
    """The live setpoints of an earlier run, to replay."""
    meter_series: MeterSeries | None = None
    """The fleet's past, from `signal.history_file`."""
    prices: PriceSeries | None = None

    def weather_at(self, round_number: int) -> Weather:
        """A round's weather. Past the plan's end, the last values hold.

        A recorded or replayed run has no length known ahead, so there the generated sine goes on.
        """
        run, weather, row = self.scenario.run, self.scenario.weather, round_number - 1
        clock_s = weather.clock_s(row * run.round_s)
        if row >= len(self.ambient_c):
            if weather.file is None and (self.is_recorded or self.requests is not None):
                ambient_c = _sine_c(self.scenario, np.array([row])).item()
                return Weather(ambient_c, weather.solar_w_per_m2, weather.humidity, clock_s)
            row = -1
        return Weather(
            self.ambient_c.item(row), self.solar_w_per_m2.item(row), self.humidity.item(row), clock_s
        )

    def earlier_weather(self) -> tuple[TimedWeather, ...]:
        """What the weather file gave up to the start of round 1. Empty if it gave nothing before that."""
        series, first = self.weather_series, self.weather_at(1)
        if series is None or series.times_s[0] >= 0:
            return ()
        times_s = series.times_s[series.times_s <= 0]
        if self.scenario.signal.is_forecast:
            # The series also holds the days of the forecast's history.
            times_s = np.unique(np.maximum(times_s, -_run_up_s(self.scenario)))
            if len(times_s) == 1:
                return ()
        if len(times_s) > _MOST_EARLIER_TIMES:
            times_s = np.linspace(times_s[0], 0, _MOST_EARLIER_TIMES)
        columns = (
            np.interp(times_s, series.times_s, series.columns[name]).tolist()
            if name in series.columns
            else [getattr(first, name)] * len(times_s)
            for name in ("temp_c", "solar_w_per_m2", "humidity")
        )
        return tuple(
            (time_s, Weather(ambient_c, solar_w_per_m2, humidity, first.clock_s + time_s))
            for time_s, ambient_c, solar_w_per_m2, humidity in zip(times_s.tolist(), *columns, strict=True)
        )

    def history(self) -> WeatherHistory | None:
        """The weather through which the fleet runs up to a steady start."""
        earlier = self.earlier_weather()
        return WeatherHistory(earlier) if earlier else None

    @property
    def emulated_history_s(self) -> float:
        """How much of the fleet's past is emulated for a forecast. A weather file may cut it short."""
        known_s = math.inf if self.weather_series is None else -self.weather_series.times_s[0]
        return float(min(wanted_history_s(self.scenario), known_s - WARM_UP_S))

    def past_weather(self, times_s: Floats) -> Floats:
        """A row with the fields of `Weather` for each of these negative times."""
        series, weather = self.weather_series, self.scenario.weather
        columns: dict[str, Floats] = {
            "temp_c": _sine_c(self.scenario, times_s / self.scenario.run.round_s),
            "solar_w_per_m2": np.full(len(times_s), weather.solar_w_per_m2),
            "humidity": np.full(len(times_s), weather.humidity),
        }
        if series is not None:
            columns |= {name: np.interp(times_s, series.times_s, one) for name, one in series.columns.items()}
        return np.column_stack([*columns.values(), weather.clock_s(0.0) + times_s])

    @property
    def is_recorded(self) -> bool:
        """Whether only the run itself will show what it was asked, or for how long."""
        return self.scenario.signal.listens or self.scenario.run.endless

    def keep_inputs(self, folder: Path) -> Scenario:
        """Write the values read from files into a run's folder, and return a scenario that names them."""
        scenario, changes = self.scenario, dict[str, dict[str, object]]()
        if self.signal_series is not None:
            file = kept.keep(folder, "signal.csv", kept.signal_lines(self.signal_series))
            changes["signal"] = {**dict.fromkeys(SIGNAL_FILE_KEYS), "file": file}
        if self.is_recorded:
            (folder / REQUESTS).write_text(HEADER + "\n")
            changes["signal"] = {"recording": REQUESTS}
        elif self.requests is not None:
            changes["signal"] = {"recording": kept.keep(folder, REQUESTS, recording_lines(self.requests))}
        if self.meter_series is not None:
            file = kept.keep(folder, "history.csv", self.meter_series.lines())
            changes["signal"] = changes.get("signal", {}) | {"history_file": file, "history": None}
        if self.weather_series is not None and scenario.weather.file is not None:
            file = kept.keep(folder, "weather.csv", kept.weather_lines(self.weather_series))
            # Whatever gaps were allowed in the original are in the copy too.
            widest_s = float(np.ceil(np.diff(self.weather_series.times_s).max()))
            changes["weather"] = {**dict.fromkeys(WEATHER_FILE_KEYS), "file": file, "max_gap_s": widest_s}
            if run_up_s := -float(self.weather_series.times_s[0]):
                changes["weather"] |= {"start": f"{run_up_s!r}s"}
        if self.fleet_table is not None:
            lines = kept.fleet_lines(self.fleet_table, scenario.fleet.agents)
            changes["fleet"] = {
                **dict.fromkeys(FLEET_FILE_KEYS),
                "file": kept.keep(folder, "fleet.csv", lines),
            }
        if self.prices is not None:
            file = kept.keep(
                folder, "prices.csv", self.prices.lines(scenario.run.rounds * scenario.run.round_s)
            )
            changes["prices"] = {
                **dict.fromkeys(PRICE_FILE_KEYS),
                "file": file,
                "max_gap_s": float(MAX_DURATION_S),
            }
        if self.accounts:
            kept.keep(folder, "sources.txt", self.accounts)
        sections = {name: getattr(scenario, name).model_copy(update=keys) for name, keys in changes.items()}
        return scenario.model_copy(update=sections)


def make_plan(scenario: Scenario) -> Plan:
    """Read the scenario's files, and say in the log what was read."""
    if scenario.run.endless and (scenario.signal.file or scenario.weather.file):
        raise BadInputError("a run that reads its signal or weather from a file must end: give --duration")
    if scenario.run.endless and (scenario.weather.days or scenario.prices.file or scenario.settlement):
        raise BadInputError("a run with generated days, prices or a settlement must end: give --duration")
    if scenario.signal.recording is not None:
        return _replay(scenario, Path(scenario.signal.recording))
    return _plan(scenario)


def _replay(scenario: Scenario, recording: Path) -> Plan:
    """The plan that replays a recording, up to the last round that the recorded run reached."""
    if scenario.signal.file is not None:
        raise BadInputError("signal.recording and signal.file both give the setpoint: keep one")
    requests, rounds = read_recording(recording), recorded_rounds(recording)
    if rounds is None and scenario.run.endless:
        raise BadInputError(f"no rounds.csv beside {recording} says how long its run was: give --duration")
    plan = _plan(scenario)
    if (rounds := min(rounds or ENDLESS_ROUNDS, plan.scenario.run.rounds)) > MAX_ROUNDS:
        raise BadInputError(
            f"the run has {rounds:,} rounds, past {MAX_ROUNDS:,}: replay a part, with --rounds"
        )
    _log.info("Replaying %s rounds, as they were asked", f"{rounds:,}")
    run = plan.scenario.run.model_copy(update={"rounds": rounds, "endless": False})
    return replace(plan, scenario=plan.scenario.model_copy(update={"run": run}), requests=requests)


def _plan(scenario: Scenario) -> Plan:
    file = scenario.signal.file
    series = None if file is None else read_signal(Path(file), scenario.signal)
    run = _settled_run(scenario.run, series)
    fleet, fleet_file = _resolve_fleet_file(scenario.fleet)
    file_sets_round = series is not None and "round_s" not in scenario.run.model_fields_set
    scenario = scenario.model_copy(update={"run": run, "fleet": fleet})
    if file_sets_round:
        refuse_lost_requests(scenario)
    signal, series = (built_in_signal(scenario), None) if series is None else _file_signal(scenario, series)
    table = None if fleet_file is None else fleet_file.loads
    kinds = kinds_in(fleet, table)
    outdoors, weather = _weather(scenario, kinds)
    ambient_c = outdoors["temp_c"]
    if weather is not None:
        by_the_file = scenario.weather.model_copy(update=weather.clock)
        scenario = scenario.model_copy(update={"weather": by_the_file})
    listed = scenario.signal.events
    scenario, of_events = with_dated_events(scenario)
    if scenario.signal.events is not listed:
        refuse_lost_requests(scenario)
    check_settlement(scenario)
    prices = None if scenario.prices.file is None else read_prices(Path(scenario.prices.file), scenario)
    if fleet_file is not None:
        check_loads(fleet_file, scenario, float(ambient_c.min()))
    meters = _meters(scenario)
    files = (series, weather, meters, fleet_file, prices)
    accounts = tuple(read.account for read in files if read is not None) + of_events
    for account in accounts:
        _log.info("%s", account)
    if weather is not None:
        check_earlier_weather(scenario, -weather.times_s[0])
        warn_of_a_short_run_up(-weather.times_s[0], _run_up_s(scenario))
    check_kinds(fleet, kinds, ambient_c)
    _advise(scenario, ambient_c, table, kinds)
    sample, scale = emulated_sample(scenario, table)
    warn_of_reach(scenario, signal, ambient_c, sample, scale)
    if meters is not None:
        warn_of_an_unfit_history(
            meters, ambient_c, scale * float(np.maximum(sample.rated_kw, sample.backup_kw).sum())
        )
    solar_w_per_m2, humidity = outdoors["solar_w_per_m2"], outdoors["humidity"]
    return Plan(
        scenario,
        signal,
        ambient_c,
        solar_w_per_m2,
        humidity,
        table,
        series,
        weather,
        accounts,
        meter_series=meters,
        prices=prices,
    )


def _meters(scenario: Scenario) -> MeterSeries | None:
    if (file := scenario.signal.history_file) is None:
        return None
    return read_history(Path(file), scenario.signal.history or MeterKeys(), scenario.weather.start_wall_s())


def resolve_fleet(scenario: Scenario) -> tuple[FleetSettings, FleetTable | None]:
    """All that a host of agents needs. It must not import pandas into the calling process."""
    fleet, file = _resolve_fleet_file(scenario.fleet)
    return fleet, None if file is None else file.loads


def _resolve_fleet_file(fleet: FleetSettings) -> tuple[FleetSettings, FleetFile | None]:
    if fleet.file is None:
        return fleet, None
    file = read_fleet(Path(fleet.file), fleet)
    loads = file.agents
    if fleet.single_agents > loads:
        raise file.table.refusal(f"it has {loads:,} loads: lower fleet.single_agents to that or fewer")
    return fleet.model_copy(update={"agents": loads}), file


def _settled_run(run: RunSettings, series: SignalSeries | None) -> RunSettings:
    """A signal file sets the step and the length, unless the scenario does."""
    if run.endless:
        # Use a long run's default, and store it, so that a replay traces the same loads.
        return run if run.traced_loads is not None else run.model_copy(update={"traced_loads": 4})
    round_s, rounds, told = run.round_s, run.rounds, run.model_fields_set
    if series is not None and "round_s" not in told:
        round_s = series.step_s
        if not 0.1 <= round_s <= 3600:
            raise BadInputError(
                f"the signal's step is {spell_duration(round_s)}, but rounds last from 0.1s to 1h: "
                "choose their length, as in --set run.round_s=2s"
            )
    if run.duration_s is not None:
        rounds = _rounds_in(run.duration_s, round_s)
    if series is not None:
        length_s = len(series.values) * series.step_s
        covered = _rounds_in(length_s, round_s)
        if run.duration_s is None and "rounds" not in told:
            rounds = covered
        elif rounds > covered:
            raise BadInputError(
                f"the signal has too few rows: it lasts {spell_duration(length_s)}, and {rounds:,} rounds "
                f"need {spell_duration(rounds * round_s)}. Give --rounds {covered} or fewer"
            )
    if rounds > MAX_ROUNDS:
        raise BadInputError(f"that makes {rounds:,} rounds, past {MAX_ROUNDS:,}: give a shorter --duration")
    return run.model_copy(update={"rounds": rounds, "round_s": round_s, "duration_s": None})


def _rounds_in(length_s: float, round_s: float) -> int:
    return max(math.ceil(length_s / round_s - 1e-6), 1)


def _file_signal(scenario: Scenario, series: SignalSeries) -> tuple[Signal, SignalSeries]:
    """Each round takes the value in force at its start. The series comes back cut to what was used."""
    run, settings = scenario.run, scenario.signal
    if series.meaning == "setpoint_kw" and settings.capacity_kw is not None:
        raise BadInputError(
            f"{Path(settings.file or '').name} gives the setpoint itself, which --capacity-kw cannot scale: "
            "leave that out, or add --signal-unit regulation"
        )
    places = np.floor(np.arange(run.rounds) * (run.round_s / series.step_s) + 1e-6).astype(np.int64)
    places = np.minimum(places, len(series.values) - 1)
    used = replace(series, values=series.values[: max(places[-1] + 1, 2)])
    return scaled_signal(settings, series.values[places], series.meaning), used


def _weather(scenario: Scenario, kinds: set[EmulatedKind]) -> tuple[dict[str, Floats], WeatherSeries | None]:
    """`temp_c`, `solar_w_per_m2` and `humidity` at the start of each round."""
    run, weather, rows = scenario.run, scenario.weather, planned_rows(scenario.run)
    columns = {
        name: np.broadcast_to(getattr(weather, name), len(rows)) for name in ("solar_w_per_m2", "humidity")
    }
    for_houses, for_tanks = any(kind.uses_sun for kind in kinds), any(kind.uses_clock for kind in kinds)
    span_s = (run.rounds - 1) * run.round_s
    if weather.file is not None:
        series = read_weather(
            Path(weather.file), weather, span_s, for_houses, for_tanks, _earlier_s(scenario)
        )
    elif weather.days is not None and (calendar := weather.calendar()) is not None:
        series = summer_days(weather.days, weather.solar_w_per_m2, calendar, span_s, _earlier_s(scenario))
    else:
        return columns | {"temp_c": _sine_c(scenario, rows)}, None
    starts_s = np.arange(run.rounds) * run.round_s
    return columns | {
        name: np.interp(starts_s, series.times_s, one) for name, one in series.columns.items()
    }, series


def _run_up_s(scenario: Scenario) -> float:
    return scenario.weather.run_up_s if scenario.fleet.start == "steady" else 0.0


def _earlier_s(scenario: Scenario) -> float:
    """How much weather from before the start the run-up and the emulated history need."""
    history_s = wanted_history_s(scenario)
    return max(_run_up_s(scenario), history_s + WARM_UP_S if history_s else 0.0)


def _sine_c(scenario: Scenario, rows: Ints | Floats) -> Floats:
    # The paper counts t from 1 in its sine.
    phase = np.pi * (rows + 1) * scenario.run.round_s / scenario.weather.half_period_s
    return scenario.weather.mean_c + scenario.weather.swing_c * np.sin(phase)


def _advise(
    scenario: Scenario, ambient_c: Floats, table: FleetTable | None, kinds: set[EmulatedKind]
) -> None:
    """Warn of files that are sound but make a pointless run."""
    signal, has_weather = scenario.signal, scenario.weather.file is not None
    given_c = np.zeros(0) if table is None else table.columns.get("desired_c", np.zeros(0))
    desired_c = np.nanmean(given_c) if np.isfinite(given_c).any() else np.mean(scenario.fleet.desired_c)
    is_first_order = all(kind.has_exact_model for kind in kinds)
    if has_weather and is_first_order and ambient_c.max() < desired_c:
        _log.warning("it stays cooler outdoors than most rooms, so few units will run: try another --start")
    left_as_the_papers = not {"baseline_kw", "mean_kw_per_load"} & signal.model_fields_set
    if (
        signal.is_the_papers
        and left_as_the_papers
        and (has_weather or table is not None or not is_first_order)
    ):
        _log.info(
            "The setpoint is still the paper's %g kW per load. --baseline-kw natural fits it to this run",
            signal.mean_kw_per_load,
        )
