"""The ideal assumptions that a result rests on, so that every view of it can say so in the same words."""

from collections.abc import Iterable, Sequence

from fleet_core.loads.kinds import described
from thermofleet.scenario.model import Scenario

_WORDS = {
    "exact_sensors": "exact sensors",
    "reports_every_round": "a report every round",
    "exact_info": "exact info on each load",
    "oracle_baseline": "an oracle baseline",
    "no_loss": "no lost messages",
}
_FAULTS_THAT_LOSE_NOTHING = ("delay", "duplicate")


def ideal_assumptions(scenario: Scenario, kind_labels: Iterable[str]) -> list[str]:
    """What this scenario gives its aggregator that a real one lacks. `kind_labels` are the fleet's kinds."""
    telemetry, signal = scenario.fleet.telemetry, scenario.signal
    has_twins = not all(described(label).has_exact_model for label in kind_labels)
    is_natural = signal.baseline_kw == "natural" or (signal.baseline_kw is None and not signal.is_the_papers)
    # Peak events and the governor use the natural draw even if the setpoint has a fixed baseline.
    uses_natural_draw = is_natural or signal.events or scenario.controller.governor
    knows_the_truth = has_twins or telemetry.info == "nameplate"
    holds = {
        "exact_sensors": not telemetry.temp_step_c and not telemetry.temp_noise_c,
        "reports_every_round": telemetry.report_every_s < 2 * scenario.run.round_s,
        "exact_info": telemetry.info == "exact",
        "oracle_baseline": knows_the_truth and uses_natural_draw and signal.baseline_kw != "forecast",
        "no_loss": all(one.kind in _FAULTS_THAT_LOSE_NOTHING or one.rate == 0 for one in scenario.faults),
    }
    return [name for name in _WORDS if holds[name]]


def assumptions_note(*of_each_case: Sequence[str]) -> str:
    """A line for the terminal or a page, from the `ideal_assumptions` of one run or of a study's cases."""
    listed = [
        words if all(name in case for case in of_each_case) else f"{words} (in some cases)"
        for name, words in _WORDS.items()
        if any(name in case for case in of_each_case)
    ]
    if not listed:
        return "Ideal assumptions: none about sensors, reports, info, the baseline or the network."
    return f"Ideal assumptions: {', '.join(listed)}. Real devices may do worse."
