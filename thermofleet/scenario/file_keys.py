"""What the sections that name a file have in common."""

import datetime
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Annotated

from pydantic import BeforeValidator, field_validator

from fleet_core.settings import Seconds, Settings
from fleet_core.table_format import TableFormat

ALL = "all"
SERIES_KEYS = ("sheet", "column", "time", "where", "format", "max_gap_s")


def _lowered(value: object) -> object:
    return value.strip().lower().removeprefix("°") if isinstance(value, str) else value


def _as_text(value: object) -> object:
    """TOML reads an unquoted 2, 2017-08-01 or 13:00:00 as a number, a date or a time."""
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    return str(value) if type(value) is int else value


def _as_day(value: object) -> datetime.date:
    with suppress(ValueError):
        if 1900 <= (day := datetime.date.fromisoformat(str(value).strip())).year <= 2200:
            return day
    raise ValueError("should be a date from 1900 to 2200, such as 2025-07-07")


ANY_CASE = BeforeValidator(_lowered)
Label = Annotated[str, BeforeValidator(_as_text)]
Day = Annotated[datetime.date, BeforeValidator(_as_day)]


class TableKeys(Settings):
    """The keys that overrule what the reader of a table of values in time would infer."""

    sheet: Label | None = None
    column: Label | None = None
    time: Label | None = None
    where: str | None = None
    format: TableFormat | None = None

    @field_validator("where", mode="before")
    @classmethod
    def _check_conditions(cls, where: object) -> object:
        if isinstance(where, dict):
            where = ",".join(f"{name}={value}" for name, value in where.items())
        if isinstance(where, str) and where.lower() == ALL:
            return ALL
        if where is not None and not re.match(r"\s*[^=\s][^=]*=", str(where)):
            raise ValueError(f"should be a column and one of its values, such as Name=EAST, or {ALL}")
        return where


class SeriesKeys(TableKeys):
    """The same, with the file's name and the longest gap that may be bridged."""

    file: str | None = None
    max_gap_s: Seconds | None = None


def conditions(where: str | None) -> list[tuple[str, str]]:
    """The columns and values in `Name=EAST,Kind=load`. A value may hold commas."""
    parts = [] if where in (None, ALL) else re.split(r",(?=[^,=]+=)", str(where))
    return [(name.strip(), value.strip()) for name, _, value in (part.partition("=") for part in parts)]


def check_keys_have_a_file(section: Settings, name: str, keys: Sequence[str]) -> None:
    given = [key for key in keys if getattr(section, key) is not None]
    if given and vars(section)["file"] is None:
        raise ValueError(f"{given[0]} applies to a file, but none is named: add --{name} FILE or {name}.file")
