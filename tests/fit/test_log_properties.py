"""The log readers on generated input: they read it rightly or refuse it, and never crash."""

import json
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fleet_core.errors import BadInputError
from tests.fit.emulated_logs import read_log, run_homes, summer, write_ecobee, write_home_assistant
from thermofleet.inputs.logs.reader import join_readings
from thermofleet.inputs.logs.readings import Readings, Samples

_ODD_CELLS = st.sampled_from(
    [
        "",
        "-1",
        "1e999",
        "0",
        '"',
        "\n",
        "9999-12-31",
        "0001-01-01T00:00:00Z",
        "25:61:00",
        "heat",
        "1,5",
        "\x00",
    ]
)
_JSON_VALUES = st.none() | st.floats() | st.integers() | _ODD_CELLS | st.lists(st.integers(), max_size=1)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("logs")


@pytest.fixture(scope="module", params=[write_ecobee, write_home_assistant])
def export(request, folder):
    return request.param(folder / "export.csv", run_homes(summer(1, seed=1)[:16]).frame()).read_text()


def assert_possible_or_refused(path):
    with suppress(BadInputError):
        columns = read_log(path, time_zone="Europe/Paris").columns
        for name, low, high in (("indoor_c", 2, 45), ("outdoor_c", -60, 60), ("cooling", 0, 1)):
            assert not ((columns[name] < low) | (columns[name] > high)).any()


@settings(max_examples=30)
@given(
    changes=st.lists(
        st.tuples(st.integers(0, 400), _ODD_CELLS | st.text("0179.:-/e é", max_size=8)), max_size=4
    )
)
def test_spoilt_cells(folder, export, changes):
    cells = export.split(",")
    for place, cell in changes:
        cells[place % len(cells)] = cell
    (folder / "log.csv").write_text(",".join(cells), "utf-8")
    assert_possible_or_refused(folder / "log.csv")


@given(
    st.lists(
        st.fixed_dictionaries(
            {"interval_start": st.datetimes().map(str) | st.just("2024-07-01T00:15:00Z") | _JSON_VALUES},
            optional=dict.fromkeys(
                ("indoor_temp", "cooling_time", "weather_temp", "time_zone"), _JSON_VALUES
            ),
        ),
        max_size=4,
    )
)
def test_any_records_from_nest(folder, records):
    (folder / "HvacRuntime.jsonl").write_text("\n".join(map(json.dumps, records)))
    assert_possible_or_refused(folder / "HvacRuntime.jsonl")


@given(
    shares=st.lists(st.integers(0, 10), min_size=12, max_size=24).map(lambda tenths: np.array(tenths) / 10),
    step_s=st.sampled_from([300, 600, 900, 1800]),
    unit=st.sampled_from(["sec", "min", "%"]),
    separator=st.sampled_from(",;\t"),
    indoor_c=st.integers(10, 35),
    in_fahrenheit=st.booleans(),
)
def test_a_table_in_any_units(folder, shares, step_s, unit, separator, indoor_c, in_fahrenheit):
    columns = {
        "time": pd.date_range("2024-07-01", periods=len(shares), freq=f"{step_s}s"),
        "indoor": round(indoor_c * 1.8 + 32, 1) if in_fahrenheit else indoor_c,
        f"cooling ({unit})": (shares * {"sec": step_s, "min": step_s / 60, "%": 100}[unit]).round(2),
    }
    pd.DataFrame(columns).to_csv(folder / "log.csv", sep=separator, index=False)
    log = read_log(folder / "log.csv")
    assert log.columns["cooling"] == pytest.approx(shares)
    assert log.columns["indoor_c"] == pytest.approx(indoor_c)


@given(st.lists(st.integers(1, 3000), min_size=2, max_size=30))
def test_a_log_of_changes_keeps_its_run_time(lengths_s):
    times_s = np.cumsum([0.0, *lengths_s])
    on = np.append(np.arange(len(lengths_s)) % 2, 0.0)
    quantities = {"indoor_c": Samples(times_s, on + 20, None), "cooling": Samples(times_s, on, None)}
    log = join_readings([Readings(None, quantities)])
    assert log.columns["cooling"].sum() * log.step_s == pytest.approx(sum(lengths_s[1::2]), abs=0.01)
