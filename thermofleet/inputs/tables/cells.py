"""What the text of one cell is: a number, a time, a mark for a missing value, or words."""

import re
import unicodedata
from typing import Literal

CellKind = Literal["number", "stamp", "missing", "text"]

NUMBER = re.compile(
    r"(?:[$€£](?=-))?(?P<before>[-+(]?)\s?(?:[$€£] ?)?"
    r"(?P<digits>\d[\d.,']*(?: \d{3}(?!\d)[\d.,]*)*|[.,]\d+)(?P<exponent>e[-+]?\d+)?"
    r"\s?(?P<unit>%|°?\s?[cf]|[km]w|m?hz|s|h|[$€£])?(?P<after>[-)]?)",
    re.ASCII | re.IGNORECASE,
)
CLOCK = re.compile(
    r"(?<![\d.])(?P<hour>\d{1,4})(?::(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?|(?=\s?[ap]\.?m))"
    r"\s?(?:(?P<half>[ap])\.?m\.?)?\s?(?:z|[a-z]{3,4}\b)?\s?(?P<offset>[-+]\d\d(?::?\d\d)?)?(?: utc)?",
    re.ASCII | re.IGNORECASE,
)
PACKED_STAMP = re.compile(r"((?:19|20)\d\d[01]\d[0-3]\d)[T:_ ]?([0-2]\d)([0-5]\d)?([0-5]\d)?Z?", re.ASCII)
_ELAPSED = re.compile(r"(\d{1,2}) days?,? (\d\d?)(:\d\d:[\d.]+)", re.ASCII)
_MINUTES_AND_SECONDS = re.compile(r"\d\d:\d\d\.\d+", re.ASCII)
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}\.?"
_DAY = r"\d\d?(?:st|nd|rd|th)?"
_DATE = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    r"(?:\d{4}[-/.]\d\d?[-/.]\d\d?|(?:19|20)\d{6}"
    r"|\d\d?[-/.] ?\d\d?[-/.] ?(?:\d{4}|\d\d)|\d\d?[-/]\d\d?"
    rf"|(?:{_DAY}\.?[-/ ]?{_MONTH}|{_MONTH}[-/ ]+{_DAY})(?:,?[-/ ]*(?:\d{{4}}|\d\d))?"
    rf"|\d{{4}}[- ]{_MONTH}[- ]{_DAY})",
    re.ASCII | re.IGNORECASE,
)
_MISSING = re.compile(
    r"[-?*/. ]*|mm?|[#<]?n[/.]? ?[ad][.>]?|nan|nat|nil|null|none|missing|no ?data"
    r"|(un|not )(available|known|defined)|invalid|offline",
    re.IGNORECASE,
)
# Between the words of DryBulbTemperatureF, but not before a unit of power or frequency.
_CAMEL_CASE = re.compile(r"(?<=[a-z]{2})(?![KM]?[Ww]h?(?![a-z])|Hz)(?=[A-Z])")
# No number or time is longer, and the patterns are slow on long text.
LONGEST_VALUE = 60


def tidy(cell: str) -> str:
    """Without padding, and with typographic digits, spaces, minus signs and degrees made plain."""
    if not cell.isascii():
        plain = cell.replace("º", "°").replace("−", "-").replace("–", "-").replace("’", "'")
        cell = unicodedata.normalize("NFKC", plain).replace("\u200b", "")
    return cell.strip()


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell))


def kind_of(cell: str) -> CellKind:
    if len(cell) > LONGEST_VALUE:
        return "text"
    if NUMBER.fullmatch(cell):
        return "stamp" if cell.count(".") == 2 and _DATE.fullmatch(cell) else "number"
    if is_missing(cell):
        return "missing"
    return "text" if split_stamp(cell) is None else "stamp"


def split_stamp(cell: str) -> tuple[str, re.Match[str] | None] | None:
    """The date's text and the time of day, either of which may be absent. None if it is no time."""
    if packed := PACKED_STAMP.fullmatch(cell):
        return packed[1], CLOCK.match(f"{packed[2]}:{packed[3] or '00'}:{packed[4] or '00'}")
    if elapsed := _ELAPSED.fullmatch(cell):
        cell = f"{int(elapsed[1]) * 24 + int(elapsed[2])}{elapsed[3]}"
    elif _MINUTES_AND_SECONDS.fullmatch(cell):
        cell = f"0:{cell}"
    clock = CLOCK.search(cell)
    date = cell if clock is None else cell[: clock.start()].rstrip("T_,") + cell[clock.end() :]
    date = date.strip(" ,")
    return (date, clock) if (clock and not date) or _DATE.fullmatch(date) else None


def words(heading: str) -> str:
    """A heading in lower case, as words between single spaces."""
    return " ".join(re.findall(r"[^\W_]+|[%°]", _CAMEL_CASE.sub(" ", heading).lower()))
