"""The states that a load can be in during a round."""

from enum import EnumType, IntEnum


class InterruptibleEnum(EnumType):
    """The type of enums that numpy compares with arrays."""

    # numpy probes an operand's type and ignores any error. On Python 3.11 that probe runs Python code
    # in EnumType, where a Ctrl-C would be raised and lost.
    __getattr__ = type.__getattribute__


class State(IntEnum, metaclass=InterruptibleEnum):
    """Which rule governed a load in a round."""

    AVAILABLE = 0
    LOCKED_OUT = 1
    TOO_HOT = 2
    TOO_COLD = 3
    MANUAL = 4
    REBOOTING = 5
    UNMETERED = 6
    MIN_ON = 7
