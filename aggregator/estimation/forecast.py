"""What the fleet will be like when a command sent now arrives, from its reports and what it was told.

Each load's prediction starts from its newest report and is carried over the rounds since, and over the
delay of commands. A pending command counts as carried out, weighted by its chance of arriving.
Without that, the controller would correct the same error twice, and a loop with delay would oscillate.

Loads whose reports are rare or coarse are not predicted here. `view.estimate` has done that already.
"""

import math
from dataclasses import replace

import numpy as np

from aggregator.controller import View
from aggregator.estimation.duty import LONGEST_UNSPLIT_ROUND_S, Duty, duty_within_round
from aggregator.estimation.model_errors import ModelErrors
from aggregator.estimation.pending_commands import PendingCommands
from aggregator.estimation.prediction import Odds, Physics, Prediction, rest_offset_c
from aggregator.estimation.traits import FleetTraits, Singles, single, traits_of
from fleet_core.arrays import Bools, Floats, Ints, padded

# Rounds without a report are predicted in strides of this length, which is short beside a load's cycle.
# A long silence takes longer strides, at most this many, trading accuracy for a bounded time.
_STRIDE_S = 60.0
_MOST_STRIDES = 20
# A temperature this near an edge may have been past it before it was rounded for the report.
_ROUNDING_C = 1e-3


class Forecast:
    """Keeps a prediction of every load up to date, from the reports heard and the commands sent."""

    def __init__(self) -> None:
        self.requests = PendingCommands()
        self.errors = ModelErrors()
        self.prediction = Prediction.unheard(np.zeros(0))
        self._next_round = 0
        self._step_due: tuple[Odds, Singles] | None = None
        self._expected_kw: list[float] = []
        self._heard_round = np.zeros(0, dtype=np.int32)
        self._heard_temp_c = np.zeros(0, dtype=np.float32)
        self._heard_in_min_on = np.zeros(0, dtype=bool)

    def odds(self, view: View, out_of_touch: Bools) -> Odds:
        """For the round in which the commands of `view.round` are due."""
        self._take_due_step(view)
        self._admit(view)
        if not (estimate := view.estimate).any_tracked:
            return self._predicted_odds(view, out_of_touch)
        will_run, can_start, can_stop = map(
            single, (estimate.will_run, estimate.can_start, estimate.can_stop)
        )
        odds = Odds(will_run, can_start, can_stop, np.zeros_like(will_run), np.zeros_like(will_run))
        if not estimate.tracked.all():
            pairs = zip(odds, self._predicted_odds(view, out_of_touch), strict=True)
            odds = Odds._make(single(np.where(estimate.tracked, *pair)) for pair in pairs)
        self._adopt_estimate(view)
        return odds

    def _predicted_odds(self, view: View, out_of_touch: Bools) -> Odds:
        if self._next_round < view.round:
            self._catch_up(view, out_of_touch)
        physics = self._physics(view)
        return self.prediction.odds(physics.fleet.each, physics)

    def duty(self, view: View, odds: Odds) -> Duty:
        fleet = traits_of(view)
        if fleet.all_by_round or view.round_s <= LONGEST_UNSPLIT_ROUND_S:
            return Duty(odds.runs, odds.can_start, odds.can_stop)
        duty = duty_within_round(self.prediction, fleet, rest_offset_c(view, fleet), odds)
        if view.estimate.any_tracked:
            # The estimate has allowed for switches within the round.
            return Duty._make(np.where(fleet.tracked, *pair) for pair in zip(odds[:3], duty, strict=True))
        return duty

    def delivery(self, view: View) -> float:
        """The share of commands that take effect."""
        return float(self._by_share_tracked(view, view.estimate.delivery, self.requests.delivery.value))

    def delay_rounds(self, view: View) -> int:
        """How long a command takes."""
        tracked_rounds = view.estimate.command_delay_s / view.round_s
        return round(self._by_share_tracked(view, tracked_rounds, self.requests.delay_rounds()))

    def expect_confirmation(self, view: View, rows: Ints, on: Bools | bool) -> None:
        self.requests.open(view, rows, on)
        if view.estimate.any_tracked:
            self.requests.round[view.estimate.tracked] = 0

    def approach_c_per_s(self, view: View, up: bool) -> Singles:
        """How fast each load nears its start edge while off (if `up`), or its stop edge while on."""
        fleet, now = traits_of(view), self.prediction
        rise_c = (
            now.offset_after_c(fleet.each, fleet, rest_offset_c(view, fleet), float(not up), 1.0)
            - now.offset_c
        )
        return rise_c * ((1.0 if up else -1.0) / view.round_s)

    def advance(self, view: View, odds: Odds, told: Singles) -> None:
        """Queue the prediction's next step. `hear` skips it if every load has sent a newer report."""
        self._step_due, self._next_round = None if _all_tracked(view) else (odds, told), view.round + 1

    def hear(self, view: View, out_of_touch: Bools) -> None:
        if _all_tracked(view):
            return
        reports, fleet = view.reports, traits_of(view)
        if len(view.ids) > len(self._heard_round):
            self._take_due_step(view)
            self._admit(view)
        rounds_on = reports.round - self._heard_round
        news, consecutive = rounds_on > 0, (rounds_on == 1) & (self._heard_round > 0)
        if view.estimate.any_tracked:
            # Two coarse readings give no slope.
            consecutive &= ~fleet.tracked
        all_news = np.count_nonzero(news) == len(news)
        if all_news:
            self._step_due = None
        self._take_due_step(view)
        self.requests.hear(view, news, consecutive, out_of_touch)
        self.errors.hear(view, fleet, consecutive, self._heard_temp_c, self.prediction)
        manual = self._manual(view, fleet, consecutive)
        self.prediction.reset(bool(all_news) or news, view, fleet, manual, self.requests.delay_rounds())
        self.prediction.manual &= ~view.written_off
        self._heard_round[:], self._heard_temp_c[:] = reports.round, reports.temp_c
        if fleet.has_min_on:
            self._heard_in_min_on = reports.min_on_s > 0
        self._bring_up_to_date(view, news)
        self._expect_power(view, fleet)

    def drawn_kw(self, view: View) -> float:
        """The fleet's estimated power in the round that `view` closes.

        The prediction runs ahead of that round by the delay of commands, so an earlier one may be used.
        """
        if view.estimate.any_tracked:
            return float(view.estimate.power_kw.sum())
        delay_rounds = self.requests.delay_rounds()
        if not delay_rounds:
            return self._expected_kw[-1]
        if np.count_nonzero(view.reports.round == view.round) > len(view.ids) / 2:
            return float(view.reports.power_kw().sum())
        return self._expected_kw[-min(delay_rounds + 1, len(self._expected_kw))]

    def _adopt_estimate(self, view: View) -> None:
        estimate, fleet, now = view.estimate, traits_of(view), self.prediction
        for column, estimated in (
            (now.offset_c, fleet.offset_c(estimate.temp_c)),
            (now.on, estimate.on),
            (self.errors.running_kw, estimate.running_kw),
        ):
            np.copyto(column, estimated, where=estimate.tracked)
        if fleet.has_tolerance:
            sent_round = estimate.as_reports.command_round
            left = np.where(sent_round > 0, fleet.each.hold_rounds - (view.round - 1 - sent_round), -1.0)
            np.copyto(now.hold_rounds, left, where=estimate.tracked)

    def _by_share_tracked(self, view: View, of_tracked: float, of_others: float) -> float:
        if not view.estimate.any_tracked:
            return of_others
        share = np.count_nonzero(view.estimate.tracked) / len(view.ids)
        return float(share * of_tracked + (1.0 - share) * of_others)

    def _expect_power(self, view: View, fleet: FleetTraits) -> None:
        power_kw = self.prediction.on * self.errors.running_kw
        if not fleet.all_by_round:
            power_kw = np.where(self.prediction.blind_rounds > 0, power_kw, view.reports.power_kw())
        self._expected_kw.append(float(power_kw.sum()))
        del self._expected_kw[: -self.requests.delay_rounds(0.99) - 1]

    def _catch_up(self, view: View, out_of_touch: Bools) -> None:
        """Advance the prediction over rounds that the controller missed, rested in, or joined after."""
        missed, self._next_round = view.round - self._next_round, view.round
        if missed < view.round:
            self._carry(view, np.arange(len(view.ids)), np.full(len(view.ids), missed))
        if missed < view.round or view.reports.round.any():
            self.hear(replace(view, round=view.round - 1), out_of_touch)

    def _take_due_step(self, view: View) -> None:
        if self._step_due is not None:
            (odds, told), self._step_due = self._step_due, None
            physics, known = self._physics(view), slice(len(told))
            loads, rest_c = physics.fleet.each.take(known), rest_offset_c(view, physics.fleet)[known]
            self.prediction.advance(loads, physics, rest_c, odds, told, 1.0)

    def _bring_up_to_date(self, view: View, news: Bools) -> None:
        wanted_round = self._next_round + self.requests.delay_rounds() - 1
        rows = (news & (view.reports.round < wanted_round)).nonzero()[0]
        if not len(rows):
            return
        behind, chance = wanted_round - view.reports.round[rows], self.requests.chance_to_come(view, rows)
        sent_round: Ints = self.requests.round[rows].astype(np.int64)
        since_due = np.clip(self._next_round - sent_round, 1, behind) * (chance > 0)
        self._carry(view, rows, behind - since_due)
        self._carry(view, rows, since_due, single(np.where(self.requests.on[rows], chance, -chance)))

    def _carry(self, view: View, rows: Ints, rounds: Ints, told: Singles | None = None) -> None:
        physics, most_rounds = self._physics(view), rounds.max(initial=0)
        stride = max(math.ceil(_STRIDE_S / view.round_s), math.ceil(most_rounds / _MOST_STRIDES))
        rest_c = rest_offset_c(view, physics.fleet)
        for done in range(0, most_rounds, stride):
            going = rounds > done
            moved = rows[going]
            prediction, loads = self.prediction.take(moved), physics.fleet.each.take(moved)
            first_told = np.zeros(len(moved), dtype=np.float32) if told is None or done else told[going]
            step = single(np.minimum(rounds[going] - done, stride))
            prediction.advance(
                loads, physics, rest_c[moved], prediction.odds(loads, physics), first_told, step
            )
            self.prediction.put(moved, prediction)

    def _manual(self, view: View, fleet: FleetTraits, consecutive: Bools) -> Bools:
        """Overrides that neither temperature nor a minimum on-time explains: manual ones, which last."""
        reports, loads = view.reports, view.loads
        start_c: Floats | Singles = self._heard_temp_c
        if np.count_nonzero(consecutive) < len(consecutive):
            most_fall_c, noise_c = fleet.approach * fleet.cooling_c, self.errors.noise_c().item(0)
            start_c = np.where(consecutive, start_c, reports.temp_c + most_fall_c + 3.0 * noise_c)
        unexplained = start_c < loads.max_c - _ROUNDING_C
        if fleet.has_heaters:
            unexplained = np.where(fleet.heats, start_c > loads.min_c + _ROUNDING_C, unexplained)
        if not fleet.all_exact:
            # Only an exact model is good enough to tell how a round began from how it ended.
            unexplained = np.where(consecutive | fleet.has_exact_model, unexplained, self.prediction.manual)
        if fleet.has_min_on:
            unexplained &= ~(self._heard_in_min_on & consecutive) & (reports.min_on_s == 0)
        return reports.override & unexplained

    def _physics(self, view: View) -> Physics:
        return Physics(traits_of(view), self.errors.noise_c())

    def _admit(self, view: View) -> None:
        known, count = len(self._heard_round), len(view.ids)
        if count > known:
            joined = view.loads.take(slice(known, None))
            unheard = Prediction.unheard(joined.natural_duty(view.ambient_c))
            self.prediction = Prediction.join([self.prediction, unheard])
            self.requests.admit(count)
            self.errors.admit(joined)
            self._heard_round = padded(self._heard_round, count)
            self._heard_temp_c = padded(self._heard_temp_c, count)
            self._heard_in_min_on = padded(self._heard_in_min_on, count)


def _all_tracked(view: View) -> bool:
    return view.estimate.any_tracked and bool(view.estimate.tracked.all())


def target_kw(view: View) -> float:
    """The newest setpoint known. Before the first, what the fleet needs to hold its temperatures."""
    for setpoint_kw in (view.setpoint_kw, view.last_setpoint_kw):
        if setpoint_kw is not None:
            return setpoint_kw
    return float((view.loads.natural_duty(view.ambient_c) * view.loads.rated_kw).sum())
