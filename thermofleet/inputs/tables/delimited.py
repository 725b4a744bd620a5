"""CSV and its kin: find the separator, and split the text into cells."""

import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from thermofleet.inputs.tables.cells import kind_of, tidy
from thermofleet.inputs.tables.table import MAX_CELLS, MAX_ROWS, Table

_SAMPLE_LINES = 200
_SEPARATORS = {"tab": "\t", "semicolon": ";", "bar": "|", "comma": ",", "spaces": "  ", "space": " "}
_MARKS = "\t;|,"
# Spaces separate columns, except between a time and its AM or PM, or a heading and its unit.
_SPACES = {"  ": re.compile(r"\s{2,}|\t"), " ": re.compile(r"\s+(?![\s(\[]|[AaPp][Mm]\b)")}
SCHEDULE_START = re.compile(r"\s*\d{1,2}(:\d\d){0,2} ?([AaPp][Mm])? ?=")
"""A schedule, such as 06:30=24,5, holds digits but is neither a value nor a torn one."""
_COMMENT_MARK = re.compile(r"^#\s+")


def delimited_sheet(blank: Table, text: str) -> Table:
    separator = _SEPARATORS[blank.format.separator] if blank.format.separator else _separator(text)
    if text.count("\n") > MAX_ROWS or (separator in _MARKS and text.count(separator) > MAX_CELLS):
        raise blank.too_long()
    sheet = replace(blank, separator=separator)
    # A lone quote in a note would swallow the rows after it.
    with suppress(csv.Error):
        return sheet.filled(_split(text, separator, quoted=True))
    try:
        return sheet.filled(_split(text, separator, quoted=False))
    except csv.Error as error:
        raise sheet.refusal(f"it is not a table ({error}): save it as CSV") from error


def _split(text: str, separator: str, quoted: bool) -> Iterator[tuple[int, list[str]]]:
    """Without `quoted`, no cell runs on past its line."""
    lines = io.StringIO(text)
    if separator in _SPACES:
        for number, line in enumerate(lines, 1):
            cells = _SPACES[separator].split(_COMMENT_MARK.sub("#", line.strip()))
            yield number, [cell.strip('"') for cell in cells]
    elif quoted:
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
        yield from ((reader.line_num, row) for row in reader)
    else:
        for number, line in enumerate(lines, 1):
            yield number, next(csv.reader([line], delimiter=separator, skipinitialspace=True))


def _separator(text: str) -> str:
    """The separator that leaves the most numbers and times intact. csv.Sniffer would split decimal commas."""
    lines = [line[:2000] for line in text[:500_000].split("\n") if line.strip()][:_SAMPLE_LINES]
    sample = "\n".join(lines)
    if _is_one_column_with_commas(lines):
        return ";"

    # The comma stands for "none" too: it leaves a single column whole.
    trials = {mark: _try(sample, mark) for mark in _MARKS if mark in sample or mark == ","}
    mark = max(trials, key=lambda one: trials[one].values - trials[one].torn)
    if 2 * trials[mark].full_lines >= len(lines):
        return mark
    # Spaces also occur within titles and times, so they must do clearly better.
    trials |= {spaces: _try(sample, spaces) for spaces in _SPACES}
    spaces = max(_SPACES, key=lambda one: (trials[one].full_lines, -trials[one].torn))
    is_better = trials[spaces].full_lines > max(1.5 * trials[mark].full_lines, 1)
    return spaces if is_better and trials[spaces].torn <= trials[mark].torn else mark


class _Trial(NamedTuple):
    values: int
    torn: int
    """Cells that hold digits but are no value."""
    full_lines: int
    """Lines with two values or more."""


def _try(sample: str, separator: str) -> _Trial:
    values = torn = full_lines = 0
    for _, row in _split(sample, separator, quoted=False):
        with_digits = [cell for cell in row if any(map(str.isdigit, cell))]
        kinds = [kind_of(tidy(cell)) for cell in with_digits if not SCHEDULE_START.match(cell)]
        found = len(kinds) - kinds.count("text")
        values, torn, full_lines = values + found, torn + kinds.count("text"), full_lines + (found > 1)
    return _Trial(values, torn, full_lines)


def _is_one_column_with_commas(lines: list[str]) -> bool:
    """Whether lines such as -0,25 are single values, and not a count beside a whole number."""
    values = [re.fullmatch(r"([-+]?[\d.]+)(,\d+)?(e[-+]?\d+)?", tidy(line), re.I | re.A) for line in lines]
    first = next((place for place, value in enumerate(values) if value), len(lines))
    found = [value for value in values[first:] if value]
    if 2 * len(found) <= len(values[first:]) or not any(value[2] for value in found):
        return False
    if not all(value[2] for value in found) or any(value[1].startswith("-") for value in found):
        return True
    two_headings = first > 0 and re.search(r",\s*[^\s,]", lines[first - 1]) is not None
    wholes = [value[1].zfill(20) for value in found]
    counts_up = wholes == sorted(set(wholes))
    return not (two_headings or counts_up or any("." in whole for whole in wholes))
