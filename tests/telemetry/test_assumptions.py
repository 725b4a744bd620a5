"""Every view of a result says which ideal assumptions it rests on."""

import json

import pytest

import thermofleet
from thermofleet.scenario.assumptions import assumptions_note

SMALL = {"fleet.agents": 10, "run.round_s": 60, "run.rounds": 15}
OF_DEVICES = ["exact_sensors", "reports_every_round", "exact_info"]


@pytest.mark.parametrize(
    ("scenario", "overrides", "assumed"),
    [
        ("summer", {}, [*OF_DEVICES, "oracle_baseline", "no_loss"]),
        ("paper", {}, [*OF_DEVICES, "no_loss"]),
        ("lossy", {}, OF_DEVICES),
        (
            "lossy",
            {"fleet.telemetry.temp_noise_c": 0.1, "fleet.telemetry.report_every_s": 90},
            OF_DEVICES[1:],
        ),
        ("field", {"signal.baseline_kw": "natural"}, ["oracle_baseline"]),
        ("field", {"signal.baseline_kw": 20}, ["oracle_baseline"]),
        ("field", {"signal.baseline_kw": 20, "controller.governor": False, "faults.0.rate": 0}, ["no_loss"]),
    ],
)
def test_the_summary_lists_them(scenario, overrides, assumed):
    assert thermofleet.simulate(scenario, SMALL | overrides).summary["ideal_assumptions"] == assumed


def test_the_summary_counts_messages_per_load_per_hour():
    summary = thermofleet.simulate("paper", SMALL | {"fleet.telemetry.report_every_s": 120}).summary
    assert summary["commands_per_load_hour"] == 60
    # One on starting up, and then seven in the other 14 minutes.
    assert summary["reports_per_load_hour"] == 8 * 4


def test_a_study_names_those_that_only_some_cases_have():
    note = assumptions_note(["exact_info", "no_loss"], ["exact_info"])
    assert "exact info on each load, no lost messages (in some cases)." in note


@pytest.mark.slow
@pytest.mark.parametrize("command", ["simulate", "compare", "capacity"])
def test_each_command_says_so_in_the_terminal_and_on_its_page(command, processes, tmp_path):
    flags = ["--agents=10", "--set=run.round_s=10", "--set=run.duration_s=600"]
    if command != "simulate":
        flags += ["--seeds=1", "--jobs=1"]
    output = processes.run(command, "regulation", *flags, "--out=out")
    note = assumptions_note([*OF_DEVICES, "no_loss"])
    assert note in output
    assert note in (tmp_path / "out" / "report.html").read_text()
    if command == "capacity":
        assert json.loads((tmp_path / "out" / "capacity.json").read_text())["ideal_assumptions"] == [
            *OF_DEVICES,
            "no_loss",
        ]
