"""The scenario argument, and the flags that override its keys."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fleet_core.errors import BadInputError
from thermofleet.cli.allocator import keep_freed_memory

if TYPE_CHECKING:
    from thermofleet.scenario.model import Scenario

KEY_OF_WEATHER_FLAG = {
    "weather": "weather.file",
    "weather_sheet": "weather.sheet",
    "weather_column": "weather.column",
    "weather_time": "weather.time",
    "weather_where": "weather.where",
    "weather_unit": "weather.unit",
    "weather_dates": "weather.dates",
    "weather_gap": "weather.max_gap_s",
}
_KEY_OF_FLAG = {
    "agents": "fleet.agents",
    "hub_size": "fleet.hub_size",
    "rounds": "run.rounds",
    "duration": "run.duration_s",
    "endless": "run.endless",
    "seed": "run.seed",
    "controller": "controller.name",
    "drop": "drop",
    "signal": "signal.file",
    "signal_topic": "signal.topic",
    "openadr": "signal.openadr.url",
    "signal_sheet": "signal.sheet",
    "signal_column": "signal.column",
    "signal_time": "signal.time",
    "signal_where": "signal.where",
    "signal_droop": "signal.droop_hz",
    "signal_step": "signal.step_s",
    "signal_unit": "signal.unit",
    "signal_gap": "signal.max_gap_s",
    "capacity_kw": "signal.capacity_kw",
    "baseline_kw": "signal.baseline_kw",
    "start": "weather.start",
    **KEY_OF_WEATHER_FLAG,
    "fleet": "fleet.file",
    "fleet_sheet": "fleet.sheet",
    "events": "events.file",
    "events_sheet": "events.sheet",
    "prices": "prices.file",
    "prices_sheet": "prices.sheet",
    "prices_column": "prices.column",
    "prices_time": "prices.time",
    "prices_where": "prices.where",
    "prices_gap": "prices.max_gap_s",
}

_SMALL_FLEET = 10_000
_PROGRAMME = "A programme"
_LIVE = "Requests from outside"

ScenarioName = Annotated[str, typer.Argument(help="A TOML file, a run's folder, or a built-in scenario.")]
HIDDEN = typer.Option(hidden=True)
"""For a flag that a command refuses. It is still parsed, so that the refusal can say why."""
Out = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="Where the files go.", show_default="a new folder under runs/"),
]


def _flag(metavar: str, text: str, *names: str, panel: str = "Scenario") -> Any:
    return typer.Option(*names, metavar=metavar, help=text, rich_help_panel=panel, show_default=False)


def _input(metavar: str, text: str, *names: str) -> Any:
    return _flag(metavar, text, *names, panel="Your own signal, weather and fleet")


@dataclass(frozen=True)
class ScenarioFlags:
    """The argument and flags by which every command names a scenario and changes its keys."""

    scenario: ScenarioName = "paper"
    agents: Annotated[int | None, _flag("N", "How many loads the fleet has.")] = None
    hub_size: Annotated[int | None, _flag("K", "How many loads share a connection.")] = None
    rounds: Annotated[int | None, _flag("N", "How many rounds to run.")] = None
    duration: Annotated[str | None, _flag("TIME", "Or how much simulated time, such as 6h.")] = None
    endless: Annotated[bool | None, _flag("", "Or go on until Ctrl-C.", "--endless")] = None
    seed: Annotated[int | None, _flag("N", "Fixes every random draw.")] = None
    controller: Annotated[
        str | None,
        _flag("NAME", "bogd, bogd-plus, priority-stack, setback, thermostat, or my_module:MyClass."),
    ] = None
    drop: Annotated[float | None, _flag("SHARE", "Drop this share of messages each way, such as 0.3.")] = None
    assignments: Annotated[
        list[str] | None, _flag("KEY=VALUE", "Set any key, such as run.round_s=2s. Repeatable.", "--set")
    ] = None
    signal: Annotated[
        str | None, _input("FILE", "A regulation signal, a setpoint or grid frequency, as CSV, text or xlsx.")
    ] = None
    signal_topic: Annotated[str | None, _flag("TOPIC", "Follow the kW published here.", panel=_LIVE)] = None
    openadr: Annotated[str | None, _flag("URL", "Follow this OpenADR 2.0b server.", panel=_LIVE)] = None
    signal_sheet: Annotated[str | None, _input("NAME", "Which sheet of a workbook.")] = None
    signal_column: Annotated[
        str | None, _input("NAME", "Which column or day, by heading or number. `all` joins the days.")
    ] = None
    signal_where: Annotated[
        str | None, _input("COLUMN=VALUE", "Which zone of several, such as Name=EAST.")
    ] = None
    signal_time: Annotated[str | None, _input("NAMES", "Which column or columns tell the time.")] = None
    signal_step: Annotated[str | None, _input("TIME", "The time from row to row, such as 2s.")] = None
    signal_unit: Annotated[
        str | None,
        _input("UNIT", "regulation or percent; kW or MW for a setpoint; Hz, mHz or pu for frequency."),
    ] = None
    signal_droop: Annotated[
        float | None,
        _input("HZ", "The frequency's deviation that asks for the full capacity. By default 0.2."),
    ] = None
    signal_gap: Annotated[str | None, _input("TIME", "Hold the last value over gaps up to this long.")] = None
    capacity_kw: Annotated[
        float | None,
        _input("KW", "What a full regulation signal asks for. By default a fifth of the baseline."),
    ] = None
    baseline_kw: Annotated[
        str | None, _input("KW", "What the signal swings around: kW, `forecast`, or the oracle `natural`.")
    ] = None
    weather: Annotated[
        str | None, _input("FILE", "EPW, TMY3, Open-Meteo, or a table of time and temperature.")
    ] = None
    start: Annotated[str | None, _input("TIME", "Where in the weather to begin, such as 07-16T13:00.")] = None
    weather_sheet: Annotated[str | None, _input("NAME", "Which sheet of a workbook.")] = None
    weather_column: Annotated[str | None, _input("NAME", "Which column, by heading or number.")] = None
    weather_where: Annotated[
        str | None, _input("COLUMN=VALUE", "Which station of several, such as station=PHX.")
    ] = None
    weather_time: Annotated[
        str | None, _input("NAMES", "Which column or columns tell the time, such as 1,2,3,4.")
    ] = None
    weather_unit: Annotated[
        str | None, _input("UNIT", "C, F, K or tenths (of °C), where the file does not say.")
    ] = None
    weather_dates: Annotated[str | None, _input("ORDER", "dmy or mdy, for dates such as 01/02/2024.")] = None
    weather_gap: Annotated[str | None, _input("TIME", "Interpolate over gaps up to this long.")] = None
    fleet: Annotated[str | None, _input("FILE", "A table with a row for each load.")] = None
    fleet_sheet: Annotated[str | None, _input("NAME", "Which sheet of a workbook.")] = None
    events: Annotated[str | None, _flag("FILE", "A table of events, with dates.", panel=_PROGRAMME)] = None
    prices: Annotated[str | None, _flag("FILE", "Energy prices by time.", panel=_PROGRAMME)] = None
    # The readers' messages name these where a file needs them.
    events_sheet: Annotated[str | None, HIDDEN] = None
    prices_sheet: Annotated[str | None, HIDDEN] = None
    prices_column: Annotated[str | None, HIDDEN] = None
    prices_time: Annotated[str | None, HIDDEN] = None
    prices_where: Annotated[str | None, HIDDEN] = None
    prices_gap: Annotated[str | None, HIDDEN] = None

    def overrides(self) -> dict[str, object]:
        from thermofleet.scenario.overrides import parse_assignment

        lengths = [
            f"--{flag}" for flag in ("rounds", "duration", "endless") if getattr(self, flag) is not None
        ]
        if len(lengths) > 1:
            raise BadInputError(f"{lengths[0]} and {lengths[1]} both give the run's length: keep one")
        flagged = {key: getattr(self, flag) for flag, key in _KEY_OF_FLAG.items()}
        given = {key: value for key, value in flagged.items() if value is not None}
        return dict(map(parse_assignment, self.assignments or [])) | given

    def load(self) -> "Scenario":
        from thermofleet.scenario.files import load_scenario

        scenario = load_scenario(self.scenario, self.overrides())
        # A small fleet gains nothing from it, and would pay 2 MB.
        if scenario.fleet.agents > _SMALL_FLEET or scenario.fleet.file is not None:
            keep_freed_memory()
        return scenario


@dataclass(frozen=True)
class InMemoryFlags(ScenarioFlags):
    """The same, for a command that runs in memory, which no live request reaches."""

    signal_topic: Annotated[str | None, HIDDEN] = None
    openadr: Annotated[str | None, HIDDEN] = None
