"""Follows loads between their reports, where those are rare or coarse. It fills `view.estimate`.

Each load is predicted as if it had stayed in one state. Beside that it has two chances of being in the other:

- `slipped`: its thermostat has switched it, and no report has said so. This grows as the predicted
  temperature passes the edge of the band. It grows slowly for a load that announces its changes, since then
  every report of the switch must have been lost.
- `obeyed`: it has carried out a command that no report has confirmed. This falls with each round in which a
  confirmation should have come.

A report settles both. A switch that nobody asked for also shows that the load is at the edge of its band.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from aggregator.controller import View
from aggregator.estimation.confirmations import Confirmations
from aggregator.estimation.duty import LONGEST_UNSPLIT_ROUND_S
from aggregator.estimation.estimate import Belief, Estimate, needs_tracking, running_kw, zeroed
from aggregator.estimation.prediction import LOGISTIC_SLOPE, Odds, Physics, Prediction, rest_offset_c
from aggregator.estimation.running_mean import RunningMean
from aggregator.estimation.temperature_filter import Readings, TemperatureFilter, reading_bound_c
from aggregator.estimation.traits import FleetTraits, single, traits_of
from fleet_core.arrays import Bools, Columns, Floats, Ints
from fleet_core.loads.parameters import Parameters
from fleet_core.stateful import Stateful
from fleet_wire.protocol.tables import Commands, Reports

# These values were chosen by hand, and have no published source. benchmarks/telemetry.py scores them.

# At this chance of an unreported switch, the prediction goes on from the other state.
_SURE = 0.95
# A load that refused a command, as under a manual override, is trusted again over this time.
_REFUSAL_LASTS_S = 180.0
# The share of commands that a load which seems free is taken to refuse.
_REFUSALS = 0.05
# A switch longer before its report than this no longer tells where the temperature is.
_JUST_SWITCHED_S = 20.0
# A thermostat switches within about this share of its band from the edge.
_EDGE_SHARE = 0.02
# A link counts as broken once random loss would explain its silence with less than this chance.
_PLAUSIBLE = 0.005
# Avoids a division by zero.
_TINY = 1e-12


@dataclass
class _Tracks(Columns):
    """What is known of each load beside its `Prediction`."""

    heard_round: Ints
    first_told_round: Ints
    """Of the unconfirmed commands to switch. 0 if there is none."""
    last_told_round: Ints
    command_round: Ints
    """Of the last command of any sort."""
    reported_on: Bools
    told_on: Bools
    slipped: Floats
    obeyed: Floats
    uncrossed: Floats
    """The chance, by temperature alone, that it had not reached its edge when its thermostat last looked."""
    free: Floats
    """The chance that a command to switch would switch it."""
    free_when_told: Floats
    willing: Floats
    """The chance that nothing unknown keeps it from obeying."""
    running_kw: Floats
    desired_c: Floats
    """From which its offset is counted."""

    @classmethod
    def unheard(cls, rated_kw: Floats, desired_c: Floats) -> Self:
        tracks = zeroed(cls, len(rated_kw))
        tracks.running_kw[:], tracks.desired_c[:], tracks.willing[:] = rated_kw, desired_c, 1.0
        return tracks


class _Approach(NamedTuple):
    """How each load nears the edge at which its thermostat would switch it."""

    on: Bools
    margin_c: Floats
    """The distance that is left, in the band now in force."""
    step_c: Floats
    """What a round takes from the margin."""
    variance: Floats
    step_variance: Floats
    timer_rounds: Floats
    """What is left of its lockout or its minimum on-time."""

    def uncrossed(self, rounds: Floats | float, wider_c: Floats | float = 0.0) -> Floats:
        """The chance that it is short of the edge after so many rounds, or that its timer still runs."""
        variance = self.variance + self.step_variance * rounds
        short = _chance_positive(self.margin_c + wider_c - self.step_c * rounds, variance)
        return np.maximum(short, self.timer_rounds > rounds + 0.5)


class Tracker(Stateful):
    """Call `note_commands` as a round opens, and `hear` as it closes."""

    SAVED = ("_now", "_tracks", "_temperatures", "_network", "_starts_seen", "_stops_seen", "_belief")

    def __init__(self, round_s: float) -> None:
        self._round_s = round_s
        self._now, self._tracks = Prediction.unheard(np.zeros(0)), _Tracks.unheard(np.zeros(0), np.zeros(0))
        self._temperatures, self._network = TemperatureFilter(round_s), Confirmations(round_s)
        # The thermostats' switches that were reported, as a multiple of those that were predicted.
        self._starts_seen, self._stops_seen = RunningMean(1.0, weight=10.0), RunningMean(1.0, weight=10.0)
        self._belief = Belief.untracked(0)
        self._checked: Parameters | None = None
        self._is_needed = False

    def estimate(
        self, loads: Parameters, reports: Reports, written_off: Bools, closed_round: int, ambient_c: float
    ) -> Estimate:
        belief, network = self._belief, self._network
        if 0 < len(belief) < len(written_off):
            belief = Belief.join([belief, Belief.untracked(len(written_off) - len(belief))])
        return Estimate(
            loads,
            reports,
            belief,
            written_off,
            closed_round,
            self._round_s,
            ambient_c,
            network.delivery,
            network.command_delay_rounds * self._round_s,
        )

    def is_needed(self, loads: Parameters) -> bool:
        """False for a fleet that has only ever reported exactly and in every round. That costs nothing."""
        if loads is not self._checked:
            self._checked = loads
            self._is_needed = bool(len(self._tracks) or needs_tracking(loads, self._round_s).any())
        return self._is_needed

    def note_commands(self, round_number: int, commands: Commands) -> None:
        tracks, now = self._tracks, self._now
        if not len(tracks) or not len(commands):
            return
        commands = commands.take(commands.load < len(tracks))
        tracks.command_round[commands.load] = round_number
        switches = (commands.on > 0.5) != (now.on[commands.load] > 0.5)
        rows, delivery = commands.load[switches], self._network.delivery
        tracks.obeyed[rows] += (1.0 - tracks.obeyed[rows]) * delivery * tracks.free[rows]
        tracks.told_on[rows], tracks.free_when_told[rows] = now.on[rows] < 0.5, tracks.free[rows]
        tracks.last_told_round[rows] = round_number
        tracks.first_told_round[rows[tracks.first_told_round[rows] == 0]] = round_number

    def hear(self, view: View) -> None:
        """Take in the round that `view` closes."""
        fleet = traits_of(view)
        self._admit(view, fleet)
        self._follow_bands(view, fleet)
        self._weigh_silence(view, fleet)
        self._advance(view, fleet)
        heard = (view.reports.round > self._tracks.heard_round).nonzero()[0]
        self._take_reports(view, fleet, heard)
        self._belief = self._believe(view, fleet, heard)

    def _weigh_silence(self, view: View, fleet: FleetTraits) -> None:
        """Update both chances of a switch as if no report had come. Those that came overrule this later."""
        tracks, network, approach = self._tracks, self._network, self._approach(view, fleet)
        uncrossed = approach.uncrossed(self._looks_within_round(fleet) * 1.0)
        crossing = np.maximum(1.0 - uncrossed / np.maximum(tracks.uncrossed, _TINY), 0.0)
        tracks.uncrossed = np.where(
            approach.timer_rounds > 0.5, uncrossed, np.minimum(uncrossed, tracks.uncrossed)
        )
        switching = crossing * (1.0 - tracks.slipped) * (1.0 - tracks.obeyed) * (tracks.heard_round > 0)
        announced = switching * fleet.announces_changes * (1.0 - network.unannounced)
        tracks.slipped = (tracks.slipped + switching - announced) / (1.0 - announced)
        announced *= fleet.tracked & ~view.written_off
        stops = round(float(announced @ approach.on), 9)
        self._stops_seen.add_sum(0.0, stops)
        self._starts_seen.add_sum(0.0, round(float(announced.sum()), 9) - stops)

        tracks.willing += (1.0 - tracks.willing) * min(self._round_s / _REFUSAL_LASTS_S, 1.0)
        rows = ((tracks.first_told_round > 0) & fleet.announces_changes).nonzero()[0]
        waits, obeyed = view.round - tracks.last_told_round[rows], tracks.obeyed[rows]
        silent = obeyed * network.silence_chance(waits)
        tracks.obeyed[rows] = silent / np.maximum(silent + 1.0 - obeyed, _TINY)

    def _advance(self, view: View, fleet: FleetTraits) -> None:
        """Carry the prediction over the round, from the other state where that has become the likelier."""
        tracks, now, network = self._tracks, self._now, self._network
        waited = view.round - tracks.last_told_round
        awaited = np.where(fleet.announces_changes, network.longest_rounds, network.command_delay_rounds)
        flips = (tracks.slipped > _SURE) | ((tracks.obeyed > 0.5) & (waited >= awaited))
        rows, was_on = flips.nonzero()[0], now.on > 0.5
        if len(rows):
            edge_c = self._edge_c(fleet, was_on)[rows]
            past_edge = (now.offset_c[rows] < edge_c) == was_on[rows]
            now.offset_c[rows] = np.where(
                past_edge & (tracks.uncrossed[rows] > _TINY), edge_c, now.offset_c[rows]
            )
            tracks.slipped[rows] = (1.0 - tracks.slipped[rows]) * (1.0 - tracks.obeyed[rows])
            tracks.obeyed[rows], tracks.uncrossed[rows] = 0.0, 1.0
        on, never = was_on ^ flips, np.zeros(len(flips), dtype=np.float32)
        odds = Odds(single(on), never, never, single(flips & on), single(flips & was_on))
        arriving = (tracks.command_round > 0) & (
            tracks.command_round == view.round - network.command_delay_rounds
        )
        physics = Physics(fleet, never)
        now.advance(fleet.each, physics, rest_offset_c(view, fleet), odds, single(arriving), 1.0)
        self._temperatures.advance(on)

    def _take_reports(self, view: View, fleet: FleetTraits, rows: Ints) -> None:
        tracks, now, reports = self._tracks, self._now, view.reports.take(rows)
        on, was_heard = reports.on > 0.5, tracks.heard_round[rows] > 0
        switched = was_heard & (on != tracks.reported_on[rows])
        asked = self._settle_commands(view, fleet, rows, switched)
        unasked = switched & ~asked & fleet.announces_changes[rows] & fleet.tracked[rows]
        self._starts_seen.add_sum(int(np.count_nonzero(unasked & on)), 0)
        self._stops_seen.add_sum(int(np.count_nonzero(unasked & ~on)), 0)

        loads = view.loads
        step_c, noise_c = loads.temp_step_c[rows], loads.temp_noise_c[rows]
        read_c, edge_c = fleet.offset_c(view.reports.temp_c)[rows], self._edge_c(fleet, now.on > 0.5)[rows]
        left_s = np.where(on, reports.min_on_s, reports.lockout_s)
        since_s = np.where(on, loads.min_on_s[rows], loads.lockout_s[rows]) - left_s
        just_switched = since_s <= _JUST_SWITCHED_S + self._round_s
        surprised = on != (now.on[rows] > 0.5)
        # A reading far from the edge shows another cause, such as an occupant or a band that has moved.
        near_c = _EDGE_SHARE * fleet.band_c[rows]
        at_edge = unasked & surprised & (since_s <= _JUST_SWITCHED_S) & (step_c + noise_c > near_c)
        at_edge &= abs(read_c - edge_c) <= reading_bound_c(step_c, noise_c) + near_c
        at_edge &= self._round_s <= _JUST_SWITCHED_S
        afresh = ~was_heard | (surprised & ~just_switched)
        readings = Readings(
            rows,
            np.where(at_edge, edge_c, read_c),
            step_c * ~at_edge,
            np.where(at_edge, near_c, noise_c),
            afresh,
        )
        self._temperatures.correct(now, readings)

        offset_c, heard = now.offset_c.copy(), view.reports.round > tracks.heard_round
        hold_rounds = now.hold_rounds.copy()
        now.reset(heard, view, fleet, now.manual, self._network.command_delay_rounds)
        now.offset_c, late = offset_c, view.round - reports.round
        now.on[rows] = on
        for timer in (now.lockout_rounds, now.min_on_rounds):
            timer[rows] = np.maximum(timer[rows] - late, 0.0)
        # A report that leaves out `command_round`, or predates the last command, says nothing of the hold.
        may_have_come = reports.round < tracks.command_round[rows] + self._network.command_delay_rounds
        unsaid = may_have_come | (reports.command_round == 0)
        now.hold_rounds[rows] = np.where(unsaid, hold_rounds[rows], now.hold_rounds[rows] - late)
        tracks.heard_round[rows], tracks.reported_on[rows], tracks.slipped[rows] = reports.round, on, 0.0
        tracks.running_kw[rows] = running_kw(reports, tracks.running_kw[rows])

    def _settle_commands(self, view: View, fleet: FleetTraits, rows: Ints, switched: Bools) -> Bools:
        """Close the commands that these loads' reports confirm or refute. Returns those that were obeyed."""
        tracks, network, reports = self._tracks, self._network, view.reports
        first, last, taken = (
            tracks.first_told_round[rows],
            tracks.last_told_round[rows],
            reports.command_round[rows],
        )
        as_told = (first > 0) & ((reports.on[rows] > 0.5) == tracks.told_on[rows])
        # A device may leave out `command_round`. Then its state is the only evidence.
        never_says = (taken == 0) & (reports.round[rows] >= first)
        obeyed = as_told & switched & ((taken >= first) | never_says)
        announces = fleet.announces_changes[rows]
        waits = (view.round - np.where(taken > 0, taken, last))[obeyed & announces]
        network.time(waits, view.round - reports.round[rows])

        due = (tracks.last_told_round == view.round - network.usual_rounds) & fleet.announces_changes
        due = (due & ~view.written_off & (tracks.last_told_round > 0)).nonzero()[0]
        expected = round(float(tracks.free_when_told[due].sum()), 9)
        network.count_prompt(int(np.count_nonzero(waits <= network.usual_rounds)), expected)
        settled = (first > 0) & (as_told | (reports.round[rows] >= last + network.command_delay_rounds))
        telling = settled & ~announces & (taken > 0)
        network.count(int(np.count_nonzero(telling & (taken >= last))), int(np.count_nonzero(telling)))

        refused = settled & ~as_told & (taken >= first)
        tracks.willing[rows[refused]] = 0.0
        tracks.willing[rows[switched]] = 1.0
        closed = rows[settled | switched]
        tracks.first_told_round[closed], tracks.obeyed[closed] = 0, 0.0
        # Silence after a command means that it was lost or refused. The less loss, the likelier a refusal.
        unanswered = due[tracks.first_told_round[due] > 0]
        willing = tracks.willing[unanswered] * (1.0 - _REFUSALS)
        tracks.willing[unanswered] = (
            willing * (1.0 - network.prompt_share) / (1.0 - willing * network.prompt_share)
        )
        return obeyed

    def _believe(self, view: View, fleet: FleetTraits, heard: Ints) -> Belief:
        tracks, now, network, approach = self._tracks, self._now, self._network, self._approach(view, fleet)
        on, looks_within = approach.on, self._looks_within_round(fleet)
        # A load that has just reported had not switched when its thermostat last looked.
        last_look = approach._make(column[heard] for column in approach)
        last_look = last_look._replace(margin_c=last_look.margin_c + last_look.step_c * ~looks_within[heard])
        tracks.uncrossed[heard] = np.where(fleet.switches_by_round[heard], 1.0, last_look.uncrossed(0.0))

        waited = view.round - tracks.last_told_round
        switched = 1.0 - (1.0 - tracks.slipped) * (
            1.0 - tracks.obeyed * (waited >= network.command_delay_rounds)
        )
        chance_on = np.where(on, 1.0 - switched, switched)
        power_kw = chance_on * tracks.running_kw
        fresh = heard[view.reports.round[heard] == view.round]
        power_kw[fresh] = view.reports.take(fresh).power_kw()

        delay = network.command_delay_rounds
        ahead = delay + network.report_delay_rounds * fleet.announces_changes + looks_within / 2
        unswitched = (1.0 - tracks.slipped) * (1.0 - tracks.obeyed)
        stays = self._stays(approach, ahead)
        other_edge_c = np.where(
            on, fleet.each.run_edge_c - now.offset_c, now.offset_c - fleet.each.stop_edge_c
        )
        tracks.free = tracks.willing * (approach.timer_rounds <= delay + 0.5)
        tracks.free *= _chance_positive(other_edge_c + fleet.each.tolerance_c, approach.variance)
        answered = (tracks.first_told_round == 0) | (waited >= network.usual_rounds)
        can_switch, can_stay = unswitched * stays * tracks.free * answered, 0.0 * stays
        if fleet.has_tolerance:
            wider_c = fleet.each.tolerance_c - now.slack_c(fleet.each)
            can_stay = unswitched * (self._stays(approach, ahead, wider_c) - stays)
        return Belief(
            tracked=fleet.tracked,
            out_of_touch=self._out_of_touch(view),
            on=chance_on,
            temp_c=fleet.temp_c(self._expected_offset_c(approach)),
            power_kw=power_kw,
            running_kw=tracks.running_kw.copy(),
            lockout_s=approach.timer_rounds * ~on * self._round_s,
            min_on_s=approach.timer_rounds * on * self._round_s,
            will_run=np.where(on, unswitched * stays, 1.0 - unswitched * stays),
            can_start=np.where(on, can_stay, can_switch),
            can_stop=np.where(on, can_switch, can_stay),
            command_round=tracks.command_round.copy(),
        )

    def _out_of_touch(self, view: View) -> Bools:
        rows, out_of_touch = view.written_off.nonzero()[0], view.written_off.copy()
        silent_s = (view.round - view.reports.round[rows]) * self._round_s
        missed_reports = silent_s // np.maximum(view.loads.report_every_s[rows], self._round_s)
        out_of_touch[rows] = min(self._network.report_loss, 0.5) ** missed_reports < _PLAUSIBLE
        return out_of_touch

    def _stays(self, approach: _Approach, rounds: Floats, wider_c: Floats | float = 0.0) -> Floats:
        """The chance that its thermostat leaves it as it is for this long, scaled to the switches seen."""
        stays = approach.uncrossed(rounds, wider_c) / np.maximum(self._tracks.uncrossed, _TINY)
        seen = np.where(approach.on, self._stops_seen.value, self._starts_seen.value)
        scaled: Floats = np.minimum(stays, 1.0) ** np.maximum(seen, _TINY)
        return scaled

    def _expected_offset_c(self, approach: _Approach) -> Floats:
        """A load that is free to switch, and has not, is short of its edge whatever was predicted."""
        scale_c = np.sqrt(approach.variance) / LOGISTIC_SLOPE
        margin = np.minimum(np.maximum(approach.margin_c / scale_c, -30.0), 30.0)
        odds = np.exp(margin)
        inward_c = scale_c * (np.log1p(odds) * (1.0 + 1.0 / odds) - margin) * (self._tracks.uncrossed < 1.0)
        offset_c: Floats = self._now.offset_c + np.where(approach.on, inward_c, -inward_c)
        return offset_c

    def _approach(self, view: View, fleet: FleetTraits) -> _Approach:
        now, on = self._now, self._now.on > 0.5
        towards = np.where(on, -1.0, 1.0)
        next_c = now.offset_after_c(fleet.each, fleet, rest_offset_c(view, fleet), now.on, 1.0)
        timer_rounds = np.where(on, now.min_on_rounds * now.in_min_on, now.lockout_rounds * now.locked)
        return _Approach(
            on,
            towards * (self._edge_c(fleet, on) - now.offset_c),
            np.maximum(towards * (next_c - now.offset_c), 0.0),
            *self._temperatures.variance(),
            timer_rounds.astype(np.float64),
        )

    def _edge_c(self, fleet: FleetTraits, on: Bools) -> Floats:
        """The offset at which each load's thermostat takes it out of this state."""
        slack_c = self._now.slack_c(fleet.each)
        return np.where(on, fleet.each.stop_edge_c - slack_c, fleet.each.run_edge_c + slack_c)

    def _looks_within_round(self, fleet: FleetTraits) -> Bools:
        """The loads whose thermostat may switch them in the middle of a round."""
        return ~fleet.switches_by_round & (self._round_s > LONGEST_UNSPLIT_ROUND_S)

    def _follow_bands(self, view: View, fleet: FleetTraits) -> None:
        """A band that moves leaves the temperature where it is."""
        moved_c = view.loads.desired_c - self._tracks.desired_c
        if np.count_nonzero(moved_c):
            self._now.offset_c -= fleet.oriented(moved_c)
            self._tracks.desired_c[:] = view.loads.desired_c
            self._tracks.uncrossed[moved_c != 0] = 1.0

    def _admit(self, view: View, fleet: FleetTraits) -> None:
        if (known := len(self._tracks)) < len(view.ids):
            loads, new = view.loads, slice(known, None)
            self._now = Prediction.join([self._now, Prediction.unheard(np.zeros(len(view.ids) - known))])
            self._tracks = _Tracks.join(
                [self._tracks, _Tracks.unheard(loads.rated_kw[new], loads.desired_c[new])]
            )
            running_step_c = fleet.approach * fleet.each.pull_c * ~fleet.has_exact_model
            self._temperatures.admit(running_step_c[new], fleet.band_c[new], loads.kind[new])


def _chance_positive(mean: Floats, variance: Floats) -> Floats:
    """By the logistic curve. Its tails are heavier than the normal's, as a model's real errors are."""
    chance: Floats = 0.5 + 0.5 * np.tanh(mean / np.sqrt(variance) * (float(LOGISTIC_SLOPE) / 2))
    return chance
