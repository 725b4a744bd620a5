"""`thermofleet fit`."""

import logging
import re
import shlex
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fleet_core.errors import BadInputError
from thermofleet.cli.scenario_flags import KEY_OF_WEATHER_FLAG, Out

if TYPE_CHECKING:
    from thermofleet.studies.fit.options import FitOptions
    from thermofleet.studies.fit.study import FitStudy

_log = logging.getLogger(__name__)

_KEY_OF_FLAG = {
    "rated_kw": "rated_kw",
    "season": "season",
    "time_zone": "log.time_zone",
    "log_time": "log.time",
    "log_sheet": "log.sheet",
    "log_unit": "log.unit",
    "log_dates": "log.dates",
    **KEY_OF_WEATHER_FLAG,
}
_SCORES_SHOWN = ["rmse_1h_c", "rmse_6h_c", "persistence_6h_c", "run_time_error"]
_SERIAL_NUMBER = re.compile(r"(?<![0-9A-Za-z])(?=[A-Z]*\d)[0-9A-Z]{6,}([0-9A-Z]{4})(?![0-9A-Za-z])")
_LOGS, _WEATHER = "Reading the logs", "Weather"


def _flag(metavar: str, text: str, panel: str | None = None, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, rich_help_panel=panel, show_default=False)


@dataclass(frozen=True)
class FitFlags:
    """The logs, and what the user says of them."""

    logs: Annotated[
        list[Path],
        typer.Argument(metavar="LOG...", help="A log, a folder of one home's files, or a folder of homes."),
    ]
    rated_kw: Annotated[
        float | None, _flag("KW", "What each unit draws while it runs. Not needed where a log has power.")
    ] = None
    season: Annotated[
        str | None, _flag("NAME", "cooling or heating. By default cooling, if a log has it.")
    ] = None
    time_zone: Annotated[str | None, _flag("ZONE", "For logs in UTC, such as America/Chicago.", _LOGS)] = None
    log_column: Annotated[
        list[str] | None,
        _flag(
            "ROLE=NAME",
            "Which column holds indoor, outdoor, cooling, heating, running, backup, state, mode, setpoint, "
            "cool_setpoint, heat_setpoint, power or home. Repeatable.",
            _LOGS,
        ),
    ] = None
    log_time: Annotated[str | None, _flag("NAMES", "The column or columns of time.", _LOGS)] = None
    log_sheet: Annotated[str | None, _flag("NAME", "The sheet of a workbook.", _LOGS)] = None
    log_unit: Annotated[str | None, _flag("UNIT", "C or F, for all temperatures.", _LOGS)] = None
    log_dates: Annotated[str | None, _flag("ORDER", "dmy or mdy.", _LOGS)] = None
    assignments: Annotated[
        list[str] | None,
        _flag("KEY=VALUE", "Set a key of log.format or weather. Repeatable.", _LOGS, "--set"),
    ] = None
    weather: Annotated[
        str | None, _flag("FILE", "The weather of the logs' days, in place of their own.", _WEATHER)
    ] = None
    weather_sheet: Annotated[str | None, _flag("NAME", "The sheet of a workbook.", _WEATHER)] = None
    weather_column: Annotated[str | None, _flag("NAME", "The column of temperatures.", _WEATHER)] = None
    weather_time: Annotated[str | None, _flag("NAMES", "The column or columns of time.", _WEATHER)] = None
    weather_where: Annotated[str | None, _flag("COLUMN=VALUE", "Only these rows.", _WEATHER)] = None
    weather_unit: Annotated[str | None, _flag("UNIT", "C, F, K or tenths.", _WEATHER)] = None
    weather_dates: Annotated[str | None, _flag("ORDER", "dmy or mdy.", _WEATHER)] = None
    weather_gap: Annotated[str | None, _flag("TIME", "Bridge gaps up to this long.", _WEATHER)] = None

    def options(self) -> "FitOptions":
        from pydantic import ValidationError

        from thermofleet.scenario.explain import explain
        from thermofleet.scenario.overrides import Tree, apply_overrides, parse_assignment
        from thermofleet.studies.fit.options import FitOptions

        keys = {
            key: value for flag, key in _KEY_OF_FLAG.items() if (value := getattr(self, flag)) is not None
        }
        for choice in self.log_column or ():
            role, _, name = choice.partition("=")
            if not (role.isidentifier() and name):
                raise BadInputError(f"--log-column {choice!r} should be a role and a name, such as indoor=T1")
            keys[f"log.columns.{role}"] = name
        tree: Tree = {}
        apply_overrides(tree, keys | dict(map(parse_assignment, self.assignments or ())))
        try:
            return FitOptions.model_validate(tree)
        except ValidationError as error:
            raise BadInputError(explain(error, FitOptions)) from None


def fit(
    flags: FitFlags,
    jobs: Annotated[
        int | None,
        typer.Option(
            metavar="N", min=1, max=256, help="How many homes at once.", show_default="by the cores"
        ),
    ] = None,
    out: Out = None,
) -> None:
    """Fit houses to thermostat logs, and write them as a fleet file.

    \b
    It reads ecobee's download, Nest's Takeout, Home Assistant's history, and
    any table of time, indoor temperature and run time or state.

    \b
    Examples:
      thermofleet fit logs/ --rated-kw 3.2 --out fitted
      thermofleet fit Takeout/Nest --rated-kw 3.2
      thermofleet fit history.csv --rated-kw 2.5 --time-zone America/Chicago
    """
    if find_spec("scipy") is None:
        raise BadInputError("fitting homes needs scipy: in the project's folder, run pip install '.[fit]'")
    from thermofleet.cli.study_terminal import print_files
    from thermofleet.cli.terminal import plain_console, progress_bar
    from thermofleet.inputs.logs.homes import find_files
    from thermofleet.results.folder import REPORT
    from thermofleet.studies.fit.page import fit_page
    from thermofleet.studies.fit.results import FLEET, claim_folder, free_folder, save_results
    from thermofleet.studies.fit.study import fit_homes
    from thermofleet.studies.workers import usable_cores

    options = flags.options()
    weather = None if options.weather.file is None else Path(options.weather.file)
    if weather is not None and not weather.is_file():
        raise BadInputError(f"there is no weather file {weather}: check the path")
    files = find_files(flags.logs, but=weather)
    folder = claim_folder(out)
    try:
        with progress_bar() as bar:
            study = fit_homes(files, options, jobs or usable_cores(), bar.show)
        if len(study.homes) == 1 and not any(home.scores for home in study.homes.values()):
            raise BadInputError(_why_left_out(study, "home-1"))
    except BaseException:
        free_folder(folder)
        raise
    save_results(study, folder)
    folder.replace(REPORT, fit_page(study))
    if len(study.homes) == 1 and not study.kept:
        raise BadInputError(f"{_why_left_out(study, 'home-1')}. See {folder.path / REPORT}")
    _print_homes(study)
    print_files(folder)
    if not study.kept:
        raise BadInputError("no home could be fitted, so there is no fleet file: see the reasons above")
    plain_console().print(f"Next: {_next_command(study, folder.path / FLEET)}", soft_wrap=True)


def _next_command(study: "FitStudy", fleet: Path) -> str:
    cools = any(home.facts["season"] == "cooling" for home in study.kept.values())
    copies = " --agents 1000 --set fleet.copy_spread=0.1" * (len(study.kept) < 1000)
    return f"thermofleet simulate {'summer' if cools else 'winter'} --fleet {shlex.quote(str(fleet))}{copies}"


def _print_homes(study: "FitStudy") -> None:
    from thermofleet.cli.study_terminal import print_table
    from thermofleet.studies.fit.results import METHOD, headline, score_table

    for warning in dict.fromkeys(study.warnings):
        _log.warning("%s", _without_serial_numbers(warning))
    for name, home in study.homes.items():
        if home.left_out:
            _log.warning("%s is left out. %s", name, _why_left_out(study, name))
        else:
            _log.info(
                "%s", " ".join([f"{name} is {_without_serial_numbers(study.sources[name])}.", *home.notes])
            )
    print_table(headline(study), *score_table(study, _SCORES_SHOWN), METHOD)


def _why_left_out(study: "FitStudy", name: str) -> str:
    home, source = study.homes[name], study.sources[name]
    why = home.private_detail or str(home.left_out)
    # A reader's message begins with the file's name.
    rest = why.removeprefix(Path(source).name)
    return _without_serial_numbers(f"{source}: {why}" if rest == why else source + rest)


def _without_serial_numbers(text: str) -> str:
    """ecobee and Nest put them into the names of files. The last four characters still tell homes apart."""
    return _SERIAL_NUMBER.sub(r"…\1", text)
