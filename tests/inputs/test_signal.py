import datetime
import logging

import numpy as np
import openpyxl
import pytest

from tests.inputs.support import plan_of, refusal_of, write
from thermofleet.inputs.tables.formats import MAX_FILE_BYTES
from thermofleet.inputs.tables.table import MAX_ROWS

VALUES = [0.25, -0.5, 1.0, 0.125]
CLEAN = "time,RegD\n0:00:00,0.25\n0:00:02,-0.5\n0:00:04,1\n0:00:06,0.125\n"


def table(header, times, form="{},{}"):
    return "\n".join([header, *(form.format(*row) for row in zip(times, VALUES, strict=True))]) + "\n"


LAYOUTS = {
    "clean": CLEAN,
    "no header": CLEAN.partition("\n")[2],
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "windows code page": ("Régulation à Genève\n" + CLEAN).encode("cp1252"),
    "old line ends": CLEAN.replace("\n", "\r"),
    "decimal commas": "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": 't,x\n0,"0,25"\n2,"-0,5"\n4,1\n6,"0,125"\n',
    "spaces": CLEAN.replace(",", "   "),
    "title and footer": f"Signal of 1 July, 2024\n\n{CLEAN}\nSource: the operator\nMean,0.2\n",
    "empty rows and columns": "".join(f",{line.replace(',', ',,')},\n,,,\n" for line in CLEAN.split()),
    "stray notes": CLEAN.replace("-0.5", '-0.5,,"check this').replace("0:00:04", "# restart\n0:00:04"),
    "repeated header": CLEAN.replace("0:00:04", "time,RegD\n0:00:04"),
    "typographic minus": CLEAN.replace("-", "−"),
    "row of units": "elapsed,signal\ns,%\n0,25\n2,-50\n4,100\n6,12.5\n",
    "percent signs": table("time_s,signal", [0, 2, 4, 6], "{},{:.1%}"),
    "seconds without a heading": table("", [10, 12, 14, 16]),
    "milliseconds": table("time (ms),signal", [0, 2000, 4000, 6000]),
    "pandas durations": table(",signal", [f"0 days 00:00:0{n}" for n in (0, 2, 4, 6)]),
    "minutes and seconds": table("time,signal", [f"00:0{n}.0" for n in (0, 2, 4, 6)]),
    "numpy's savetxt": table("# time signal", [0, 2, 4, 6], "{:e} {:e}"),
    "unix time": table("timestamp,signal", range(1720000000, 1720000008, 2)),
    "spreadsheet days": table("time,signal", [f"{45474 + n / 43200:.8f}" for n in range(4)]),
    "fractions of a day": table("time,signal", [f"{n / 43200:.9f}" for n in range(4)]),
    "a logger's jitter": table("time_s,signal", [0.01, 2.03, 3.98, 6.04]),
    "row numbers beside times": table(",time,signal", ["0,0", "1,2", "2,4", "3,6"]),
    "value first": table("signal,time", [f"0:00:0{n}" for n in (0, 2, 4, 6)], "{1},{0}"),
    "over midnight": table("time,x", ["23:59:56", "23:59:58", "0:00:00", "0:00:02"]),
    "24:00": table("time,x", ["23:59:54", "23:59:56", "23:59:58", "24:00:00"]),
    "am and pm": table("time,x", ["11:59:56 AM", "11:59:58 AM", "12:00:00 PM", "12:00:02 PM"]),
    "day first": table(
        "time,x", ["01/02/24 23:59:56", "01/02/24 23:59:58", "02/02/24 00:00:00", "02/02/24 00:00:02"]
    ),
    "date beside time": table("Datum;Zeit;x", [f"16.07.2024;13:00:0{n}" for n in (0, 2, 4, 6)], "{};{}"),
    "month names": table("time,x", [f'"Jul 16, 2024 1:00:0{n} PM"' for n in (0, 2, 4, 6)]),
    "the clocks go back": table(
        "time,x", [f"2024-11-03T01:{end}:00" for end in ("59:56-04", "59:58-04", "00:00-05", "00:02-05")]
    ),
    "newest first": "time,x\n" + "\n".join(CLEAN.split()[:0:-1]),
    "one likely column": table("time_s,frequency_hz,regd", [f"{n},60.01" for n in (0, 2, 4, 6)]),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_signal(tmp_path, layout):
    plan = plan_of("signal", write(tmp_path, LAYOUTS[layout]))
    assert plan.signal.values.tolist() == VALUES
    assert (plan.signal.meaning, plan.scenario.run.round_s, plan.scenario.run.rounds) == ("regulation", 2, 4)


@pytest.mark.parametrize(
    "text",
    [
        "0.25\n-0.5\n1\n0.125",
        "RegD\n0,25\n-0,5\n1\n0,125\n",
        "My signal\n\nvalue\n.25\n-.5\n1.\n1.25E-1\n",
        "0,0.25\n1,-0.5\n2,1\n3,0.125\n",
        "time,x\n13:00,0.25\n13:00,-0.5\n13:00,1\n13:00,0.125\n",
    ],
)
def test_a_given_step_stands_in_for_times(tmp_path, text):
    plan = plan_of("signal", write(tmp_path, text), step_s="4s")
    assert (plan.signal.values.tolist(), plan.scenario.run.round_s) == (VALUES, 4)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0.25\n-0.5\n", ["line 1", "--signal-step"]),
        ("0,0.25\n1,-0.5\n2,1\n", ["line 1", "row number or seconds", "--signal-step"]),
        ("time_s,RegA,RegD\n0,0,0\n2,1,1\n", ["'RegA', 'RegD'", "--signal-column"]),
        ("time_s,RegD\n0,0,25\n2,-0,5\n", ["line 2", "comma split a number"]),
        ("time_s,setpoint\n0,0.4\n2,0.5\n", ["--signal-unit"]),
        ("time_s,x\n0,2400\n2,2500\n", ["line 3", "--signal-unit"]),
        ("time_s,setpoint_kw\n0,2400\n2,-5\n", ["line 3", "cannot draw -5 kW"]),
        (CLEAN.replace("0:00:06", "0:00:10"), ["line 5", "gap", "--signal-gap 6s"]),
        (CLEAN.replace("-0.5", ""), ["line 3", "gap", "--signal-gap 4s"]),
        (CLEAN.replace("-0.5", "-9999"), ["line 3", "gap"]),
        (CLEAN.replace("0:00:04", "0:00:02"), ["line 4", "repeats that of line 3", "--signal-step"]),
        (CLEAN.replace("0:00:04", "0:00:01"), ["line 4", "goes back"]),
        (CLEAN.replace("0:00:06", "0:00:07"), ["line 5", "off the step"]),
        (CLEAN.replace("0:00:04", "0:00:x4"), ["line 4", "not a time"]),
        (CLEAN.replace("0:00:06", "0:00:x6"), ["line 5", "not a time"]),
        (CLEAN.replace("0:00:04", "0:61:04"), ["line 4", "not a time"]),
        (CLEAN.replace("-0.5", "high"), ["line 3", "'high'", "not a number"]),
        (CLEAN + "0:00:08,50\n", ["line 6", "50 stands out"]),
        ("time,x\n0:00:00,0.5\n", ["line 2", "at least 2 rows"]),
        ("time,x\n", ["no rows of numbers"]),
        ("", ["no rows of numbers"]),
        (bytes(range(256)) * 4, ["not a text file"]),
        (b"PK\x03\x04 torn", ["not a readable xlsx"]),
        (b"\xd0\xcf\x11\xe0", ["save it as plain xlsx"]),
    ],
)
def test_a_doubt_or_a_flaw_is_named_with_its_line_and_remedy(tmp_path, text, expected):
    message = refusal_of("signal", write(tmp_path, text))
    assert [part for part in expected if part not in message] == [], message


def test_a_word_among_bare_values_is_not_skipped(tmp_path):
    assert "line 2" in refusal_of("signal", write(tmp_path, "0.1\noops\n0.3\n"), step_s=2)


def test_an_allowed_gap_holds_the_last_value(tmp_path, caplog):
    plan = plan_of("signal", write(tmp_path, CLEAN.replace("0:00:06", "0:00:10")), max_gap_s="6s")
    assert plan.signal.values.tolist() == [0.25, -0.5, 1, 1, 1, 0.125]
    assert "lacks 2" in caplog.text


def test_positive_regulation_lowers_the_setpoint(tmp_path):
    path = write(tmp_path, CLEAN)
    given = plan_of("signal", path, capacity_kw=500, baseline_kw=2400).signal
    assert [given.at(number, lambda: 1 / 0) for number in (1, 2)] == [(2275, 2400), (2650, 2400)]
    # By default: a fifth of the natural draw, around it.
    assert plan_of("signal", path).signal.at(3, lambda: 1000.0) == (800, 1000)


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("time_s,setpoint_kw\n0,2400\n2,1250.5\n", {}),
        ("time_s,Power [MW]\n0,2.4\n2,1.2505\n", {}),
        ('time_s,Target (kW)\n0,"2,400"\n2,"1,250.5"\n', {}),
        ("time_s;kW\n0;2.400\n2;1.250,5\n", {}),
        ("time_s,x\n0,2400 kW\n2,1250.5 kW\n", {}),
        ("time_s,x\n0,2.4\n2,1.2505\n", {"unit": "MW"}),
    ],
)
def test_a_file_may_give_the_setpoint_itself(tmp_path, text, keys):
    signal = plan_of("signal", write(tmp_path, text), **keys).signal
    assert [signal.at(number, lambda: 99.0)[0] for number in (1, 2)] == pytest.approx([2400, 1250.5])


def test_a_setpoint_takes_no_capacity(tmp_path):
    path = write(tmp_path, "time_s,setpoint_kw\n0,2400\n2,2500\n")
    assert "--capacity-kw cannot scale" in refusal_of("signal", path, capacity_kw=500)


def test_a_number_that_reads_two_ways_is_pointed_out(tmp_path, caplog):
    plan_of("signal", write(tmp_path, "time_s\tkW\n0\t2,400\n2\t2,500\n"))
    assert "line 2: 2,400 is read as 2400" in caplog.text


def test_signed_megawatts_are_regulation_scaled_by_their_peak(tmp_path):
    plan = plan_of("signal", write(tmp_path, "time_s,dispatch [MW]\n0,5\n4,-10\n"))
    assert (plan.signal.meaning, plan.signal.values.tolist()) == ("regulation", [0.5, -1])


DAYS = ",1/2/2024,2/2/2024\n0:00:00,0.1,0.4\n8:00:00,0.2,0.5\n16:00:00,0.3,0.6\n0:00:00,0.4,0.7\n"


@pytest.mark.parametrize(
    ("column", "first", "count"),
    [(None, 0.1, 4), ("2/2/2024", 0.4, 4), (3, 0.4, 4), (datetime.date(2024, 2, 2), 0.4, 4), ("all", 0.1, 7)],
)
def test_a_column_a_day(tmp_path, caplog, column, first, count):
    plan = plan_of("signal", write(tmp_path, DAYS), {"run.round_s": "1h"}, column=column)
    assert plan.signal.values[::8] == pytest.approx(first + 0.1 * np.arange(count))
    assert ("--signal-column" in caplog.text) == (column is None)


def test_a_workbook_with_a_cover_and_two_signals(tmp_path, caplog):
    book = openpyxl.Workbook()
    book.active.append(["Issued", datetime.date(2024, 7, 1)])
    for name, sign in (("Fast", 1), ("Slow", -1)):
        sheet = book.create_sheet(name)
        sheet.append(["A title"])
        sheet.append([None, datetime.datetime(2024, 7, 1)])
        times = [*(datetime.time(23, 59, second) for second in range(38, 60, 2)), datetime.timedelta(days=1)]
        for time, value in zip(times, VALUES * 3, strict=True):
            sheet.append([time, sign * value])
    book.save(path := tmp_path / "book.xlsx")
    assert plan_of("signal", path).signal.values.tolist() == VALUES * 3
    assert "--signal-sheet chooses another" in caplog.text
    assert plan_of("signal", path, sheet="slow").signal.values[0] == -0.25
    assert "'Fast', 'Slow'" in refusal_of("signal", path, sheet="Other")


@pytest.mark.parametrize(
    ("scenario", "told", "round_s", "values"),
    [
        ("regulation", {}, 2, VALUES),
        ("paper", {"run.rounds": 2}, 2, VALUES[:2]),
        ("paper", {"run.duration_s": "6s"}, 2, VALUES[:3]),
        ("paper", {"run.round_s": 4}, 4, VALUES[::2]),
        ("regulation", {"run.round_s": 1}, 1, np.repeat(VALUES, 2).tolist()),
    ],
)
def test_rounds_follow_the_signal_unless_told(tmp_path, scenario, told, round_s, values):
    plan = plan_of("signal", write(tmp_path, CLEAN), told, scenario)
    assert (plan.scenario.run.round_s, plan.signal.values.tolist()) == (round_s, values)


def test_a_run_longer_than_its_signal_is_refused(tmp_path):
    assert "--rounds 4 or fewer" in refusal_of("signal", write(tmp_path, CLEAN), {"run.rounds": 5})


def test_one_line_says_what_was_read(tmp_path, caplog):
    caplog.set_level(logging.INFO)
    plan_of("signal", write(tmp_path, CLEAN))
    assert caplog.messages == [
        "Signal: input.csv, column 'RegD': 4 values 2s apart (by column 'time'), 8s in all, "
        "from -0.5 to 1, as a regulation signal"
    ]


def test_the_limits_lie_above_a_month_and_are_enforced(tmp_path):
    assert MAX_ROWS > 31 * 43200
    assert "2,000,000 rows" in refusal_of("signal", write(tmp_path, "0\n" * (MAX_ROWS + 1)), step_s=2)
    with (tmp_path / "huge.csv").open("wb") as sparse:
        sparse.truncate(MAX_FILE_BYTES + 1)
    assert "100 MB" in refusal_of("signal", tmp_path / "huge.csv")
