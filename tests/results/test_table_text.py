"""A run's tables are read and written by column name, and rounds.csv may hold text."""

import pandas as pd
import pytest

import thermofleet
from thermofleet.report import external
from thermofleet.report.history import History
from thermofleet.results.folder import RunFolder
from thermofleet.results.table_text import parse_columns, split_header

SMALL = {"fleet.agents": 12, "run.rounds": 3}


def test_columns_come_by_name_without_a_torn_last_row():
    header, body = split_header("\ufeffload,room_c,round\r\n007,,1\r\nNA,20.5,2\r\nx,1".encode())
    columns = parse_columns(header, body, ["round", "load", "room_c"], may_be_empty=["room_c"])

    assert (columns["round"].tolist(), columns["load"].tolist()) == ([1, 2], ["007", "NA"])
    assert str(columns["room_c"].tolist()) == "[nan, 20.5]"
    with pytest.raises(ValueError, match="no column temp_c"):
        parse_columns(header, body, ["temp_c"])


def test_the_data_frames_are_what_pandas_reads(tmp_path):
    mix = {"fleet.mix": {"air-conditioner": 0.5, "water-heater": 0.5}}
    result = thermofleet.simulate("paper", SMALL | mix, out=tmp_path)
    for name in ("traces", "loads"):
        pd.testing.assert_frame_equal(getattr(result, name), pd.read_csv(tmp_path / f"{name}.csv"))


@pytest.mark.parametrize("keeps_files", [False, True])
def test_a_text_column_in_rounds_reaches_the_result(keeps_files, tmp_path):
    plain, dated = thermofleet.simulate("paper", SMALL), SMALL | {"weather.date": "2025-07-07"}
    result = thermofleet.simulate("paper", dated, out=tmp_path if keeps_files else None)

    assert result.rounds.pop("timestamp").tolist() == [f"2025-07-07T12:0{minute}:00" for minute in range(3)]
    assert result.rounds.equals(plain.rounds)
    if keeps_files:
        history = History(tmp_path)
        history.catch_up()
        assert history.rounds["power_kw"].tolist() == plain.rounds.power_kw.tolist()


def test_the_report_reads_external_devices_with_gaps(tmp_path):
    rows = ["round,load,state,power_kw,measured,on,temp_c", "1,a,available,2.0,1,1,21", "1,b,unmetered,,,,"]
    (tmp_path / "external.csv").write_text("\n".join([*rows, "2,a,unmetered,,,,", "2,b,avail"]))
    devices = external._read(RunFolder(tmp_path))

    assert str(devices["a"].tolist()) == "[[1.0, 2.0], [2.0, nan], [1.0, nan], [1.0, nan], [21.0, nan]]"
    assert devices["b"].shape == (5, 1)
