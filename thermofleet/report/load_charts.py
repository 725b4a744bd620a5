"""Charts of the loads: their states, their power by kind, their runs, their comfort, and one load alone."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from fleet_core.loads.kind import Kind
from fleet_core.loads.kinds import in_order
from fleet_core.loads.states import State
from thermofleet.report import figures as kit
from thermofleet.report.figures import Figure, Trace
from thermofleet.report.history import Deadband, LoadHistory
from thermofleet.report.kinds import colours, kinds_in, places, plural
from thermofleet.report.thinning import peak_rows
from thermofleet.report.timeline import Chart, Timeline
from thermofleet.scores.usage import RUN_LENGTHS

STATES = {
    State.AVAILABLE: ("Available", kit.GREEN),
    State.MIN_ON: ("Minimum on-time", kit.BLUE),
    State.LOCKED_OUT: ("Locked out", kit.YELLOW),
    State.TOO_HOT: ("Too hot", kit.VERMILION),
    State.TOO_COLD: ("Too cold", kit.SKY),
    State.MANUAL: ("Manual", kit.PURPLE),
    State.REBOOTING: ("Rebooting", kit.GREY),
    State.UNMETERED: ("Unmetered", kit.PALE),
}
SILENT = ("Silent", kit.INK)
_RUN_LENGTH_LABELS = ("Under 1", "1 to 3", "3 to 10", "10 to 30", "Over 30")
_LOAD_POINTS = 600
_OPEN_CIRCLE = 100


class LoadCharts:
    """A chart is None where the run's tables lack its columns, or where it would say nothing."""

    def __init__(self, timeline: Timeline) -> None:
        self._timeline, self._history, self._rounds = timeline, timeline.history, timeline.rounds
        self.kinds = kinds_in(timeline.history, timeline.scenario)

    def states(self) -> Chart:
        timeline, rounds = self._timeline, self._rounds
        shown = [state for state in STATES if state == State.AVAILABLE or self._has_had(state)]
        layers = [(*STATES[state], rounds[state.name.lower()]) for state in shown]
        overdue = rounds["loads"] - rounds["reports"] - rounds.get("quiet", 0)
        silent = timeline.line(SILENT[0], overdue, SILENT[1])
        note = (
            f"True states, at each round's start. Only an available load obeys. {_forcing(self.kinds)} "
            "A silent load, in any state, is one whose report was due and did not arrive."
        )
        return Chart("The fleet by state", timeline.stack(layers, [silent], "Loads", ",d"), note, half=False)

    def power_by_kind(self) -> Chart | None:
        if len(self.kinds) < 2 or not all(self._history.has(kind.power_column) for kind in self.kinds):
            return None
        hours, coloured = self._timeline.round_s / 3600.0, colours(self.kinds).items()
        layers = [(plural(kind), colour, self._rounds[kind.power_column]) for kind, colour in coloured]
        energies = (f"{name.lower()} {kw.sum() * hours:,.1f} kWh" for name, _, kw in layers)
        figure = self._timeline.stack(layers, [], "Power (kW)", ",.1f")
        return Chart("Power by kind", figure, f"Energy: {', '.join(energies)}.")

    def run_lengths(self) -> Chart | None:
        if not self._history.has("run_time_s"):
            return None
        counts = np.array([self._rounds[f"runs_{length}"].sum() for length in RUN_LENGTHS], dtype=np.int64)
        bars = {
            "type": "bar",
            "name": "Runs",
            "x": _RUN_LENGTH_LABELS,
            "y": counts,
            "text": [f"{count / counts.sum():.1%}" if count else "" for count in counts],
            "textposition": "outside",
            "cliponaxis": False,
            "marker": {"color": kit.BLUE},
        }
        axes = {
            "xaxis": {"type": "category", "showgrid": False},
            "yaxis": {"range": [0, max(1.12 * float(counts.max()), 4)], "hoverformat": ",d"},
        }
        note = "From switching on to switching off. Only runs that were metered from start to end count."
        return Chart("Run lengths", kit.figure([bars], "Length (min)", "Runs", **axes), note)

    def deadbands(self) -> Chart:
        rounds = self._rounds
        metered = np.maximum(rounds["loads"] - rounds["unmetered"], 1)
        sides = (("Below", kit.SKY, "below_band"), ("Above", kit.VERMILION, "above_band"))
        layers = [(label, colour, 100 * rounds[column] / metered) for label, colour, column in sides]
        figure = self._timeline.stack(layers, [], "Share of the loads (%)", ".1f")
        notes = ["Outside the thermostat's own band."]
        if any(band.tolerance_c for band in self._history.deadbands.values()):
            notes.append("That includes loads within their occupants' tolerance.")
        notes += [
            f"A {kind.holder} counts by its {kind.felt_at}." for kind in in_order(self.kinds) if kind.felt_at
        ]
        return Chart(f"{places(self.kinds)} outside their deadbands", figure, " ".join(notes))

    def discomfort(self) -> Chart | None:
        if not self._history.has("mean_discomfort_c"):
            return None
        timeline = self._timeline
        so_far_c_h = np.cumsum(self._rounds["mean_discomfort_c"]) * timeline.round_s / 3600.0
        area = timeline.area("So far", so_far_c_h, kit.VERMILION, 0.14, width=1.6)
        # Without a minimum height, a millionth of a degree-hour would fill the chart.
        axis = {"range": [0, max(1.05 * so_far_c_h[-1], 0.01)], "hoverformat": ".3~r"}
        figure = timeline.figure([area], "Degree-hours per load (°C·h)", "", showlegend=False, yaxis=axis)
        note = "Degrees outside the thermostat's own band, summed over time, and averaged over the loads."
        return Chart("Discomfort so far", figure, note)

    def temperature(self) -> Chart:
        timeline = self._timeline
        lines = [
            timeline.line("Mean", self._rounds["mean_offset_c"], kit.BLUE),
            timeline.line("Mean distance", self._rounds["mean_abs_offset_c"], kit.ORANGE),
        ]
        note = ""
        if len({kind.holder for kind in self.kinds}) > 1:
            note = f"{places(self.kinds)} count alike, though their bands may differ widely."
        elif bands := list(self._history.deadbands.values()):
            edges = [(one.min_c - one.desired_c, one.max_c - one.desired_c, one.tolerance_c) for one in bands]
            low_c, high_c, tolerance_c = np.mean(edges, 0)
            lines[:0] = self._bands("Typical deadband", Deadband(low_c, 0.0, high_c, tolerance_c))
        title = f"{places(self.kinds)} against their desired temperature"
        return Chart(title, timeline.figure(lines, "Above desired (°C)", ".3f"), note)

    def load(self, load: LoadHistory, as_reported: bool = False) -> Figure:
        timeline, rows = self._timeline, peak_rows([load.temp_c], _LOAD_POINTS)
        time, temp_c = load.round[rows] * timeline.round_s / timeline.unit_s, load.temp_c[rows]
        kind = load.deadband.kind
        place = ((kind.sensed_at if as_reported else kind.felt_at) or kind.holder).capitalize()
        traces = [
            *self._bands("Deadband", load.deadband, self._moves(load)),
            kit.line(place, time, temp_c, kit.GREY, width=1, showlegend=False, hoverinfo="skip"),
        ]
        for state, (label, colour) in STATES.items():
            if (own := (load.state[rows] == state.value) & ~np.isnan(temp_c)).any():
                # Yellow rings would vanish on white.
                colour = "#B8A900" if colour == kit.YELLOW else colour
                symbols = np.where(load.on[rows][own], 0, _OPEN_CIRCLE)
                marker = {"color": colour, "size": 5.5, "symbol": symbols}
                traces.append(kit.line(label, time[own], temp_c[own], mode="markers", marker=marker))
        shapes = timeline.shading.behind() + self._running_bar(load)
        return timeline.figure(traces, f"{place} temperature (°C)", ".2f", hovermode="closest", shapes=shapes)

    def _running_bar(self, load: LoadHistory) -> list[dict[str, Any]]:
        """Dots and rings merge on short rounds. With too many runs to tell apart, there is no bar."""
        firsts, afters = np.flatnonzero(np.diff(load.on, prepend=False, append=False)).reshape(-1, 2).T
        if not 0 < len(firsts) <= _LOAD_POINTS:
            return []
        per_round = self._timeline.round_s / self._timeline.unit_s
        starts, ends = (load.round[firsts] - 1) * per_round, load.round[afters - 1] * per_round
        return [kit.shade(zip(starts, ends, strict=True), kit.INK, 0.7, top=0.025)]

    def _moves(self, load: LoadHistory) -> list[tuple[float, float]]:
        """Each time from which the band stood somewhere new, and how far that is from its usual place."""
        moved_c = (load.desired_c.astype(np.float64) - load.deadband.desired_c).round(4)
        changes = np.flatnonzero(np.diff(moved_c, prepend=0.0))
        times = (load.round[changes] - 1) * self._timeline.round_s / self._timeline.unit_s
        return list(zip(times.tolist(), moved_c[changes].tolist(), strict=True))

    def _bands(self, name: str, band: Deadband, moves: Sequence[tuple[float, float]] = ()) -> list[Trace]:
        own = self._timeline.band(name, band.min_c, band.max_c, moves=moves)
        if not band.tolerance_c:
            return [own]
        low_c, high_c = band.min_c - band.tolerance_c, band.max_c + band.tolerance_c
        return [own, self._timeline.band("Tolerance", low_c, high_c, 0.08, moves)]

    def _has_had(self, state: State) -> bool:
        return bool(self._history.total(state.name.lower()))


def load_note(kinds: Collection[Kind], as_reported: bool = False) -> str:
    """What a reader of `LoadCharts.load` needs to know, for loads of these kinds."""
    source = "Temperatures as reported, so silence leaves a gap." if as_reported else "True temperatures."
    note = f"{source} Full dots, and the bar along the bottom, mark when the load ran."
    for kind in in_order(kinds):
        if kind.felt_at and not as_reported:
            note += f" A {kind.holder} switches by its {kind.sensed_at}, "
            note += f"so it can be too cold while its {kind.felt_at} is hot."
    return note


def _forcing(kinds: frozenset[Kind]) -> str:
    if all(kind.heats for kind in kinds):
        return "Too cold forces a load on, and too hot off."
    if not any(kind.heats for kind in kinds):
        return "Too hot forces a load on, and too cold off."
    return "Too hot forces a cooling load on and a heater off, and too cold the reverse."
