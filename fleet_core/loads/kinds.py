"""The kinds of load."""

from enum import IntEnum
from typing import Literal, Self, get_args

from fleet_core.loads.states import InterruptibleEnum

KindLabel = Literal["paper", "air-conditioner", "heat-pump", "water-heater"]
KIND_LABELS: tuple[KindLabel, ...] = get_args(KindLabel)


class Kind(IntEnum, metaclass=InterruptibleEnum):
    """What a load is. Arrays hold the number; messages, scenarios and files hold the label."""

    PAPER = 0
    AIR_CONDITIONER = 1
    HEAT_PUMP = 2
    WATER_HEATER = 3

    @classmethod
    def of(cls, label: str) -> Self:
        return cls(KIND_LABELS.index(label))

    @property
    def label(self) -> KindLabel:
        return KIND_LABELS[self]
