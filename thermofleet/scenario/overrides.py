"""Changes to a scenario by dotted key, as flags and `--set` make them."""

import tomllib
from collections.abc import Mapping
from typing import Any

from fleet_core.errors import BadInputError

Tree = dict[str, Any]

DROP_KEY = "drop"
_WHOLE_RUN_BOTH_WAYS = {"direction": "both", "loads": "all", "per": "load", "start_s": 0, "end_s": None}
# Setting one of these takes the others out of its section.
_RIVAL_KEYS = {
    "run.rounds": ("duration_s", "endless"),
    "run.duration_s": ("rounds", "endless"),
    "run.endless": ("rounds", "duration_s"),
    "fleet.kind": ("mix",),
    "fleet.mix": ("kind",),
    "settlement.days": ("control_share",),
    "settlement.control_share": ("days", "highest"),
    "signal.topic": ("recording",),
    "signal.openadr.url": ("recording",),
}
# The same within an event.
_RIVALS_IN_AN_EVENT = {"reduction_kw": "reduction_share", "start": "start_s", "end": "end_s"}
_RIVALS_IN_AN_EVENT |= {second: first for first, second in _RIVALS_IN_AN_EVENT.items()}


def parse_value(text: str) -> object:
    """A TOML value where the text is one, else the text itself, so that words need no quotes."""
    try:
        parsed = tomllib.loads(f"value = {text}")
    except (ValueError, RecursionError):
        return text
    return parsed["value"] if len(parsed) == 1 else text


def parse_assignment(assignment: str) -> tuple[str, object]:
    key, equals, text = assignment.partition("=")
    if not equals or not key.strip():
        raise BadInputError(f"--set {assignment!r} should be section.key=value, such as run.round_s=2s")
    return key.strip(), parse_value(text.strip())


def apply_overrides(tree: Tree, overrides: Mapping[str, object]) -> None:
    for key, value in overrides.items():
        if key == DROP_KEY:
            _set_drop_rate(tree, value)
            continue
        _set(tree, key, value)
        if _chooses_nothing(key, value):
            continue
        # One share of a mix takes out `fleet.kind`, as a whole mix does.
        for rival in _RIVAL_KEYS.get("fleet.mix" if key.startswith("fleet.mix.") else key, ()):
            tree[key.partition(".")[0]].pop(rival, None)


def _chooses_nothing(key: str, value: object) -> bool:
    """A key that is switched off leaves its rivals standing. A recording goes with its live source."""
    if key == "run.endless":
        return str(value).lower() in ("false", "f", "no", "n", "off", "0")
    return value is None and not key.startswith("signal.")


def _set(tree: Tree, key: str, value: object) -> None:
    *sections, last = key.split(".")
    holder: Any = tree
    for section in sections:
        place = _place(holder, section, key)
        holder = holder.setdefault(place, {}) if isinstance(holder, dict) else holder[place]
    holder[_place(holder, last, key)] = value
    if sections[:2] == ["signal", "events"] and last in _RIVALS_IN_AN_EVENT and value is not None:
        holder.pop(_RIVALS_IN_AN_EVENT[last], None)


def _place(holder: object, part: str, key: str) -> str | int:
    if isinstance(holder, dict) and not part.isdecimal():
        return part
    if isinstance(holder, list) and part.isdecimal() and len(part) < 9 and int(part) < len(holder):
        return int(part)
    raise BadInputError(
        f"cannot set {key}: the scenario has no such place. Write section.key, "
        "or count the entries of a list from 0, as in faults.0.rate"
    )


def _set_drop_rate(tree: Tree, rate: object) -> None:
    """Change the fault that drops everywhere and always, or add one."""
    if isinstance(rate, bool) or not isinstance(rate, int | float) or not 0 <= rate <= 1:
        raise BadInputError(f"drop is {rate!r}, but should be a share from 0 to 1: write 30% as 0.3")
    faults = tree.setdefault("faults", [])
    if not isinstance(faults, list):
        return  # Validation names the cause.
    for fault in faults:
        is_drop = isinstance(fault, dict) and fault.get("kind") == "drop"
        if is_drop and all(fault.get(key, usual) == usual for key, usual in _WHOLE_RUN_BOTH_WAYS.items()):
            fault["rate"] = rate
            return
    faults.append({"kind": "drop", "rate": rate})
