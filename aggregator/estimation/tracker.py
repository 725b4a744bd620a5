"""Follows loads between their reports, where those are rare or coarse. It fills `view.estimate`.

Each load's `Prediction` goes on as if the load had stayed in one state. Beside that, it has two chances
of being in the other:

- Its thermostat has switched it, and no report has said so. This chance grows as the predicted temperature
  passes the edge of the band. It grows slowly for a load that announces its changes, since every report of
  the switch must then have been lost.
- It has obeyed a command, and no report has said so. See `UnconfirmedSwitches`.

A report settles both. A switch that nobody asked for also shows that the load is at the edge of its band.
For loads that do not announce their changes, `SilenceBias` corrects what is left over the whole fleet.
"""

from dataclasses import dataclass

import numpy as np

from aggregator.controller import View
from aggregator.estimation.duty import LONGEST_UNSPLIT_ROUND_S
from aggregator.estimation.estimate import Belief, Estimate, needs_tracking, running_kw, zeroed
from aggregator.estimation.prediction import Odds, Physics, Prediction, rest_offset_c
from aggregator.estimation.running_mean import RunningMean
from aggregator.estimation.silence_bias import SilenceBias
from aggregator.estimation.temperature_filter import OffsetReadings, TemperatureFilter, reading_bound_c
from aggregator.estimation.thermostat_edges import Approach, chance_positive
from aggregator.estimation.traits import FleetTraits, single, traits_of
from aggregator.estimation.unconfirmed_switches import UnconfirmedSwitches
from fleet_core.arrays import Bools, Columns, Floats, Ints
from fleet_core.loads.parameters import Parameters
from fleet_core.stateful import Stateful
from fleet_wire.protocol.tables import Commands, Reports

# These values were chosen by hand, and have no published source. benchmarks/telemetry.py scores them.

# At this chance of an unreported switch, the prediction goes on from the other state.
_SURE = 0.95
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
    reported_on: Bools
    running_kw: Floats
    command_round: Ints
    """Of the last command that it was sent."""
    slipped: Floats
    """The chance that its thermostat has switched it, unreported."""
    uncrossed: Floats
    """The chance, by temperature alone, that it had not reached its edge when its thermostat last looked."""
    free: Floats
    """The chance that a command to switch would switch it."""
    desired_c: Floats
    """From which its offset is counted."""


class Tracker(Stateful):
    """Call `note_commands` as a round opens, and `hear` as it closes."""

    SAVED = (
        "_now",
        "_tracks",
        "_temperatures",
        "_switches",
        "_bias",
        "_starts_seen",
        "_stops_seen",
        "_belief",
    )

    def __init__(self, round_s: float) -> None:
        self._round_s = round_s
        self._now, self._tracks = Prediction.unheard(np.zeros(0)), zeroed(_Tracks, 0)
        self._temperatures, self._switches = TemperatureFilter(round_s), UnconfirmedSwitches(round_s)
        self._bias = SilenceBias()
        # The thermostats' switches that were reported, as a multiple of those that were predicted.
        self._starts_seen, self._stops_seen = RunningMean(1.0, weight=10.0), RunningMean(1.0, weight=10.0)
        self._belief = zeroed(Belief, 0)
        self._needed_for: tuple[Parameters | None, bool] = (None, False)
        """The loads that `is_needed` was last asked about, and its answer."""

    def is_needed(self, loads: Parameters) -> bool:
        """False for a fleet that has only ever reported exactly and in every round. That costs nothing."""
        if loads is not self._needed_for[0]:
            self._needed_for = loads, bool(len(self._tracks) or needs_tracking(loads, self._round_s).any())
        return self._needed_for[1]

    def estimate(
        self, loads: Parameters, reports: Reports, written_off: Bools, closed_round: int, ambient_c: float
    ) -> Estimate:
        belief, network = self._belief, self._switches.network
        if 0 < len(belief.tracked) < len(written_off):
            belief = Belief.join([belief, zeroed(Belief, len(written_off) - len(belief))])
        estimate = Estimate(loads, reports, belief, written_off, closed_round, self._round_s, ambient_c)
        if estimate.any_tracked:
            estimate.delivery = network.delivery
            estimate.command_delay_s = network.command_delay_rounds * self._round_s
        return estimate

    def note_commands(self, round_number: int, commands: Commands, loads: Parameters) -> None:
        if not self._belief.tracked.size or not len(commands):
            return
        tracks = self._tracks
        commands = commands.take((commands.load < len(tracks)) & ~loads.takes_offset[commands.load])
        tracks.command_round[commands.load] = round_number
        on = commands.on > 0.5
        switches = on != (self._now.on[commands.load] > 0.5)
        rows = commands.load[switches]
        self._switches.open(round_number, rows, on[switches], tracks.free[rows])
        timer_s = np.where(on, loads.lockout_s[commands.load], loads.min_on_s[commands.load])
        self._switches.countermand(commands.load[~switches & (timer_s == 0)])

    def hear(self, view: View) -> None:
        """Take in the round that `view` closes."""
        fleet = traits_of(view)
        self._admit(view, fleet)
        self._follow_bands(view, fleet)
        # As if no report had come. Those that did come then overrule it.
        self._weigh_thermostats(view, fleet)
        self._switches.weigh_silence(view.round, fleet)
        self._advance(view, fleet)
        is_new = view.reports.round > self._tracks.heard_round
        reports = view.reports.take(is_new.nonzero()[0])
        if not fleet.all_announce_changes:
            self._check_bias(view, fleet, reports)
        self._take_reports(view, fleet, is_new, reports)
        self._belief = self._believe(view, fleet, reports)
        if not fleet.all_announce_changes:
            self._correct_bias(view, fleet)

    def _weigh_thermostats(self, view: View, fleet: FleetTraits) -> None:
        """Bayes' rule, for a round in which a thermostat might have switched and no report says so."""
        tracks, approach = self._tracks, self._approach(view, fleet)
        uncrossed = approach.uncrossed(self._looks_within_round(fleet))
        crossing = np.maximum(1.0 - uncrossed / np.maximum(tracks.uncrossed, _TINY), 0.0)
        is_held = approach.timer_rounds > 0.5
        tracks.uncrossed = np.where(is_held, uncrossed, np.minimum(uncrossed, tracks.uncrossed))
        switching = crossing * self._unswitched() * (tracks.heard_round > 0)
        announced = switching * fleet.announces_changes * (1.0 - self._switches.network.unannounced)
        tracks.slipped = (tracks.slipped + switching - announced) / (1.0 - announced)
        announced *= fleet.tracked & ~view.written_off
        # Rounded, because the last bits of a sum depend on the order in which the loads joined.
        self._stops_seen.add_sum(0.0, round(float((announced * approach.on).sum()), 9))
        self._starts_seen.add_sum(0.0, round(float((announced * ~approach.on).sum()), 9))

    def _advance(self, view: View, fleet: FleetTraits) -> None:
        """Carry the prediction over the round, from the other state where that has become the likely one."""
        tracks, now, was_on = self._tracks, self._now, self._now.on > 0.5
        flips = tracks.slipped > _SURE
        if np.count_nonzero(flips):
            edge_c = self._edge_c(view, fleet, was_on)
            # One that was far beyond its edge all along, as after its band moved, stays where it is.
            np.copyto(now.offset_c, edge_c, where=flips & (tracks.uncrossed > _TINY))
        flips[self._switches.taken_as_obeyed(view.round, fleet)] = True
        if np.count_nonzero(flips):
            tracks.slipped[flips], tracks.uncrossed[flips] = self._unswitched()[flips], 1.0
            self._switches.each.obeyed[flips] = 0.0
        on, never = was_on ^ flips, np.zeros(len(flips), dtype=np.float32)
        odds = Odds(single(on), never, never, single(flips & on), single(flips & was_on))
        sent_round = view.round - self._switches.network.command_delay_rounds
        commanded = single(tracks.command_round == sent_round) if sent_round > 0 else never
        now.advance(fleet.each, Physics(fleet, never), rest_offset_c(view, fleet), odds, commanded, 1.0)
        self._temperatures.advance(on)

    def _take_reports(self, view: View, fleet: FleetTraits, is_new: Bools, reports: Reports) -> None:
        tracks, now, rows, on = self._tracks, self._now, reports.load, reports.on > 0.5
        switched = (tracks.heard_round[rows] > 0) & (on != tracks.reported_on[rows])
        unasked = switched & ~self._switches.settle(view, fleet, reports, switched)
        unasked &= fleet.announces_changes[rows] & fleet.tracked[rows]
        self._starts_seen.add_sum(int(np.count_nonzero(unasked & on)), 0)
        self._stops_seen.add_sum(int(np.count_nonzero(unasked & ~on)), 0)
        self._temperatures.correct(now, self._readings(view, fleet, reports, unasked))

        delay_rounds, late_rounds = self._switches.network.command_delay_rounds, view.round - reports.round
        offset_c, hold_rounds = now.offset_c[rows], now.hold_rounds[rows]
        now.reset(is_new, view, fleet, now.manual, delay_rounds)
        now.offset_c[rows], now.on[rows] = offset_c, on
        for timer in (now.lockout_rounds, now.min_on_rounds):
            timer[rows] = np.maximum(timer[rows] - late_rounds, 0.0)
        if fleet.has_tolerance:
            # A report that leaves out `command_round`, or predates the last command, does not tell the hold.
            tells = (reports.command_round > 0) & (reports.round >= tracks.command_round[rows] + delay_rounds)
            now.hold_rounds[rows] = np.where(tells, now.hold_rounds[rows] - late_rounds, hold_rounds)
        tracks.heard_round[rows], tracks.reported_on[rows], tracks.slipped[rows] = reports.round, on, 0.0
        tracks.running_kw[rows] = running_kw(reports, tracks.running_kw[rows])

    def _readings(self, view: View, fleet: FleetTraits, reports: Reports, unasked: Bools) -> OffsetReadings:
        """What these reports say of the temperatures. The edge is a better reading than a coarse sensor's."""
        loads, rows, on, was_on = view.loads, reports.load, reports.on > 0.5, self._now.on > 0.5
        step_c, noise_c = loads.temp_step_c[rows], loads.temp_noise_c[rows]
        read_c, edge_c = fleet.offset_c(view.reports.temp_c)[rows], self._edge_c(view, fleet, was_on)[rows]
        switched_s_ago = np.where(
            on, loads.min_on_s[rows] - reports.min_on_s, loads.lockout_s[rows] - reports.lockout_s
        )
        surprised, near_c = on != was_on[rows], _EDGE_SHARE * fleet.band_c[rows]
        at_edge = unasked & surprised & (np.maximum(switched_s_ago, self._round_s) <= _JUST_SWITCHED_S)
        # A reading far from the edge shows another cause, such as an occupant or a band that has moved.
        bound_c = reading_bound_c(step_c, noise_c)
        at_edge &= (bound_c > near_c) & (abs(read_c - edge_c) <= bound_c + near_c)
        missed_switch = surprised & (switched_s_ago > _JUST_SWITCHED_S + self._round_s)
        return OffsetReadings(
            rows,
            offset_c=np.where(at_edge, edge_c, read_c),
            step_c=step_c * ~at_edge,
            noise_c=np.where(at_edge, near_c, noise_c),
            afresh=missed_switch | (self._tracks.heard_round[rows] == 0),
        )

    def _believe(self, view: View, fleet: FleetTraits, reports: Reports) -> Belief:
        tracks, approach = self._tracks, self._approach(view, fleet)
        on, heard = approach.on, reports.load
        # A load that has just reported had not switched when its thermostat last looked.
        last_look = Approach._make(column[heard] for column in approach)
        since_c = last_look.step_c * (self._round_s <= LONGEST_UNSPLIT_ROUND_S)
        tracks.uncrossed[heard] = np.maximum(
            last_look.uncrossed(0.0, since_c), fleet.switches_by_round[heard]
        )

        chance_on = self._chance_on(view)
        power_kw = chance_on * tracks.running_kw
        power_kw[heard] = np.where(reports.round == view.round, reports.power_kw(), power_kw[heard])
        # A load that is free to switch, and has not, is short of its edge whatever was predicted.
        inward_c = (approach.margin_if_uncrossed_c() - approach.margin_c) * (tracks.uncrossed < 1.0)
        stays, can_switch, can_stay = self._prospects(view, fleet, approach)
        timer_s = approach.timer_rounds * self._round_s
        return Belief(
            tracked=fleet.tracked,
            out_of_touch=self._out_of_touch(view),
            on=chance_on,
            temp_c=fleet.temp_c(self._now.offset_c + np.where(on, inward_c, -inward_c)),
            power_kw=power_kw,
            running_kw=tracks.running_kw,
            lockout_s=timer_s * ~on,
            min_on_s=timer_s * on,
            will_run=np.where(on, stays, 1.0 - stays),
            can_start=np.where(on, can_stay, can_switch),
            can_stop=np.where(on, can_switch, can_stay),
            command_round=tracks.command_round.copy(),
        )

    def _prospects(self, view: View, fleet: FleetTraits, approach: Approach) -> tuple[Floats, Floats, Floats]:
        """For the round in which a command sent now would arrive, the chances that each load

        stays in its state, that the command would switch it, and that it would keep it from switching.
        """
        tracks, now, loads = self._tracks, self._now, fleet.each
        told, network = self._switches.each, self._switches.network
        # The thermostats' latest switches are not known yet either, since their reports are on the way.
        unseen_rounds = network.report_delay_rounds * fleet.announces_changes
        ahead = network.command_delay_rounds + unseen_rounds + self._looks_within_round(fleet) / 2
        seen = np.where(approach.on, self._stops_seen.value, self._starts_seen.value)
        unswitched = self._unswitched()

        def stays_in_band(wider_c: Floats | float) -> Floats:
            uncrossed = approach.uncrossed(ahead, wider_c) / np.maximum(tracks.uncrossed, _TINY)
            stays: Floats = unswitched * np.minimum(uncrossed, 1.0) ** np.maximum(seen, _TINY)
            return stays

        obeys = ~(view.reports.opted_out | view.loads.takes_offset) * (1.0 - told.refusing)
        other_edge_c = np.where(
            approach.on, loads.run_edge_c - now.offset_c, now.offset_c - loads.stop_edge_c
        )
        tracks.free = obeys * (approach.timer_rounds <= network.command_delay_rounds + 0.5)
        tracks.free *= chance_positive(other_edge_c + loads.tolerance_c, approach.variance)
        # A second command before the first could be confirmed would hide whether that was lost.
        is_answered = (told.first_round == 0) | (told.last_round <= view.round - network.usual_rounds)
        stays, can_stay = stays_in_band(0.0), np.zeros(len(tracks))
        if fleet.has_tolerance:
            unused_c = (loads.tolerance_c - now.slack_c(loads)).astype(np.float64)
            can_stay = (stays_in_band(unused_c) - stays) * obeys
        return stays, stays * tracks.free * is_answered, can_stay

    def _check_bias(self, view: View, fleet: FleetTraits, reports: Reports) -> None:
        rows, tracks = reports.load, self._tracks
        arrival_round = tracks.command_round[rows] + self._switches.network.command_delay_rounds
        # An answer to a command is no fair sample of the fleet.
        is_answer = view.loads.report_on_command[rows] & (reports.round <= arrival_round)
        rows = rows[~fleet.announces_changes[rows] & (tracks.heard_round[rows] > 0) & ~is_answer]
        silence, believed_on = self._silence(view, fleet)[rows], self._chance_on(view)[rows]
        self._bias.check(view.loads.kind[rows], silence, believed_on, view.reports.on[rows])

    def _correct_bias(self, view: View, fleet: FleetTraits) -> None:
        belief = self._belief
        really_on, really_off = self._bias.mistaken(view.loads.kind, self._silence(view, fleet))
        belief.power_kw += (really_on * (1.0 - belief.on) - really_off * belief.on) * belief.running_kw
        for chance in (belief.on, belief.will_run):
            chance += really_on * (1.0 - chance) - really_off * chance
        belief.can_start *= 1.0 - really_on
        belief.can_stop *= 1.0 - really_off

    def _silence(self, view: View, fleet: FleetTraits) -> Floats:
        """As `SilenceBias` takes it. 0 for a load that announces its changes."""
        silent_s = (view.round - self._tracks.heard_round) * self._round_s * ~fleet.announces_changes
        return np.minimum(silent_s / np.maximum(view.loads.report_every_s, self._round_s), 1.0)

    def _chance_on(self, view: View) -> Floats:
        told = self._switches.each
        has_arrived = told.last_round <= view.round - self._switches.network.command_delay_rounds
        unswitched = (1.0 - self._tracks.slipped) * (1.0 - told.obeyed * has_arrived)
        return np.where(self._now.on > 0.5, unswitched, 1.0 - unswitched)

    def _unswitched(self) -> Floats:
        return (1.0 - self._tracks.slipped) * (1.0 - self._switches.each.obeyed)

    def _out_of_touch(self, view: View) -> Bools:
        out_of_touch = view.written_off.copy()
        if len(rows := out_of_touch.nonzero()[0]):
            silent_s = (view.round - view.reports.round[rows]) * self._round_s
            missed_reports = silent_s // np.maximum(view.loads.report_every_s[rows], self._round_s)
            out_of_touch[rows] = min(self._switches.network.report_loss, 0.5) ** missed_reports < _PLAUSIBLE
        return out_of_touch

    def _approach(self, view: View, fleet: FleetTraits) -> Approach:
        now, on = self._now, self._now.on > 0.5
        towards = 1.0 - 2.0 * on
        next_c = now.offset_after_c(fleet.each, fleet, rest_offset_c(view, fleet), now.on, 1.0)
        timer_rounds = np.where(on, now.min_on_rounds * now.in_min_on, now.lockout_rounds * now.locked)
        return Approach(
            on,
            towards * (self._edge_c(view, fleet, on) - now.offset_c),
            np.maximum(towards * (next_c - now.offset_c), 0.0),
            *self._temperatures.variance(),
            timer_rounds.astype(np.float64),
        )

    def _edge_c(self, view: View, fleet: FleetTraits, on: Bools) -> Floats:
        """The offset at which each load's thermostat takes it out of this state."""
        loads = fleet.each
        if not fleet.has_tolerance:
            return np.where(on, loads.stop_edge_c, loads.run_edge_c)
        slack_c = self._now.slack_c(loads) * ~(view.loads.takes_offset | view.reports.opted_out)
        return np.where(on, loads.stop_edge_c - slack_c, loads.run_edge_c + slack_c) + view.reports.offset_c

    def _looks_within_round(self, fleet: FleetTraits) -> Floats | float:
        """1 for a load whose thermostat may switch it in the middle of a round, and 0 for any other."""
        return np.where(fleet.switches_by_round, 0.0, 1.0) if self._round_s > LONGEST_UNSPLIT_ROUND_S else 0.0

    def _follow_bands(self, view: View, fleet: FleetTraits) -> None:
        """A band that moves leaves the temperature where it is."""
        moved_c = view.loads.desired_c - self._tracks.desired_c
        if np.count_nonzero(moved_c):
            self._now.offset_c -= fleet.oriented(moved_c)
            self._tracks.desired_c[:] = view.loads.desired_c
            self._tracks.uncrossed[moved_c != 0] = 1.0

    def _admit(self, view: View, fleet: FleetTraits) -> None:
        if (count := len(view.ids) - len(self._tracks)) > 0:
            loads, new, tracks = view.loads, slice(-count, None), zeroed(_Tracks, count)
            tracks.running_kw[:], tracks.desired_c[:] = loads.rated_kw[new], loads.desired_c[new]
            self._tracks = _Tracks.join([self._tracks, tracks])
            self._now = Prediction.join([self._now, Prediction.unheard(np.zeros(count))])
            self._switches.admit(count)
            running_step_c = fleet.approach * fleet.each.pull_c * ~fleet.has_exact_model
            self._temperatures.admit(running_step_c[new], fleet.band_c[new], loads.kind[new])
