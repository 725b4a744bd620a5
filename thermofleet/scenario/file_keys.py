"""What the sections that name a file have in common."""

import datetime
from collections.abc import Sequence
from typing import Annotated

from pydantic import BeforeValidator

from fleet_core.settings import Settings


def _lowered(value: object) -> object:
    return value.strip().lower().removeprefix("°") if isinstance(value, str) else value


def _as_text(value: object) -> object:
    """TOML reads an unquoted 2, 2017-08-01 or 13:00:00 as a number, a date or a time."""
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    return str(value) if type(value) is int else value


ANY_CASE = BeforeValidator(_lowered)
Label = Annotated[str, BeforeValidator(_as_text)]


def check_keys_have_a_file(section: Settings, name: str, keys: Sequence[str]) -> None:
    given = [key for key in keys if getattr(section, key) is not None]
    if given and vars(section)["file"] is None:
        raise ValueError(f"{given[0]} applies to a file, but none is named: add --{name} FILE or {name}.file")
