import numpy as np
import pandas as pd
import pytest

from tests.inputs.support import plan_of, refusal_of, write

HOURS = (12, 13, 14, 15)
TEMPS_C = (30.0, 35.0, 40.0, 37.5)
EPW_HEAD = (
    "LOCATION,Town,XX,USA,TMY3,1,32.1,-110.9,-7.0,777.0\nDESIGN CONDITIONS,0\nTYPICAL/EXTREME PERIODS,0\n"
    "GROUND TEMPERATURES,0\nHOLIDAYS/DAYLIGHT SAVINGS,No,0,0,0\nCOMMENTS 1,\nCOMMENTS 2,\n"
    "DATA PERIODS,1,1,Data,Sunday, 1/ 1,12/31\n"
)


def table(header, form):
    rows = [
        form.format(h=hour, c=temp_c, f=temp_c * 1.8 + 32, k=temp_c + 273.15, unix=1721088000 + hour * 3600)
        for hour, temp_c in zip(HOURS, TEMPS_C, strict=True)
    ]
    return "\n".join([header, *rows]) + "\n"


def ambient_c(path, rounds=4, **keys):
    return plan_of("weather", path, {"run.rounds": rounds, "run.round_s": "30min"}, **keys).ambient_c


PLAIN = table("time,temperature", "2024-07-16 {h}:00,{c}")
OPEN_METEO = "latitude,longitude,elevation,utc_offset_seconds,timezone\n52.52,13.41,38.0,0,GMT\n\n"
LAYOUTS = {
    "plain": PLAIN,
    "no header": PLAIN.partition("\n")[2],
    "fahrenheit by its heading": table("Time,Temp (°F)", "7/16/2024 {h}:00,{f}").encode("cp1252"),
    "fahrenheit by its values": table("time,temp", "2024-07-16T{h}:00Z,{f}"),
    "unit after each value": table("time,outside", "16 Jul 2024 {h}:00,{c} °C"),
    "kelvin": table("valid_time,t2m (K),latitude", "2024-07-16 {h}:00:00,{k},33.5"),
    "german": table("Datum;Uhrzeit;Außentemperatur", "16.07.2024;{h}:00;{c}").replace("5.0", "5,0"),
    "hour ending": table("Date,Hour Ending,Dry_Bulb,Dew_Point", "16-Jul-24,{h},{f},50"),
    "date and hour without a header": table("", "2024-07-16,{h},{c}"),
    "no year": table("Date/Time,Site Outdoor Air Drybulb Temperature [C]", " 07/16  {h}:00:00,{c}"),
    "newest first": "time,temp_c\n" + "\n".join(PLAIN.splitlines()[:0:-1]),
    "epw": table(EPW_HEAD.strip(), "1999,7,16,{h},60,?9?9,{c},3.3,76,92600"),
    "tmy3": table(
        '722780,"A, TOWN",AZ,-7.0,33.4,-111.9,337\n'
        "Date (MM/DD/YYYY),Time (HH:MM),GHI (W/m^2),Dry-bulb (C),Dry-bulb uncert (code),Dew-point (C)",
        "07/16/1988,{h}:00,900,{c},7,5.6",
    ),
    "open-meteo with three tables": OPEN_METEO
    + "time,temperature_2m (°C)\n2024-07-16T09:15,20\n\n"
    + table("time,apparent_temperature (°C),temperature_2m (°C)", "2024-07-16T{h}:00,1.5,{c}")
    + "\ntime,temperature_2m_max (°C)\n2024-07-16,41\n2024-07-17,42\n",
    "open-meteo in unix time": table(OPEN_METEO + "time,temperature_2m (°F)", "{unix},{f}"),
    "nsrdb": table(
        "Source,Location ID,Latitude,Temperature Units\nNSRDB,123,33.4,c\n"
        "Year,Month,Day,Hour,Minute,GHI,Temperature,Dew Point",
        "2020,7,16,{h},0,900,{c},5",
    ),
    "pvgis": table(
        "Latitude (decimal degrees): 45.0\nmonth,year\n7,2011\ntime(UTC),T2m,RH,G(h)",
        "20110716:{h}00,{c},40.5,800.0",
    )
    + "\nT2m: 2-m air temperature (degree Celsius)\n",
    "dwd": table("STATIONS_ID;MESS_DATUM;QN_9;TT_TU;RF_TU;eor", "   433;20240716{h};    3;  {c};  40.0;eor"),
    "airport reports": table("station,valid,tmpf,dwpf,relh", "PHX,2024-07-16 {h}:00,{f},M,20.1"),
    "nasa power": table(
        "-BEGIN HEADER-\nT2M at 2 m (C)\n-END HEADER-\nYEAR,MO,DY,HR,T2M", "2024,7,16,{h},{c}"
    ),
    "data logger": table(
        '"TOA5","roof","CR1000"\n"TIMESTAMP","RECORD","AirTemp"\n"TS","RN","Deg F"\n"","","Avg"',
        '"2024-07-16 {h}:00:00",{h},{f}',
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_weather(tmp_path, layout):
    got_c = ambient_c(write(tmp_path, LAYOUTS[layout]), start="07-16T13:00")
    assert got_c == pytest.approx([35, 37.5, 40, 38.75])


@pytest.mark.parametrize(
    ("text", "start"),
    [
        (PLAIN, "2024-07-16T13:00"),
        (PLAIN, "16 July 1pm"),
        (PLAIN, "13:00"),
        (PLAIN, "1h"),
        (table("time,temp_c", "{h}:00,{c}"), "13:00"),
        (table("hour,temp_c", "{h},{c}"), "13:00"),
        ("time_s,temp_c\n0,35\n3600,40\n7200,37.5\n", None),
    ],
)
def test_ways_to_name_the_start(tmp_path, text, start):
    assert ambient_c(write(tmp_path, text), start=start) == pytest.approx([35, 37.5, 40, 38.75])


def typical_year(tmp_path, leap=False):
    """An EPW file whose months come from different years. Its temperature is the hour, plus the month."""
    days = pd.date_range("2004-01-01", "2004-12-31")
    rows = [
        f"{1994 + day.month},{day.month},{day.day},{hour},0,?,{hour + day.month}\n"
        for day in days
        if leap or (day.month, day.day) != (2, 29)
        for hour in range(1, 25)
    ]
    return write(tmp_path, EPW_HEAD + "".join(rows), "year.epw")


@pytest.mark.parametrize(
    ("start", "leap", "expected_c"),
    [
        ("07-31T23:00", False, [30, 30.5, 31, 20]),
        ("07-31T24:00", False, [31, 20, 9, 9.5]),
        ("2031-08-01T00:00", False, [31, 20, 9, 9.5]),
        ("02-28T24:00", False, [26, 15, 4, 4.5]),
        ("02-28T24:00", True, [26, 14.5, 3, 3.5]),
        ("02-29T12:00", True, [14, 14.5, 15, 15.5]),
        ("01-01T00:00", False, [36, 19, 2, 2.5]),
        ("12-31T23:30", False, [35.5, 36, 19, 2]),
    ],
)
def test_a_typical_year_runs_on_across_its_seams(tmp_path, start, leap, expected_c):
    assert ambient_c(typical_year(tmp_path, leap), start=start) == pytest.approx(expected_c)


def test_a_typical_year_has_no_leap_day(tmp_path):
    assert "no 29 February" in refusal_of("weather", typical_year(tmp_path), start="02-29T12:00")


def test_an_epw_file_with_several_rows_an_hour(tmp_path):
    rows = [f"1999,7,16,{hour},{minute},?,{hour + minute / 60}\n" for hour in HOURS for minute in (30, 60)]
    got_c = ambient_c(write(tmp_path, EPW_HEAD + "".join(rows)), start="07-16T12:00")
    assert got_c == pytest.approx([13, 13.5, 14, 14.5])


def test_offsets_carry_a_run_over_a_change_of_the_clocks(tmp_path):
    times = ("00:00-04:00", "01:00-04:00", "01:00-05:00", "02:00-05:00")
    text = "time,temp_c\n" + "".join(f"2024-11-03T{time},{30 + n}\n" for n, time in enumerate(times))
    assert ambient_c(write(tmp_path, text), 6, start="11-03T00:30") == pytest.approx(
        np.arange(30.5, 33.1, 0.5)
    )


def test_day_and_month_are_never_guessed(tmp_path):
    path = write(tmp_path, table("time,temp_c", "07/08/2024 {h}:00,{c}"))
    message = refusal_of("weather", path, {"run.rounds": 2}, start="08-07T13:00")
    assert "line 2" in message
    assert "--weather-dates" in message
    assert ambient_c(path, start="08-07T13:00", dates="dmy")[0] == 35
    assert ambient_c(path, start="07-08T13:00", dates="mdy")[0] == 35


def test_the_next_day_shows_which_comes_first(tmp_path):
    text = "time,temp_c\n07/08/2024 22:00,20\n07/08/2024 23:00,30\n08/08/2024 00:00,32\n08/08/2024 01:00,34\n"
    assert ambient_c(write(tmp_path, text), start="08-07T23:00") == pytest.approx([30, 31, 32, 33])


@pytest.mark.parametrize("mark", ["", "NaN", "M", "99.9", "-9900", "-999", "9999"])
def test_a_missing_value_matters_only_within_the_run(tmp_path, mark):
    path = write(tmp_path, PLAIN.replace("40.0", mark))
    message = refusal_of("weather", path, {"run.rounds": 180})
    assert "line 4" in message
    assert "--weather-gap 2h" in message
    assert ambient_c(path, 3) == pytest.approx([30, 32.5, 35])
    assert ambient_c(path, 5, max_gap_s="2h")[-1] == pytest.approx(36.25)


def test_99_9_is_a_real_temperature_in_fahrenheit(tmp_path):
    path = write(tmp_path, "time_h,temp_f\n0,99.9\n6,99.9\n")
    assert ambient_c(path)[0] == pytest.approx(37.7222, abs=1e-4)


@pytest.mark.parametrize(
    ("text", "keys", "expected"),
    [
        (PLAIN.replace("15:00", "18:00"), {}, ["line 5", "gap", "--weather-gap 4h"]),
        (PLAIN.replace("14:00", "13:00"), {}, ["line 4", "repeated"]),
        (PLAIN + PLAIN, {}, ["line 7", "repeated"]),
        (PLAIN, {"start": "07-16T14:00"}, ["line 5", "end 1h after the start", "--duration"]),
        (PLAIN, {"start": "08-01T14:00"}, ["from 2024-07-16 12:00 to 2024-07-16 15:00", "--start"]),
        (PLAIN, {"start": "noonish"}, ["'noonish'", "07-16T13:00"]),
        (PLAIN, {"start": "07/08/2024 13:00"}, ["07-16T13:00"]),
        (PLAIN, {"column": "wind"}, ["'wind'", "'temperature'"]),
        (PLAIN.replace("07-16 14", "02-30 14"), {}, ["line 4", "not a time"]),
        (table("time,temp_c", "{h}:00,{f}"), {}, ["line 2", "86 °C", "--weather-unit"]),
        (table("time,temp_c", "{h}:00,{c}"), {"start": "07-16T13:00"}, ["no dates"]),
        (table("time,temp a,temp b", "{h}:00,{c},{c}"), {}, ["'temp a', 'temp b'", "--weather-column"]),
        (table("time,humidity", "{h}:00,{c}"), {}, ["'humidity'", "--weather-column"]),
        (table("time,temp", "{h},{c}"), {}, ["time_s, time_min or time_h"]),
        (table("temp", "{c}"), {}, ["no column of times"]),
        ("time,temp\n12:00,30\n", {}, ["at least 2 rows"]),
    ],
)
def test_a_doubt_or_a_flaw_is_named_with_its_remedy(tmp_path, text, keys, expected):
    message = refusal_of("weather", write(tmp_path, text), {"run.rounds": 180}, **keys)
    assert [part for part in expected if part not in message] == [], message
