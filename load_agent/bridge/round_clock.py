"""When rounds begin. The protocol does not say, so it is taken from the times at which commands come."""

import statistics
from collections import deque

# A command further than this share of a round from its expected time means a pause, or a delay.
_ON_TIME_SHARE = 0.25
# The error in the period grows with each round counted, and shrinks with each round timed.
_ROUNDS_COUNTED_FOR_ONE_TIMED = 20


class RoundClock:
    """Times a run's rounds by its commands, so that rounds without a command can be counted too."""

    def __init__(self) -> None:
        self.last_round, self.last_s = 0, 0.0
        self._first_round, self._first_s = 0, 0.0
        """Since this command, all have come on time."""
        self._recent_periods_s: deque[float] = deque(maxlen=3)

    @property
    def period_s(self) -> float | None:
        if self.last_round > self._first_round:
            return (self.last_s - self._first_s) / (self.last_round - self._first_round)
        return statistics.median_low(self._recent_periods_s) if self._recent_periods_s else None

    def hear(self, now_s: float, round_number: int) -> None:
        """A command, newer than the last."""
        period_s, rounds = self.period_s, round_number - self.last_round
        error_s = 0.0 if period_s is None else now_s - self.last_s - rounds * period_s
        if not self.last_round or abs(error_s) > _ON_TIME_SHARE * (period_s or 0.0):
            self._first_round, self._first_s = round_number, now_s
        if self.last_round:
            self._recent_periods_s.append((now_s - self.last_s) / rounds)
        self.last_round, self.last_s = round_number, now_s

    def start_s(self, round_number: int) -> float | None:
        """None if that round is too far from the last command to tell."""
        rounds, timed = round_number - self.last_round, self.last_round - self._first_round
        if self.period_s is None or rounds > _ROUNDS_COUNTED_FOR_ONE_TIMED * timed:
            return None
        return self.last_s + rounds * self.period_s
