"""The codes that arrays hold for the built-in kinds. Stored checkpoints rely on them."""

from enum import IntEnum

Code = IntEnum("Code", ["PAPER", "AIR_CONDITIONER", "HEAT_PUMP", "WATER_HEATER"], start=0)
