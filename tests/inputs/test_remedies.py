"""Each refusal's remedy is followed, by a change to the file or to the flags, and gives the right values."""

import gzip
import zipfile
from typing import NamedTuple

import openpyxl
import pytest

import thermofleet
from fleet_core.errors import BadInputError
from tests.inputs.support import follow, plan_by_flags, refusal_of, write
from thermofleet.inputs.fleet import reader as fleet_file
from thermofleet.inputs.signal import reader as signal_file
from thermofleet.inputs.tables import delimited, formats, table, workbook

SIGNAL = "time,RegD\n0:00:00,0.25\n0:00:02,-0.5\n0:00:04,1\n0:00:06,0\n0:00:08,0.5\n"
WEATHER = "time,temp_c\n" + "".join(f"2023-07-16 {n - 8}:00,{n}\n" for n in (20, 21, 22, 23))
FLEET = "id,rated_kw,desired_c\na,4,20\nb,5,25\n"
SOUND = {"signal": SIGNAL, "weather": WEATHER, "fleet": FLEET}
VALUES = {"signal": [0.25, -0.5, 1, 0, 0.5], "weather": [20, 21, 22], "fleet": [20, 25]}


class Case(NamedTuple):
    """A flaw in a sound file or in its flags, what the refusal advises, and what the user then changes."""

    section: str
    flaw: tuple[str, str]
    advice: str
    edit: tuple[str, str] | None = None
    """By default the flaw is undone."""
    flags: tuple[str, str] = ("", "")
    """Before and after."""
    values: list[float] | None = None


AS_IT_IS = ("", "")
CASES = [
    Case("signal", ("0.25", "0,25"), "write decimals with a point"),
    Case(
        "signal",
        (SIGNAL, "t,x\n0,0,25\n2,1\n"),
        "part columns with ;",
        ("t,x\n0,0,25\n2,", "t;x\n0;0,25\n2;"),
        values=[0.25, 1],
    ),
    Case("signal", ("RegD", "RegD" * 40_000), "save it as CSV"),
    Case("signal", ("time", "\x01\x02\x03\x04\x05time"), "save it as text in UTF-8"),
    Case("signal", ("0:00:08", "2000:00:00"), "shorten it", flags=("--signal-gap 90d", "")),
    Case("signal", AS_IT_IS, "give --duration", flags=("--set run.endless=true", "--duration 10s")),
    Case("signal", ("-0.5", "O.5"), "not a number: correct it"),
    Case("signal", ("0:00:04", "0:00:x4"), "correct or delete the row"),
    Case("signal", ("0:00:04", "noon,1\n0:00:04"), "correct or delete the row"),
    Case("signal", ("0:00:04", "0:00:01"), "goes back from that of line 3: correct it"),
    Case("signal", ("0:00:08", "0:00:09"), "off the step of 2s: correct it"),
    Case("signal", ("0:00:08", "0:00:09"), "add --signal-step", AS_IT_IS, ("", "--signal-step 2s")),
    Case("signal", ("0:00:04,1\n", ""), "fill it"),
    Case("signal", (",1\n", ",50\n"), "from -1 to 1: correct it"),
    Case(
        "signal",
        (",1\n", ",50\n"),
        "empty the cell and add --signal-gap",
        (",50", ","),
        ("", "--signal-gap 4s"),
        [0.25, -0.5, -0.5, 0, 0.5],
    ),
    Case("signal", (SIGNAL, "time,RegD\n0:00:00,0.25\n"), "add more"),
    Case("signal", (SIGNAL, "time\n0:00:00\n0:00:02\n"), "add a column of numbers"),
    Case("signal", (SIGNAL, "See the other file\n"), "name a table with a value in each row"),
    Case(
        "signal",
        (SIGNAL, "time_s,x\n0,0\n2e15,1\n"),
        "no usable time here: correct the row",
        ("2e15", "2"),
        values=[0, 1],
    ),
    Case(
        "signal", (SIGNAL, "time_s,setpoint_kw\n0,9\n2,-5\n"), "-5 kW: correct it", ("-5", "5"), values=[9, 5]
    ),
    Case("signal", AS_IT_IS, "leave out signal.droop_hz", flags=("--signal-droop 0.1", "")),
    Case("signal", AS_IT_IS, "leave out --signal-sheet", flags=("--signal-sheet 2", "")),
    Case(
        "signal",
        AS_IT_IS,
        "--signal-column one of 'RegD'",
        flags=("--signal-column RegA", "--signal-column RegD"),
    ),
    Case(
        "signal",
        AS_IT_IS,
        "--signal-where one of '0.25'",
        flags=("--signal-where RegD=7", "--signal-where all"),
    ),
    Case(
        "signal",
        AS_IT_IS,
        "give another, such as cp1252",
        flags=("--set signal.format.encoding=ansi9", "--set signal.format.encoding=cp1252"),
    ),
    Case("fleet", AS_IT_IS, "check the separator", flags=("--set fleet.format.separator=tab", "")),
    Case("signal", AS_IT_IS, "header_line in signal.format", flags=("--set signal.format.header_line=9", "")),
    Case(
        "signal",
        ("RegD", "setpoint_kw"),
        "--signal-unit regulation",
        AS_IT_IS,
        ("", "--signal-unit regulation"),
    ),
    Case(
        "signal",
        (SIGNAL, "time_s,kW\n0,2\n2,4\n"),
        "leave that out",
        AS_IT_IS,
        ("--capacity-kw 9", ""),
        [2, 4],
    ),
    Case(
        "signal",
        (SIGNAL, "time_s,kW\n0,2\n2,4\n"),
        "add --signal-unit regulation",
        AS_IT_IS,
        ("--capacity-kw 9", "--capacity-kw 9 --signal-unit regulation"),
        [0.5, 1],
    ),
    Case(
        "weather",
        ("07-16 13", "07-61 13"),
        "write it like 2024-07-16 13:00:00",
        ("07-61 13:00", "07-16 13:00:00"),
    ),
    Case("weather", (",21\n", ",210\n"), "no outdoor temperature: correct it"),
    Case("weather", (",21\n", ",21\n2023-07-16 13:00,9\n"), "delete or move the row"),
    Case("weather", (",21\n", ",\n"), "fill it", (",\n", ",21\n")),
    Case("weather", (WEATHER, "temp_c\n20\n21\n22\n"), "or add one, such as 2024-07-16 13:00"),
    Case(
        "weather",
        (WEATHER, "time,temp_c\n0,20\n1,21\n2,22\n"),
        "head it time_s, time_min or time_h",
        ("time,", "time_h,"),
    ),
    Case("weather", (WEATHER, "time,temp_c\n12:00,20\n"), "add more"),
    Case("weather", AS_IT_IS, "shorten it with --duration", flags=("--duration 9h", "--duration 3h")),
    Case(
        "weather",
        AS_IT_IS,
        "choose a --start within that",
        flags=("--start 08-01T12:00", "--start 07-16T12:00"),
    ),
    Case("weather", AS_IT_IS, "choose another --start", flags=("--start 02-29T12:00", "--start 07-16T12:00")),
    Case(
        "weather",
        AS_IT_IS,
        "a time such as 07-16T13:00",
        flags=("--start noonish", "--start 07-16T13:00"),
        values=[21, 22, 23],
    ),
    Case(
        "weather",
        ("2023-07-16 ", ""),
        "--start such as 13:00",
        AS_IT_IS,
        ("--start 07-16T13:00", "--start 13:00"),
        [21, 22, 23],
    ),
    Case(
        "weather",
        ("2023-07-16", "07/08/2023"),
        "--weather-dates dmy",
        AS_IT_IS,
        ("--start 08-07T12:00", "--start 08-07T12:00 --weather-dates dmy"),
    ),
    Case("fleet", ("id,rated_kw,desired_c\n", ""), "add one", ("a,4", "id,rated_kw,desired_c\na,4")),
    Case("fleet", ("rated_kw,desired_c", "x,y"), "head them with any of"),
    Case("fleet", (FLEET, "id,desired_c\n"), "add one for each load"),
    Case("fleet", ("b,5,25\n", ""), "add rows", ("20\n", "20\nb,5,25\n"), ("--agents 2", "--agents 2")),
    Case("fleet", AS_IT_IS, "--agents 2 or fewer", flags=("--agents 3", "--agents 2")),
    Case(
        "fleet",
        AS_IT_IS,
        "lower fleet.single_agents",
        flags=("--set fleet.single_agents=3", "--set fleet.single_agents=2"),
    ),
    Case(
        "fleet",
        AS_IT_IS,
        "name one of id,",
        flags=("--set fleet.columns.label=id", "--set fleet.columns.id=id"),
    ),
    Case("fleet", ("b,5", "a,5"), "also on line 2: change it"),
    Case("fleet", ("b,5", "b/#,5"), "_ and -: change it"),
    Case(
        "fleet",
        (FLEET, "desired_c,id\n20,a\n25,b\n45,Total\n"),
        "delete or rename the row",
        ("45,Total\n", ""),
    ),
    Case("fleet", (",5,", ",5000,"), "correct it"),
    Case("fleet", (",5,", ",5000,"), "empty the cell to have it drawn", ("5000", "")),
    Case("fleet", (FLEET, "Setpoint\n68\n77\n"), "head it desired_f", ("Setpoint", "desired_f")),
    Case(
        "fleet",
        (FLEET, "desired_f,Deadband\n68,2\n77,2\n"),
        "deadband_c or deadband_f",
        ("Deadband", "deadband_f"),
    ),
    Case(
        "fleet",
        ("rated_kw,desired_c\na,4,20\nb,5", "rated_hp,desired_c\na,5.4,20\nb,6.7"),
        "Convert it to kW or W, and head it so",
    ),
    Case("fleet", (FLEET, "desired_c,min_c\n20,19\n25,26\n"), "must be in order: correct them", ("26", "24")),
    Case(
        "fleet",
        (FLEET, "desired_c,rated_kw,C\n20,4,2\n25,900,0.001\n"),
        "check the units",
        ("900,0.001", "5,2"),
    ),
    Case(
        "fleet", (FLEET, "desired_c,kind\n20,paper\n25,pump\n"), "write one of paper", ("pump", "heat-pump")
    ),
    Case("fleet", (FLEET, "desired_c,kind,R\n20,paper,2\n25,heat-pump,3\n"), "empty the cell", (",3", ",")),
]


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(section, path, flags=""):
    if section == "signal":
        return plan_by_flags(f"--signal {path} {flags}").signal.values.tolist()
    if section == "fleet":
        return plan_by_flags(f"--fleet {path} {flags}").fleet_table.columns["desired_c"].tolist()
    return plan_by_flags(f"--weather {path} --set run.round_s=1h --duration 3h {flags}").ambient_c.tolist()


def refusal(section, path, flags=""):
    with pytest.raises(BadInputError) as caught:
        read(section, path, flags)
    return str(caught.value)


@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case.section}: {case.advice}")
def test_a_remedy_works(tmp_path, case):
    flawed = SOUND[case.section].replace(*case.flaw)
    assert case.advice in refusal(case.section, write(tmp_path, flawed), case.flags[0])
    mended = SOUND[case.section] if case.edit is None else flawed.replace(*case.edit)
    assert read(case.section, write(tmp_path, mended), case.flags[1]) == (case.values or VALUES[case.section])


def test_a_packed_file_is_read_once_it_is_unpacked(tmp_path):
    assert "unpack it" in refusal("signal", packed := write(tmp_path, gzip.compress(SIGNAL.encode())))
    assert read("signal", write(tmp_path, gzip.decompress(packed.read_bytes()))) == VALUES["signal"]
    with zipfile.ZipFile("signal.zip", "w") as archive:
        archive.writestr("signal.csv", SIGNAL)
    assert "unpack it if it is an archive" in refusal("signal", "signal.zip")
    with zipfile.ZipFile("signal.zip") as archive:
        assert read("signal", archive.extract("signal.csv")) == VALUES["signal"]


@pytest.mark.parametrize(
    ("section", "module", "limit", "most"),
    [
        ("signal", formats, "MAX_FILE_BYTES", len(SIGNAL)),
        ("signal", table, "MAX_ROWS", 6),
        ("signal", delimited, "MAX_CELLS", SIGNAL.count(",")),
        ("fleet", fleet_file, "MAX_FLEET_ROWS", 2),
    ],
)
def test_a_file_past_a_limit_is_read_once_it_is_shortened(
    tmp_path, monkeypatch, section, module, limit, most
):
    monkeypatch.setattr(module, limit, most)
    assert "shorten it" in refusal(section, write(tmp_path, SOUND[section] + "c,6,22\n"))
    assert read(section, write(tmp_path, SOUND[section])) == VALUES[section]


def test_too_many_days_side_by_side_are_read_once_some_are_cut(tmp_path, monkeypatch):
    monkeypatch.setattr(signal_file, "MAX_ROWS", 5)
    rows = ["time,2024-07-16,2024-07-17", "0:00:00,0.25,0", "0:00:02,-0.5,0", "0:00:04,1,0"]
    flags = "--signal-column all --signal-gap 1d"
    assert "shorten it" in refusal("signal", write(tmp_path, "\n".join(rows)), flags)
    one_day = "\n".join(row.rpartition(",")[0] for row in rows)
    assert read("signal", write(tmp_path, one_day), flags) == [0.25, -0.5, 1]


def test_a_run_of_too_many_rounds_is_planned_once_it_is_shorter():
    assert (
        follow("--duration 9000d", ("give a shorter --duration", "--duration 1h")).scenario.run.rounds == 60
    )


def test_a_sheet_can_be_chosen_or_saved_alone(monkeypatch):
    book = openpyxl.Workbook()
    book.active.append(["many notes " * 2500])
    sheet = book.create_sheet("Loads")
    for line in FLEET.split():
        sheet.append(line.split(","))
    book.save("book.xlsx")
    assert "choose one of 'Sheet', 'Loads'" in refusal("fleet", "book.xlsx", "--fleet-sheet Houses")
    assert read("fleet", "book.xlsx", "--fleet-sheet Loads") == VALUES["fleet"]
    monkeypatch.setattr(workbook, "MAX_UNPACKED_BYTES", 30_000)
    assert "save the sheet that you need as a file of its own" in refusal("fleet", "book.xlsx")
    book.remove(book["Sheet"])
    book.save("book.xlsx")
    assert read("fleet", "book.xlsx") == VALUES["fleet"]


def test_frequency_that_was_called_regulation(tmp_path, caplog):
    path = write(tmp_path, "time_s,x\n0,50.1\n2,49.95\n")
    read("signal", path, "--signal-unit regulation")
    assert "--signal-unit Hz reads" in caplog.text
    assert read("signal", path, "--signal-unit Hz") == [-0.5, 0.25]


def test_a_wrong_path(tmp_path):
    assert "Check the path" in refusal("signal", "signal.csv")
    assert read("signal", write(tmp_path, SIGNAL, "signal.csv")) == VALUES["signal"]


def test_frost_suits_heat_pumps_and_not_air_conditioners(tmp_path):
    path = write(tmp_path, "time_h,temp_c\n0,-5\n6,-5\n")
    assert "set fleet.kind to heat-pump" in refusal("weather", path, "--set fleet.kind=air-conditioner")
    assert read("weather", path, "--agents 2 --set fleet.kind=heat-pump") == [-5] * 3


def test_two_columns_of_humidity(tmp_path):
    path = write(tmp_path, "time_h,temp_c,rh,humidity\n0,30,40,60\n6,30,40,60\n")
    remedy = ("--set weather.columns.humidity= one of 'rh', 'humidity'", "--set weather.columns.humidity=rh")
    line = f"--weather {path} --rounds 1 --set fleet.kind=air-conditioner --agents 2"
    assert follow(line, remedy).humidity == [0.4]


def test_the_separator_can_be_given(tmp_path):
    path = write(tmp_path, "1,25\n2,50\n3,75\n")
    flags = "--signal-step 2s --signal-unit kW"
    assert read("signal", path, flags) == [25, 50, 75]
    assert read("signal", path, f"{flags} --set signal.format.separator=semicolon") == [1.25, 2.5, 3.75]


def test_the_encoding_can_be_given(tmp_path, caplog):
    caplog.set_level("INFO")
    path = write(tmp_path, "id,δ,desired_c\na,1,20\nb,1,25\n".encode("cp1253"))
    assert "deadband_c" not in follow(f"--fleet {path}").fleet_table.columns
    assert "read as cp1252. --set fleet.format.encoding=NAME overrules that" in caplog.text
    plan = follow(f"--fleet {path} --set fleet.format.encoding=cp1253")
    assert plan.fleet_table.columns["deadband_c"].tolist() == [1, 1]
    assert "cannot be read as utf-8" in refusal("fleet", path, "--set fleet.format.encoding=utf-8")


@pytest.mark.parametrize(
    ("section", "text", "flags", "line", "expected"),
    [
        ("signal", "0,1\n10,0.5\n12,-1\n", "--signal-column 2 --signal-step 2s", 1, [0.5, -1]),
        ("signal", "note,kW\n0:00:00,0.5\n0:00:02,1\n", "--capacity-kw 9", 0, [0.5, 1]),
        ("weather", "A title\n\ntime_h,temp\n,°F\n0,32\n1,41\n2,50\n", "", 3, [0, 5, 10]),
        ("fleet", "desired_c,cop,R\n21,3,2\nid,desired_c\na,20\nb,25\n", "", 3, [20, 25]),
    ],
)
def test_the_headers_line_can_be_given(tmp_path, section, text, flags, line, expected):
    flags += f" --set {section}.format.header_line={line}"
    assert read(section, write(tmp_path, text), flags) == expected


@pytest.mark.parametrize(("month", "is_asked"), [("01", True), ("11", True), ("04", False), ("07", False)])
def test_a_cold_file_with_no_unit_may_be_in_fahrenheit(tmp_path, month, is_asked):
    path = write(tmp_path, "time,temp\n" + "".join(f"2024-{month}-16 {n}:00,14.9\n" for n in (1, 2, 3)))
    if is_asked:
        assert "may mean 14.9 °C or -9.5 °C: say which with --weather-unit C or F" in refusal("weather", path)
        assert read("weather", path, "--weather-unit F") == pytest.approx([-9.5] * 3)
    assert read("weather", path, "--weather-unit C" * is_asked) == [14.9] * 3


@pytest.mark.parametrize("scenario", ["neighbourhood", "winter", "summer", "paper"])
def test_a_runs_loads_come_back_as_they_were_or_are_refused(tmp_path, scenario):
    first = thermofleet.simulate(scenario, {"fleet.agents": 4, "run.rounds": 1}, out=tmp_path / "run")
    path, overrides = first.folder / "loads.csv", {"run.rounds": 1}
    if scenario == "paper":
        again = thermofleet.simulate("paper", overrides | {"fleet.file": str(path), "run.seed": 9})
    else:
        message = refusal_of("fleet", path, columns={"resistance_c_per_kw": "none"})
        assert "give that run's folder as the scenario" in message
        again = thermofleet.simulate(first.folder)
        assert ("--set fleet.columns.kind=none" in message) == (scenario == "summer")
        if scenario == "summer":
            as_paper = follow(f"--fleet {path}", "--set fleet.columns.kind=none").fleet_table
            assert as_paper.columns["cop"].tolist() == first.loads["cop"].tolist()
        else:
            assert "a run's loads.csv" in refusal_of("fleet", path, columns={"kind": "none"})
    assert again.loads.equals(first.loads)
