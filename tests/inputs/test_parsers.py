"""Properties of the readers, over generated files."""

import datetime
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fleet_core.errors import BadInputError
from fleet_core.settings import parse_duration_s
from tests.inputs.support import plan_of, write
from thermofleet.inputs.tables.numerals import parse_numbers
from thermofleet.inputs.tables.stamps import parse_stamps, spell_duration

STAMP_FORMS = ["%Y-%m-%dT%H:%M:%S", "%Y/%m/%d %H:%M:%S", "%d.%m.%Y %H:%M:%S", "%d %b %Y %I:%M:%S %p"]
MOMENTS = st.datetimes(datetime.datetime(1980, 1, 1), datetime.datetime(2050, 1, 1)).map(
    lambda moment: moment.replace(microsecond=0)
)


@given(st.lists(st.integers(-(10**9), 10**9), min_size=1), st.sampled_from([",.", ".,", " ,", "'."]))
def test_numbers_survive_any_grouping(cents, marks):
    cells = [f"{count / 100:,.2f}".translate(str.maketrans(",.", marks)) for count in cents]
    assert parse_numbers(cells)[0].tolist() == [count / 100 for count in cents]


@given(MOMENTS, st.sampled_from([*STAMP_FORMS, "%Y%m%d%H%M%S", "%a %b %d %H:%M:%S %Y"]))
def test_stamps_survive_any_spelling(moment, form):
    (stamps,) = parse_stamps([moment.strftime(form)])
    assert stamps.wall_s()[0] == moment.replace(tzinfo=datetime.UTC).timestamp()


@pytest.mark.parametrize("form", STAMP_FORMS)
def test_stamps_over_several_days(form):
    moments = [datetime.datetime(2024, 2, 27) + datetime.timedelta(hours=6 * count) for count in range(20)]
    (stamps,) = parse_stamps([moment.strftime(form) for moment in moments])
    assert set(np.diff(stamps.wall_s())) == {6 * 3600}


@given(st.integers(0, 10**10))
def test_a_spelt_duration_can_be_typed_back(milliseconds):
    assert parse_duration_s(spell_duration(milliseconds / 1000)) == pytest.approx(milliseconds / 1000)


@settings(max_examples=100)
@given(
    thousandths=st.lists(st.integers(-1000, 1000), min_size=2, max_size=20),
    first=MOMENTS,
    step_s=st.sampled_from([1, 2, 4, 300]),
    form=st.sampled_from([*STAMP_FORMS, "%H:%M:%S", "%m/%d/%Y %H:%M:%S", "%d/%m/%y %H:%M:%S"]),
    marks=st.sampled_from([",.", ";,", ";.", "\t.", "\t,", "|."]),
    title=st.sampled_from(["", "Données de régulation\n", "Export 2024, part 2\n\n"]),
    margin=st.booleans(),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
)
def test_a_signal_survives_any_way_of_saving(
    tmp_path_factory, thousandths, first, step_s, form, marks, title, margin, encoding
):
    rows = [("Time", "RegD")]
    for place, count in enumerate(thousandths):
        moment = first + datetime.timedelta(seconds=place * step_s)
        rows.append((moment.strftime(form), f"{count / 1000:g}".replace(".", marks[1])))
    text = title + "".join(marks[0].join(("",) * margin + row) + "\r\n" for row in rows)
    plan = plan_of("signal", write(tmp_path_factory.getbasetemp(), text.encode(encoding)))
    assert plan.signal.values.tolist() == [count / 1000 for count in thousandths]
    assert plan.scenario.run.round_s == step_s


CELLS = st.sampled_from(
    [
        *("", "0", "1", "2", "-0.5", "0,5", "35", "3600", "1e308", "45474", "1720000000", "99999999999999"),
        *("nan", "inf", "-999", "#N/A", '"', "x", "°F", "12:00", "13:00", "25:61", "1/2/2024", "2/2/2024"),
        *("2024-07-16 13:00", "2024-07-16 14:00", "0000-00-00", "9999-12-31 24:00", "02-29", "20240716"),
        *(
            "time",
            "time_s",
            "date",
            "hour",
            "month",
            "day",
            "temp",
            "kW",
            "id",
            "cop",
            "min_c",
            "DATA PERIODS",
        ),
    ]
)


@settings(max_examples=200)
@given(
    rows=st.lists(st.lists(CELLS, min_size=1, max_size=4), max_size=6),
    separator=st.sampled_from(",; "),
    reading=st.sampled_from(
        [
            ("signal", {}),
            ("signal", {"step_s": 2, "column": "all"}),
            ("signal", {"step_s": 2}),
            ("weather", {}),
            ("weather", {"start": "07-16T13:00", "column": 2}),
            ("fleet", {}),
        ]
    ),
)
def test_any_file_gives_a_sound_plan_or_a_refusal(tmp_path_factory, rows, separator, reading):
    path = write(tmp_path_factory.getbasetemp(), "\n".join(map(separator.join, rows)))
    with suppress(BadInputError):
        plan = plan_of(reading[0], path, {"run.rounds": 2}, **reading[1])
        assert np.isfinite(plan.signal.values).all()
        assert plan.signal.meaning != "regulation" or np.abs(plan.signal.values).max() <= 1
        assert ((plan.ambient_c >= -90) & (plan.ambient_c <= 70)).all()
