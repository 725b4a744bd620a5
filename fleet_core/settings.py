"""The base of every scenario section, and the types of value that they share."""

import math
import re
from typing import Annotated

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, StringConstraints

ID_PATTERN = r"[A-Za-z0-9_-]{1,64}"
MAX_LOADS = 2_000_000
MAX_DURATION_S = 10**9

_UNIT_S = {"ms": 0.001, "s": 1.0, "sec": 1.0, "m": 60.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
_DURATION_PART = r"(\d+(?:\.\d+)?|\.\d+)\s*(ms|sec|s|min|m|h|d)\s*"


def parse_duration_s(text: str) -> float:
    """Seconds in a duration such as `90`, `2s`, `5min` or `1h30m`."""
    spelling = text.strip().lower()
    if re.fullmatch(f"(?:{_DURATION_PART})+", spelling):
        seconds = sum(float(count) * _UNIT_S[unit] for count, unit in re.findall(_DURATION_PART, spelling))
    elif re.fullmatch(r"\d+(\.\d+)?", spelling):
        seconds = float(spelling)
    else:
        seconds = math.inf
    if not math.isfinite(seconds):
        raise ValueError("should be a duration such as 2s, 5min or 6h")
    return seconds


def _as_seconds(value: object) -> object:
    return parse_duration_s(value) if isinstance(value, str) else _not_boolean(value)


def _check_duration(duration_s: float) -> float:
    if not 0 <= duration_s <= MAX_DURATION_S:
        raise ValueError(f"should be from 0 to {MAX_DURATION_S:,} s")
    return duration_s


def _not_boolean(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("should be a number")
    return value


Id = Annotated[str, StringConstraints(pattern=f"^{ID_PATTERN}$")]
Count = Annotated[int, BeforeValidator(_not_boolean)]
Number = Annotated[float, BeforeValidator(_not_boolean)]
Share = Annotated[Number, Field(ge=0, le=1)]
# A `Field` with bounds here would replace the tighter bounds of the fields that use it.
Seconds = Annotated[float, BeforeValidator(_as_seconds), AfterValidator(_check_duration)]


class Settings(BaseModel):
    """Frozen, and strict about keys, so that a misspelt one is never ignored."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)
