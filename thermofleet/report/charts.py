"""The charts of one run, by section. The report and the dashboard show the same ones."""

from collections.abc import Mapping

import numpy as np

from fleet_core.arrays import Floats
from thermofleet.report import figures as kit
from thermofleet.report.battery_charts import battery_charts
from thermofleet.report.close_ups import close_ups, outdoor_chart
from thermofleet.report.events import counterfactual_kw, phase_marks, reduction_chart
from thermofleet.report.history import History
from thermofleet.report.load_charts import LoadCharts
from thermofleet.report.thinning import MOST_POINTS
from thermofleet.report.timeline import Chart, Timeline, in_full_rows
from thermofleet.scenario.model import Scenario

_FATES = {"delivered": kit.SKY, "late": kit.ORANGE, "dropped": kit.VERMILION, "invalid": kit.PURPLE}


class RunCharts:
    """Draws the charts of one run from its history, which must hold a round."""

    def __init__(self, history: History, scenario: Scenario, most_points: int = MOST_POINTS) -> None:
        self._timeline = Timeline(history, scenario, most_points)
        self._is_forecast = scenario.signal.is_forecast
        self.loads = LoadCharts(self._timeline)

    def power(self) -> Chart:
        timeline, rounds = self._timeline, self._timeline.rounds
        setpoint_kw = asked_kw(rounds)
        lines = [
            timeline.area("Uncontrolled", rounds["uncontrolled_kw"], kit.GREY, 0.14, legendrank=6),
            timeline.line("Believed", rounds["believed_kw"], kit.ORANGE, dash="dot", width=1.4, legendrank=5),
        ]
        notes = [
            "Uncontrolled power is drawn by loads that overrule the aggregator.",
            "Believed power is the aggregator's estimate, from the reports that reached it.",
        ]
        if (without_kw := counterfactual_kw(rounds)) is not None:
            lines.append(timeline.line("Counterfactual", without_kw, kit.PURPLE, width=1.4, legendrank=4))
            notes.append("The counterfactual is the same fleet on its thermostats.")
        if without_kw is None or self._is_forecast:
            name = "Forecast baseline" if self._is_forecast else "Baseline"
            baseline = {"dash": "dash", "width": 1, "legendrank": 4}
            lines.append(timeline.line(name, rounds["baseline_kw"], kit.GREY, **baseline))
        lines.append(timeline.line("Setpoint", setpoint_kw, kit.INK, width=1.4, legendrank=1))
        if (eased_kw := _eased_kw(rounds)) is not None:
            lines.append(timeline.line("Eased target", eased_kw, kit.VERMILION, width=2.6, legendrank=2))
            notes.append("Where the governor eased the setpoint, the controller followed its target instead.")
        if np.isnan(setpoint_kw).any():
            notes.append("Where there is no setpoint, nothing was asked.")
        lines.append(timeline.line("True power", rounds["power_kw"], kit.BLUE, width=1.8, legendrank=3))
        figure = timeline.figure(lines, "Power (kW)", ",.1f", **phase_marks(timeline))
        return Chart("Power against the setpoint", figure, " ".join(notes), half=False)

    def of_the_weather(self) -> list[Chart]:
        return in_full_rows([outdoor_chart(self._timeline)])

    def of_events(self) -> list[Chart]:
        if not self._timeline.scenario.signal.events and not self._timeline.history.total("event_phase"):
            return []
        return in_full_rows([*close_ups(self._timeline), reduction_chart(self._timeline)])

    def of_the_battery(self) -> list[Chart]:
        return battery_charts(self._timeline, self.loads.kinds)

    def of_the_loads(self) -> list[Chart]:
        loads = self.loads
        comfort = [loads.deadbands(), loads.discomfort(), loads.temperature()]
        return in_full_rows([loads.power_by_kind(), loads.states(), *comfort, loads.run_lengths()])

    def of_the_network(self) -> list[Chart]:
        return [self._messages("commands"), self._messages("reports"), self._round_times()]

    def _messages(self, direction: str) -> Chart:
        timeline, network = self._timeline, self._timeline.history.network
        layers = [
            (fate.capitalize(), colour, network[f"{direction}_{fate}"]) for fate, colour in _FATES.items()
        ]
        lines = [timeline.line("Sent", network[f"{direction}_sent"], kit.INK, width=1)]
        if (copies := network[f"{direction}_duplicate"]).any():
            lines.append(timeline.line("Duplicate", copies, kit.YELLOW, width=1))
        figure = timeline.stack(layers, lines, f"{direction.capitalize()} per round", ",d")
        return Chart(f"{direction.capitalize()} by fate", figure)

    def _round_times(self) -> Chart:
        timeline, network = self._timeline, self._timeline.history.network
        # A round that the aggregator missed has no recorded duration.
        awake = np.where(network["round_ms"] > 0, 1.0, np.nan)
        lines = [
            timeline.line("Whole round", network["round_ms"] * awake, kit.BLUE, width=1.2),
            timeline.line("Deciding and learning", network["decision_ms"] * awake, kit.ORANGE, width=1.2),
        ]
        if (missed := network["missed_deadline"] > 0).any():
            late_ms = np.where(missed, network["round_ms"], np.nan)
            lines.append(timeline.line("Missed deadline", late_ms, kit.VERMILION, mode="markers"))
        figure = timeline.figure(lines, "Wall-clock time (ms)", ",.2f", rangemode="tozero")
        return Chart("Round times", figure, half=False)


def asked_kw(rounds: Mapping[str, Floats]) -> Floats:
    """The setpoint, and NaN in the rounds in which the fleet was left to its thermostats."""
    if "released" not in rounds:
        return rounds["setpoint_kw"]
    return np.where(rounds["released"] > 0, np.nan, rounds["setpoint_kw"])


def _eased_kw(rounds: Mapping[str, Floats]) -> Floats | None:
    """The governor's target where it is not the setpoint, with a round each side to join the two lines."""
    if "target_kw" not in rounds or not (eased := rounds["target_kw"] != rounds["setpoint_kw"]).any():
        return None
    near = (np.convolve(eased, np.ones(3))[1:-1] > 0) & ~np.isnan(asked_kw(rounds))
    return np.where(near, rounds["target_kw"], np.nan)
