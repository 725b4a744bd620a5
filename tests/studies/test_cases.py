"""The cases that a study makes of its flags, and those that it refuses."""

import pytest

from thermofleet import BadInputError
from thermofleet.studies.capacity.cases import capacity_grid
from thermofleet.studies.grid import make_grid


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("run.endless", True, "give --rounds or --duration"),
        ("signal.topic", "grid/setpoint", "a live request"),
        ("signal.openadr.url", "http://127.0.0.1:8080/OpenADR2/Simple/2.0b", "a live request"),
    ],
)
def test_a_comparison_refuses_runs_that_are_endless_or_live(key, value, words):
    with pytest.raises(BadInputError, match=words):
        make_grid("paper", {key: [value]}, "1", over_mqtt=False)


def shed_cases(tmp_path, start):
    """The weather warms by 0.25 °C an hour from 15 July, and is 26 °C as 16 July begins."""
    rows = (f"2025-07-{15 + hour // 24} {hour % 24:02}:00,{20 + hour / 4}" for hour in range(72))
    (tmp_path / "weather.csv").write_text("\n".join(["time,temp_c", *rows]))
    keys = {"weather.file": str(tmp_path / "weather.csv"), "weather.start": start, "fleet.agents": 5}
    return capacity_grid("peak-event", {key: [value] for key, value in keys.items()}, "1", "0,12").cases


@pytest.mark.parametrize("start", ["07-16", "2025-07-16", "2025-07-16T13:00"])
def test_a_shed_whose_lead_crosses_midnight_stays_on_its_day(start, tmp_path):
    at_the_shed_c = {}
    for case in shed_cases(tmp_path, start):
        lead_rounds = round(case.scenario.signal.events[0].start_s / case.scenario.run.round_s)
        at_the_shed_c[case.values["hour"]] = case.plan.ambient_c[lead_rounds]
    assert at_the_shed_c == pytest.approx({0: 26, 12: 29})


def test_the_eve_of_1_march_needs_a_year(tmp_path):
    with pytest.raises(BadInputError, match="give --start a year"):
        shed_cases(tmp_path, "03-01")


def test_the_help_of_compare_hides_live_flags(processes):
    shown = processes.run("compare", "--help")
    assert "--rounds" in shown
    assert not [flag for flag in ("--endless", "--signal-topic", "--openadr") if flag in shown]
