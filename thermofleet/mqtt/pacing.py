"""The paced clock: when the next round is due, and whether the emulator keeps up with it."""

import logging
import time

_log = logging.getLogger(__name__)

_STRAIN_TO_WARN = 8


class Pace:
    def __init__(self, round_s: float, speed: float) -> None:
        self.period_s, self._speed = round_s / speed, speed
        self._due_at = time.monotonic()
        self._strain = 0
        self._has_warned = False

    @property
    def left_s(self) -> float:
        """Until the next round is due, which is also the deadline of the open one."""
        return self._due_at - time.monotonic()

    def restart(self) -> None:
        """Make the next round due now. Time that was lost or paused is not made up."""
        self._due_at = time.monotonic()

    def open_round(self) -> None:
        if -self.left_s > self.period_s / 2:
            self.restart()
            self.note(is_late=True)
        self._due_at += self.period_s

    def note(self, is_late: bool) -> None:
        """One late round may be an outage or a hiccup. Many close together are overload."""
        self._strain = max(self._strain + (2 if is_late else -1), 0)
        if self._strain >= _STRAIN_TO_WARN and not self._has_warned:
            self._has_warned = True
            _log.warning(
                "the emulator cannot keep up with --speed %s, which makes messages late and slows the clock: "
                "lower --speed, or use fewer agents or a larger --hub-size",
                f"{self._speed:.7g}",
            )
