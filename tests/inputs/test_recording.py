"""A recording that cannot be replayed is refused, and following the remedy replays it."""

import pytest

from fleet_core.errors import BadInputError
from tests.inputs.support import follow, plan_by_flags, write
from thermofleet.inputs import plan

RECORDING = "round,setpoint_kw\n1,900\n3,\n"
CHANGES = [(1, 900), (3, None)]
REPLAY = "--scenario live.toml"


@pytest.fixture(autouse=True)
def _in_the_folder_of_a_run_of_four_rounds(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(tmp_path, '[run]\nendless = true\n[signal]\nrecording = "requests.csv"\n', "live.toml")
    write(tmp_path, RECORDING, "requests.csv")
    write(tmp_path, "round\n1\n2\n3\n4\n", "rounds.csv")


@pytest.mark.parametrize(
    ("name", "flaw", "advice"),
    [
        ("requests.csv", ("setpoint_kw", "kW"), "does not begin with round,setpoint_kw. Name the"),
        ("requests.csv", ("3,", "1,"), "line 3, is not a later round with its kW. Name the"),
        ("requests.csv", ("900", "-900"), "line 2, is not a later round with its kW. Name the"),
        ("requests.csv", ("900", "nan"), "line 2, is not a later round with its kW. Name the"),
        ("rounds.csv", ("1\n2\n3\n4\n", ""), "name a run that played one"),
    ],
)
def test_a_damaged_file_is_refused_and_the_sound_one_replays(tmp_path, name, flaw, advice):
    sound = (tmp_path / name).read_text()
    write(tmp_path, sound.replace(*flaw), name)
    with pytest.raises(BadInputError, match=advice):
        plan_by_flags(REPLAY)
    write(tmp_path, sound, name)
    replay = plan_by_flags(REPLAY)
    assert (replay.requests, replay.scenario.run.rounds) == (CHANGES, 4)


def test_a_recording_away_from_its_run_takes_a_duration(tmp_path):
    (tmp_path / "rounds.csv").unlink()
    replay = follow(REPLAY, ("give --duration", "--duration 5min"))
    assert (replay.requests, replay.scenario.run.rounds) == (CHANGES, 5)


def test_a_part_of_a_run_that_is_too_long_replays(monkeypatch):
    monkeypatch.setattr(plan, "MAX_ROUNDS", 3)
    replay = follow(REPLAY, ("with --rounds", "--rounds 2"))
    assert replay.scenario.run.rounds == 2


def test_a_recording_and_a_signal_file_replay_once_one_is_dropped(tmp_path):
    write(tmp_path, "time_s,kW\n0,900\n60,800\n", "signal.csv")
    recording = "--set signal.recording=requests.csv"
    with pytest.raises(BadInputError, match="keep one"):
        plan_by_flags(f"{recording} --signal signal.csv")
    assert plan_by_flags(recording).requests == CHANGES
    assert plan_by_flags("--signal signal.csv").signal.values.tolist() == [900, 800]
