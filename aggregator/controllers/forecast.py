"""What the fleet will be like when a command sent now arrives, from its reports and what it was told.

Each load's outlook starts from its newest report and is carried over the rounds since, and over the
delay of commands. A request that is still under way counts as carried out, at its chance of arriving.
So the same gap is never closed twice, which is what makes a delayed loop oscillate.
"""

import math

import numpy as np

from aggregator.controller import View
from aggregator.controllers.prediction import Odds, Physics, Prediction
from aggregator.controllers.requests import Requests
from aggregator.controllers.running_mean import RunningMean
from fleet_core.arrays import Bools, Floats, Ints, padded
from fleet_core.loads import thermal
from fleet_core.loads.parameters import Parameters

# A gap is crossed in strides of this length, or in this many if that would take more.
_STRIDE_S = 60.0
_MOST_STRIDES = 20
_NOISE_SAMPLES = 2000


class Forecast:
    def __init__(self) -> None:
        self.requests = Requests()
        self.prediction = Prediction.unheard(Parameters.from_rows([]), 0.0)
        self._noise_variance = RunningMean(0.0)
        self._next_round = 0
        self._expected_kw: list[float] = []
        self._heard_round = np.zeros(0, dtype=np.int32)
        self._heard_temp_c = np.zeros(0, dtype=np.float32)

    def odds(self, view: View, out_of_touch: Bools) -> Odds:
        """For the round in which the commands of `view.round` are due."""
        self._admit(view)
        if 0 < self._next_round < view.round:
            everyone = np.arange(len(view.ids))
            self._carry(view, everyone, np.full(len(everyone), view.round - self._next_round))
            self._next_round = view.round
            self.hear(view, out_of_touch)
        return self.prediction.odds(view.loads, self._physics(view))

    def advance(self, view: View, odds: Odds, told: Floats) -> None:
        self.prediction.advance(view.loads, self._physics(view), odds, told, 1.0)
        self._next_round = view.round + 1

    def hear(self, view: View, out_of_touch: Bools) -> None:
        self._admit(view)
        reports = view.reports
        news = reports.round > self._heard_round
        consecutive = (reports.round == self._heard_round + 1) & (self._heard_round > 0)
        self.requests.hear(view, news, consecutive, out_of_touch)
        self._measure_noise(view, np.flatnonzero(consecutive))
        self.prediction.reset(news, reports, view.loads, self._manual(view, consecutive), view.round_s)
        self.prediction.manual &= ~view.written_off
        self._heard_round[:], self._heard_temp_c[:] = reports.round, reports.temp_c
        self._bring_up_to_date(view, news)
        self._expected_kw.append(float((self.prediction.on * running_kw(view)).sum()))
        del self._expected_kw[: -self.requests.delay_rounds(0.99) - 1]

    def drawn_kw(self, view: View) -> float:
        """In the round that `view` closes. The outlook may be ahead of it, by the delay of commands."""
        delay_rounds = self.requests.delay_rounds()
        if not delay_rounds:
            return self._expected_kw[-1]
        if np.count_nonzero(view.reports.round == view.round) > len(view.ids) / 2:
            return float(view.reports.power_kw().sum())
        return self._expected_kw[-min(delay_rounds + 1, len(self._expected_kw))]

    def _bring_up_to_date(self, view: View, news: Bools) -> None:
        delay_rounds = self.requests.delay_rounds()
        behind = self._next_round + delay_rounds - 1 - view.reports.round
        rows = np.flatnonzero(news & (behind > 0))
        if not len(rows):
            return
        chance = self.requests.chance_to_come(view, rows)
        sent_round: Ints = self.requests.round[rows].astype(np.int64)
        since_due = np.clip(self._next_round - sent_round, 1, behind[rows]) * (chance > 0)
        self._carry(view, rows, behind[rows] - since_due)
        self._carry(view, rows, since_due, np.where(self.requests.on[rows], chance, -chance))

    def _carry(self, view: View, rows: Ints, rounds: Ints, told: Floats | None = None) -> None:
        physics = self._physics(view)
        stride = max(math.ceil(_STRIDE_S / view.round_s), math.ceil(rounds.max() / _MOST_STRIDES))
        for done in range(0, rounds.max(), stride):
            going = rounds > done
            prediction, loads = self.prediction.take(rows[going]), view.loads.take(rows[going])
            first_told = np.zeros(len(loads)) if told is None or done else told[going]
            step = np.minimum(rounds[going] - done, stride).astype(np.float32)
            prediction.advance(loads, physics, prediction.odds(loads, physics), first_told, step)
            self.prediction.put(rows[going], prediction)

    def _measure_noise(self, view: View, rows: Ints) -> None:
        rows = rows[view.keys[rows] % np.uint64(len(rows) // _NOISE_SAMPLES + 1) == 0]
        loads = view.loads.take(rows)
        share = thermal.approach(view.round_s, loads.time_constant_h())
        cooling_c = loads.cooling_c() * view.reports.on[rows]
        expected_c = thermal.next_temp_c(self._heard_temp_c[rows], view.ambient_c, cooling_c, share)
        # One broken sensor must not blur the whole fleet, so a jump counts as a degree at most.
        self._noise_variance.add(np.minimum((view.reports.temp_c[rows] - expected_c) ** 2, 1.0))

    def _manual(self, view: View, consecutive: Bools) -> Bools:
        """The overrides that a hot room does not explain. They are expected to last."""
        rows = np.flatnonzero(view.reports.override)
        loads, manual = view.loads.take(rows), np.zeros(len(view.ids), dtype=bool)
        most_fall_c = thermal.approach(view.round_s, loads.time_constant_h()) * loads.cooling_c()
        hottest_start_c = view.reports.temp_c[rows] + most_fall_c + 3.0 * self._physics(view).noise_c
        start_c = np.where(consecutive[rows], self._heard_temp_c[rows], hottest_start_c)
        manual[rows] = start_c < loads.max_c - 1e-3
        return manual

    def _physics(self, view: View) -> Physics:
        noise_c = math.sqrt(max(self._noise_variance.value, 0.0))
        return Physics(view.round_s, view.lockout_s, view.ambient_c, noise_c)

    def _admit(self, view: View) -> None:
        known, count = len(self.prediction), len(view.ids)
        if count > known:
            joined = Prediction.unheard(view.loads.take(slice(known, None)), view.ambient_c)
            self.prediction = Prediction.join([self.prediction, joined])
            self.requests.admit(count)
            self._heard_round = padded(self._heard_round, count)
            self._heard_temp_c = padded(self._heard_temp_c, count)


def running_kw(view: View) -> Floats:
    """What each load draws while it runs: as it last reported, or else as it is rated."""
    reported_kw = np.maximum(view.reports.controllable_kw, view.reports.override_kw)
    return np.where(reported_kw > 0, reported_kw, view.loads.rated_kw)


def target_kw(view: View) -> float:
    """The newest setpoint known. Before the first, what the fleet needs to hold its temperatures."""
    for setpoint_kw in (view.setpoint_kw, view.last_setpoint_kw):
        if setpoint_kw is not None:
            return setpoint_kw
    return float((view.loads.natural_duty(view.ambient_c) * view.loads.rated_kw).sum())
