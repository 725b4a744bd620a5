"""What the readers infer, what they ask about, and that each remedy they offer works."""

import gzip

import openpyxl
import pytest

from load_agent.population import populate
from tests.inputs.support import follow, refusal_of, write


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def signal(tmp_path):
    def read(text, flags="", *remedies):
        return follow(f"--signal {write(tmp_path, text)} {flags}", *remedies).signal.values.tolist()

    return read


@pytest.fixture
def weather(tmp_path):
    def read(text, flags="", *remedies, rounds=2):
        line = f"--weather {write(tmp_path, text)} --set run.round_s=1h --rounds {rounds} {flags}"
        return pytest.approx(follow(line, *remedies).ambient_c.tolist(), abs=0.01)

    return read


@pytest.fixture
def fleet(tmp_path):
    def read(text, *remedies):
        plan = follow(f"--fleet {write(tmp_path, text)}", *remedies)
        loads = populate(plan.scenario.fleet, 1, range(1), plan.fleet_table).parameters
        return {name: values[0] for name, values in vars(loads).items()}

    return read


def hourly(heading, *values, day="2024-07-16"):
    return f"time,{heading}\n" + "".join(f"{day} {12 + n}:00,{value}\n" for n, value in enumerate(values))


@pytest.mark.parametrize(
    "heading",
    [
        "OutdoorTemperatureF",
        "DRYBULBTEMPERATUREF",
        "tempF",
        "Temp degF",
        "T [°F]",
        "Mast C temp (°F)",
        "t_air_f",
    ],
)
def test_a_stated_unit_holds_whatever_the_values(weather, heading):
    assert weather(hourly(heading, 32, 41)) == [0, 5]


@pytest.mark.parametrize(
    ("heading", "values", "expected_c"),
    [
        ("temp", (30, 31), [30, 31]),
        ("temp", (86, 95), [30, 35]),
        ("temp", (273.15, 263.15), [0, -10]),
        ("temp", (155, 181), [15.5, 18.1]),
        ("temp (0.1 °C)", (-99, 99), [-9.9, 9.9]),
        ("temp in tenths", (30, 31), [3, 3.1]),
        ("Mast F temp (°C)", (30, 31), [30, 31]),
    ],
)
def test_units_that_leave_no_doubt(weather, heading, values, expected_c):
    assert weather(hourly(heading, *values)) == expected_c


@pytest.mark.parametrize(
    ("text", "offer", "readings"),
    [
        (hourly("temp", 41, 50), "C or F or tenths", {"C": [41, 50], "F": [5, 10], "tenths": [4.1, 5]}),
        (hourly("temp", 32, 27.5, day="2024-01-16"), "C or F", {"C": [32, 27.5], "F": [0, -2.5]}),
        (hourly("temp", 290, 300), "K or tenths", {"K": [16.85, 26.85], "tenths": [29, 30]}),
        (hourly("temp_c", 86, 90.5), "F", {"F": [30, 32.5]}),
    ],
)
def test_a_doubtful_unit_is_asked_for(weather, text, offer, readings):
    for unit, expected_c in readings.items():
        assert weather(text, "", (f"--weather-unit {offer}", f"--weather-unit {unit}")) == expected_c


@pytest.mark.parametrize("headings", ["attempts,wind", "south temp,north temp", "outlet temp,inlet temp"])
def test_part_of_a_word_chooses_no_temperature(weather, headings):
    assert weather(
        hourly(headings, "1,20", "2,21"), "", ("--weather-column one of", "--weather-column 3")
    ) == [20, 21]


@pytest.mark.parametrize("headings", ["region_load,x", "register,x", "frequency,power_mw"])
def test_part_of_a_word_chooses_no_signal(signal, headings):
    text = hourly(headings, "50.1,-1", "50,1")
    assert signal(text, "", ("--signal-column one of", "--signal-column 3")) == [-1, 1]


@pytest.mark.parametrize("headings", ["loadMW,REGDTEST", "price,RegDTest", "region,agc_pu"])
def test_a_sole_likely_column_is_chosen_and_said_to_be(signal, caplog, headings):
    caplog.set_level("INFO")
    assert signal(hourly(headings, "7,-1", "8,1")) == [-1, 1]
    assert "the likely one of 2; --signal-column chooses another" in caplog.text


@pytest.mark.parametrize(
    ("heading", "values"),
    [
        ("Frequency (Hz)", (60.1, 59.95)),
        ("value", (50.1, 49.95)),
        ("x", ("60.1 Hz", "59.95 Hz")),
        ("deviation [Hz]", (0.1, -0.05)),
        ("df (mHz)", (100, -50)),
        ("f [mHz]", (50100, 49950)),
        ("Netzfrequenz", (50.1, 49.95)),
        ("frequency regulation", (-0.5, 0.25)),
        ("RegD (pu)", (-0.5, 0.25)),
    ],
)
def test_frequency_however_it_is_written(signal, heading, values):
    assert signal(hourly(heading, *values)) == [-0.5, 0.25]


@pytest.mark.parametrize(
    ("text", "offer", "readings"),
    [
        (
            hourly("x", 0.999, 1),
            "pu, MW or regulation",
            {"pu": [0.25, 0], "MW": [999, 1000], "regulation": [0.999, 1]},
        ),
        (hourly("x", 50, 51), "Hz, kW or MW", {"Hz": [0, -1], "kW": [50, 51], "MW": [50000, 51000]}),
        (
            hourly("RegD (%)", 0.5, -1),
            "percent or regulation",
            {"percent": [0.005, -0.01], "regulation": [0.5, -1]},
        ),
        (hourly("freq_dev", 100, -50), "mHz or regulation", {"mHz": [-0.5, 0.25], "regulation": [1, -0.5]}),
        (hourly("AGC (kW)", 5, 10), "kW or regulation", {"kW": [5, 10], "regulation": [0.5, 1]}),
    ],
)
def test_a_doubtful_meaning_is_asked_for(signal, text, offer, readings):
    for unit, expected in readings.items():
        assert signal(text, "", (f"--signal-unit {offer}", f"--signal-unit {unit}")) == expected


def test_a_meters_offset_does_not_turn_power_into_regulation(signal):
    assert signal(hourly("Solar (kW)", -2, 400), "", "--signal-unit regulation") == [-0.005, 1]


def test_a_dropout_is_no_frequency(tmp_path, signal):
    text = hourly("Hz", 50.1, 0, 50, 50)
    assert "line 3: 0 Hz is too far from 50 Hz" in refusal_of("signal", write(tmp_path, text))
    assert signal(text.replace(",0\n", ",\n"), "", "--signal-gap 2h") == [-0.5, -0.5, 0, 0]


@pytest.mark.parametrize("word", ["unavailable", "Unknown", "No data", "n.a.", "***", "MM"])
def test_words_for_a_missing_value_are_gaps(signal, weather, word):
    assert signal(hourly("x", 0.5, word, 1), "", "--signal-gap 2h") == [0.5, 0.5, 1]
    assert weather(hourly("temp", 20, word, 22), "", "--weather-gap 2h") == [20, 21]


def test_any_other_word_is_a_gap_once_gaps_are_allowed(signal, weather):
    assert signal("time_s,x\n0,0.5\n2,Störung\n4,1\n", "", "--signal-gap 1h") == [0.5, 0.5, 1]
    assert weather(hourly("temp", 20, "Störung", 22), "", "--weather-gap 1h", "--weather-gap 2h") == [20, 21]


def test_sensors_that_never_share_a_time_are_told_apart(weather):
    text = "entity_id,temp,time\nout,30,12:00\nhall,20,12:30\nout,32,13:00\nhall,21,13:30\n"
    assert weather(text, "", "--weather-where entity_id=out") == [30, 32]
    assert weather(text, "--weather-where all --start 12:30") == [20, 21]


def test_a_grid_takes_two_conditions(weather):
    rows = [
        f"{hour}:00,{lat},{lon},{hour + lat + lon}\n" for hour in (12, 13) for lat in (1, 2) for lon in (5, 9)
    ]
    remedies = ("--weather-where latitude=1", "--weather-where latitude=1,longitude=5")
    assert weather("time,latitude,longitude,temp_c\n" + "".join(rows), "", *remedies) == [18, 19]


def test_a_value_with_a_comma_and_one_that_is_absent(tmp_path, weather):
    text = "Name,time,temp_c\n" + "".join(f'"{name}, US",{n}:00,{n}\n' for name in "AB" for n in (12, 13))
    assert weather(text, "", "--weather-where 'Name=A, US'") == [12, 13]
    assert "'A, US', 'B, US'" in refusal_of("weather", write(tmp_path, text), where="Name=C")
    assert "such as Name=EAST" in refusal_of("weather", write(tmp_path, text), where="EAST")


def test_words_that_describe_the_weather_part_nothing(weather):
    assert weather(hourly("sky,temp", "clear,20", "rain,21", "clear,22", "rain,23")) == [20, 21]


def test_each_site_of_an_export_has_its_own_offset(weather):
    head = "location_id,latitude,utc_offset_seconds\n0,52.5,7200\n1,33.4,-25200\n\nlocation_id,time,temp_c\n"
    rows = [
        f"{site},{1721088000 + 3600 * hour},{hour + 10 * site}\n" for site in (0, 1) for hour in range(12)
    ]
    assert weather(head + "".join(rows), "--start 07-16T03:00", "--weather-where location_id=0") == [1, 2]
    assert weather(head + "".join(rows), "--start 07-16T03:00 --weather-where location_id=1") == [20, 21]


@pytest.mark.parametrize(
    "facts", ["latitude,utc_offset_seconds\n°,s\n33.4,-25200", 'latitude,utc_offset_seconds\n33.4,"-25,200"']
)
def test_an_offset_as_a_spreadsheet_saves_it(weather, caplog, facts):
    caplog.set_level("INFO")
    rows = "".join(f"{hour},{1721088000 + 3600 * hour}\n" for hour in range(12))
    assert weather(f"{facts}\n\ntemperature_2m,time\n{rows}", "--start 07-16T03:00") == [10, 11]
    assert "at UTC-7" in caplog.text


def test_an_offset_that_no_zone_has_is_pointed_out(weather, caplog):
    rows = "".join(f"{1721088000 + 3600 * hour},{hour}\n" for hour in range(12))
    text = f"utc_offset_seconds,site\n-25.2,A\n\ntime,temp_c\n{rows}"
    assert weather(text, "--start 07-16T03:00") == [3, 4]
    assert "--set weather.utc_offset_h=" in caplog.text
    assert weather(text, "--start 07-16T03:00 --set weather.utc_offset_h=-7") == [10, 11]


def test_utc_keeps_the_pace_and_the_local_clock_names_the_start(weather):
    hours = enumerate((0, 1, 1, 2))
    text = "local,time_utc,temp_c\n" + "".join(
        f"2024-11-03 {h}:00,2024-11-03 {4 + n}:00,{n}\n" for n, h in hours
    )
    assert weather(text, "--start 11-03T00:30", rounds=3) == [0.5, 1.5, 2.5]
    assert weather(text, "--start 11-03T05:00 --weather-time time_utc") == [1, 2]
    assert weather(text, "--start 11-03T05:00 --weather-time time_utc --set weather.utc_offset_h=1") == [0, 1]


@pytest.mark.parametrize(
    "text",
    [
        "#YY MM DD hh mm TEMP\n2024 07 16 12 30 20.5\n2024 07 16 13 30 22.5\n2024 07 16 14 30 24.5\n",
        "DD,MM,YYYY,HH,temp,mm\n16,7,2024,13,21.5,0\n16,7,2024,14,23.5,3\n",
        "2024,7,16,13,0,21.5\n2024,7,16,13,30,22.5\n2024,7,16,14,0,23.5\n",
    ],
)
def test_time_split_over_columns(weather, text):
    assert weather(text, "--start 2024-07-16T13:00") == [21.5, 23.5]


def test_columns_of_time_can_be_named(weather, signal):
    text = "Jahr;Monat;Tag;Stunde;Temperatur\n2024;7;16;13;21\n2024;7;16;14;23\n"
    assert weather(text, "--start 07-16T13:00", "--weather-time 1,2,3,4") == [21, 23]
    assert weather(text, "--start 07-16T13:00 --weather-time Monat,Tag,Stunde") == [21, 23]
    assert signal("RegD,clock\n0.5,10\n1,14\n", "", ("--signal-time", "--signal-time clock")) == [0.5, 1]


def test_the_table_with_temperatures_is_read_unless_another_is_named(weather, caplog):
    rain = "time,rain (mm)\n" + "".join(f"2024-07-16T12:{minute},0\n" for minute in range(10, 60, 10))
    text = f"{rain}\n{hourly('temp_c', 20, 21, 22)}\n{hourly('temp_c', 30, 31)}"
    assert weather(text) == [20, 21]
    assert "--set weather.format.header_line= one of 1, 13" in caplog.text
    assert weather(text, "--set weather.format.header_line=13") == [30, 31]


def test_a_header_repeated_between_two_days_parts_nothing(signal):
    text = f"{hourly('x', 0, 0.5)}\ntime,x\n2024-07-16 14:00,1\n"
    assert signal(text) == [0, 0.5, 1]


@pytest.mark.parametrize(
    ("rows", "mark", "expected"),
    [
        ("0\t2,400\n2\t2,500", "comma", 2.4),
        ("0;2,400\n2;2,500", "point", 2400),
        ("0;2.400\n2;2.500", "comma", 2400),
    ],
)
def test_the_decimal_mark_can_be_overruled(signal, caplog, rows, mark, expected):
    text = f"time_s{rows[1]}kW\n{rows}\n"
    assert signal(text)[0] != expected
    assert f"--set signal.format.decimal={mark}" in caplog.text
    assert signal(text, f"--set signal.format.decimal={mark}")[0] == expected


def test_flaws_in_a_signals_times_and_length(signal):
    text = "time_s,x\n0,0\n2,0.5\n2,1\n"
    assert signal(text, "--rounds 9", ("--signal-step", "--signal-step 2s"), "--rounds 3") == [0, 0.5, 1]
    assert signal("0\n1\n", "", "--signal-step 2s") == [0, 1]
    assert signal("0,0.5\n1,-1\n2,0\n", "", "--signal-step 1s") == [0.5, -1, 0]
    assert signal("time_h,x\n0,0\n2,1\n", "--rounds 2", "--set run.round_s=2s") == [0, 0]


def test_flaws_in_the_weathers_times_and_length(weather):
    assert weather(hourly("temp", "", 21, 22), "", ("a later --start", "--start 13:00")) == [21, 22]
    assert weather(hourly("temp", 20, 21), "--start 13:00", ("an earlier --start", "--start 12:00")) == [
        20,
        21,
    ]
    doubled = hourly("temp", *range(20, 28)).replace("13:00", "12:00")
    assert weather(doubled, "", ("another --start", "--start 14:00")) == [22, 23]


@pytest.mark.parametrize(
    ("content", "name"),
    [
        ('{"hourly": {"time": [0, 1]}}', "JSON"),
        ("<!DOCTYPE html>\n<html>", "a web page"),
        (gzip.compress(b"0,1\n", mtime=0), "compressed"),  # the bytes name the test, so no clock in them
        (b"\x89HDF\r\n\x1a\n", "NetCDF"),
        (b"GRIB\0\0\0\x02", "GRIB"),
        (b"PAR1\x15\x04", "Parquet"),
    ],
)
@pytest.mark.parametrize("section", ["signal", "weather", "fleet"])
def test_a_format_that_is_not_read_is_named(tmp_path, section, content, name):
    assert name in refusal_of(section, write(tmp_path, content))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("R,C\n2.1,9\n", {"resistance_c_per_kw": 2.1, "capacitance_kwh_per_c": 9}),
        (
            "R_th (K/kW),Thermal capacitance [kWh/K]\n2.1,9\n",
            {"resistance_c_per_kw": 2.1, "capacitance_kwh_per_c": 9},
        ),
        ("T_set,δ,η\n22,1,3\n", {"min_c": 21.5, "max_c": 22.5, "cop": 3}),
        ("min_f,max_f\n68,77\n", {"desired_c": 22.5}),
        ("cooling_kw\n10\n", {"rated_kw": 4}),
        ("cooling_kw,rated_kw\n12,4\n", {"cop": 3}),
        ("Setpoint,desired_c\n70,21\n", {"desired_c": 21}),
    ],
)
def test_a_fleets_other_headings(fleet, text, expected):
    assert fleet(text).items() >= expected.items()


@pytest.mark.parametrize("heading", ["P", "Power (kW)", "AC capacity", "ratd_kw"])
def test_a_value_that_the_file_tried_to_give_is_not_drawn(fleet, heading):
    text = f"id,{heading}\na,3.21\n"
    quote = "'" * (" " in heading)
    assert fleet(text, f"--set {quote}fleet.columns.rated_kw={heading}{quote}")["rated_kw"] == 3.21
    assert 4 <= fleet(text, "--set fleet.columns.rated_kw=none")["rated_kw"] <= 7.2


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("id,R (K/W)\na,0.002\n", "did you mean resistance_c_per_kw"),
        ("id,cop,C (MJ/K)\na,3,7\n", "did you mean capacitance_kwh_per_c"),
        ("id,rated_kw,HSPF\na,3,9\n", "did you mean cop"),
        ("Setpoint\n72\n", "head it desired_f"),
        ("Setpoint (°F),Deadband\n72,2\n", "head it deadband_c or deadband_f"),
    ],
)
def test_a_fleets_unit_is_never_guessed(tmp_path, text, expected):
    assert expected in refusal_of("fleet", write(tmp_path, text))


def test_a_fleets_columns_and_sheet_can_be_chosen(tmp_path, fleet, caplog):
    assert fleet("desired_f,deadband_f\n77,1.8\n")["max_c"] == 25.5
    assert (
        fleet(
            "cop,COP\n3,4\n", ("--set fleet.columns.cop= one of 'cop', 'COP'", "--set fleet.columns.cop=cop")
        )["cop"]
        == 3
    )
    book = openpyxl.Workbook()
    for sheet, cop in ((book.active, 3), (book.create_sheet("New"), 4)):
        sheet.append(["cop"])
        sheet.append([cop])
    book.save(tmp_path / "fleet.xlsx")
    assert follow("--fleet fleet.xlsx").fleet_table.columns["cop"] == [3]
    assert "--fleet-sheet chooses another" in caplog.text
    assert follow("--fleet fleet.xlsx --fleet-sheet new").fleet_table.columns["cop"] == [4]
