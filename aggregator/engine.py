"""A round at the aggregator's end: decide and send, then hear and learn. No I/O and no clock."""

import math
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from aggregator.command_kinds import CommandCheck, NotAcceptedError
from aggregator.controller import Controller, Decision, View
from aggregator.estimation.battery import Battery
from aggregator.estimation.state_estimate import StateEstimate
from aggregator.estimation.tracker import Tracker
from aggregator.read_only import TableWindow, read_only
from aggregator.settings import ControllerSettings
from fleet_core.arrays import Bools, Floats, constant
from fleet_core.errors import RunFailedError
from fleet_core.loads.parameters import Parameters
from fleet_core.stateful import Stateful
from fleet_wire.faults.channel import Channel, Transmission
from fleet_wire.faults.model import Fault, in_outage
from fleet_wire.protocol.messages import MAX_OFFSET_C
from fleet_wire.protocol.tables import Commands, Reports
from fleet_wire.protocol.tally import Tally

_NO_COMMANDS, _NO_REPORTS = Commands.from_rows([]), Reports.from_rows([])


@dataclass(frozen=True)
class Conditions:
    """The world in one round. The engine keeps the faults, and an unannounced setpoint, to itself."""

    round: int
    ambient_c: float
    setpoint_kw: float
    setpoint_known_before: bool
    faults: Sequence[Fault]
    aggregator_away: bool = False
    released: bool = False
    """Nothing is asked of the fleet, so the controller rests."""
    eased_kw: float | None = None
    """What the controller is told in place of the setpoint."""
    event_phase: int = 0
    battery: Battery = Battery()  # noqa: RUF009 (frozen)

    @property
    def target_kw(self) -> float:
        return self.setpoint_kw if self.eased_kw is None else self.eased_kw


@dataclass(frozen=True)
class Opening:
    """A decision as it goes on the wire, after the injected faults."""

    commands: Transmission[Commands]
    relaxed: Floats | None


@dataclass(frozen=True)
class Closing:
    """What the aggregator heard in a round, and what it believes that the fleet drew."""

    believed_kw: float
    reports: Tally
    loads_heard: int
    loads_written_off: int
    loads_quiet: int = 0
    """Those that sent no report, and had announced that they would not."""


class RoundEngine(Stateful):
    """Joins a controller to the state estimate: it makes views, applies decisions and hears reports."""

    SAVED = ("estimate", "_tracker", "_channel", "_arrivals", "_last_setpoint_kw", "_believed_kw")

    def __init__(
        self,
        controller: Controller,
        settings: ControllerSettings,
        seed: int,
        round_s: float,
        lockout_s: float,
    ) -> None:
        self.controller = controller
        self.estimate = StateEstimate(round_s, settings.write_off_s, lockout_s)
        self._tracker = Tracker(round_s)
        self.settings, self.seed, self.round_s, self._lockout_s = settings, seed, round_s, lockout_s
        self._channel = Channel("commands", Commands.from_rows([]), seed, round_s)
        self._command_check = CommandCheck(settings.name)
        self._arrivals = _NO_REPORTS
        self._last_setpoint_kw: float | None = None
        self._believed_kw = 0.0
        self._loads_window, self._reports_window = TableWindow[Parameters](), TableWindow[Reports]()
        self._arrivals_window = TableWindow[Reports]()

    def open_round(self, now: Conditions) -> Opening:
        """`view`, `decide` and `apply` in one."""
        return self.apply(now, self.decide(self.view(now)) if self.steers(now) else None)

    def view(self, now: Conditions) -> View:
        """What the controller may know as the round opens. It changes nothing."""
        return self._view(now, now.target_kw if now.setpoint_known_before else None, now.round - 1)

    def steers(self, now: Conditions) -> bool:
        """False in a round in which the controller neither decides nor learns."""
        return not now.released and not self.is_away(now)

    def check_controller(self) -> None:
        """Raises BadInputError if the controller is known to send nothing that any load accepts."""
        if self.controller.sends_only is not None:
            self._command_check.accepting(self.controller.sends_only, self.estimate.parameters)

    def decide(self, view: View) -> Decision | None:
        with self._blaming_the_controller(view.round):
            return self.checked(self.controller.decide(view))

    def checked(self, answer: Decision | Bools | None) -> Decision | None:
        """What `Controller.decide` may return, as a `Decision`. Raises ValueError on anything else."""
        if answer is None:
            return None
        decision = answer if isinstance(answer, Decision) else Decision(answer)
        checked = _checked(decision, len(self.estimate.roster), self.controller.fractional)
        if (accepting := self._command_check.recipients(decision, self.estimate.parameters)) is None:
            return checked
        return replace(checked, send=accepting if checked.send is None else checked.send & accepting)

    def apply(self, now: Conditions, decision: Decision | None) -> Opening:
        """Turn a checked decision into commands. Call it once a round, so that delayed ones come out."""
        decision = None if self.is_away(now) else decision
        # No view shows the last round's arrivals any more, and a large fleet's take much memory.
        self._arrivals, self._arrivals_window = _NO_REPORTS, TableWindow()
        commands = _NO_COMMANDS
        if decision is not None:
            loads = np.arange(len(decision.on)) if decision.send is None else decision.send.nonzero()[0]
            commands = Commands(loads, constant(now.round, len(loads)), decision.on[loads])
            if isinstance(decision.offset_c, np.ndarray):
                info = self.estimate.parameters
                commands.offset_c = np.where(info.takes_offset[loads], decision.offset_c[loads], 0.0)
                self._command_check.note_offsets(commands.offset_c, info.tolerance_c[loads])
        self._tracker.note_commands(now.round, commands, self.estimate.parameters)
        sent = self._channel.send(now.round, commands, self.estimate.roster, now.faults)
        relaxed = None if decision is None or decision.relaxed is None else decision.relaxed.copy()
        return Opening(sent, relaxed)

    def close_round(self, now: Conditions, arrivals: Reports) -> Closing:
        self._arrivals, tally = self.estimate.hear(now.round, arrivals)
        view = self._view(now, now.target_kw, closed_round=now.round)
        if self._tracker.is_needed(self.estimate.parameters):
            self._tracker.hear(view)
            estimate = self._tracker.estimate(
                view.loads, view.reports, view.written_off, now.round, now.ambient_c
            )
            view = replace(view, estimate=estimate)
        if self.steers(now):
            with self._blaming_the_controller(now.round):
                self.controller.learn(view)
                self._believed_kw = float(self.controller.believed_kw(view))
                if not math.isfinite(self._believed_kw):
                    raise ValueError("believed_kw must return a finite number")
            self._last_setpoint_kw = now.target_kw
        elif not self.is_away(now):
            self._believed_kw = Controller.believed_kw(self.controller, view)
        loads = self._arrivals.load
        heard = len(loads) - int(np.count_nonzero(loads[1:] == loads[:-1]))
        quiet = self.estimate.count_quiet(now.round, loads) if heard < len(view.written_off) else 0
        return Closing(self._believed_kw, tally, heard, int(np.count_nonzero(view.written_off)), quiet)

    def is_away(self, now: Conditions) -> bool:
        """True in a round in which no command can be sent."""
        return now.aggregator_away or in_outage(now.faults, now.round, self.round_s)

    def expected_reports(self, written_off: Bools, closed_round: int, ambient_c: float) -> Reports:
        """What `view.estimate.as_reports` will be in the next round."""
        loads, reports = self.estimate.parameters, self.estimate.newest
        if not self._tracker.is_needed(loads):
            return reports
        return self._tracker.estimate(loads, reports, written_off, closed_round, ambient_c).as_reports

    def _view(self, now: Conditions, setpoint_kw: float | None, closed_round: int) -> View:
        written_off = self.estimate.written_off(closed_round)
        loads = self._loads_window.onto(self.estimate.parameters)
        reports = self._reports_window.onto(self.estimate.newest)
        return View(
            round=now.round,
            round_s=self.round_s,
            lockout_s=self._lockout_s,
            seed=self.seed,
            settings=self.settings,
            ambient_c=now.ambient_c,
            setpoint_kw=setpoint_kw,
            last_setpoint_kw=self._last_setpoint_kw,
            ids=read_only(self.estimate.roster.ids),
            keys=read_only(self.estimate.roster.keys),
            loads=loads,
            reports=reports,
            arrivals=self._arrivals_window.onto(self._arrivals),
            written_off=written_off,
            estimate=self._tracker.estimate(loads, reports, written_off, closed_round, now.ambient_c),
            battery=now.battery,
            event_phase=now.event_phase,
        )

    @contextmanager
    def _blaming_the_controller(self, round_number: int) -> Iterator[None]:
        """A controller may be the user's own code: say where it failed, in one line."""
        try:
            yield
        except NotAcceptedError:
            raise
        except Exception as error:
            frames = traceback.extract_tb(error.__traceback__)
            theirs = [frame for frame in frames if frame.filename != __file__]
            place = f" at {Path(theirs[0].filename).name} line {theirs[0].lineno}" if theirs else ""
            raise RunFailedError(
                f"controller {self.settings.name} failed in round {round_number}{place}: "
                f"{type(error).__name__}: {error}"
            ) from error


def _checked(decision: Decision, loads: int, fractional: bool) -> Decision:
    offset_c = None if decision.offset_c is None else np.asarray(decision.offset_c, dtype=np.float64)
    if offset_c is not None:
        if not np.isfinite(offset_c).all():
            raise ValueError("offsets must be finite numbers: use 0 for none")
        offset_c = np.clip(
            offset_c if offset_c.ndim else np.full(loads, offset_c), -MAX_OFFSET_C, MAX_OFFSET_C
        )
    elif decision.on is None:
        raise ValueError("a Decision needs on, offset_c or both")
    on = np.zeros(loads, dtype=bool) if decision.on is None else np.asarray(decision.on)
    send = None if decision.send is None else np.asarray(decision.send, dtype=bool)
    relaxed = None if decision.relaxed is None else np.asarray(decision.relaxed, dtype=np.float64)
    if any(column is not None and column.shape != (loads,) for column in (on, send, relaxed, offset_c)):
        raise ValueError(f"decide must give one value for each of the {loads} loads")
    for shares in (on if fractional else None, relaxed):
        if shares is not None and np.count_nonzero((shares >= 0) & (shares <= 1)) < loads:
            raise ValueError("relaxed decisions must lie between 0 and 1")
    if not fractional and on.dtype != bool and not ((on == 0) | (on == 1)).all():
        raise ValueError("commands must be true or false: send offsets as Decision(offset_c=...)")
    return Decision(on.astype(np.float64 if fractional else bool), send, relaxed, offset_c)
