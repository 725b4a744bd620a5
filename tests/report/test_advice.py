"""Each known reason for a poor score is named, and what it says to try does help."""

from html import escape

import pytest

import thermofleet
from thermofleet.cli.terminal import print_scores
from thermofleet.report.advice import REASONS, advice
from thermofleet.results.result import rounds_as_arrays
from thermofleet.scenario.files import load_scenario
from thermofleet.scenario.overrides import parse_assignment

SMALL = {"fleet.agents": 100}
# For each reason: a run that it fits, and how far that run is from perfect.
POOR_RUNS = {
    "bogd on short rounds": (
        "summer",
        {"controller.name": "bogd", "run.round_s": 10, "run.duration_s": "20min"},
        lambda summary: 1 - summary["pjm"]["precision"],
    ),
    "shed with no tolerance": (
        "peak-event",
        {"fleet.tolerance_c": 0, "run.round_s": 60, "run.duration_s": "4h"},
        lambda summary: 1 - summary["events"][0]["worst_quarter_hour_of_promise"],
    ),
    "noisy rooms": ("paper", {"run.rounds": 120}, lambda summary: summary["outside_deadband"]),
}


def as_overrides(flags):
    words = flags.replace("--controller ", "--set controller.name=").split()
    assert set(words[::2]) == {"--set"}
    return dict(map(parse_assignment, words[1::2]))


@pytest.mark.parametrize("name", REASONS)
def test_a_reason_is_given_and_its_remedy_halves_the_shortfall(name, tmp_path, capsys):
    (source, overrides, shortfall), reason = POOR_RUNS[name], REASONS[name]
    poor, line = (
        thermofleet.simulate(source, SMALL | overrides, out=tmp_path),
        f"{reason.why} Try {reason.remedy}",
    )
    assert advice(poor.summary, rounds_as_arrays(poor), load_scenario(tmp_path)) == [line]
    print_scores(poor, load_scenario(tmp_path))
    assert line in capsys.readouterr().out.splitlines()
    assert escape(line) in (tmp_path / "report.html").read_text()

    remedied = SMALL | overrides | as_overrides(reason.remedy)
    better = thermofleet.simulate(source, remedied)
    assert shortfall(better.summary) < shortfall(poor.summary) / 2
    assert advice(better.summary, rounds_as_arrays(better), load_scenario(source, remedied)) == []


@pytest.mark.parametrize("faults", [[], [{"kind": "outage", "start_s": "3h"}]], ids=["by chance", "outage"])
def test_a_small_shed_that_falls_short_is_not_put_down_to_its_tolerance(faults):
    source, overrides, shortfall = POOR_RUNS["shed with no tolerance"]
    overrides = overrides | {"fleet.agents": 200, "signal.events.0.reduction_share": 0.1, "faults": faults}
    result = thermofleet.simulate(source, overrides)
    assert shortfall(result.summary) > 0.1
    assert advice(result.summary, rounds_as_arrays(result), load_scenario(source, overrides)) == []
