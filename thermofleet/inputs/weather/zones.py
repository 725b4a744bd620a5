"""The zone in which a weather file's times are written, and the clock by which people at its site live."""

from dataclasses import dataclass, replace

import numpy as np

from fleet_core.arrays import Floats
from thermofleet.inputs.tables.stamps import Stamps
from thermofleet.inputs.tables.table import Table, first_where
from thermofleet.inputs.tables.times import TimeColumns
from thermofleet.scenario.weather import WeatherSettings


@dataclass(frozen=True)
class Zones:
    """Offsets from UTC, each one for the whole file or one for each row. None where nothing says."""

    file_s: Floats | None
    site_s: Floats | None
    is_file_assumed: bool
    """Whether the times are only taken to be by the site's clock."""

    def of_the_file(self, stamps: Stamps) -> Stamps:
        return replace(stamps, utc_offset_s=self.file_s)


def find_zones(times: TimeColumns, stamps: Stamps, settings: WeatherSettings) -> Zones:
    """The user's keys come first, then what the file states. Where only one zone is known, it is both."""
    table, written_s = times.table, stamps.utc_offset_s
    file_s, site_s = (
        None if hours is None else np.array([hours * 3600])
        for hours in (settings.file_utc_offset_h, settings.utc_offset_h)
    )
    if site_s is None:
        site_s = _stated_offset_s(table, r"local (time ?zone|utc offset)")
    stated_s = None
    # Times that carry an offset other than UTC's already tell the site's clock, with its changes.
    if written_s is None or (site_s is None and not written_s.any()):
        stated_s = _stated_offset_s(table, r"(utc|gmt) offset( \w+)?|time ?zone|tz")
    file_s = _first_known(file_s, written_s, stated_s)
    return Zones(_first_known(file_s, site_s), _first_known(site_s, stated_s, file_s), file_s is None)


def zones_in_words(zones: Zones) -> str:
    """For the line on what was read, such as ", at UTC+0, moved to the site's clock at UTC-7"."""
    if zones.file_s is None or zones.site_s is None:
        return ""
    written, site = (
        " and ".join(f"UTC{offset_s / 3600:+g}" for offset_s in np.unique(one)[:3])
        for one in (zones.file_s, zones.site_s)
    )
    if zones.is_file_assumed:
        return f", taken to be at {site}; weather.file_utc_offset_h overrules that"
    return f", at {written}" + f", moved to the site's clock at {site}" * (site != written)


def _first_known(*offsets_s: Floats | None) -> Floats | None:
    return next((one for one in offsets_s if one is not None), None)


def _stated_offset_s(table: Table, name: str) -> Floats | None:
    if (stated := table.stated(name)) is None:
        return None
    # Offsets in hours, minutes and seconds do not overlap in size.
    offset_s: Floats = stated * np.select([np.abs(stated) <= 14, np.abs(stated) <= 14 * 60], [3600, 60], 1)
    if (at := first_where((offset_s % 900 != 0) | (np.abs(offset_s) > 14 * 3600))) is not None:
        table.warn(f"{stated[at]:g} is no UTC offset, and is ignored: add --set weather.utc_offset_h=HOURS")
        return None
    return offset_s
