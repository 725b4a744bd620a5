"""Where the setpoint is heading, judged by how well each of its changes has foretold the next."""

from aggregator.controller import View

# Ten minutes of 2 s rounds. Chosen by hand: a longer memory fits more steadily, but adapts more slowly.
_MEMORY_ROUNDS = 300


class SetpointTrend:
    """A first-order autoregression of the setpoint's changes. For a signal of steps it predicts none."""

    def __init__(self) -> None:
        self._round, self._setpoint_kw, self._change_kw = -1, 0.0, 0.0
        self._products = self._squares = self._mean_change_kw = 0.0
        self._changes = 0

    def hear(self, view: View) -> None:
        assert view.setpoint_kw is not None
        change_kw = view.setpoint_kw - self._setpoint_kw if view.round == self._round + 1 else 0.0
        self._products += change_kw * self._change_kw - self._products / _MEMORY_ROUNDS
        # The newest change counts at once, so that a sudden step is not expected to go on.
        self._squares += change_kw**2 - self._squares / _MEMORY_ROUNDS
        self._changes = min(self._changes + 1, _MEMORY_ROUNDS)
        self._mean_change_kw += (abs(change_kw) - self._mean_change_kw) / self._changes
        self._round, self._setpoint_kw, self._change_kw = view.round, view.setpoint_kw, change_kw

    def change_kw(self, view: View, delay_rounds: int) -> float:
        """The setpoint's predicted change, from its newest known value until a command sent now arrives."""
        if view.round != self._round + 1:
            return 0.0
        known_kw = view.setpoint_kw
        change_kw = self._change_kw if known_kw is None else known_kw - self._setpoint_kw
        persistence = self._persistence(0.0 if known_kw is None else change_kw)
        # A trend is a poor guide far ahead, and a wrong guess costs starts. So predict half the delay.
        rounds = delay_rounds // 2 + (known_kw is None)
        return change_kw * sum(persistence**ahead for ahead in range(1, rounds + 1))

    def foreseen_kw(self) -> float:
        """How much of a round's change is predicted, on average."""
        return self._persistence() * self._mean_change_kw

    def _persistence(self, announced_kw: float = 0.0) -> float:
        squares = self._squares + announced_kw**2
        return min(self._products / squares, 1.0) if min(self._products, squares) > 0 else 0.0
