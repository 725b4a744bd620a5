"""The `[fleet]` section of a scenario."""

import re
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BeforeValidator, Field, model_validator

from fleet_core.loads.house_stock import HouseSettings
from fleet_core.loads.kind import EmulatedKind
from fleet_core.loads.kinds import KIND_LABELS, MAX_KINDS, kind_named, label_of
from fleet_core.loads.lottery import Range
from fleet_core.loads.paper import PaperSettings
from fleet_core.loads.parameters import Accepts
from fleet_core.loads.water_heater import TankSettings
from fleet_core.settings import MAX_LOADS, Count, Number, Seconds, Settings, Share
from fleet_core.table_format import TableFormat
from fleet_wire.protocol.messages import MAX_HUB_SIZE, HubEncoding
from load_agent.telemetry import TelemetrySettings

FLEET_FILE_KEYS = ("sheet", "columns", "format")
"""The keys that say how the fleet file is read. They do not describe the loads."""
# How far the shares may be from adding up to 1, so that three shares of 0.333 are accepted.
_SHARES_SLACK = 0.002
_OWN_KIND = re.compile(r"[\w.]{1,200}:[A-Za-z][A-Za-z0-9_]{0,39}")


def _kind_name(given: object) -> str:
    """The name of a kind. From Python, its class may be given instead."""
    name = f"{given.__module__}:{given.__name__}" if isinstance(given, type) else str(given)
    if _OWN_KIND.fullmatch(name):
        return name
    if name.lower() not in KIND_LABELS:
        raise ValueError(
            f"{name[:40]!r} is not a kind: choose from {', '.join(KIND_LABELS)}, "
            "or name your own as my_module:MyClass"
        )
    return name.lower()


def _check_mix(shares: object) -> object:
    if not isinstance(shares, dict):
        raise ValueError("should be shares by kind, such as {air-conditioner = 0.6, water-heater = 0.4}")
    return _checked_shares({_kind_name(kind): share for kind, share in shares.items()})


def _check_accepts(given: Any) -> object:
    names = list(given) if isinstance(given, dict) else [given]
    if not all(name in get_args(Accepts) for name in names):
        raise ValueError('should be "on-off", "offset", or shares such as {offset = 0.7, on-off = 0.3}')
    return _checked_shares(given) if isinstance(given, dict) else given


def _checked_shares(by_name: dict[str, Any]) -> dict[str, Any]:
    for name, share in by_name.items():
        if isinstance(share, bool) or not isinstance(share, int | float) or not 0 <= share <= 1:
            raise ValueError(f"{name} should have a share from 0 to 1: write 60% as 0.6")
    if abs((total := sum(by_name.values())) - 1) > _SHARES_SLACK:
        raise ValueError(f"the shares add up to {total:g}: make them add up to 1")
    return by_name


class _KeysOfAnyKind(Settings):
    """The keys that all kinds share. As a separate base class, they come first in a stored scenario."""

    agents: Count = Field(1000, ge=1, le=MAX_LOADS)
    file: str | None = None
    sheet: str | int | None = None
    columns: dict[str, str | int] | None = None
    format: TableFormat | None = None
    copy_spread: Number | None = Field(None, ge=0, le=0.5)
    """How far copies of the fleet file's loads differ from them. With None, there are no copies."""
    hub_size: Count = Field(1, ge=1, le=MAX_HUB_SIZE)
    hub_encoding: HubEncoding = "json"
    single_agents: Count = Field(0, ge=0)
    start: Literal["off", "steady"] = "off"
    lockout_s: Seconds = 300.0
    max_command_age_s: Seconds = 60.0
    overrides_per_load_hour: Number = Field(0.0, ge=0)
    override_s: Seconds = 1800.0
    kind: Annotated[str, BeforeValidator(_kind_name)] = "paper"
    mix: Annotated[dict[str, Share], BeforeValidator(_check_mix)] | None = None
    min_on_s: Seconds | None = None
    tolerance_c: Number = Field(0.0, ge=0, le=10)
    hold_s: Seconds = 300.0
    # A round of an hour holds at most 1,000 steps, and a tank's hot water is drawn by the minute.
    step_s: Seconds = Field(4.0, ge=4, le=60)
    """A house's or a tank's thermostat looks at least this often, however long the round."""
    accepts: Annotated[Accepts | dict[str, Share], BeforeValidator(_check_accepts)] = "on-off"
    opt_out_share: Share = 0.0


class FleetSettings(PaperSettings, _KeysOfAnyKind):
    """`[fleet]`."""

    house: HouseSettings = Field(default_factory=HouseSettings)
    tank: TankSettings = Field(default_factory=TankSettings)
    telemetry: TelemetrySettings = Field(default_factory=TelemetrySettings)
    options: dict[str, dict[str, Range]] | None = None
    """The ranges of users' own kinds, by label."""

    def kind_names(self) -> list[str]:
        """The built-in kinds, and then the scenario's own. A kind's place here is its code in arrays."""
        return [*KIND_LABELS, *sorted({self.kind, *(self.mix or ())}.difference(KIND_LABELS))]

    def kind_labels(self) -> list[str]:
        return [label_of(name) for name in self.kind_names()]

    def kinds(self) -> list[EmulatedKind]:
        """The kinds, in the order of their codes. It imports any that the user wrote."""
        return [kind_named(name) for name in self.kind_names()]

    def shares(self) -> dict[int, float]:
        """The share of each kind that the scenario asks for, by its code."""
        shares = self.mix or {self.kind: 1.0}
        named = enumerate(self.kind_names())
        return {code: shares[name] / sum(shares.values()) for code, name in named if shares.get(name)}

    def may_have_schedules(self) -> bool:
        return self.house.schedule is not None or self.file is not None

    def offset_share(self) -> float:
        """The share of the loads that take offsets."""
        shares = self.accepts if isinstance(self.accepts, dict) else {self.accepts: 1.0}
        return shares.get("offset", 0.0) / sum(shares.values())

    def settings_of(self, kind: EmulatedKind) -> Any:
        return self if kind.section is None else getattr(self, kind.section) or {}

    def timers_s(self, kind: EmulatedKind) -> tuple[float, float]:
        """The lockout and the minimum on-time."""
        if not kind.has_compressor:
            return 0.0, 0.0
        return self.lockout_s, kind.min_on_s if self.min_on_s is None else self.min_on_s

    @model_validator(mode="after")
    def _check_own_kinds(self) -> Self:
        labels = self.kind_labels()
        if len(labels) > MAX_KINDS:
            raise ValueError(
                f"mix has too many kinds: keep at most {MAX_KINDS - len(KIND_LABELS)} of your own"
            )
        for name, label in zip(self.kind_names(), labels, strict=True):
            if name != label and labels.count(label) > 1:
                raise ValueError(f"{name} has the label {label}, as another kind does: rename its class")
        own = labels[len(KIND_LABELS) :]
        if unknown := sorted(set(self.options or ()).difference(own)):
            remedy = f"use {' or '.join(own)}" if own else "name one in fleet.kind or fleet.mix"
            raise ValueError(f"options.{unknown[0][:40]} is not the label of a kind of your own: {remedy}")
        return self

    @model_validator(mode="after")
    def _check_one_choice_of_kinds(self) -> Self:
        if self.mix is not None and self.kind != "paper":
            raise ValueError("kind and mix both say what the loads are: keep one")
        return self

    @model_validator(mode="after")
    def _check_room_for_offsets(self) -> Self:
        if self.offset_share() and not self.tolerance_c:
            raise ValueError(
                "an offset is limited to tolerance_c, which is 0: set it too, as in tolerance_c = 2"
            )
        return self

    @model_validator(mode="after")
    def _check_single_agents(self) -> Self:
        if self.single_agents > self.agents:
            raise ValueError(f"single_agents must not exceed the {self.agents} agents of the fleet")
        return self
