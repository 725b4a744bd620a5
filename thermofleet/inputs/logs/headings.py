"""Which column of a log holds what. ecobee's headings are among those known."""

import re

from thermofleet.inputs.logs.readings import UnusableLogError
from thermofleet.inputs.logs.settings import LogSettings, Role
from thermofleet.inputs.tables.cells import words
from thermofleet.inputs.tables.table import NO_COLUMN, Column, Table, listed

_DEGREES = r"( ?(°|a °|deg|degrees)? ?(c|f|celsius|fahrenheit))?"
_TEMP = r"(t|temp|temperature)"
_INDOOR, _OUTDOOR = r"(in|indoors?|inside|room|zone)", r"(out|outdoors?|outside|external|weather|amb|ambient)"
_SETPOINT = r"(set ?point|set|stp|sp|target)( temp| temperature)?"
_RUN = (
    r"( (run ?time|run|on time|time|duty|on|running))?( (s|secs?|seconds|mins?|minutes|h|hours|%|pct|share))?"
)
_UNIT = r"(hvac|ac|a c|air conditioner|heat ?pump|compressor)"
_WATTS = r"(k ?)?wh?|watts"
# Each role's headings, as whole words. The first pattern that any column matches decides.
_HEADINGS: dict[Role, tuple[str, ...]] = {
    "home": (r"(home|house|thermostat|device|site|building|unit) ?(id|code|name|identifier)|home|house",),
    "indoor": (
        rf"(current temp|current temperature|t ctrl){_DEGREES}",
        rf"({_INDOOR}( air)? ?{_TEMP}|{_TEMP} ?{_INDOOR}|indoors?|inside){_DEGREES}",
        rf"(thermostat )?(temp|temperature){_DEGREES}",
    ),
    "outdoor": (
        rf"({_OUTDOOR}( air)? ?{_TEMP}|{_TEMP} ?{_OUTDOOR}|outdoors?|outside|ambient|oat){_DEGREES}",
    ),
    "cooling": (rf"(comp |compressor )?(cool|cooling|ac)( stage)? ?1?{_RUN}",),
    "heating": (rf"(comp |compressor )?(heat|heating)( stage)? ?1?{_RUN}",),
    "backup": (rf"(aux|auxiliary|backup|strip)( heat)?( stage)? ?1?{_RUN}",),
    "running": (rf"((hvac|compressor) )?(run ?time|run|on time|duty( cycle)?|on|running|compressor){_RUN}",),
    "state": (
        rf"({_UNIT} |equipment |operating |running |system )?(action|state|status|operation|activity)",
        r"system mode",
    ),
    "mode": (r"system setting", r"(hvac |system |thermostat )?mode"),
    "cool_setpoint": (rf"(cool(ing)? {_SETPOINT}|(t )?{_SETPOINT} (cool(ing)?|high)){_DEGREES}",),
    "heat_setpoint": (rf"(heat(ing)? {_SETPOINT}|(t )?{_SETPOINT} (heat(ing)?|low)){_DEGREES}",),
    "setpoint": (rf"(t )?({_SETPOINT}|desired){_DEGREES}",),
    "power": (
        rf"hvac( power| energy)?( ({_WATTS}))?",
        rf"({_UNIT}|cooling|heating)( power( ({_WATTS}))?|( energy)? ({_WATTS}))|heat ?pump",
        rf"power( ({_WATTS}))?|(energy )?({_WATTS})",
    ),
}


def find_columns(table: Table, settings: LogSettings) -> dict[Role, Column]:
    """The user's choices come first. A column has one role at most."""
    found: dict[Role, Column] = {}
    for role, wanted in settings.columns.items():
        # A meter's file lacks the thermostat's columns, and the other way round.
        if wanted.lower() != NO_COLUMN and _may_have(table, wanted):
            found[role] = table.named(wanted, f"--log-column {role}=", table.columns)
    for role, patterns in _HEADINGS.items():
        if role not in settings.columns:
            free = [column for column in table.columns if column not in found.values()]
            if column := _only_match(table, role, patterns, free):
                found[role] = column
    return found


def second_stage(table: Table, first: Column) -> Column | None:
    heading = words(first.heading)
    second = [one for one in table.columns if words(one.heading) == heading.replace("1", "2") != heading]
    return second[0] if second else None


def lacks(table: Table, what: str, role: str) -> UnusableLogError:
    reason = f"it has no column of {what}: name one with --log-column {role}=NAME"
    return UnusableLogError(reason, table.title, f". It has {listed(table.columns)}")


def _may_have(table: Table, wanted: str) -> bool:
    return wanted.isdecimal() or any(words(wanted) in words(column.heading) for column in table.columns)


def _only_match(table: Table, role: Role, patterns: tuple[str, ...], columns: list[Column]) -> Column | None:
    for pattern in patterns:
        likely = [column for column in columns if re.fullmatch(pattern, words(column.heading))]
        # Of two columns that say the same, one is often empty.
        likely = [column for column in likely if any(table.cells(column))] or likely[:1]
        if len(likely) > 1 and role == "home":
            return likely[0]
        if len(likely) > 1:
            reason = f"more than one column may be '{role}': choose with --log-column {role}=NAME"
            raise UnusableLogError(reason, table.title, f", among {listed(likely)}")
        if likely:
            return likely[0]
    return None
