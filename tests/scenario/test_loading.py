import tomllib
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fleet_core.errors import BadInputError
from fleet_core.settings import parse_duration_s
from thermofleet.scenario.explain import all_keys
from thermofleet.scenario.files import built_in_names, load_scenario, scenario_toml
from thermofleet.scenario.model import Scenario
from thermofleet.scenario.overrides import parse_assignment

CLEAN = 'name = "Café"\n[run]\nround_s = "2s"\n[fleet]\nstart = "steady"\ndesired_c = [-1.5, 2]\n'
SAVED = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "windows code page": CLEAN.encode("cp1252"),
    "other letter case": CLEAN.replace("[run]", "[Run]")
    .replace('start = "steady', 'Start = "Steady')
    .encode(),
    "pasted": ("```toml\n" + CLEAN.replace('"2s"', "\u00a0“2s”").replace("-1", "−1") + "```\n").encode(),
}


def load(tmp_path, content, overrides=None):
    (tmp_path / "s.toml").write_bytes(content.encode() if isinstance(content, str) else content)
    return load_scenario(tmp_path / "s.toml", overrides)


@pytest.mark.parametrize("way", SAVED)
def test_a_scenario_as_people_save_it(tmp_path, way):
    assert load(tmp_path, SAVED[way]) == load(tmp_path, CLEAN)


@pytest.mark.parametrize("name", built_in_names())
def test_a_stored_scenario_reads_back_the_same(tmp_path, name):
    scenario = load_scenario(name)
    assert load(tmp_path, scenario_toml(scenario)).model_dump() == scenario.model_dump()


def test_paths_are_relative_to_where_they_are_written(tmp_path, monkeypatch):
    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(tmp_path / "elsewhere")
    scenario = load(tmp_path, '[signal]\nfile = "a.csv"', {"weather.file": "b.csv"})
    assert scenario.signal.file == str(tmp_path / "a.csv")
    assert scenario.weather.file == str(tmp_path / "elsewhere" / "b.csv")


@pytest.mark.parametrize(
    ("overrides", "start"),
    [({}, "off"), ({"signal.file": "a"}, "steady"), ({"signal.file": "a", "fleet.start": "off"}, "off")],
)
def test_only_the_papers_signal_starts_all_off_by_default(overrides, start):
    assert load_scenario("paper", overrides).fleet.start == start


def test_an_override_replaces_its_rival_and_reaches_into_lists():
    scenario = load_scenario("regulation", {"run.rounds": 7})
    assert (scenario.run.rounds, scenario.run.duration_s) == (7, None)
    lossy = load_scenario("lossy", {"drop": 0.5, "faults.1.burst_rounds": 9})
    assert (len(lossy.faults), lossy.faults[0].rate, lossy.faults[1].burst_rounds) == (5, 0.5, 9)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("[fleet]\nagnets = 5", "unknown key fleet.agnets: did you mean agents?"),
        ("seed = 5", "did you mean run.seed?"),
        ("[signal]\nstep = 2", "did you mean step_s?"),
        ("[fleet]\nresistance_c_per_kw = [-1, 2]", "fleet.resistance_c_per_kw is -1, but should be greater"),
        ("[fleet]\ndesired_c = [27, 18]", "lower end first"),
        ("[fleet]\nlockout_s = -1", "fleet.lockout_s is -1, but should be from 0 to"),
        ("[run]\nround_s = 0", "should be greater than or equal to 0.1"),
        ("[run]\nround_s = '2h'", "should be less than or equal to 3600"),
        ("[weather]\nhalf_period_s = 0", "should be greater than or equal to 1"),
        ("[fleet]\nagents = true", "should be a number"),
        ("[run]\nround_s = 'soon'", "a duration such as 2s"),
        ("[run]\nrounds = 5\nduration_s = 60", "keep one"),
        ("[run]\nseed = 1\nSeed = 2", "seed twice"),
        ("[run]\nround_s = 2s", "line 2"),
        ("[signal]\nbaseline_kw = 'high'", 'or "natural"'),
        ("[signal]\ncapacity_kw = 500", "add --signal FILE"),
        ("[weather]\nstart = '07-16T13:00'", "add --weather FILE"),
        ("[faults]\nkind = 'drop'", "[[faults]]"),
        ("format = 2", "upgrade thermofleet"),
        ("", "is empty"),
    ],
)
def test_a_mistake_is_named(tmp_path, text, expected):
    with pytest.raises(BadInputError) as caught:
        load(tmp_path, text)
    assert expected in str(caught.value)


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (["bad.toml"], "unknown key fleet.agnets: did you mean agents?"),
        (["--set", "fleet.resistance_c_per_kw=-2"], "fleet.resistance_c_per_kw is -2"),
        (["--set", "seed"], "section.key=value"),
        (["papr"], "no scenario 'papr'"),
        (["--drop", "30"], "write 30% as 0.3"),
        (["--rounds", "5", "--duration", "1h"], "keep one"),
        (["--signal", "absent.csv"], "absent.csv: No such file"),
        (["--fleet", "bad.toml"], "no header"),
    ],
)
def test_the_command_line_refuses_in_one_line_and_writes_nothing(processes, tmp_path, arguments, expected):
    (tmp_path / "bad.toml").write_text("[fleet]\nagnets = 5\n")
    assert expected in processes.refusal("simulate", *arguments)
    assert not (tmp_path / "runs").exists()


VALUES = st.sampled_from(
    ["-1", "0", "1.5", "nan", "1e400", "9" * 30, "true", "[]", "[1, 2]", "{}", "2024-07-16"]
)


@settings(max_examples=200)
@given(
    st.sampled_from([".".join(key) for key in all_keys(Scenario)]).map(
        lambda key: key.replace("ts.", "ts.0.")
    ),
    VALUES | st.text(max_size=8),
)
def test_any_assignment_gives_a_storable_scenario_or_a_refusal(key, text):
    with suppress(BadInputError):
        scenario = load_scenario("lossy", dict([parse_assignment(f"{key}={text}")]))
        stored = Scenario.model_validate(tomllib.loads(scenario_toml(scenario)))
        assert stored.model_dump() == scenario.model_dump()


@given(st.integers(0, 99), st.integers(0, 99), st.integers(0, 99))
def test_durations_add_up(hours, minutes, seconds):
    assert parse_duration_s(f"{hours}h {minutes}MIN{seconds}s") == 3600 * hours + 60 * minutes + seconds


@pytest.mark.parametrize("off", [{"run.endless": False}, {"run.endless": "False"}, {"run.duration_s": None}])
def test_a_length_that_is_switched_off_leaves_the_other_standing(off):
    assert load_scenario("paper", {"run.rounds": 3} | off).run.rounds == 3
