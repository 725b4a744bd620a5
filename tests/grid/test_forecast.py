"""The forecast baseline, on histories whose law is known."""

import numpy as np
import pytest

from aggregator.dispatch.dispatcher import Dispatcher
from aggregator.dispatch.events import PeakEvent
from aggregator.dispatch.setpoints import Request
from aggregator.estimation.baseline_forecast import SETTLING_S, ForecastBaseline
from aggregator.estimation.battery import Battery
from aggregator.estimation.power_history import DAY_S, INTERVAL_S, PowerHistory, drivers_after
from fleet_core.loads.model import Weather

ROUND_S, LOADS = 300.0, range(10)
HOUR = round(3600 / ROUND_S)


def temp_c(time_s):
    return 30 + 6 * np.sin(2 * np.pi * time_s / DAY_S) + 3 * np.sin(time_s / DAY_S)


def law_kw(time_s):
    """Cooling, and a peak around 07:00."""
    return 20 * (temp_c(time_s) - 15) + 100 * np.maximum(1 - np.abs(time_s % DAY_S / 3600 - 7), 0)


def forecast(noise_kw=0.0):
    times_s = np.arange(-7 * DAY_S, 0, INTERVAL_S) + INTERVAL_S / 2
    power_kw = law_kw(times_s) + np.random.default_rng(1).normal(0, noise_kw, len(times_s))
    outdoors = np.column_stack([temp_c(times_s), np.zeros((len(times_s), 2))])
    history = PowerHistory.of(times_s, times_s, power_kw, outdoors)

    def weather_at(number):
        return Weather(temp_c(time_s := (number - 1) * ROUND_S), 500.0, 0.4, time_s)

    drivers = drivers_after(history.drivers[-1], np.array([temp_c(0), 500.0, 0.4]), INTERVAL_S / 2)
    return ForecastBaseline(history, len(LOADS), drivers, weather_at, ROUND_S)


def errors_kw(baseline, rounds, extra_kw=0.0, steered=(), heard_share=1.0):
    """The forecast less the law in each round, while the fleet draws `extra_kw` above its law."""
    errors = []
    for number in rounds:
        usual_kw = law_kw((number - 1) * ROUND_S)
        errors.append(baseline.natural_kw(number, 0.0, LOADS) - usual_kw)
        battery = Battery(power_kw=(usual_kw + extra_kw) * heard_share, heard_share=heard_share)
        baseline.learn(number, battery, number in steered, LOADS)
    return np.array(errors)


def test_it_learns_the_weather_and_the_time_of_day():
    day = range(1, 24 * HOUR)
    assert np.abs(errors_kw(forecast(), day, steered=day)).max() < 3


def test_it_knows_its_error():
    assert forecast(noise_kw=10).error_kw(1, LOADS) == pytest.approx(10, rel=0.25)


def test_it_scales_to_the_loads_that_have_joined():
    assert forecast().natural_kw(1, 0.0, range(5)) == pytest.approx(law_kw(0) / 2, rel=0.01)


def test_a_fleet_that_is_left_alone_corrects_it_and_the_correction_fades_while_it_is_steered():
    baseline, later = forecast(), range(5 * HOUR, 23 * HOUR)
    assert errors_kw(baseline, range(1, 5 * HOUR), 50, heard_share=0.95)[-1] == pytest.approx(50, abs=5)
    assert errors_kw(baseline, later, steered=later)[-1] == pytest.approx(50 / 8, abs=4)


def test_a_lasting_change_enters_the_model():
    baseline, later = forecast(), range(7 * 24 * HOUR, 9 * 24 * HOUR)
    errors_kw(baseline, range(1, later.start), 50)
    assert errors_kw(baseline, later, steered=later)[-24 * HOUR :].mean() > 15


@pytest.mark.parametrize("doubt", [{"steered": [1]}, {"heard_share": 0.5}, {"heard_share": 0.0}])
def test_it_learns_nothing_from_a_fleet_that_was_lately_steered_or_is_poorly_heard(doubt):
    rounds = range(1, round(SETTLING_S / ROUND_S))
    assert np.array_equal(
        errors_kw(forecast(), rounds, 200, **doubt), errors_kw(forecast(), rounds, 0, **doubt)
    )


@pytest.mark.parametrize(("error_kw", "target_kw"), [(0, 700), (25, 675), (500, 640)])
def test_a_shed_aims_deeper_by_the_known_error_up_to_a_fifth_and_promises_no_more(error_kw, target_kw):
    dispatcher = Dispatcher(ROUND_S, is_governed=False)
    dispatcher.events = [PeakEvent(start_s=0, end_s=3600, reduction_share=0.3)]
    sent = dispatcher.dispatch(0.0, Request(1000, 1000, True), Battery(), lambda: 1000.0, lambda: error_kw)
    assert (sent.request.setpoint_kw, sent.target_kw) == (700, target_kw)
