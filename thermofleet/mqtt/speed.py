"""The choice between the two clocks."""

from contextlib import suppress

from fleet_core.errors import BadInputError


def parse_speed(speed: str | float) -> float | None:
    """Simulated seconds a second, or None for lockstep."""
    if str(speed).strip().lower() == "max":
        return None
    with suppress(ValueError):
        if 0.001 <= (value := float(str(speed).lower().removesuffix("x"))) <= 1e6:
            return value
    raise BadInputError(
        f"--speed is {speed!r}, but should be max, or a number from 0.001 to 1000000: "
        "1 is real time, and 60 is a minute a second"
    )
