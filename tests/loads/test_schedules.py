"""Setpoints by time of day: how they are written, and how houses follow them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fleet_core.loads.model import Weather
from fleet_core.loads.schedule import ScheduleEntry, parse_schedule, spell_changes
from load_agent.fleet_table import FleetTable
from load_agent.loads import LoadGroup
from load_agent.population import populate
from load_agent.settings import FleetSettings

AWAY = "09:00=+3 17:00=+0"


def houses(count, table=None, **house):
    fleet = FleetSettings(agents=count, kind="air-conditioner", house=house)
    return fleet, populate(fleet, 101, range(count), table).stocks[0]


def setpoints_c(stock, hour):
    return stock.schedules.desired_c(hour * 3600, stock.parameters.desired_c)


@pytest.mark.parametrize(
    "written",
    [
        "06:30=24 17:00=22.5",
        "17:00 = 22,5; 6:30 = 24",
        "6:30am=75.2F, 5 PM=72.5 °F",
        "06:30:00=24°C|17=22.5\n",
        {"06:30": 24, "17:00": 22.5},
        [["06:30", 24], ["17:00", "22.5"]],
    ],
)
def test_a_schedule_may_be_written_as_people_type_it(written):
    assert FleetSettings(house={"schedule": written}).house.schedule == "06:30=24 17:00=22.5"


@pytest.mark.parametrize(
    ("written", "remedy"),
    [
        ("", "such as 06:30=24"),
        ("weekdays", "such as 06:30=24"),
        ("06:30=24 17:00", "has '17:00'"),
        ("06:30=75", "Write °F as 75F"),
        ("06:30=3", "with their sign"),
        ("06:30=+24", "with their sign"),
        ("25:00=24", "from 00:00 to 23:59"),
        ("13pm=24", "from 00:00 to 23:59"),
        ("0:00=24 24:00=25", "00:00 twice"),
        (" ".join(f"{at // 60}:{at % 60:02}=24" for at in range(49)), "at most 48"),
    ],
)
def test_a_wrong_schedule_is_refused_with_its_remedy(written, remedy):
    with pytest.raises(ValueError, match=remedy):
        parse_schedule(written)


_VALUES = st.one_of(
    st.tuples(st.integers(100_000, 320_000).map(lambda one: one / 10_000), st.just(False)),
    st.tuples(st.integers(-90_000, 90_000).map(lambda one: one / 10_000), st.just(True)),
)


@given(st.dictionaries(st.integers(0, 1439), _VALUES, min_size=1, max_size=48))
def test_a_schedule_is_read_back_exactly_as_it_was_written(values):
    changes = sorted(ScheduleEntry(minute, *value) for minute, value in values.items())
    assert parse_schedule(spell_changes(changes)) == changes


def test_a_homes_own_schedule_is_kept_to_the_minute_and_holds_through_midnight():
    _, stock = houses(3, FleetTable(schedules=["06:00=22 18:00=26", "", "12:00=-2 13:00=25 14:00=+0"]))
    usual_c = stock.parameters.desired_c
    assert usual_c[0] == 24
    assert setpoints_c(stock, 5.999).tolist() == [26, usual_c[1], 25]
    assert setpoints_c(stock, 6).tolist() == [22, usual_c[1], 25]
    assert setpoints_c(stock, 12.5 - 24).tolist() == [22, usual_c[1], 23]


def test_homes_that_share_a_schedule_change_over_an_hour():
    _, stock = houses(600, schedule=AWAY)
    away = [np.mean(setpoints_c(stock, at / 60) > stock.parameters.desired_c) for at in range(505, 576)]
    assert (away[0], away[-1]) == (0, 1)
    assert np.diff(away).max() < 0.05


def test_a_house_and_its_comfort_follow_the_band_in_force():
    fleet, stock = houses(20, schedule=AWAY, schedule_shift_h=0, desired_c=23, deadband_c=1)
    group = LoadGroup(fleet, stock, 101, 300, 10)
    group.begin(1, Weather(33, 200, clock_s=12 * 3600), steady=True)
    outcomes = {
        minute: group.step(number, Weather(33, 200, clock_s=minute * 60), group.control.on, None, None)
        for number, minute in enumerate(range(12 * 60, 22 * 60, 5), 1)
    }
    assert outcomes[12 * 60].temp_c.mean() == pytest.approx(26, abs=0.3)
    assert outcomes[17 * 60 - 5].discomfort_c.mean() < 0.05
    assert outcomes[17 * 60].discomfort_c.mean() > 1
    assert outcomes[22 * 60 - 5].temp_c.mean() == pytest.approx(23, abs=0.4)
