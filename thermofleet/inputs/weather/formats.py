"""What EPW, TMY3, PVGIS and NASA POWER files give by position or in prose, where other files name it."""

import re
from dataclasses import replace

import numpy as np

from thermofleet.inputs.tables.cells import words
from thermofleet.inputs.tables.stamps import Stamps
from thermofleet.inputs.tables.table import Column, Row, Table, cell_at

IRRADIANCE_OFFSET = "irradiance time offset h"
"""PVGIS states how many hours after its row's time an irradiance was measured."""

_EPW_HEADINGS = {0: "year", 1: "month", 2: "day", 3: "hour", 6: "dry bulb (°C)", 8: "relative humidity (%)"}
_EPW_HEADINGS |= {13: "shortwave radiation", 14: "direct normal irradiance", 15: "diffuse radiation"}
_EPW_COLUMNS = [Column(index, heading, "number") for index, heading in _EPW_HEADINGS.items()]
_EPW_MINUTE = Column(4, "minute", "number")


def with_named_facts(sheet: Table, table: Table) -> Table:
    """The table, with its columns headed and its site and zone named above it."""
    top = (sheet.preamble + sheet.rows[:20])[:20]
    if any(words(row[0]) in ("data periods", "holidays daylight savings") for row in top):
        return replace(table, header=(), columns=_EPW_COLUMNS, preamble=_epw_facts(table, top))
    if table.header[:2] == ("Date (MM/DD/YYYY)", "Time (HH:MM)") and len(table.preamble) > 1:
        return replace(table, preamble=[("time zone", "latitude", "longitude"), top[0][3:6]])
    if words(top[0][0]) == "begin header":
        return replace(table, preamble=_nasa_power_facts(table.preamble))
    return table


def with_epw_times(table: Table, stamps: Stamps) -> Stamps:
    """Hour 13 ends at 13:00. Only a file with several rows an hour means anything by its minutes."""
    if table.columns != _EPW_COLUMNS:
        return stamps
    if table.stated(IRRADIANCE_OFFSET) is not None:
        # PVGIS writes the values of 12:00 in the row of hour 13.
        return replace(stamps, seconds=stamps.seconds - 3600)
    if len(stamps.seconds) < 3 or np.diff(stamps.seconds[:3]).all():
        return stamps
    minutes = np.nan_to_num(table.numbers(_EPW_MINUTE))
    return replace(stamps, seconds=stamps.seconds - 3600 + 60 * minutes)


def _epw_facts(table: Table, top: list[Row]) -> list[Row]:
    location = next((row for row in top if words(row[0]) == "location"), top[0])
    latitude, longitude, zone = (cell_at(location, index) for index in (6, 7, 8))
    site: list[Row] = [("latitude", latitude), ("longitude", longitude)]
    for row in top:
        if words(row[0]).startswith("holidays daylight saving") and cell_at(row, 2).strip("0./ "):
            table.warn(
                f"its summer time, from {row[2][:30]}, is not applied, so --start and hot water follow "
                "standard time: for a run in summer, set weather.utc_offset_h to the summer's offset"
            )
    if (offset_h := replace(table, columns=[], preamble=top).stated(IRRADIANCE_OFFSET)) is None:
        return [*site, ("time zone", zone)]
    # PVGIS names the site's zone, but writes its rows in UTC. Its offset counts from the end of the hour,
    # and `with_epw_times` moves each row to the hour's start.
    offset = (IRRADIANCE_OFFSET, f"{offset_h[0] + 1:.4f}")
    return [*site, ("time zone", "0"), ("local time zone", zone), offset]


def _nasa_power_facts(preamble: list[Row]) -> list[Row]:
    text = " ".join(" ".join(row) for row in preamble).lower()
    site: list[Row] = re.findall(r"\b(latitude|longitude) +(-?[\d.]+)", text)
    return [*site, ("time zone", "0")] if re.search(r"\bin utc\b", text) else site
