"""Fleet files that give a house's thermal values, gains and schedule, and fleets of copies of them."""

import numpy as np
import pytest

import thermofleet
from fleet_core.errors import BadInputError
from fleet_core.loads.model import Weather
from load_agent.population import populate
from thermofleet.inputs.plan import make_plan
from thermofleet.scenario.files import load_scenario

HOMES = (
    "id,kind,envelope_kw_per_c,coupling_kw_per_c,air_kwh_per_c,mass_kwh_per_c,aperture_m2,capacity_kw,cop,"
    "fan_kw,internal_gain_kw,gain_cos1_kw,gain_sin1_kw,gain_cos2_kw,gain_sin2_kw,desired_c,deadband_c,schedule\n"
    "elm,air-conditioner,0.25,1.5,1.2,4,0,9,3.2,0.2,1.5,-1,0.5,0.25,-0.125,24,0.5,06:00=23 12:05=26\n"
    "oak,air-conditioner,0.4,2.5,2,6,3,14,3,0.3,2,0,0,0,0,22.5,0.6,\n"
)


@pytest.fixture
def on_file(tmp_path):
    def overrides(text=HOMES, **fleet):
        (tmp_path / "homes.csv").write_text(text, encoding="utf-8")
        keys = {"file": str(tmp_path / "homes.csv"), **fleet}
        return {"run.duration_s": "10min", "run.round_s": 20} | {f"fleet.{key}": keys[key] for key in keys}

    return overrides


def population_of(overrides, numbers=None):
    plan = make_plan(load_scenario("summer", overrides))
    fleet = plan.scenario.fleet
    return populate(fleet, 101, numbers or range(fleet.agents), plan.fleet_table)


@pytest.mark.parametrize("stock", ["gridlabd", "metered"])
def test_a_house_is_built_exactly_as_its_row_says(on_file, stock):
    houses = population_of(on_file() | {"fleet.house.stock": stock}).stocks[0]
    header, elm, _ = (line.split(",") for line in HOMES.splitlines())
    for name, cell in list(zip(header, elm, strict=True))[2:-3]:
        assert getattr(houses.design, name)[0] == float(cell), name
    assert houses.schedules.desired_c(7 * 3600, houses.parameters.desired_c).tolist() == [23, 22.5]


@pytest.mark.parametrize(("hour", "gain_kw"), [(0, 0.75), (3, 1.375 - 0.5**1.5), (6, 1.75), (12, 2.75)])
def test_the_gains_follow_the_local_clock(on_file, hour, gain_kw):
    houses = population_of(on_file()).stocks[0]
    model, weather = houses.kind.model(houses, 101), Weather(30, clock_s=hour * 3600)
    model.set_step(3600)
    model.place(np.zeros(2), weather)
    model.begin_round(1, weather)
    for _ in range(500):
        model.advance(np.zeros(2, dtype=bool), np.zeros(2))
    assert model.temp_c[0] == pytest.approx(30 + gain_kw / 0.25)


def test_decimal_commas_in_schedules_do_not_hide_the_separator(on_file):
    houses = population_of(on_file("id;schedule\na;06:00=23,5 12:05=26,5\nb;7:00=22,5\n")).stocks[0]
    assert houses.schedules.desired_c(7 * 3600, houses.parameters.desired_c).tolist() == [23.5, 22.5]


def test_other_units_are_converted(on_file):
    text = 'id;Envelope (W/K);Schedule (°F)\nelm;250;"6am=77; 9am=+3,6"\n'
    houses = population_of(on_file(text, kind="air-conditioner")).stocks[0]
    assert houses.design.envelope_kw_per_c.tolist() == [0.25]
    assert houses.schedules.desired_c(10 * 3600, houses.parameters.desired_c).tolist() == [27]


@pytest.mark.parametrize(
    ("text", "fleet", "refusal"),
    [
        (HOMES, {"agents": 50}, "too few for 50 agents.*fleet.copy_spread=0.1"),
        (HOMES.replace("=26", "=79"), {}, "line 2.*Write °F as 75F"),
        (HOMES.replace("=23 ", "=23,"), {}, "line 2.*go on in the next cell"),
        (HOMES.replace("=23 ", "=23,5 "), {}, "line 2.*go on in the next cell"),
        (HOMES.replace(",", ";").replace("=23 ", "=23; "), {}, "line 2.*go on in the next cell"),
        (HOMES.replace("0.25,1.5", "250,1.5"), {}, "line 2.*envelope_kw_per_c is 250"),
        (HOMES.replace("oak", "elm_copy2"), {"agents": 3, "copy_spread": 0}, "line 3.*copies"),
        ("id,kind,schedule\na,heat-pump,\nb,water-heater,6:00=24\n", {}, "line 3.*has no schedule"),
    ],
)
def test_a_wrong_file_is_refused_with_its_line(on_file, text, fleet, refusal):
    with pytest.raises(BadInputError, match=refusal):
        population_of(on_file(text, **fleet))


def test_copies_vary_by_the_stated_spread_and_the_homes_themselves_do_not(on_file):
    overrides = on_file(agents=1000, copy_spread=0.1)
    fleet = population_of(overrides)
    houses = fleet.stocks[0]
    assert len(set(fleet.roster.ids)) == 1000
    assert fleet.roster.ids[:4].tolist() == ["elm", "oak", "elm_copy2", "oak_copy3"]
    envelope, capacity = houses.design.envelope_kw_per_c[::2] / 0.25, houses.design.capacity_kw[::2] / 9
    morning_c = houses.schedules.desired_c(9 * 3600, houses.parameters.desired_c)[::2]
    assert (envelope[0], capacity[0], morning_c[0]) == (1, 1, 23)
    for varied, low, high in ((envelope, 0.9, 1.1), (capacity, 0.9, 1.1), (morning_c, 22, 24)):
        assert low <= varied.min() < low + 0.02
        assert high - 0.02 < varied.max() <= high
    assert abs(np.corrcoef(envelope, capacity)[0, 1]) < 0.15
    assert len(set(houses.schedules.late_min[::2])) > 50
    part = population_of(overrides, range(700, 710))
    assert np.array_equal(part.parameters.rated_kw, fleet.parameters.rated_kw[700:710])


def test_a_run_folder_keeps_the_homes_and_replays(on_file, tmp_path):
    first = thermofleet.simulate("summer", on_file(agents=30, copy_spread=0.2), out=tmp_path / "run")
    (tmp_path / "homes.csv").unlink()
    assert len((tmp_path / "run/inputs/fleet.csv").read_text().splitlines()) == 3
    assert thermofleet.simulate(tmp_path / "run").rounds.equals(first.rounds)
