"""The water heater, on DOE's draw test and under its own random draws."""

import numpy as np
import pytest

from fleet_core.draws import keys_of
from fleet_core.loads.hot_water import HotWaterDraws
from fleet_core.loads.model import Weather
from fleet_core.loads.water_heater import TOP_SHARE, WATER_KJ_PER_L_C
from tests.support.thermostats import left_alone, loads_of

MIDNIGHT = Weather(10.0)
TEST_TANK = {"volume_l": 170, "element_kw": 4.5, "loss_w_per_c": 1.17, "desired_c": 51.7}
TEST_TANK |= {"mains_c": 14.4, "room_c": 19.7, "draw_l_per_day": 0}
# The medium pattern of DOE's test for the uniform energy factor: the minute, litres, and litres a minute.
DOE_DRAWS = [
    (0, 56.8, 6.4), (30, 7.6, 3.8), (103, 34.1, 6.4), (633, 34.1, 6.4), (693, 18.9, 6.4), (723, 3.8, 3.8),
    (768, 3.8, 3.8), (773, 3.8, 3.8), (963, 3.8, 3.8), (978, 7.6, 3.8), (1008, 7.6, 6.4), (1023, 26.5, 6.4),
]  # fmt: skip


def doe_flow_l_per_s(clock_s):
    flows = (flow for start, litres, flow in DOE_DRAWS if 0 <= clock_s / 60 - start < litres / flow)
    return np.array([sum(flows) / 60])


def stored_kwh(model):
    mean_c = TOP_SHARE * model.top_c + (1 - TOP_SHARE) * model.temp_c
    return model.design.volume_l * WATER_KJ_PER_L_C * mean_c / 3600


def test_doe_draw_test_takes_what_it_takes_in_ochre():
    """OCHRE 0.9.2's two-node tank uses 9.45 kWh, and its coldest outlet is 49.1 °C."""
    loads = loads_of(MIDNIGHT, round_s=60.0, kind="water-heater", tank=TEST_TANK)
    loads.groups[0].model.flow_l_per_s = doe_flow_l_per_s
    outcomes = list(left_alone(loads, MIDNIGHT, 1440, 60.0))
    used_kwh = sum(one.power_kw.item() for one in outcomes) / 60
    print(f"{used_kwh:.3f} kWh; coldest outlet {min(one.comfort_c.item() for one in outcomes):.1f} °C")
    assert used_kwh == pytest.approx(9.45, rel=0.05)
    assert min(one.comfort_c for one in outcomes) > 45


def test_an_unused_tank_cools_as_the_closed_form_does():
    loads = loads_of(MIDNIGHT, round_s=3600.0, kind="water-heater", tank=TEST_TANK)
    *_, last = left_alone(loads, MIDNIGHT, 6, 3600.0)
    expected_c = 19.7 + 32 * np.exp(-1.17 * 6 * 3600 / (170 * 4183))
    assert (last.temp_c.item(), last.comfort_c.item()) == pytest.approx((expected_c, expected_c), abs=1e-4)


def test_the_energy_balance_closes_through_a_morning():
    morning = Weather(10.0, clock_s=6.5 * 3600)
    loads = loads_of(morning, 100, round_s=4.0, steady=True, kind="water-heater")
    model, design = loads.groups[0].model, loads.groups[0].model.design
    before_kwh, used_kwh, gone_kwh, used_the_upper = stored_kwh(model), 0.0, 0.0, False
    outlet_c, low_c = model.top_c, model.temp_c
    for step, outcome in enumerate(left_alone(loads, morning, 1800, 4.0)):
        flow_l_per_s = model.flow_l_per_s(morning.clock_s + 4 * step + 2)
        delivered_kw = flow_l_per_s * WATER_KJ_PER_L_C * (outlet_c - design.mains_c)
        lost_kw = design.loss_kw_per_c * (outlet_c / 3 + low_c * 2 / 3 - design.room_c)
        used_kwh, gone_kwh = used_kwh + outcome.power_kw / 900, gone_kwh + (delivered_kw + lost_kw) / 900
        outlet_c, low_c = outcome.comfort_c, outcome.temp_c
        used_the_upper |= (model.on_upper & outcome.on).any()
        assert (outlet_c >= low_c).all()
    assert used_kwh.sum() > 50
    assert used_the_upper
    assert stored_kwh(model) - before_kwh == pytest.approx(used_kwh - gone_kwh, abs=1e-9)


def litres_by_hour(count, shift_h=0.0, seed=1, day=0, hours=range(24)):
    draws = HotWaterDraws(
        seed, keys_of(map(str, range(count))), np.full(count, 200.0), np.full(count, shift_h)
    )
    litres = np.array(
        [
            draws((day * 1440 + minute) * 60.0).mean() * 60
            for minute in range(hours.start * 60, hours.stop * 60)
        ]
    )
    return litres.reshape(-1, 60).sum(axis=1)


def test_draws_add_up_to_the_days_volume_and_follow_the_time_of_day():
    litres = litres_by_hour(1500)
    assert litres.sum() == pytest.approx(200, rel=0.03)
    assert litres[6:8].sum() / 200 == pytest.approx(0.5, abs=0.03)
    assert litres[18:22].sum() / 200 == pytest.approx(0.2, abs=0.02)
    assert litres[0:6].sum() / 200 < 0.025


def test_draws_replay_from_the_seed_and_differ_by_seed_day_and_schedule():
    def morning(**keys):
        return litres_by_hour(20, hours=range(7, 10), **keys).tolist()

    assert morning() == morning()
    assert morning(seed=2) != morning() != morning(day=1)
    assert np.argmax(morning(shift_h=2.5)) == 2
