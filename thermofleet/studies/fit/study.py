"""Fit many homes side by side. One that fails is left out, and the others go on."""

import logging
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from logging.handlers import BufferingHandler

from fleet_core.errors import BadInputError
from thermofleet.inputs.logs.homes import FilePart, HomeFiles, LogFile, group_homes
from thermofleet.inputs.logs.reader import join_readings, read_file
from thermofleet.inputs.logs.readings import UnusableLogError
from thermofleet.inputs.logs.settings import LogSettings
from thermofleet.studies.fit.fitted_home import FittedHome
from thermofleet.studies.fit.options import FitOptions
from thermofleet.studies.workers import work_through

_MOST_WARNINGS = 1000


@dataclass(frozen=True)
class _Survey:
    """What a first reading of a file shows."""

    file: LogFile
    parts: list[FilePart]
    warnings: list[str]
    failure: FittedHome | None = None


@dataclass
class FitStudy:
    """The homes, by ids that say nothing of them. The rest names files, and is for the terminal alone."""

    homes: dict[str, FittedHome] = field(default_factory=dict)
    sources: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    @property
    def kept(self) -> dict[str, FittedHome]:
        return {name: home for name, home in self.homes.items() if home.left_out is None}


def fit_homes(
    files: Sequence[LogFile],
    options: FitOptions,
    jobs: int,
    progress: Callable[[str, int, int], None],
) -> FitStudy:
    """Each file is read twice: to learn whose it is, and for the fit. So no process holds every log."""
    tasks: list[Callable[[], _Survey | FittedHome]] = [partial(_survey, file, options.log) for file in files]
    surveys, fits, homes = dict[int, _Survey](), dict[int, FittedHome](), list[HomeFiles]()
    study = FitStudy()

    def finished(place: int, answer: _Survey | FittedHome) -> None:
        if isinstance(answer, FittedHome):
            fits[place - len(files)] = answer
            progress("Homes", len(fits), len(homes))
            return
        surveys[place] = answer
        progress("Files", len(surveys), len(files))
        if len(surveys) == len(files):
            found, strays = group_homes([part for _, one in sorted(surveys.items()) for part in one.parts])
            study.warnings += [f"{one.file.path} is skipped: it is a meter of no one home" for one in strays]
            homes.extend(found)
            tasks.extend(partial(_fit, home, options) for home in homes)
            progress("Homes", 0, len(homes))

    work_through(tasks, jobs, finished)
    outcomes = [(home.parts[0].file, home.source, fits[place]) for place, home in enumerate(homes)]
    for _, survey in sorted(surveys.items()):
        study.warnings += survey.warnings
        if survey.failure and _is_beside_its_home(survey.file, homes):
            study.warnings.append(f"a file is skipped. {survey.failure.private_detail}")
        elif survey.failure:
            outcomes.append((survey.file, str(survey.file.path), survey.failure))
        elif not homes and survey.parts:
            reason = (
                "it has power but no column of indoor temperatures: name one with --log-column indoor=NAME"
            )
            outcomes.append((survey.file, str(survey.file.path), FittedHome(left_out=reason)))
    order = {file: place for place, file in enumerate(files)}
    for number, (_, source, home) in enumerate(sorted(outcomes, key=lambda one: order[one[0]]), 1):
        study.homes[f"home-{number}"], study.sources[f"home-{number}"] = home, source
    return study


def _is_beside_its_home(file: LogFile, homes: list[HomeFiles]) -> bool:
    """A spoilt file in one home's folder is no home of its own."""
    return not file.named_by_user and sum(home.parts[0].file.folder == file.folder for home in homes) == 1


def _survey(file: LogFile, settings: LogSettings) -> _Survey:
    with _warnings() as warnings:
        try:
            return _Survey(file, [FilePart.of(file, one) for one in read_file(file.path, settings)], warnings)
        except BadInputError as error:
            return _Survey(file, [], [], _left_out(error, "its file could not be read as a table"))


def _fit(home: HomeFiles, options: FitOptions) -> FittedHome:
    # Only the workers pay for loading scipy.
    from thermofleet.studies.fit.home import fit_home

    wanted = {(part.file.path, part.device) for part in home.parts}
    paths = dict.fromkeys(part.file.path for part in home.parts)
    try:
        readings = [
            one for path in paths for one in read_file(path, options.log) if (path, one.device) in wanted
        ]
        log = join_readings(readings)
    except BadInputError as error:
        return _left_out(error, "its file could not be read as a table")
    try:
        return fit_home(log, options)
    except BadInputError as error:
        return _left_out(error, "the weather file could not be read for its days")
    except ValueError as error:
        return FittedHome(left_out=f"the fit did not converge ({error}): check the log's columns")


def _left_out(error: BadInputError, general_reason: str) -> FittedHome:
    """The table reader's messages quote file names and cells, so the results give only their line."""
    if isinstance(error, UnusableLogError):
        return FittedHome(
            left_out=error.reason, private_detail=str(error) if str(error) != error.reason else None
        )
    line = re.search(r", (line \d+): ", str(error))
    return FittedHome(
        left_out=general_reason + (f", at {line[1]}" if line else ""), private_detail=str(error)
    )


@contextmanager
def _warnings() -> Iterator[list[str]]:
    """A worker has no terminal, so the reader's doubts travel back with its answer."""
    handler, messages = BufferingHandler(_MOST_WARNINGS), list[str]()
    logging.getLogger("thermofleet").addHandler(handler)
    try:
        yield messages
    finally:
        logging.getLogger("thermofleet").removeHandler(handler)
        messages += [record.getMessage() for record in handler.buffer]
