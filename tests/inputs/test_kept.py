"""A run's folder keeps what it read, and replays without the originals."""

import shutil

import numpy as np
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st

import thermofleet
from tests.inputs.support import plan_of, write
from thermofleet.inputs.plan import make_plan
from thermofleet.scenario.files import load_scenario, scenario_toml

SCENARIO = """
[signal]
file = "in/signal.csv"
column = "b"
[weather]
file = "in/weather.csv"
start = "07-16T12:59"
max_gap_s = "2h"
[fleet]
file = "in/fleet.csv"
"""


def test_a_moved_run_replays_over_mqtt_once_the_originals_are_gone(processes, tmp_path):
    originals = tmp_path / "study" / "in"
    originals.mkdir(parents=True)
    write(originals, "s;a;b\n" + "".join(f"{4 * n};0;{n % 7 - 3},1\n" for n in range(40)), "signal.csv")
    write(originals, "time,F\n7/16/24 12:00,95\n7/16/24 13:00,\n7/16/24 14:00,101\n", "weather.csv")
    write(originals, "id,rated_kw\na,4.123456789\nb,\nc,6\n", "fleet.csv")
    output = processes.run("simulate", write(originals.parent, SCENARIO, "study.toml"), "--out", "first")
    assert [line.split(":")[0] for line in output.splitlines()[:3]] == ["Signal", "Weather", "Fleet"]
    shutil.rmtree(originals.parent)
    moved = (tmp_path / "first").rename(tmp_path / "moved")
    processes.run("run", "moved", "--processes", 2, "--out", "second")
    for name in ("rounds.csv", "loads.csv", "inputs/signal.csv", "inputs/weather.csv", "inputs/fleet.csv"):
        assert (moved / name).read_bytes() == (tmp_path / "second" / name).read_bytes(), name
    assert pd.read_csv(moved / "loads.csv").load.tolist() == ["a", "b", "c"]
    assert "column 'b'" in (moved / "inputs" / "sources.txt").read_text()


def test_a_users_file_in_the_runs_folder_is_left_alone(tmp_path):
    (tmp_path / "inputs").mkdir()
    text = "my notes\ntime_s,x\n0,0.5\n2,1\n"
    path = write(tmp_path / "inputs", text, "signal.csv")
    thermofleet.simulate("paper", {"signal.file": path, "fleet.agents": 2}, out=tmp_path)
    assert path.read_text() == text
    assert load_scenario(tmp_path).signal.file.endswith("signal-2.csv")


@given(
    values=st.lists(st.floats(0, 900), min_size=2, max_size=12),
    unit=st.sampled_from(["kw", "mw"]),
    step_s=st.sampled_from([0.1, 1, 1 / 3, 2, 900]),
    round_s=st.sampled_from([0.7, 2, 3600]),
    temps_f=st.lists(st.floats(-40, 130), min_size=8, max_size=8),
    start_s=st.integers(0, 7200),
)
def test_the_kept_inputs_give_the_same_plan(
    tmp_path_factory, values, unit, step_s, round_s, temps_f, start_s
):
    folder = tmp_path_factory.mktemp("run")
    weather = "time_h,temp_f\n" + "".join(f"{hour},{temp_f:.1f}\n" for hour, temp_f in enumerate(temps_f))
    others = {"weather.file": write(folder, weather, "w.csv"), "weather.start": f"{start_s}s"}
    path = write(folder, "".join(f"{value!r}\n" for value in values))
    first = plan_of("signal", path, others | {"run.round_s": round_s}, unit=unit, step_s=step_s)
    write(folder, scenario_toml(first.keep_inputs(folder)), "scenario.toml")
    second = make_plan(load_scenario(folder))
    assert np.array_equal(first.signal.values, second.signal.values)
    assert np.array_equal(first.ambient_c, second.ambient_c)
    assert first.scenario.run == second.scenario.run
